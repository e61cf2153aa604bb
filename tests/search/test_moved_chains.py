"""Chains that the warm-up moved to another's state are counted, and are not independent."""

import pickle

import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.search.diagnostics import mixing, mixing_over_orders

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")
EMPTY = 5


def test_copies_of_a_chain_do_not_lower_the_error():
    """Over many nodes, the stated variance must cover the true one of their frequencies."""
    has_edge = np.random.default_rng(0).random((2000, 1, 64, 1)) < 0.3
    draws = np.where(has_edge, 0, EMPTY).repeat(4, axis=1)
    true_variance = 0.3 * 0.7 / 64
    moved = np.tile([False, True, True, True], (len(draws), 1))
    assert np.mean(mixing(draws, EMPTY).error ** 2) < 0.3 * true_variance
    for flags in moved, np.ones_like(moved):
        assert 0.85 < np.mean(mixing(draws, EMPTY, flags).error ** 2) / true_variance < 1.3


def test_chains_that_joined_one_side_do_not_outvote_the_other():
    chances = np.array([0.2] * 7 + [0.7])[None, :, None, None]
    draws = np.where(np.random.default_rng(0).random((1, 8, 4096, 1)) < chances, 0, EMPTY)
    moved = np.array([[False, *[True] * 6, False]])
    between, within = np.var([0.2, 0.2, 0.7, 0.7], ddof=1), (0.16 + 0.21) / 2
    assert mixing(draws, EMPTY).rhat < 1.1
    assert mixing(draws, EMPTY, moved).rhat == pytest.approx(np.sqrt(1 + between / within), 0.02)


def test_a_pair_has_as_few_independent_chains_as_either_end():
    draws = np.full((3, 4, 64, 1), 3)
    draws[1][np.random.default_rng(0).random((4, 64, 1)) < 0.5] = 0
    moved = np.zeros((3, 4), bool)
    plain = mixing_over_orders(draws, moved).error
    moved[0, 1:] = True
    np.testing.assert_allclose(mixing_over_orders(draws, moved).error, 2 * plain)
    assert plain[0] == plain[1] > plain[2] == 0


@pytest.fixture(scope="module")
def fit():
    x = dw.simulate(40, 30, parents=4).data
    return dw.fit(x[:, ::-1], order=range(39, -1, -1), effort=0.1)


def test_a_fit_says_how_many_chains_were_moved(fit, tmp_path):
    moved = fit.moved_chains
    assert moved.any() and not moved[fit.diagnostics.steps == 0].any()
    said = f"at {np.sum(moved > 0)} of the nodes the warm-up moved up to {moved.max()} of the"
    assert said in fit.stop_reason
    np.testing.assert_allclose(fit.edge_errors.max(axis=0), fit.diagnostics.error, atol=1e-12)
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(again.moved_chains, moved)
    dw.write_report(fit, tmp_path / "report.html")
    assert "Chains moved" in (tmp_path / "report.html").read_text("utf-8")


def test_nothing_is_moved_in_an_enumeration():
    exact = dw.fit(dw.simulate(4).data)
    assert exact.moved_chains.tolist() == [0] * 4 and "moved" not in exact.stop_reason
    assert dw.fit(dw.simulate(4).data, "learn", "exact").moved_chains is None


@pytest.mark.slow
def test_chains_over_orders_that_take_anothers_region_are_counted():
    fit = dw.fit(dw.simulate(24, 2000, parents=3).data, "learn", effort=0.02)
    assert f"up to {fit.moved_chains.max()} of the chains" in fit.stop_reason
    assert np.all(fit.edge_errors.max(axis=0) <= fit.diagnostics.error + 1e-12)
