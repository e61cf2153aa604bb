"""What was saved with any release opens, and answers as it did then."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import dagw_jax as dw
from tests.release.answers import DRAWS, answers, assert_same, plain, quartiles

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(was read as a position|cells are wild|no rows have)"
)
HERE = Path(__file__).parent
MODELS = sorted(path.relative_to(HERE).as_posix() for path in HERE.glob("*/*.npz"))
PICKLES = sorted(path.relative_to(HERE).as_posix() for path in HERE.glob("*/*.pickle"))


def recorded(name):
    return json.loads((HERE / name).with_suffix(".json").read_text())


def assert_answers(fit, name):
    expected = recorded(name)
    expected.pop("quartiles", None)
    assert_same(answers(fit, expected), expected)


def test_the_stored_models_cover_every_method():
    methods = {recorded(name)["settings"]["method"] for name in MODELS}
    assert methods == {"average", "map", "exact", "shotgun", "lasso"} and PICKLES


def test_the_stored_models_cover_every_repair():
    repairs = [recorded(name).get("adjustments", {}) for name in MODELS]
    for field in "wild_rows", "wild_cells", "codes", "missing_cells", "factors":
        assert any(repair.get(field) for repair in repairs), field
    kinds = {kind for repair in repairs for kind in repair.get("transforms", {}).values()}
    assert kinds == {"log", "power", "rank"}


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model_gives_its_recorded_answers_also_when_saved_again(name, tmp_path):
    fit = dw.load(HERE / name)
    assert_answers(fit, name)
    fit.save(tmp_path / "again.npz")
    assert_answers(dw.load(tmp_path / "again.npz"), name)
    assert all(f"{len(fit.edges)} edge" in text for text in (repr(fit), fit._repr_html_()))
    dw.write_report(fit, tmp_path / "report.html")
    assert f"<h1>{len(fit.edges)} edge" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", [name for name in MODELS if "quartiles" in recorded(name)])
def test_a_stored_model_samples_and_forecasts_from_its_recorded_laws(name):
    asked = quartiles(dw.load(HERE / name), seed=1)  # the recorded ones have another
    for question, (lower, upper) in recorded(name)["quartiles"].items():
        # A normal law's quartile has a standard error of its interquartile range over the root of
        # the draws. Both sides are drawn, and a skewed law's error is up to half as large again.
        error = 1.5 * np.sqrt(2 / DRAWS) * np.subtract(upper, lower)
        assert np.all(np.abs(np.subtract(asked[question](), [lower, upper])) < 5 * error), question


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", PICKLES)
def test_a_stored_pickle_gives_its_recorded_answers(name):
    stored = pickle.loads((HERE / name).read_bytes())
    fit = getattr(stored, "fit_", stored)
    assert_answers(fit, name)
    if stored is not fit:
        rows = dw.simulate(4, 30, parents=1).data
        np.testing.assert_allclose(stored.covariance_, fit.covariance)
        assert stored.score(rows) == pytest.approx(fit.log_likelihood(rows).mean())
        assert stored.fit(rows).fit_.prior.b == 4


def test_a_pickled_distribution_gives_its_recorded_density_and_model():
    name = "e9a449e/numpyro/distribution.pickle"
    law, expected = pickle.loads((HERE / name).read_bytes()), recorded(name)
    value = np.array(expected.pop("value"))
    assert_same(plain({"log_prob": law.log_prob(value), "model": law.to_model(value)}), expected)


def test_version_2_keeps_numeric_labels_and_ordered_categories():
    fit = dw.load(HERE / "format-2" / "labels-and-levels.npz")
    np.testing.assert_array_equal(fit.total_effects(3), fit.total_effects("3"))
    by_name = fit.predict({7: np.nan, 1: 0.5, 3: 1.5, "grade": "high"})
    np.testing.assert_array_equal(by_name, fit.predict([1.5, 0.5, np.nan, 2]))


def test_a_model_reads_new_rows_with_its_categories_beside_other_text(tmp_path):
    fit = dw.load(HERE / "format-2" / "labels-and-levels.npz")
    (tmp_path / "new.csv").write_text("remark;grade;7;1;3\nlate;high;?;0.5;1.5\n")
    rows = fit.read_table(tmp_path / "new.csv", missing="?")
    np.testing.assert_array_equal(fit.predict(rows), fit.predict([1.5, 0.5, np.nan, 2]))
