"""Fits that draw missing cells and hidden factors inside their chains."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from sklearn.base import clone

import dagw_jax as dw
from benchmarks import distortions
from dagw_jax.cli.main import main
from dagw_jax.interop.sklearn import DagWishartCovariance
from dagw_jax.search.target import Target
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
IMPUTE = dw.Adjust(missing=True)
PRIOR = dw.Prior(0.7, 1.5, 4, 0.4)
SIZE = 30
CLEAN, COEFFICIENTS = distortions.clean(SIZE, 300, 1)


def mcc(fit):
    return dw.compare_graphs(fit.adjacency, COEFFICIENTS != 0).mcc


@functools.cache
def two_missing_cells():
    """A table whose missing cells matter, and its posterior by quadrature over them."""
    x = dw.simulate(3, 7, parents=2, weights=(0.7, 1), seed=3).data
    rows = np.argsort(-abs(x[:, 0] - x[:, 0].mean()))[:2]
    cells, grid = (rows, [1, 2]), np.sinh(np.linspace(-3.2, 3.2, 25))
    graphs = list(itertools.product(*(oracles.subsets(range(node)) for node in range(3))))
    scores = []
    for values in itertools.product(grid, grid):
        x[cells] = values
        score = functools.cache(oracles.node_scorer(x, PRIOR))
        step = np.log(np.hypot(1, values)).sum()
        scores.append([step + sum(itertools.starmap(score, enumerate(sets))) for sets in graphs])
    adjacency = np.array([[[j in s for s in sets] for j in range(3)] for sets in graphs])
    by_graph = logsumexp(scores, axis=0) + adjacency.sum((1, 2)) * np.log(0.4 / 0.6)
    x[cells] = np.nan
    return x, np.tensordot(np.exp(by_graph - logsumexp(by_graph)), adjacency, 1)


def test_probabilities_are_those_with_the_missing_cells_integrated_out():
    x, expected = two_missing_cells()
    fit = dw.fit(x, prior=PRIOR, standardize=False, adjust=IMPUTE, effort=0.3)
    tolerance = 4.5 * fit.edge_errors + 1e-9
    np.testing.assert_array_less(abs(fit.edge_probabilities - expected), tolerance)
    by_means = dw.fit(np.where(np.isnan(x), np.nanmean(x, 0), x), prior=PRIOR, standardize=False)
    assert np.any(abs(by_means.edge_probabilities - expected) > tolerance)


def test_exact_averages_over_tables_and_states_its_error():
    x, expected = two_missing_cells()
    fit = dw.fit(x, method="exact", prior=PRIOR, standardize=False, adjust=IMPUTE, effort=0.2)
    error = float(fit.stop_reason.split("up to ")[1].split()[0])
    assert 0 < error < 0.05 and abs(fit.edge_probabilities - expected).max() < 4.5 * (error + 0.005)


def test_intervals_are_as_wide_as_the_known_cells_allow():
    """With the child missing in most rows, at random given its parent, those rows say nothing."""
    x = dw.simulate(3, 400, parents=1, weights=(0.7, 0.8), seed=2).data
    is_missing = np.random.default_rng(0).random(400) < np.where(x[:, 0] > 0, 0.8, 0.4)
    options = dict(required=[(0, 1)], forbidden=[(0, 2), (1, 2)], prior=dw.Prior(0.01))
    (expected,) = dw.fit(x[~is_missing], **options).intervals()
    x[is_missing, 1] = np.nan
    with pytest.warns(UserWarning, match="Most cells of 'x1' are missing"):
        (found,) = dw.fit(x, adjust=IMPUTE, effort=0.3, **options).intervals()
    width = np.ptp(expected)
    # 64 tables give the spread between them to 9%. Ignoring it would give 0.63 of the width.
    assert np.ptp(found) == pytest.approx(width, rel=0.22)
    assert found.mean() == pytest.approx(expected.mean(), abs=0.15 * width)


@pytest.fixture(scope="module")
def messy():
    """Batches, skew in half of the columns, a wild row, wild cells, a code and missing cells."""
    rng = np.random.default_rng(5)
    x = distortions.batches(3, 1.2)(CLEAN, rng)
    x[:, ::2] = np.exp(x[:, ::2] / 1.5)
    x = distortions.missing(0.1)(x, rng)
    x[9, 1::2], x[[20, 30], [3, 7]], x[40:50, 5] = 12 * (-1) ** np.arange(15), 25, -999
    return x, dw.fit(x, adjust="auto", effort=0.1)


def test_auto_repairs_a_mixture_of_faults_and_lists_what_it_did(messy):
    x, fit = messy
    done = fit.adjustments
    assert mcc(fit) > 0.85 > 0.6 > mcc(dw.fit(np.nan_to_num(x), effort=0.1))
    assert (done.factors, done.wild_rows, done.codes) == (2, (9,), {"x5": (-999,)})
    assert {(20, "x3"), (30, "x7")} <= set(done.wild_cells) and len(done.wild_cells) < 10
    assert set(fit.names[::2]) <= set(done.transforms) and len(done.transforms) < 19
    assert done.missing_cells == np.isnan(np.delete(x, 9, axis=0)).sum() + 10
    assert "missing at random" in str(fit) and not fit.checks


def test_the_filled_table_changes_only_what_was_missing_or_wild(messy):
    x, fit = messy
    is_filled = np.isnan(x) | (x == -999)
    for row, name in fit.adjustments.wild_cells:
        is_filled[row, fit.names.index(name)] = True
    np.testing.assert_array_equal(fit.filled[~is_filled], x[~is_filled])
    assert np.isfinite(fit.filled).all() and abs(fit.filled[[20, 30, 45], [3, 7, 5]]).max() < 8


def test_a_wild_cell_or_a_code_in_a_new_row_predicts_nothing(messy):
    _, fit = messy
    rows = np.tile(fit.filled[0], (3, 1))
    rows[:, ::4], rows[:, 5] = np.nan, [np.nan, -999, 40]
    with pytest.warns(UserWarning, match="wild, so nothing was predicted from them: 'x5' in row 2"):
        filled = fit.predict(rows)
    rows[0, 11] = -999  # which the fit has met in another column only
    assert abs(fit.predict(rows[0])[0, 11]) < 8
    np.testing.assert_allclose(filled[1:, ::4], filled[:-1, ::4])
    assert filled[1, 5] == filled[0, 5] and filled[2, 5] == 40


def test_a_repaired_fit_saves_and_loads_whole(messy, tmp_path):
    x, fit = messy
    fit.save(tmp_path / "model.npz")
    again = dw.load(tmp_path / "model.npz")
    assert vars(again.adjustments) == vars(fit.adjustments) and again.edges == fit.edges
    for answer in lambda f: f.filled, lambda f: f.log_likelihood(x), dw.Fit.intervals:
        np.testing.assert_array_equal(answer(again), answer(fit))


def test_factors_are_in_the_covariance_and_missing_cells_are_integrated_out_of_new_rows():
    rng = np.random.default_rng(2)
    x = distortions.factors(2, 0.8)(CLEAN, rng) * rng.lognormal(size=SIZE) + 10
    order = np.arange(SIZE)[::-1]
    fit = dw.fit(x[:, order], order, adjust=dw.Adjust(missing=True, factors=2), effort=0.1)
    assert dw.compare_graphs(fit.adjacency[::-1, ::-1], COEFFICIENTS != 0).mcc > 0.85
    deviations = np.outer(*[x[:, order].std(axis=0)] * 2)
    assert abs((fit.covariance - np.cov(x[:, order].T)) / deviations).max() < 0.2
    np.testing.assert_allclose(fit.precision @ fit.covariance, np.eye(SIZE), atol=1e-8)

    rows = distortions.missing(0.2)(x[:4, order], rng)
    for row, density, filled in zip(rows, fit.log_likelihood(rows), fit.predict(rows)):
        known = ~np.isnan(row)
        law = stats.multivariate_normal(fit.mean[known], fit.covariance[np.ix_(known, known)])
        mean, _ = oracles.conditional_normal(fit.covariance, row - fit.mean, ~known)
        assert density == pytest.approx(law.logpdf(row[known]))
        np.testing.assert_allclose(filled[~known], fit.mean[~known] + mean)


GAPPY = distortions.missing(0.15)(CLEAN, np.random.default_rng(0))


@pytest.mark.parametrize(("method", "effort"), [("map", 0.1), ("exact", 0.02)])
def test_the_other_methods_find_the_graph_within_its_constraints(method, effort):
    forbidden = np.argwhere(COEFFICIENTS)[:1]
    options = dict(max_parents=2, forbidden=forbidden, required=[(0, 29)], effort=effort)
    whole, fit = dw.fit(CLEAN, **options), dw.fit(GAPPY, None, method, adjust=IMPUTE, **options)
    assert fit.adjacency[0, 29] and not fit.adjacency[tuple(forbidden[0])]
    assert fit.adjacency.sum(axis=0).max() == 2 and mcc(fit) > mcc(whole) - 0.12


@pytest.mark.slow
@pytest.mark.default_flags
def test_a_learned_order_keeps_each_column_with_its_own_repairs():
    shuffle = np.random.default_rng(0).permutation(SIZE)
    x = np.where(np.arange(SIZE) < 5, np.exp(GAPPY), GAPPY * np.arange(SIZE) + np.arange(SIZE))
    fit = dw.fit(x[:, shuffle], "learn", adjust="auto", effort=0.2)
    found, truth = fit.adjacency, (COEFFICIENTS != 0)[np.ix_(shuffle, shuffle)]
    assert dw.compare_graphs(np.triu(found | found.T), np.triu(truth | truth.T)).mcc > 0.8
    assert set(fit.adjustments.transforms) == {f"x{at}" for at in np.flatnonzero(shuffle < 5)}
    is_plain = shuffle >= 5
    np.testing.assert_allclose(fit.mean[is_plain], shuffle[is_plain], rtol=0.1)


def test_a_checkpoint_replays_the_draws_and_refuses_other_repairs(tmp_path, monkeypatch):
    options = dict(effort=0.02, checkpoint=tmp_path)
    first = dw.fit(GAPPY, adjust=dw.Adjust({0: "rank"}, missing=True), **options)
    monkeypatch.delattr(Target, "_walk_with_room")
    assert (
        dw.fit(GAPPY, adjust=dw.Adjust({0: "rank"}, missing=True), **options).edges == first.edges
    )
    with pytest.raises(ValueError, match="other settings"):
        dw.fit(GAPPY, adjust=dw.Adjust({1: "rank"}, missing=True), **options)


def test_the_estimator_takes_nan_only_with_a_repair_for_it():
    with pytest.raises(ValueError, match="NaN"):
        DagWishartCovariance().fit(GAPPY)
    estimator = clone(DagWishartCovariance(adjust=IMPUTE, effort=0.02)).fit(GAPPY)
    assert estimator.score(GAPPY) == pytest.approx(estimator.fit_.log_likelihood(GAPPY).mean())
    known = ~np.isnan(GAPPY[0])
    gaps = (GAPPY[0] - estimator.location_)[known]
    expected = gaps @ np.linalg.solve(estimator.covariance_[np.ix_(known, known)], gaps)
    assert estimator.mahalanobis(GAPPY[:1])[0] == pytest.approx(expected)


def test_the_commands_check_repair_list_and_replace(messy, tmp_path, monkeypatch, capsys):
    x, fit = messy
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(x, columns=fit.names).to_csv("table.csv", index=False)
    assert main(["check", "table.csv"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("-999", "- factors", "- skew", "--impute"))

    command = ["fit", "table.csv", "--out", "out", "--effort", "0.02", "--overwrite"]
    assert main([*command, "--auto", "--factors", "1", "--transform", "none=x0,x2"]) == 0
    saved = dw.load("out/model.npz")
    assert saved.adjustments.factors == 1 and "x4" in saved.adjustments.transforms
    assert not {"x0", "x2"} & set(saved.adjustments.transforms)
    np.testing.assert_allclose(pd.read_csv("out/filled.csv"), saved.filled)
    wild = (tmp_path / "out" / "wild.csv").read_text().splitlines()
    assert {"line 11,,", "line 22,x3,25.0"} <= set(wild)
    assert list(pd.read_csv("out/edges.csv"))[4:6] == ["parent_transform", "child_transform"]

    assert main([*command, "--drop-missing", "--max-parents", "1"]) == 0
    assert "Removed the earlier model's filled.csv, wild.csv" in capsys.readouterr().out


def test_the_mice_have_a_duplicated_column_and_dependent_rows():
    table = dw.read_table(oracles.shared_file("mice_protein.csv"), drop_text=True)
    by_kind = {finding.kind: finding for finding in dw.check(table)}
    assert by_kind["collinear"].columns == ("ARC_N", "pS6_N") and "dependent rows" in by_kind
