"""Repairs that leave nothing to draw, and what all repairs refuse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import dagw_jax as dw
from benchmarks import distortions
from dagw_jax.preparing.repairs.adjust import EVERYTHING
from dagw_jax.tables.reading import as_table
from tests import oracles
from tests.preparing.repairs import prepared

Z, _ = distortions.clean(6, 150, 0)
FRAME = pd.DataFrame(np.exp(Z), columns=list("abcdef"))
PRIOR = dw.Prior(0.5, 1, 4, 0.3)


def test_auto_leaves_a_clean_table_exactly_alone():
    plain, auto = dw.fit(Z), dw.fit(Z, adjust="auto")
    assert auto.edges == plain.edges and auto.filled is None
    np.testing.assert_array_equal(auto.log_likelihood(Z), plain.log_likelihood(Z))
    assert auto.adjustments.statements == ("No repair was called for.",)
    assert "transform" not in plain.settings and not plain.adjustments.statements


def test_logs_give_every_method_the_statistics_of_the_logged_table():
    found = prepared(FRAME, dw.Adjust("log"))
    assert found.completion is None
    np.testing.assert_allclose(
        found.statistics.rows.T @ found.statistics.rows, 149 * np.corrcoef(Z.T)
    )
    np.testing.assert_allclose(found.statistics.spread, Z.std(axis=0, ddof=1))


@pytest.mark.parametrize("method", ["average", "exact"])
def test_logs_give_the_fit_of_the_logged_table_and_answer_in_its_own_units(method):
    options = dict(order=list("cabfed"), method=method, prior=PRIOR)
    fit, logged = (
        dw.fit(FRAME, adjust=dw.Adjust("log"), **options),
        dw.fit(np.log(FRAME), **options),
    )
    assert fit.edges == logged.edges
    np.testing.assert_allclose(fit.transform(FRAME), Z)
    expected = stats.multivariate_normal(fit.mean, fit.covariance).logpdf(Z) - Z.sum(axis=1)
    np.testing.assert_allclose(fit.log_likelihood(FRAME), expected)

    gappy = FRAME.assign(b=np.nan)
    mean, deviation = (part[:, 1] for part in logged.predict(np.log(gappy), return_std=True))
    law = stats.lognorm(deviation, scale=np.exp(mean))
    filled, deviations = fit.predict(gappy, return_std=True)
    np.testing.assert_allclose([filled[:, 1], deviations[:, 1]], [law.mean(), law.std()])
    np.testing.assert_array_equal(np.delete(filled, 1, 1), FRAME.drop(columns="b"))


def test_ranks_forget_any_increasing_map():
    first, second = (dw.fit(x, adjust=dw.Adjust("rank")) for x in (Z, np.exp(3 * Z)))
    assert first.edges == second.edges


@pytest.mark.parametrize("kind", ["power", "rank", "log"])
def test_the_density_in_the_datas_units_sums_to_one(kind):
    fit = dw.fit(FRAME[["a"]], adjust=dw.Adjust(kind))
    grid = np.sinh(np.linspace(1e-9 if kind == "log" else -6, 9, 200_001))
    mass = integrate.trapezoid(np.exp(fit.log_likelihood(grid[:, None])), grid)
    assert mass == pytest.approx(1, abs=1e-3)


def test_auto_transforms_column_by_column_and_every_output_says_so(tmp_path):
    frame = pd.DataFrame(Z, columns=FRAME.columns).assign(b=FRAME.b, d=-1 / FRAME.d)
    frame["f"] = np.maximum(frame.f, 0)
    fit = dw.fit(frame, list("fedcba"), adjust="auto")
    assert fit.adjustments.transforms == {"b": "power", "d": "power", "f": "rank"}
    assert [finding.kind for finding in fit.checks] == ["discrete"]
    edges = dw.to_frame(fit)
    assert set(edges.child_transform[edges.child == "b"]) == {"power"}
    assert dw.to_networkx(fit).nodes["d"] == {"transform": "power"}
    dw.write_report(fit, tmp_path / "report.html")
    for text in str(fit), dw.to_dot(fit), (tmp_path / "report.html").read_text("utf-8"):
        assert "on the transformed scale" in text


def test_a_power_puts_no_spike_of_density_on_a_detection_limit():
    x = np.maximum(FRAME[["a"]].to_numpy() - 0.25, 0)
    fit = dw.fit(x, adjust=dw.Adjust("power"))
    at_limit, nearest = fit.log_likelihood([[0.0], [x[x > 0].min()]])
    assert np.sum(x == 0) > 5 and at_limit < nearest + 1


@pytest.mark.filterwarnings("ignore:Gave no weight")
def test_a_gap_in_a_wild_row_is_filled_too():
    x = Z.copy()
    x[3] = [9, -8, np.nan, 9, -9, 8]
    assert np.isfinite(dw.fit(x, adjust="auto").filled).all()


def test_a_dict_transforms_only_its_columns():
    fit = dw.fit(FRAME, adjust=dw.Adjust({"e": "log", 0: "rank"}), prior=PRIOR)
    assert fit.adjustments.transforms == {"a": "rank", "e": "log"}
    np.testing.assert_allclose(fit.mean[1:], [*FRAME.mean()[1:4], 0, FRAME.f.mean()], atol=1e-12)


def test_wild_rows_lose_their_weight_with_a_warning_and_new_ones_get_heavy_tails():
    x, wild = Z.copy(), [3, 70]
    x[wild] = [[9, -8, 7, 9, -9, 8]] * np.array([[1], [-2]])
    x[1, 0] = np.nan
    with pytest.warns(UserWarning, match="1 of 150 rows"), pytest.warns(match="row 3, row 70"):
        fit = dw.fit(x, adjust=dw.Adjust(outliers=True), drop_missing=True)
    assert fit.adjustments.wild_rows == (3, 70) and fit.n == 149 and not fit.checks
    assert fit.edges == dw.fit(np.delete(x, [1, *wild], axis=0)).edges
    normal = stats.multivariate_normal(fit.mean, fit.covariance).pdf(x[2:])
    heavy = stats.multivariate_t(fit.mean, fit.covariance, df=3).pdf(x[2:])
    np.testing.assert_allclose(fit.log_likelihood(x[2:]), np.log((148 * normal + 2 * heavy) / 150))


GAPPY = FRAME.mask(np.eye(150, 6, dtype=bool))
REFUSED = [
    (lambda: dw.Adjust("sqrt"), "one of 'log', 'power', 'rank', 'auto', not 'sqrt'"),
    (lambda: dw.Adjust(["a"]), "give a dict"),
    (lambda: dw.Adjust(outliers="yes"), "True or False"),
    (lambda: dw.Adjust(factors=True), "whole number"),
    (lambda: dw.Adjust(factors=-1), "whole number"),
    (lambda: dw.fit(Z, adjust="log"), r"Adjust\(transform='log'\)"),
    (lambda: dw.fit(Z, adjust=dw.Adjust({"x1": "log"})), "positive values, and 'x1'.*'power'"),
    (lambda: dw.fit(FRAME, adjust=dw.Adjust({"g": "log"})), "Unknown names in the transforms"),
    (lambda: dw.fit(FRAME, adjust=dw.Adjust({"a": "log", 0: "rank"})), "Repeated names"),
    (lambda: dw.fit(Z, adjust=dw.Adjust(factors=3)), "at most 2 factors"),
    (lambda: dw.fit(Z, method="lasso", adjust="auto"), "no repairs"),
    (lambda: dw.fit(np.cov(Z.T), n=150, adjust="auto"), "need the rows"),
    (lambda: dw.fit(GAPPY), r"missing=True\) \(--impute\)"),
    (lambda: dw.fit(GAPPY, adjust=dw.Adjust("log")), r"'a' \(row 0\).*--impute"),
    (lambda: dw.fit(FRAME.assign(c=np.nan), adjust="auto"), "fewer than 3 values: 'c'"),
    (lambda: dw.fit(GAPPY.assign(c=GAPPY.c * 0), adjust="auto"), "constant: 'c'"),
    (lambda: dw.fit(GAPPY.fillna(np.inf), adjust="auto"), "Infinite values"),
    (
        lambda: dw.fit(FRAME, adjust=dw.Adjust("log")).predict(GAPPY.fillna(0)),
        r"logs.*'a' \(row 0\)",
    ),
]


@pytest.mark.parametrize("call, message", REFUSED, ids=[message for _, message in REFUSED])
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


ODD_COLUMNS = [
    lambda c, rng: c,
    lambda c, rng: np.exp(3 * c),
    lambda c, rng: np.round(c),
    lambda c, rng: np.maximum(c, 0),
    lambda c, rng: np.arange(len(c)) == 1,
    lambda c, rng: 1e100 * c,
    lambda c, rng: 1e9 + c,
    lambda c, rng: rng.standard_cauchy(len(c)),
    lambda c, rng: np.where(np.arange(len(c)) == 2, 1e30, c),
    lambda c, rng: np.where(rng.random(len(c)) < 0.6, -999, c),
    lambda c, rng: np.where(rng.random(len(c)) < 0.4, np.nan, c),
]
REQUESTS = EVERYTHING, dw.Adjust("power", missing=True), dw.Adjust("rank", True, True)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=settings().max_examples // 4)
@given(
    count=st.sampled_from([4, 12, 20, 60]),
    kinds=st.lists(st.sampled_from(ODD_COLUMNS), min_size=1, max_size=8),
    adjust=st.sampled_from(REQUESTS),
    seed=st.integers(0, 1000),
)
def test_any_odd_table_is_checked_and_then_repaired_or_refused_by_name(count, kinds, adjust, seed):
    rng = np.random.default_rng(seed)
    x = oracles.standardised(oracles.correlated_data(rng, count, len(kinds)))
    table = as_table(np.transpose([kind(column, rng) for kind, column in zip(kinds, x.T)]) * 1.0)
    assert len(dw.check(table)) <= 8
    try:
        found = prepared(table, adjust)
    except ValueError as error:
        assert "Drop them" in str(error)
    else:
        assert np.isfinite(found.statistics.rows).all()
        assert found.statistics.count + len(found.repairs.wild_rows) == count
