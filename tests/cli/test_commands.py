import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main

QUICK = ["--method", "map", "--prior", "paper"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "-p", "5", "--edge-probability", "0.6", "--out", "sim"]) == 0
    return tmp_path


def test_fit_writes_what_python_returns_and_states_the_order(folder, capsys):
    (folder / "order.txt").write_text("x1\nx0\nx2,x3\nx4\n")
    flags = ["--order", "order.txt", "--forbidden", "x1,x0", "--export", "dot", *QUICK]
    assert main(["fit", "sim/data.csv", "--out", "out", *flags]) == 0
    assert "assumed order, not from the data: x1, x0, x2, x3, x4" in capsys.readouterr().out
    fit = dw.fit(
        pd.read_csv("sim/data.csv"), [1, 0, 2, 3, 4], "map", dw.Prior(), forbidden=[(1, 0)]
    )
    pd.testing.assert_frame_equal(pd.read_csv("out/edges.csv"), pd.DataFrame(fit.edges).iloc[:, :4])
    written = {path.name for path in (folder / "out").iterdir()}
    assert written == {"edges.csv", "model.npz", "report.html", "graph.dot"}


def test_results_are_overwritten_only_on_request(folder, capsys):
    command = ["fit", "sim/data.csv", "--out", "out", *QUICK]
    assert [main(command), main(command), main([*command, "--overwrite"])] == [0, 1, 0]
    assert "already holds edges.csv" in capsys.readouterr().err


def test_predict_aligns_by_name_and_reads_standard_input(folder, monkeypatch):
    main(["fit", "sim/data.csv", "--out", "out", *QUICK])
    text = b"id,x4,x3,x2,x1,x0\nnew,NA,1,,2,3\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    assert main(["predict", "out", "-", "--out", "filled"]) == 0
    expected = dw.load("out/model.npz").predict([3, 2, np.nan, 1, np.nan], return_std=True)
    for name, values in zip(["predictions", "deviations"], expected):
        np.testing.assert_allclose(pd.read_csv(f"filled/{name}.csv"), values)


def test_names_are_never_live_formulas(folder):
    pd.read_csv("sim/data.csv").add_prefix("=").to_csv("named.csv", index=False)
    main(["fit", "named.csv", "--out", "out", *QUICK])
    assert {name[:3] for name in pd.read_csv("out/edges.csv").parent} == {"'=x"}


def test_bad_data_give_one_message_and_no_results(folder, capsys):
    (folder / "bad.csv").write_text("a,b\n1,2\n\n3,\n4,5\n")
    assert main(["fit", "bad.csv", "--out", "out"]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert "'b' (line 4)" in message and "--drop-missing" in message
    assert not list(folder.glob("out/*"))


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "dagw_jax", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (
        "--order" in result.stdout and "| jax" not in result.stderr and "numpy" not in result.stderr
    )
