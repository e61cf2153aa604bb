"""`--fdr`, and `dagw report`."""

import contextlib
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main
from tests.report import fits

OUTPUTS = "edges.csv", "report.html", "graph.graphml"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    table = fits.table(list("abcdefgh"), 60)
    table.assign(h=np.exp(2 * table.h / table.h.std())).to_csv(folder / "table.csv", index=False)
    with contextlib.chdir(folder):
        assert main(["fit", "table.csv", "--out", "out", "--export", "graphml"]) == 0
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path, dirs_exist_ok=True))


def contents(folder):
    return [Path(folder, name).read_bytes() for name in OUTPUTS]


def test_a_saved_model_gives_the_same_files_again():
    assert main(["report", "out/model.npz", "--out", "again", "--export", "graphml"]) == 0
    assert contents("again") == contents("out") and b"<figure" in contents("out")[1]


def test_a_rate_chooses_the_edges_of_every_output(capsys):
    before, model = contents("out"), Path("out/model.npz").read_bytes()
    assert main(["report", "out", "--fdr", "0.3"]) == 1 and contents("out") == before
    assert "--overwrite" in capsys.readouterr().err
    assert main(["report", "out", "--fdr", "0.3", "--overwrite", "--no-pictures"]) == 0
    flags = ["--fdr", "0.3", "--export", "graphml", "--no-pictures"]
    assert main(["fit", "table.csv", "--out", "direct", *flags]) == 0
    assert contents("out") == contents("direct") and b"<figure" not in contents("out")[1]
    assert Path("out/model.npz").read_bytes() == model

    fit, edges = dw.load("out/model.npz"), pd.read_csv("out/edges.csv")
    chosen = [edge[:2] for edge in fit.select(0.3)]
    assert list(zip(edges.parent, edges.child)) == chosen and len(chosen) > len(fit.edges)
    assert set(nx.read_graphml("out/graph.graphml").edges) == set(chosen)
    last = ["lower", "upper", "standardized_coefficient", "monte_carlo_error"]
    assert list(edges)[4:] == last
    np.testing.assert_allclose(edges[last[:2]], fit.intervals(0.95, fit.select(0.3)))


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--fdr", "5"], "below 1"), (["--fdr", "0.1", "--method", "map"], "no probabilities")],
)
def test_a_bad_rate_is_refused_before_any_work(flags, message, capsys):
    assert main(["fit", "table.csv", "--out", "new", *flags]) == 1
    assert message in capsys.readouterr().err and not Path("new").exists()


def test_another_models_folder_is_left_alone(capsys):
    dw.fit(dw.simulate(2, 20).data, method="exact", prior=dw.Prior()).save("other.npz")
    before = contents("out")
    assert main(["report", "other.npz", "--out", "out", "--overwrite"]) == 1
    assert "another model" in capsys.readouterr().err and contents("out") == before
