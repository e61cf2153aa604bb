import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dagw_jax as dw
from tests import oracles

RNG = np.random.default_rng(0)
UNITS = np.array([1, 10, 0.1, 5])
X = oracles.correlated_data(RNG, 15, 4) * UNITS + [0, 5, -3, 100]
PRIOR = dw.Prior(np.array([0.5, 1, 2, 1]), 1.5, 4, 0.4)


@pytest.fixture(scope="module")
def fit():
    return dw.fit(X, method="exact", prior=PRIOR)


@pytest.fixture(scope="module")
def posteriors():
    graphs, weights = oracles.enumerate_whole_graphs(oracles.standardised(X), PRIOR)
    z = oracles.standardised(X)
    return [
        PRIOR.law(dw.Dag.from_adjacency(g, width=3)).update(z, "unknown") for g in graphs
    ], weights


def test_the_covariance_is_the_average_over_all_graphs(fit, posteriors):
    expected = sum(weight * law.mean_covariance() for law, weight in zip(*posteriors))
    np.testing.assert_allclose(
        fit.covariance,
        expected * np.outer(UNITS, UNITS) * np.outer(*[X.std(0, ddof=1) / UNITS] * 2),
    )
    np.testing.assert_allclose(fit.precision @ fit.covariance, np.eye(4), atol=1e-10)


def test_coefficients_effects_and_intervals_match_draws_of_graphs_and_parameters(fit, posteriors):
    laws, weights = posteriors
    picks, spread = RNG.choice(len(laws), 4000, p=weights), X.std(0, ddof=1)
    draws = {
        k: np.asarray(laws[k].sample(jax.random.key(k), 4000).coefficients()) for k in set(picks)
    }
    matrices = np.array([draws[k][i] for i, k in enumerate(picks)]) * spread / spread[:, None]
    edges = fit.select(0.99)
    assert len(edges) == 6
    for edge, ends in zip(edges, fit.intervals(0.8, edges)):
        values = matrices[:, int(edge.parent[1]), int(edge.child[1])]
        values = values[values != 0]
        oracles.assert_mean_within_error(values, edge.coefficient)
        oracles.assert_mean_within_error(values[:, None] < ends, [0.1, 0.9])
    effects, found = (
        np.linalg.inv(np.eye(4) - matrices)[:, 0],
        fit.total_effects("x0", 0.8, draws=99_999),
    )
    oracles.assert_mean_within_error(effects, found[:, 0])
    # An effect is exactly zero where no path exists, so a quantile may sit on that atom.
    for column, share in (1, 0.1), (2, 0.9):
        assert np.all((effects < found[:, column] - 1e-9).mean(0) < share + 0.025)
        assert np.all((effects <= found[:, column] + 1e-9).mean(0) > share - 0.025)


def test_selection_keeps_the_expected_false_share_below_the_rate(fit):
    ranked = np.sort(fit.edge_probabilities[np.triu_indices(4, 1)])[::-1]
    rate = 1 - ranked[:3].mean()
    assert [len(fit.select(r)) for r in (rate - 1e-6, rate + 1e-6)] == [2, 3]


def test_likelihood_and_predictions_follow_the_fitted_normal_law(fit):
    sigma, rows = fit.covariance, X[:3].copy()
    expected = stats.multivariate_normal(X.mean(0), sigma).logpdf(rows)
    np.testing.assert_allclose(fit.log_likelihood(rows), expected)
    rows[0, ::2] = rows[1] = np.nan
    filled, deviations = fit.predict(rows, return_std=True)
    gain = sigma[::2, 1::2] @ np.linalg.inv(sigma[1::2, 1::2])
    np.testing.assert_allclose(filled[0, ::2], fit.mean[::2] + gain @ (X[0] - fit.mean)[1::2])
    np.testing.assert_allclose(
        deviations[0, ::2] ** 2, np.diag(sigma[::2, ::2] - gain @ sigma[1::2, ::2])
    )
    np.testing.assert_allclose(filled[1:], [X.mean(0), X[2]], atol=1e-12)
    assert not deviations[2].any()
    with pytest.raises(ValueError, match="Missing values in 'x0'"):
        fit.log_likelihood(rows)


@pytest.mark.parametrize("standardize", [True, False])
def test_one_graph_gives_the_posteriors_own_moments_in_the_datas_units(standardize):
    fit = dw.fit(X, order=[2, 0, 3, 1], method="map", prior=PRIOR, standardize=standardize)
    np.testing.assert_allclose(fit.covariance, fit.posterior.mean_covariance(), atol=1e-10)
    np.testing.assert_array_equal(fit.prior.scale, PRIOR.scale)
    matrix = fit.posterior.mode().coefficients()
    assert fit.edges
    for edge in fit.edges:
        assert edge.coefficient == pytest.approx(matrix[int(edge.parent[1]), int(edge.child[1])])


def test_a_zero_mean_on_raw_data_is_the_plain_conjugate_update():
    fit = dw.fit(X, method="map", prior=PRIOR, mean="zero", standardize=False)
    expected = PRIOR.law(fit.posterior.dag).update(X)
    np.testing.assert_allclose(fit.covariance, expected.mean_covariance())
    assert not fit.mean.any()


def test_with_a_named_order_column_position_never_matters():
    frame = pd.DataFrame(X, columns=list("abcd"))
    fit, shuffled = (
        dw.fit(frame[list(c)], order=list("cabd"), effort=0.1) for c in ("abcd", "dbca")
    )
    assert fit.edges and fit.edges == shuffled.edges
    np.testing.assert_allclose(
        fit.log_likelihood(frame), shuffled.log_likelihood(frame.assign(id="x"))
    )
    with pytest.raises(ValueError, match="lack the columns 'b'"):
        fit.predict(frame.drop(columns="b"))


def test_a_repeated_edge_has_its_interval_twice_and_an_absent_one_has_none(fit):
    first, second = fit.select(0.99)[:2]
    np.testing.assert_array_equal(
        fit.intervals(edges=[first, second, first]), fit.intervals(edges=[first, second])[[0, 1, 0]]
    )
    sparse = dw.fit(X, method="exact", prior=PRIOR, forbidden=[(0, 3)])
    for edge in ("x0", "x3"), ("x1", "x0"), ("x2", "x2"):
        with pytest.raises(ValueError, match=f"No graph of this fit has the edge '{edge[0]} ->"):
            sparse.intervals(edges=[edge])
