import numpy as np
import pytest

import dagw_jax as dw
from benchmarks.common import search_target, standardised
from dagw_jax.runtime.environment import own_settings
from dagw_jax.sampling.walk import Schedule
from tests import oracles


def test_map_finds_the_enumerated_optimum_for_nearly_all_nodes():
    rng, hits = np.random.default_rng(0), []
    for _ in range(40):
        x = oracles.correlated_data(rng, rng.choice([15, 40, 1000]), 11)
        prior = dw.Prior(rng.choice([0.01, 1]), rng.choice([1, 2]), 4, rng.choice([0.02, 0.2, 0.5]))
        found = dw.fit(x, method="map", prior=prior).adjacency
        hits.append((found == oracles.enumerate_nodes(x, prior)[0]).all(axis=0)[3:])
    assert np.mean(hits) >= 0.99


@pytest.mark.parametrize("full", [False, True])
def test_exact_and_map_match_a_direct_enumeration(full):
    rng = np.random.default_rng(1)
    x = oracles.correlated_data(rng, 25, 11)
    scale = oracles.random_scale(rng, 11) if full else rng.uniform(0.2, 2, 11)
    prior = dw.Prior(scale, 1.5, 4, 0.3)
    best, probabilities = oracles.enumerate_nodes(x, prior)
    exact = dw.fit(x, method="exact", prior=prior)
    np.testing.assert_allclose(exact.edge_probabilities, probabilities, atol=1e-10)
    np.testing.assert_array_equal(exact.adjacency, best)
    np.testing.assert_array_equal(dw.fit(x, method="map", prior=prior).adjacency, best)


@pytest.mark.parametrize("seed", range(3))
def test_exact_couples_the_nodes_under_a_beta_prior(seed):
    x, prior = (
        oracles.correlated_data(np.random.default_rng(seed), 20, 5),
        dw.Prior(edge_beta=(1, 2)),
    )
    graphs, weights = oracles.enumerate_whole_graphs(x, prior)
    fit = dw.fit(x, method="exact", prior=prior)
    np.testing.assert_allclose(fit.edge_probabilities, np.tensordot(weights, graphs, 1), atol=1e-10)
    np.testing.assert_array_equal(fit.adjacency, graphs[weights.argmax()])


def test_exact_refuses_with_the_count():
    with pytest.raises(ValueError, match="1,073,741,823 parent sets"):
        dw.fit(dw.simulate(30).data, method="exact")


@pytest.mark.slow
def test_padding_grows_for_a_node_with_many_parents():
    rng = np.random.default_rng(2)
    x = rng.standard_normal((900, 71))
    x[:, -1] += x[:, :-1].sum(axis=1)
    options = dict(method="map", prior=dw.Prior(edge_probability=0.05), effort=0.1)
    fit = dw.fit(x, **options)
    assert fit.adjacency[:, -1].sum() == 70
    assert "no addition, removal or swap" in fit.stop_reason  # which takes over a round to see
    assert dw.fit(x, max_parents=5, **options).adjacency[:, -1].sum() == 5


@pytest.mark.slow
@pytest.mark.default_flags
def test_a_climb_takes_large_gains():
    """The quick flags keep the compiler from fusing a product with a difference."""
    truth = dw.simulate(20, 16_000, parents=2, seed=1)
    with own_settings():
        target = search_target(standardised(truth.data), dw.Prior(0.1, edge_probability=0.1))
        empty, rng = np.full((20, 1), 20), np.random.default_rng(0)
        end = target.walk(np.arange(20), empty, rng, Schedule(0, 20)).end
        scores = target.scores(np.arange(20), end.parents)
    np.testing.assert_array_equal(np.sort(end.parents)[:, :2], np.sort(truth.parents)[:, :2])
    np.testing.assert_allclose(scores, target.host_scores(np.arange(20), np.sort(end.parents)))
    np.testing.assert_allclose(end.score, scores)
