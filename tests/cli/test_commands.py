import contextlib
import io
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main

SIMULATE = ["simulate", "-p", "5", "--edge-probability", "0.6", "--out", "sim"]
QUICK = ["--method", "exact", "--prior", "paper"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(SIMULATE) == 0
    return tmp_path


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """One of the table with its names, and one of its bare numbers."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("models")):
        main(SIMULATE)
        main(["fit", "sim/data.csv", "--out", "out", *QUICK])
        numbers = pd.read_csv("sim/data.csv").to_numpy()
        dw.fit(numbers, method="exact", prior=dw.Prior()).save("unnamed.npz")
    return folder


@pytest.fixture
def fitted(models, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(models, tmp_path, dirs_exist_ok=True))
    return tmp_path


def test_fit_writes_what_python_returns_and_states_the_order(folder, capsys):
    (folder / "order.txt").write_text("x1\nx0\nx2,x3\nx4\n")
    flags = ["--order", "order.txt", "--forbidden", "x1,x0", "--export", "dot", *QUICK]
    assert main(["fit", "sim/data.csv", "--out", "out", *flags]) == 0
    assert "assumed order, not from the data: x1, x0, x2, x3, x4" in capsys.readouterr().out
    fit = dw.fit(
        pd.read_csv("sim/data.csv"), [1, 0, 2, 3, 4], "exact", dw.Prior(), forbidden=[(1, 0)]
    )
    expected = dw.to_frame(fit).drop(columns="oriented")
    pd.testing.assert_frame_equal(pd.read_csv("out/edges.csv"), expected, check_dtype=False)
    written = {path.name for path in (folder / "out").iterdir()}
    assert written == {"edges.csv", "model.npz", "report.html", "graph.dot"}


def test_results_are_overwritten_only_on_request(folder, capsys):
    command = ["fit", "sim/data.csv", "--out", "out", *QUICK]
    assert [main(command), main(command), main([*command, "--overwrite"])] == [0, 1, 0]
    assert "already holds edges.csv" in capsys.readouterr().err


def test_predict_aligns_by_name_and_reads_standard_input(fitted, monkeypatch):
    text = b"id,x4,x3,x2,x1,x0\nnew,NA,1,,2,3\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    assert main(["predict", "out", "-", "--out", "filled"]) == 0
    expected = dw.load("out/model.npz").predict([3, 2, np.nan, 1, np.nan], return_std=True)
    for name, values in zip(["predictions", "deviations"], expected):
        written = pd.read_csv(f"filled/{name}.csv")
        np.testing.assert_allclose(written.iloc[:, :5], values)
        assert written.iloc[:, 5:].to_dict("list") == {"id": ["new"]}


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


def named_table(names):
    frame = pd.read_csv("sim/data.csv").set_axis(names, axis=1)
    frame.to_csv("named.csv", index=False)
    return frame


def test_its_own_output_is_good_input(folder):
    names = ["-log10p", "=sum", "'@x", "parent", "child"]
    named_table(names).rename(columns={"'@x": "''@x"}).to_csv("named.csv", index=False)
    assert main(["fit", "named.csv", "--out", "first", *QUICK]) == 0
    first = dw.load("first/model.npz")
    flags = ["--required", "first/edges.csv", "--max-parents", "4"]
    assert main(["fit", "named.csv", "--out", "second", *flags, *QUICK]) == 0
    assert list(first.names) == names
    assert dw.load("second/model.npz").settings["required"] == len(first.edges) > 0
    assert main(["predict", "first", "named.csv", "--out", "once"]) == 0
    assert main(["predict", "first", "once/predictions.csv", "--out", "twice"]) == 0
    once, twice = ((folder / name / "predictions.csv").read_text() for name in ("once", "twice"))
    assert once == twice and once.startswith("'-log10p,'=sum,''@x")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("model", ["out", "unnamed.npz"])
def test_predictions_keep_row_labels_and_other_columns(fitted, kind, model):
    new = pd.read_csv("sim/data.csv")[:3].set_axis(["r1", "-r2", "r3"]).assign(x2=np.nan)
    new = new.assign(code=["007", "1e3", ""], age=[31, 45, 27]).iloc[:, ::-1]
    getattr(new, "to_excel" if kind == "xlsx" else f"to_{kind}")(f"new.{kind}")
    assert main(["predict", model, f"new.{kind}", "--drop", "age", "--out", "filled"]) == 0
    written = pd.read_csv("filled/predictions.csv", dtype=str, keep_default_na=False)
    assert written.iloc[:, 5:].to_dict("list") == {
        "row": ["r1", "'-r2", "r3"],
        "age": ["31", "45", "27"],
        "code": ["007", "1e3", ""],
    }
    expected = dw.load("out/model.npz").predict(new)
    np.testing.assert_allclose(written.iloc[:, :5].astype(float), expected)


def test_predictions_for_a_transposed_table_are_labelled_by_sample(fitted):
    (fitted / "new.csv").write_text(
        "gene,s1,s2\nx4,-999,1\nzz,a,b\nx3,1,2\nx2,2,3\nx1,3,4\nx0,4,5\n"
    )
    assert (
        main(["predict", "out", "new.csv", "--transpose", "--missing", "-999", "--out", "p"]) == 0
    )
    written = pd.read_csv("p/predictions.csv", index_col="row")
    expected = dw.load("out/model.npz").predict([[4, 3, 2, 1, np.nan], [5, 4, 3, 2, 1]])
    assert list(written.index) == ["s1", "s2"]
    np.testing.assert_allclose(written, expected)


def test_flags_choose_columns_and_put_one_last(folder):
    pd.read_csv("sim/data.csv").assign(site="north", y=np.cos(range(100))).to_csv("t.csv")
    flags = ["--drop-text", "--drop", "x[34]", "--tiers", "x0", *QUICK]
    assert main(["fit", "t.csv", "--out", "out", *flags]) == 0
    assert dw.load("out/model.npz").order == ("x1", "x2", "y", "x0")


def test_an_order_too_long_for_a_file_name_is_a_list(folder):
    names = [f"測定された変数の名前がとても長い場合その{i}" for i in range(5)]
    named_table(names)
    assert main(["fit", "named.csv", "--out", "out", "--order", ",".join(names[::-1]), *QUICK]) == 0
    assert list(dw.load("out/model.npz").order) == names[::-1]


def test_a_terminal_that_cannot_show_a_name_is_no_failure(folder, monkeypatch):
    named_table(list("βbcde"))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(screen := io.BytesIO(), "cp1252"))
    assert main(["fit", "named.csv", "--out", "out", *QUICK]) == 0
    sys.stdout.flush()
    assert rb"\u03b2, b, c" in screen.getvalue()


def test_running_out_of_memory_is_put_in_words(folder, monkeypatch, capsys):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr("dagw_jax.cli.flags.read_table", fail)
    assert main(["fit", "sim/data.csv", "--out", "out"]) == 1
    assert "memory ran out" in capsys.readouterr().err


def test_a_text_file_is_never_asked_for_in_one_piece(folder, monkeypatch):
    class Input(io.BytesIO):
        def read(self, size=-1):
            assert 0 < size <= 2**20  # Python reserves all that is asked for
            return super().read(size)

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Input(b"a,b\n1,2\n")))
    assert dw.read_table("-").values.tolist() == [[1, 2]]


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
@pytest.mark.slow
def test_a_small_fit_needs_little_address_space(folder):
    # On one core, since BLAS and JAX reserve memory for each.
    limited = f'ulimit -v 1400000; exec taskset -c {min(os.sched_getaffinity(0))} "$@"'
    command = [sys.executable, "-m", "dagw_jax", "fit", "sim/data.csv", "--out", "out"]
    command += ["--method", "map", "--prior", "paper"]  # a search, which compiles its kernels
    subprocess.run(["sh", "-c", limited, "sh", *command], check=True)
    assert dw.load("out/model.npz").edges


def test_two_dashes_can_be_a_marker_and_repeated_tiers_are_pointed_out(folder, capsys):
    (folder / "t.csv").write_text("a,b\n1,2\n--,3\n4,1\n5,9\n")
    flags = ["--missing=--", "--drop-missing", "--tiers", "b", "--tiers", "a"]
    assert main(["fit", "t.csv", "--out", "out", *flags, *QUICK]) == 0
    assert dw.load("out/model.npz").n == 3 and "Only the last --tiers" in capsys.readouterr().err
