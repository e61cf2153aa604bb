"""The kernel itself, on what no public call reaches: data that differ by node, and long walks."""

import functools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import dagw_jax as dw
from dagw_jax.runtime.batching import concatenate
from dagw_jax.sampling import candidates
from dagw_jax.sampling.posterior import ParentPosterior
from dagw_jax.sampling.walk import ROUND, Schedule, walk
from dagw_jax.scoring.gram import Gram
from dagw_jax.scoring.reduced import Reduced
from dagw_jax.scoring.score import size_terms
from dagw_jax.scoring.tiled import SLOT_GROUP, Factored
from tests import oracles

SIZE, ROWS, CHAINS = 5, 24, 2000
BATCH = 600  # chains in one call
PRIOR = dw.Prior(np.linspace(0.5, 1.5, SIZE), 1.5, 4.0)
X = oracles.correlated_data(np.random.default_rng(3), ROWS, SIZE)
# Three copies of the last node: on all rows, on two thirds of them, and on the last half.
COUNTS = np.stack([np.ones(ROWS, bool), np.arange(ROWS) % 3 > 0, np.arange(ROWS) >= 12])
OMITTED = np.sort(np.where(COUNTS, ROWS, np.arange(ROWS)), axis=1)
KIND = np.arange(BATCH) % 3
pytestmark = pytest.mark.optimised


def walk_last_node(x, parents, schedule, seed):
    ridge = jnp.pad(PRIOR.scale, (0, 16 - SIZE), constant_values=1)
    factor = jnp.pad(x.T, ((0, 16 - SIZE), (0, 0)))
    degrees = COUNTS.sum(axis=1, keepdims=True)[KIND]
    whole = Factored.of(Gram(factor, ridge), 16)
    rows = jnp.pad(factor.T, ((0, 1), (0, 0)))[None]
    posterior = ParentPosterior(
        child=jnp.full(len(KIND), SIZE - 1),
        posterior_scale=Reduced(whole, rows, jnp.int32(OMITTED[KIND]), jnp.int32(12 // SLOT_GROUP)),
        prior_scale=Factored.of(Gram(factor[:, :0], ridge), 16),
        terms=size_terms(PRIOR.c, PRIOR.b, degrees, jnp.arange(SIZE + 2.0)),
        empty=jnp.int32(SIZE),
        required_count=jnp.zeros(len(KIND), jnp.int32),
        optional=jnp.broadcast_to(jnp.arange(16) < SIZE - 1, (len(KIND), 1, 16)),
    )
    seeds = jax.random.bits(jax.random.key(seed), (len(KIND), 2), jnp.uint32)
    return walk(posterior, parents, seeds, schedule)


@jax.jit
def run_batch(x, parents, schedule, seed, is_distorted):
    """One program serves with and without wrong proposal weights."""
    own_gains = candidates._own_gains

    def gains(posterior, scanned, emptied, read):
        right = own_gains(posterior, scanned, emptied, read)
        errors = jnp.float32([1.5, -1.5, 0.5, -1] * 4).reshape(1, 1, 16)
        return jnp.where(is_distorted, 0.5 * right + read(errors), right)

    with mock.patch.object(candidates, "_own_gains", gains):
        return walk_last_node(x, parents, schedule, seed)


def run(x, parents, schedule, is_distorted=False):
    batches = enumerate(parents.reshape(-1, BATCH, SIZE))
    return concatenate([run_batch(x, rows, schedule, seed, is_distorted) for seed, rows in batches])


def assert_follows_each_nodes_own_rows(x, end):
    sets = oracles.subsets(range(SIZE - 1))
    member = np.array([np.isin(np.arange(SIZE - 1), parents) for parents in sets])
    for kind, counts in enumerate(COUNTS):
        scorer = oracles.node_scorer(x[counts], PRIOR, "zero")
        scores = np.array([scorer(SIZE - 1, parents) for parents in sets])
        drawn = np.any(np.asarray(end.parents)[kind::3, :, None] == np.arange(SIZE - 1), axis=1)
        which = np.argmax(np.all(drawn[:, None] == member, axis=2), axis=1)
        np.testing.assert_allclose(end.score[kind::3], scores[which], atol=1e-8)
        oracles.assert_frequencies_match(drawn, softmax(scores) @ member)


EMPTY = np.full((3 * CHAINS, SIZE), SIZE, np.int32)


@pytest.mark.slow
def test_nodes_may_have_rows_of_their_own_which_may_change_between_calls():
    first = run(X, EMPTY, Schedule(40)).end
    assert_follows_each_nodes_own_rows(X, first)
    other = X[:, [2, 3, 0, 1, 4]]
    assert_follows_each_nodes_own_rows(other, run(other, first.parents, Schedule(40)).end)


@pytest.mark.parametrize("thinning", [5, 24])
@pytest.mark.slow
def test_a_draw_is_where_a_shorter_walk_ends_also_across_rounds(thinning):
    long = run(X, EMPTY[:BATCH], Schedule(16 * thinning, thinning=thinning))
    for index in (0, 2, 15):
        short = run(X, EMPTY[:BATCH], Schedule((index + 1) * thinning)).end
        np.testing.assert_array_equal(long.history.draws[:, index], short.parents)
        assert np.all(long.history.best_score >= short.score - 1e-9)


@functools.cache
def two_rounds():
    return run(X, EMPTY[: 2 * BATCH], Schedule(2 * ROUND, thinning=ROUND))


def test_each_round_has_random_numbers_of_its_own():
    """Chains with the same numbers would have coalesced, and end each round alike."""
    draws = two_rounds().history.draws
    first, second = (np.any(draws[::3, index] == 0, axis=1) for index in (0, 1))
    assert 0.05 < first.mean() < 0.95
    assert abs(np.corrcoef(first, second)[0, 1]) < 4.5 / np.sqrt(len(first))


def test_wrong_proposal_weights_cost_moves_and_leave_the_law_as_it_is():
    assert two_rounds().end.misled.mean() < 0.01
    end = run(X, EMPTY, Schedule(80), is_distorted=True).end
    assert end.misled.mean() > 4
    assert_follows_each_nodes_own_rows(X, end)
