import types
import warnings

import arviz
import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.search import exploration
from dagw_jax.search.chains import Chains
from dagw_jax.search.constraints import Constraints
from dagw_jax.search.diagnostics import mixing
from dagw_jax.search.problem import Problem, Scatter
from dagw_jax.search.tuner import Tuner
from tests import oracles


def assert_matches(fit, exact):
    """Every edge frequency is within Monte Carlo error, judged from batch means."""
    pairs = np.transpose(np.triu_indices(len(exact), 1))
    present = fit.graph_draws(pairs)["edge"]
    batches = present.reshape(32, -1, len(pairs)).mean(axis=1)
    expected = exact[tuple(pairs.T)]
    independent = np.sqrt((expected * (1 - expected) + 1e-3) / present[..., 0].size)
    error = np.maximum(batches.std(axis=0, ddof=1) / np.sqrt(32), independent)
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected), 4.5 * error)
    np.testing.assert_allclose(fit.edge_probabilities[tuple(pairs.T)], batches.mean(axis=0))


@pytest.mark.parametrize("case", ["common factor", "near copies", "full scale", "constrained"])
def test_probabilities_agree_with_enumeration(case):
    rng = np.random.default_rng(len(case))
    x = oracles.correlated_data(rng, 30, 11) + 3 * rng.standard_normal((30, 1))
    if case == "near copies":
        x[:, 1:4] = x[:, :1] + 0.05 * rng.standard_normal((30, 3))
    prior = dw.Prior(oracles.random_scale(rng, 11) if case == "full scale" else 0.5, 1.5, 4, 0.3)
    options = dict(prior=prior)
    if case == "constrained":
        options |= dict(max_parents=2, required=[(4, 9)], forbidden=[(0, 10), (2, 5)])
    exact = dw.fit(x, method="exact", **options)
    fit = dw.fit(x, **options)
    assert_matches(fit, exact.edge_probabilities)
    np.testing.assert_array_equal(fit.best_adjacency, exact.adjacency)


def test_a_beta_prior_is_sampled_with_the_graph():
    x, prior = oracles.correlated_data(np.random.default_rng(0), 20, 11), dw.Prior(edge_beta=(1, 3))
    assert_matches(
        dw.fit(x, prior=prior), dw.fit(x, method="exact", prior=prior).edge_probabilities
    )


def test_sampling_is_valid_across_tiles_of_candidates():
    x = np.random.default_rng(0).standard_normal((30, 270))
    x[:, 260] = x[:, 3] + 0.2 * x[:, 260]
    x[:, 269] += x[:, 3] + x[:, 260]
    options = dict(prior=dw.Prior(edge_probability=0.01), max_parents=1)
    exact = dw.fit(x, method="exact", **options).edge_probabilities[[3, 260], 269]
    draws = dw.fit(x, **options).graph_draws([(3, 269), (260, 269)])["edge"]
    assert exact.min() > 0.05
    oracles.assert_mean_within_error(draws.reshape(-1, 2), exact)


def test_the_default_fit_finds_a_graph_and_ignores_units():
    truth = dw.simulate(40, 200, parents=2, signed=True, seed=1)
    units = 10.0 ** np.random.default_rng(0).integers(-9, 10, 40)
    fit, again = dw.fit(truth.data, effort=0.2), dw.fit((truth.data + 100) * units, effort=0.2)
    assert dw.compare_graphs(fit.adjacency, truth.adjacency).mcc > 0.85
    np.testing.assert_array_equal(fit.edge_probabilities, again.edge_probabilities)
    np.testing.assert_allclose(
        fit.covariance, again.covariance / np.outer(units, units), 1e-5, 1e-8
    )
    draws = fit.graph_draws()
    assert arviz.convert_to_dataset(draws)["edge"].shape == (
        4,
        draws["edge"].shape[1],
        len(fit.edges),
    )


def test_pure_noise_gives_almost_no_edges():
    assert len(dw.fit(np.random.default_rng(0).standard_normal((200, 40)), effort=0.2).edges) <= 2


def test_chains_that_disagree_are_flagged():
    draws = np.zeros((2, 4, 100, 1), int)
    draws[0] = np.random.default_rng(0).integers(0, 2, (4, 100, 1))
    draws[1, :2] = 1
    error, rhat = mixing(draws, 5)
    assert error[0] < 0.05 and rhat[0] < 1.05 and error[1] > 0.15 and rhat[1] > 2


def test_a_warning_names_the_nodes_that_have_not_mixed():
    x = dw.simulate(120, 15, edge_probability=0.2).data
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = dw.fit(x, effort=0.02)
    worst = fit.names[fit.diagnostics.error.argmax()]
    assert worst in fit.diagnostics.unmixed
    assert any("not mixed" in str(w.message) and repr(worst) in str(w.message) for w in caught)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_whitening_finds_more_parents_among_collinear_columns(monkeypatch):
    truth = dw.simulate(500, 100, edge_probability=0.04, seed=2)

    def accuracy():
        return dw.compare_graphs(dw.fit(truth.data, effort=0.05).adjacency, truth.adjacency).mcc

    whitened = accuracy()
    monkeypatch.setattr(exploration, "_whitened", lambda problem, *others: problem.data.rows)
    assert whitened > accuracy() + 0.015


@pytest.fixture(scope="module")
def unsure():
    return dw.fit(
        dw.simulate(40, 30, parents=2).data, prior=dw.Prior(edge_probability=0.2), effort=0.2
    )


def test_the_selected_edges_are_those_above_one_half(unsure):
    chances = unsure.edge_probabilities
    assert np.any((chances > 0.45) & (chances < 0.5)) and np.any((chances > 0.5) & (chances < 0.55))
    np.testing.assert_array_equal(unsure.adjacency, chances > 0.5 + 1e-9)


def test_nodes_that_are_unsure_run_longer_and_sure_ones_do_not(unsure):
    error, _, steps, _ = unsure.diagnostics
    assert steps[0] == steps.min() < steps.max()  # the first node has no candidate
    assert error[steps == steps.min()].max() <= 0.04


def test_the_stated_error_is_the_standard_error_of_independent_draws():
    chance, shape = 0.3, (2000, 4, 100, 1)
    draws = np.where(np.random.default_rng(0).random(shape) < chance, 0, 5)
    error, _ = mixing(draws, 5)
    oracles.assert_mean_within_error(error**2, chance * (1 - chance) / 400)


def test_a_chain_that_lags_far_behind_joins_the_best_in_the_warm_up():
    x = np.random.default_rng(0).standard_normal((200, 3))
    x[:, 2] += x[:, 0]
    none = np.full((3, 1), 3, np.int32)
    good, poor = none.copy(), none.copy()
    good[2], poor[2], poor[1] = 0, 1, 0
    tuner = Tuner(Problem(Scatter(x, 200, 200), Constraints.only_limit(3, 2)), dw.Prior())
    chains = Chains(tuner, [good, poor], np.random.default_rng(0))
    scores = tuner.target(good).scores(np.tile(np.arange(3), 2), chains.parents)
    history = types.SimpleNamespace(draw_scores=scores[:, None])
    chains.regroup(types.SimpleNamespace(history=history))
    assert chains.parents[3:, 0].tolist() == [3, 0, 0]  # node 1 is only a little behind
