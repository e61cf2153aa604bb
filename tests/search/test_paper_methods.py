import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.linear_model import Lasso

import dagw_jax as dw
from tests import oracles


@pytest.mark.parametrize(
    ("n", "p"), [pytest.param(25, 40, marks=pytest.mark.default_flags), (300, 24)]
)
def test_the_lasso_path_agrees_with_scikit_learn(n, p):
    x = oracles.standardised(dw.simulate(p, n, edge_probability=0.4, signed=True).data)
    kappas = [0.1, 3.0, 0.9 * p, 8.0 * p]
    for kappa, found in zip(kappas, dw.lasso_path(x, kappas)):
        for j in range(9, p, 2):
            alpha = norm.isf(kappa / (2 * p * j)) / np.sqrt(n)
            lasso = Lasso(alpha, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(
                x[:, :j], x[:, j]
            )
            np.testing.assert_allclose(found.toarray()[:j, j], lasso.coef_, atol=1e-7)
        np.testing.assert_array_equal(
            dw.fit(x, method=dw.Lasso(kappa)).adjacency, found.toarray() != 0
        )


@pytest.mark.parametrize(("method", "expected"), [("lasso", "paper_lasso"), ("map", "exact_best")])
def test_sachs_gives_the_reference_graphs(method, expected):
    table = pd.read_csv(oracles.shared_file("sachs.csv"))
    fit = dw.fit(table, oracles.SACHS["order"], method, dw.Prior())
    assert sorted(list(edge[:2]) for edge in fit.edges) == sorted(oracles.SACHS[expected])


@pytest.mark.parametrize("toggles", [6, None])
@pytest.mark.parametrize("prior", [dw.Prior(), dw.Prior(edge_beta=(1, 2))])
def test_shotgun_retains_the_top_graphs_with_their_scores(toggles, prior):
    x = oracles.correlated_data(np.random.default_rng(0), 30, 5)
    graphs, weights = oracles.enumerate_whole_graphs(x, prior)
    fit = dw.fit(x, method=dw.Shotgun(toggles=toggles, keep=3), prior=prior)
    np.testing.assert_array_equal([g for _, g in fit.top_graphs], graphs[np.argsort(-weights)[:3]])
    np.testing.assert_array_equal(fit.adjacency, fit.top_graphs[0][1])
    for score, graph in fit.top_graphs:
        dag = dw.Dag.from_adjacency(graph, width=4)
        assert score == pytest.approx(float(dw.log_posterior(x, dag, prior, "unknown")))


def test_shotgun_takes_the_users_starts_in_column_labelling():
    x, start = dw.simulate(5).data, np.zeros((5, 5), bool)
    start[4, 1] = True
    settings = dw.Shotgun(steps=0, starts=[start])
    np.testing.assert_array_equal(dw.fit(x, [4, 3, 2, 1, 0], settings).adjacency, start)
    with pytest.raises(ValueError, match="Start 0 goes against the order"):
        dw.fit(x, method=settings)


def test_shotgun_climbs_from_the_empty_graph_to_near_the_optimum():
    x, prior = dw.simulate(30, 100, parents=2).data, dw.Prior(edge_probability=0.1)
    z, start = oracles.standardised(x), np.zeros((30, 30))
    best = dw.Dag.from_adjacency(dw.fit(x, method="map", prior=prior).adjacency)
    empty = dw.Dag.from_adjacency(start, width=best.width)
    top, bottom = (dw.log_posterior(z, dag, prior, "unknown") for dag in (best, empty))
    found = dw.fit(x, method=dw.Shotgun(steps=300, starts=[start]), prior=prior).top_graphs[0][0]
    assert 0.9 < (found - bottom) / (top - bottom) < 1 + 1e-9
