"""Monte Carlo errors, the warnings about them, and running to a tolerance."""

import warnings

import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.search import refining
from dagw_jax.search.diagnostics import is_unmixed, mixing

X = dw.simulate(40, 30, parents=2).data
PRIOR = dw.Prior(edge_probability=0.2)
ENUMERATED = 13


def quiet_fit(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dw.fit(X, prior=PRIOR, **options)


def test_the_error_of_independent_draws_is_their_standard_error_or_a_little_more():
    chance, shape = 0.3, (2000, 4, 96, 1)
    error, _ = mixing(np.where(np.random.default_rng(0).random(shape) < chance, 0, 5), 5)
    ratio = np.mean(error**2) / (chance * (1 - chance) / 384)
    assert 1 < ratio < 1.3  # the larger of two unbiased estimates


def test_chains_that_disagree_are_flagged_by_their_error_or_by_rhat_alone():
    draws = np.zeros((3, 4, 96, 1), int)
    draws[0] = np.random.default_rng(0).integers(0, 2, (4, 96, 1))
    draws[1, :2] = 1
    draws[2, 0, :48] = 1
    error, rhat = mixing(draws, 5)
    assert error[0] < 0.05 and error[1] > 0.15 > error[2] and rhat[2] > 2
    assert is_unmixed(error, rhat).tolist() == [False, True, True]


@pytest.mark.slow
def test_each_edges_error_is_the_spread_of_its_probability_over_seeds():
    fits = [quiet_fit(effort=0.05, seed=seed) for seed in range(8)]
    chances = np.array([fit.edge_probabilities for fit in fits])
    stated = np.mean([fit.edge_errors**2 for fit in fits], axis=0)
    unsure = (abs(chances.mean(axis=0) - 0.5) < 0.4) & (stated > 0)
    assert unsure.sum() > 100
    assert 0.7 < chances.var(axis=0, ddof=1)[unsure].sum() / stated[unsure].sum() < 1.2

    fit = fits[0]
    np.testing.assert_allclose(fit.edge_errors.max(axis=0), fit.diagnostics.error, atol=1e-12)
    assert not fit.edge_errors[:, :ENUMERATED].any()
    listed = fit.monte_carlo_errors([("x3", "x39"), ("x39", "x3"), fit.edges[-1]])
    last = int(fit.edges[-1].parent[1:]), int(fit.edges[-1].child[1:])
    assert listed.tolist() == [fit.edge_errors[3, 39], 0, fit.edge_errors[last]]


def test_unsure_nodes_run_longer_and_those_with_few_candidates_are_exact():
    fit = quiet_fit(effort=0.1)
    error, _, steps, _ = fit.diagnostics
    assert not steps[:ENUMERATED].any() and 0 < steps[ENUMERATED:].min() < steps.max()
    assert error[steps == steps.max()].mean() < 0.06
    exact = dw.fit(X[:, :ENUMERATED], prior=PRIOR).edge_probabilities
    np.testing.assert_allclose(fit.edge_probabilities[:ENUMERATED, :ENUMERATED], exact, atol=1e-9)


def test_the_warning_names_the_worst_nodes_and_says_how_long_better_would_take():
    with pytest.warns(
        UserWarning, match=r"not mixed.*tolerance=0.05.*about [\d.]+ times"
    ) as caught:
        fit = dw.fit(X, prior=PRIOR, effort=0.001)
    worst = fit.names[fit.diagnostics.error.argmax()]
    assert worst in fit.diagnostics.unmixed and repr(worst) in str(caught[0].message)


def test_every_node_meets_the_tolerance_and_the_fit_keeps_it(tmp_path):
    fit = dw.fit(X, prior=PRIOR, effort=0.05, tolerance=0.03)
    assert fit.diagnostics.error.max() <= 0.03 < quiet_fit(effort=0.05).diagnostics.error.max()
    assert "all met the tolerance of 0.03" in fit.stop_reason and not fit.warnings
    fit.save(tmp_path / "model.npz")
    loaded = dw.load(tmp_path / "model.npz")
    assert loaded.settings["tolerance"] == 0.03
    np.testing.assert_array_equal(loaded.edge_errors, fit.edge_errors)


def test_a_tolerance_that_is_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr(refining, "TOLERANCE_LIMIT", 4)
    with pytest.warns(UserWarning, match="missed tolerance=0.001.*limit.*would take about"):
        fit = dw.fit(X, prior=PRIOR, effort=0.1, tolerance=0.001)
    assert "missed the tolerance of 0.001 at the limit" in fit.stop_reason


@pytest.mark.parametrize("tolerance", [0, -0.1, 1, 5, np.nan, "0.05", True])
def test_a_tolerance_is_an_error_of_a_probability(tolerance):
    with pytest.raises(ValueError, match="tolerance must be a number between 0 and 1"):
        dw.fit(X, tolerance=tolerance)


def test_a_method_without_probabilities_takes_no_tolerance():
    with pytest.raises(ValueError, match="method='map' gives none"):
        dw.fit(X, method="map", tolerance=0.05)
