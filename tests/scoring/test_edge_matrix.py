"""A matrix of edge probabilities in the scores of one graph."""

import jax
import numpy as np
import pytest
from scipy.stats import bernoulli

import dagw_jax as dw
from tests import oracles

RNG = np.random.default_rng(1)
X = oracles.correlated_data(RNG, 20, 6)
ORDER = RNG.permutation(6)
ADMITTED = np.argsort(ORDER)[:, None] < np.argsort(ORDER)
CHANCES = oracles.random_chances(RNG, 6) + np.eye(6)  # the diagonal plays no part
GRAPH = ADMITTED & (CHANCES > 0) & (RNG.random((6, 6)) < 0.5)


def log_posterior(graph, chances, order=ORDER):
    dag = dw.Dag.from_adjacency(graph, width=5)
    return dw.log_posterior(X, dag, dw.Prior(edge_probability=chances), order=order)


def test_the_graph_prior_is_a_product_over_the_admitted_pairs():
    expected = bernoulli.logpmf(GRAPH[ADMITTED], CHANCES[ADMITTED]).sum() - 15 * np.log(0.5)
    assert log_posterior(GRAPH, CHANCES) - log_posterior(GRAPH, 0.5) == pytest.approx(expected)
    constant = log_posterior(GRAPH, np.full((6, 6), 0.2))
    assert constant == pytest.approx(float(log_posterior(GRAPH, 0.2)))


@pytest.mark.parametrize("order", [ORDER, None])
def test_toggles_are_differences_whichever_order_normalises_the_prior(order):
    dag = dw.Dag.from_adjacency(GRAPH)
    toggles = dw.toggle_scores(X, dag, dw.Prior(edge_probability=CHANCES), order=ORDER)
    expected = np.full((6, 6), -np.inf)
    for parent, child in np.argwhere(ADMITTED):
        other = GRAPH.copy()
        other[parent, child] ^= True
        change = log_posterior(other, CHANCES, order) - log_posterior(GRAPH, CHANCES, order)
        expected[parent, child] = change
    np.testing.assert_allclose(toggles, expected, atol=1e-9)
    assert np.isneginf(expected[ADMITTED]).any()


def test_the_gradient_is_finite_also_where_a_sigmoid_has_rounded_to_0_or_1():
    log_odds = np.random.default_rng(0).normal(size=(6, 6))
    log_odds[tuple(np.argwhere(GRAPH)[0])] = 50
    log_odds[tuple(np.argwhere(ADMITTED & ~GRAPH)[0])] = -1000
    slope = jax.jit(jax.grad(lambda odds: log_posterior(GRAPH, jax.nn.sigmoid(odds))))(log_odds)
    np.testing.assert_allclose(slope, ADMITTED * (GRAPH - jax.nn.sigmoid(log_odds)), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dw.Prior(edge_probability=np.full(6, 0.1)), r"shape \(6,\).*p x p matrix"),
        (lambda: log_posterior(GRAPH, np.full((5, 5), 0.1)), "6 x 6 matrix"),
        (lambda: dw.Prior(edge_probability=[[0, 1], [0, 0]]), r"\[0, 1\] = 1.*required"),
        (lambda: dw.Prior(edge_probability=[[0, 0], [np.nan, 0]]), r"\[1, 0\] = nan"),
        (lambda: dw.Prior(edge_probability=CHANCES, edge_beta=(1, 2)), "not both"),
        (lambda: dw.Prior(edge_probability=CHANCES).log_graph_probability(1, 15), "which edges"),
        (lambda: log_posterior(GRAPH, CHANCES, ORDER[::-1]), "goes against the order"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
