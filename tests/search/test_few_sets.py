"""The default method on tables, and on nodes, that are small enough to enumerate."""

import numpy as np
import pytest

import dagw_jax as dw
from benchmarks.designs import four_edges, two_breakdowns
from dagw_jax.runtime import batching
from tests import oracles

RNG = np.random.default_rng(0)
X = oracles.correlated_data(RNG, 25, 7)
PRIORS = {
    "diagonal": dw.Prior(np.linspace(0.5, 2, 7), 1.5, 4, 0.3),
    "full": dw.Prior(oracles.random_scale(RNG, 7), 1.5, 4, 0.3),
    "by edge": dw.Prior(edge_probability=oracles.random_chances(RNG, 7)),
}


@pytest.fixture(autouse=True)
def no_kernel(monkeypatch):
    monkeypatch.delattr(batching, "launch")


@pytest.mark.parametrize("name", PRIORS)
def test_a_small_table_is_exact_and_its_draws_are_independent(name):
    fit = dw.fit(X, prior=PRIORS[name], standardize=False, max_parents=4)
    best, exact = oracles.enumerate_nodes(X, PRIORS[name], max_parents=4)
    np.testing.assert_allclose(fit.edge_probabilities, exact, atol=1e-10)
    np.testing.assert_array_equal(fit.best_adjacency, best)
    np.testing.assert_array_equal(fit.adjacency, exact > 0.5)
    assert not fit.diagnostics.steps.any() and not fit.edge_errors.any() and not fit.warnings

    pairs = np.transpose(np.triu_indices(7, 1))
    present = fit.graph_draws(pairs)["edge"].reshape(-1, len(pairs))
    oracles.assert_frequencies_match(present, exact[tuple(pairs.T)])


def test_under_a_beta_prior_the_draws_have_the_whole_graphs_edge_count():
    x, prior = np.random.default_rng(1).standard_normal((6, 5)), dw.Prior(edge_beta=(0.5, 0.5))
    graphs, weights = oracles.enumerate_whole_graphs(x, prior)
    fit = dw.fit(x, prior=prior, standardize=False)
    np.testing.assert_allclose(fit.edge_probabilities, np.tensordot(weights, graphs, 1), atol=1e-10)
    counts = fit.graph_draws()["parent_count"].sum(axis=2).reshape(-1, 1)
    by_count = np.bincount(graphs.sum(axis=(1, 2)), weights)
    oracles.assert_frequencies_match(counts == np.arange(11), by_count)


def test_two_breakdowns_of_a_total_share_its_probability():
    x, _ = two_breakdowns(parts=4, noise=0.02, rows=500, size=0, seed=3)
    fit = dw.fit(x)
    _, exact = oracles.enumerate_nodes((x - x.mean(0)) / x.std(0, ddof=1), fit.prior)
    np.testing.assert_allclose(fit.edge_probabilities, exact, atol=1e-6)
    assert exact[:-1, -1].min() > 0.01


def test_tuning_does_not_explain_a_small_table_by_many_tiny_edges():
    found = []
    for seed in range(40):
        x, truth = four_edges(seed)
        graph = dw.fit(x).adjacency
        found.append([np.sum(graph & truth), np.sum(graph & ~truth)])
    true, false = np.mean(found, axis=0)
    assert true > 3.1 and false < 1  # two standard errors below 3.4, and four above 0.5
