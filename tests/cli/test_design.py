"""The design's flags, and `dagw effects`."""

import contextlib
import html
import io
import shutil

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main
from tests.design.studies import PARTS, fit, study

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps? in its steps|rows a subject)")
FRAME = study()
FLAGS = [
    *("--covariate", "batch,age", "--subject", "who"),
    *("--time", "day", "--lags", "1", "--intervention", "target"),
]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with the command's results, and the same fit from Python."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("fitted")):
        FRAME.to_csv("study.csv", index=False)
        assert main(["fit", "study.csv", "--out", "out", "--prior", "paper", *FLAGS]) == 0
    return folder, fit(FRAME, PARTS["all"], prior=dw.Prior())


@pytest.fixture
def model(fitted, tmp_path, monkeypatch):
    folder, model = fitted
    monkeypatch.chdir(shutil.copytree(folder, tmp_path, dirs_exist_ok=True))
    return model


def test_the_flags_give_the_fit_of_the_design_and_say_so(model, capsys, tmp_path):
    pd.testing.assert_frame_equal(
        pd.read_csv("out/edges.csv").iloc[:, :4], dw.to_frame(model).iloc[:, :4]
    )
    assert "graph within 6 subjects" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert main(["check", "study.csv", *FLAGS]) == 0
    assert "60 rows of 3 columns" in capsys.readouterr().out


def test_predict_reads_the_design_and_writes_no_past(model, capsys):
    gappy = FRAME.assign(c=FRAME.c.mask(FRAME.day % 5 == 0))
    gappy.to_csv("new.csv", index=False)
    assert main(["predict", "out", "new.csv", "--out", "filled"]) == 0
    written = pd.read_csv("filled/predictions.csv")
    assert list(written) == list(FRAME)
    np.testing.assert_allclose(written.iloc[:, :3], model.predict(gappy)[:, :3])

    gappy.assign(who="stranger").to_csv("new.csv", index=False)
    assert main(["predict", "out", "new.csv", "--out", "other"]) == 1
    assert "A new subject's means are unknown" in capsys.readouterr().err


def test_effects_are_the_models_total_effects(model, capsys):
    capsys.readouterr()
    assert main(["effects", "out", "--cause", "a", "--level", "0.8"]) == 0
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out))
    assert list(table.outcome) == ["b", "c"] and "assumed order" in printed.err
    np.testing.assert_allclose(table.iloc[:, 2:], model.total_effects("a", 0.8)[1:3])

    command = ["effects", "out/model.npz", "--outcome", "c", "--out", "out"]
    assert [main(command), main(command)] == [0, 1]
    assert list(pd.read_csv("out/effects.csv").cause) == ["a", "b", "a[t-1]", "b[t-1]", "c[t-1]"]
    assert main(["effects", "out", "--cause", "z"]) == 1
    assert (
        main(["fit", "study.csv", "--out", "out", "--overwrite", "--prior", "paper", *FLAGS]) == 0
    )
    assert "Removed the earlier model's effects.csv" in capsys.readouterr().out


def test_subject_means_give_the_fit_of_a_table_of_means(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(dw.simulate(3, 120, parents=1).data, columns=list("abc"))
    who = np.random.default_rng(0).permutation(120) // 4
    table = table.mask(np.eye(120, 3, dtype=bool)).assign(group=who % 2, day=np.arange(120) % 4)
    table.assign(id=[f"{one}_{row}" for row, one in enumerate(who)]).to_csv("t.csv", index=False)
    flags = ["t.csv", "--subject", "id", "--subject-separator", "_", "--subject-means"]
    assert main(["fit", *flags, "--categorical", "group", "--drop", "day", "--out", "out"]) == 0
    means = table.drop(columns="day").groupby(who).mean()
    expected = dw.fit(means, design=dw.Design(categorical="group"))
    np.testing.assert_allclose(dw.load("out/model.npz").covariance, expected.covariance, rtol=1e-6)
    page = html.unescape((tmp_path / "out" / "report.html").read_text("utf-8"))
    assert "120 rows were averaged to one for each of the 30 subjects in 'id'" in page
    assert "Left out of the table: 'day'." in page
    assert main(["check", *flags, "--covariate", "day"]) == 1
    assert "'day' changes within a subject" in capsys.readouterr().err


def test_dependent_rows_point_to_the_columns_of_text(tmp_path, capsys):
    table = pd.DataFrame(dw.simulate(6, 300, parents=1).data).add_prefix("v").ewm(alpha=0.3).mean()
    table.assign(mouse="m", cage="c").to_csv(tmp_path / "t.csv", index=False)
    assert main(["check", str(tmp_path / "t.csv"), "--drop-text", "--drop", "cage"]) == 0
    assert "may hold the subject or a group: 'mouse'." in capsys.readouterr().out
