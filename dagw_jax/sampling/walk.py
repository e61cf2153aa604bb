"""The compiled walk over parent sets that the searches share.

A step picks one of a node's parents or an empty slot, empties it, and refills it from all
candidates or leaves it empty. So one kind of step adds, removes and swaps.

While sampling, a node with k free parents picks each with probability `1 / (k + e)` and an empty
slot with probability `e / (k + e)`, where `e = 1 + k // 4`. The refill weighs every outcome by its
posterior times the probability of picking that slot from it. That is a Gibbs step on the pair
(parent set, set that remains), so it leaves the posterior invariant whatever the padding.

While climbing, a node visits its slots in turn and takes the best refill.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import einsum, positive_log
from dagw_jax.scoring import updates
from dagw_jax.scoring.gram import Gram
from dagw_jax.scoring.score import SizeTerms, node_score
from dagw_jax.scoring.toggles import addition_scores

STEPS = 64  # the most in one call, which bounds the drift of the rank-one updates
THINNING = 8
GROUP = 16  # a tile's length is a multiple of this
NEVER = -1e30  # a log weight of zero that stays finite in sums
_GREED = 1e7  # the inverse temperature of a climb
_MARGIN = 1e-5  # the least gain for which a climb moves, so that ties cannot cycle


class Shared(NamedTuple):
    """What all nodes of a call have in common."""

    grams: tuple[Gram, Gram]
    terms: SizeTerms  # with the graph prior in its constant
    dummy: Any  # the index that marks an empty slot
    sampling_steps: Any
    steps: Any  # those after the sampling steps climb


class Walkers(NamedTuple):
    """One row for each walk."""

    child: Int[Array, " batch"]
    parents: Int[Array, "batch width"]
    locked: Int[Array, " batch"]  # this many leading slots hold required parents
    addable: Bool[Array, "batch tiles tile"]
    uniforms: Float[Array, "batch steps 4"]


class Walked(NamedTuple):
    """Where each walk went. The last three fields describe its final family in `U + T`."""

    parents: Any
    score: Any
    best_parents: Any
    best_score: Any
    draws: Any  # the parents after every THINNING steps
    draw_scores: Any
    settled: Any  # no addition, removal or swap improves the final set
    overflowed: Any  # it filled every slot, and must be rerun with more
    coefficients: Any
    inverse_diagonal: Any
    residual: Any


class _State(NamedTuple):
    step: Array
    parents: Array
    sides: tuple[updates.Tracked, ...]
    score: Array
    cursor: Array  # the parent that a climb visits next
    adding: Array  # whether it tries an addition first
    quiet: Array  # parents visited since the last change
    settled: Array
    overflowed: Array
    best_parents: Array
    best_score: Array
    draws: Array
    draw_scores: Array


def _running_sum(values: Array) -> Array:
    # XLA's cumulative sum is several times slower on a CPU than this small product.
    size = values.shape[1]
    return einsum("bj,jk->bk", values, np.triu(np.ones((size, size), values.dtype)))


def _draw(weights: Array, uniform: Array) -> Array:
    total = _running_sum(weights)
    passed = (total > uniform[:, None] * total[:, -1:]) & (weights > 0)
    return jnp.argmax(passed, axis=1).astype(jnp.int32)


def _relative(logits: Array) -> Array:
    return jnp.exp(logits - logits.max(axis=1, keepdims=True))


def _empty_slots(free: Array) -> Array:
    return 1 + free // 4


def _score(terms: SizeTerms, count: Array, sides: tuple[updates.Tracked, ...]) -> Array:
    after, before = sides
    return node_score(terms, count, after.log_det - before.log_det, after.residual, before.residual)


def _choose_refill(
    shared: Shared,
    walkers: Walkers,
    vacated: list[tuple[updates.Tracked, updates.Vacancy | None]],
    count: Array,
    coldness: Array,
    leaving: Array,
    score: Array,
    step: Array,
    tiles: Array,
) -> tuple[Array, tuple[updates.Tracked, ...]]:
    """Bring the candidates up to date and draw one: first a tile, then a group, then a member."""
    batch, all_tiles, tile = walkers.addable.shape
    uniforms, dtype = walkers.uniforms[:, step], score.dtype
    sides, vacancies = zip(*vacated)

    def logits(sides: tuple[updates.Tracked, ...], index: Array) -> Array:
        after, before = (
            updates.tile_candidates(gram, side, walkers.child, index, tile)
            for gram, side in zip(shared.grams, sides)
        )
        ratio = sides[0].log_det - sides[1].log_det
        gain = addition_scores(shared.terms, count, ratio, after, before) - score[:, None]
        return jnp.where(after[0] < jnp.inf, coldness * gain, NEVER)

    def weigh_tile(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        sides = tuple(updates.refresh_tile(*parts, index) for parts in zip(carry[0], vacancies))
        values = logits(sides, index)
        top = values.max(axis=1)
        mass = top + positive_log(jnp.sum(jnp.exp(values - top[:, None]), axis=1))
        return sides, carry[1].at[index].set(mass)

    blank = jnp.full((all_tiles, batch), NEVER, dtype)
    sides, masses = lax.fori_loop(0, tiles, weigh_tile, (sides, blank))

    # Weights are relative to the present score and to the chance of picking a filled slot.
    free = count - walkers.locked
    odds = _empty_slots(free) * (free + 1 + _empty_slots(free + 1)).astype(dtype)
    picking = positive_log(odds / (free + _empty_slots(free)).astype(dtype))
    margin = jnp.where(step < shared.sampling_steps, 0, _GREED * _MARGIN).astype(dtype)
    removing = leaving != shared.dummy
    empty = coldness * (_score(shared.terms, count, sides) - score) + picking
    empty += jnp.where(removing, 0, margin)
    options = jnp.column_stack([masses.T, empty, jnp.where(removing, margin, NEVER)])
    option = _draw(_relative(options), uniforms[:, 1])

    index = jnp.minimum(option, all_tiles - 1)
    weights = _relative(logits(sides, index)).reshape(batch, -1, GROUP)
    group = _draw(weights.sum(axis=2), uniforms[:, 2])
    member = _draw(weights[jnp.arange(batch), group], uniforms[:, 3])
    candidate = index * tile + group * GROUP + member
    other = jnp.where(option == all_tiles, shared.dummy, leaving)
    return jnp.where(option < all_tiles, candidate, other).astype(leaving.dtype), sides


def _step(shared: Shared, walkers: Walkers, tiles: Array, state: _State) -> _State:
    batch, width = state.parents.shape
    rows, dtype = jnp.arange(batch), state.score.dtype
    sampling = state.step < shared.sampling_steps
    filled = state.parents != shared.dummy
    count = jnp.sum(filled, axis=1, dtype=jnp.int32)
    free = count - walkers.locked

    choices = (free + _empty_slots(free)).astype(dtype)
    drawn = (walkers.uniforms[:, state.step, 0] * choices).astype(jnp.int32)
    visited = state.cursor % jnp.maximum(free, 1)
    position = jnp.where(sampling, drawn, jnp.where(state.adding, free, visited))
    removing = position < free
    rank = _running_sum(filled.astype(dtype)).astype(jnp.int32) - 1
    wanted = filled & (rank == (walkers.locked + position)[:, None])
    slot = jnp.argmax(jnp.where(removing[:, None], wanted, ~filled), axis=1)
    leaving = state.parents[rows, slot]
    count -= leaving != shared.dummy

    vacated = [
        updates.vacate(gram, side, walkers.child, slot, leaving)
        for gram, side in zip(shared.grams, state.sides)
    ]
    coldness = jnp.where(sampling, 1, _GREED).astype(dtype)
    entering, sides = _choose_refill(
        shared, walkers, vacated, count, coldness, leaving, state.score, state.step, tiles
    )
    parents = state.parents.at[rows, slot].set(entering)
    sides = tuple(
        updates.refill(gram, side, vacancy, walkers.child, parents, slot, leaving, shared.dummy)
        for gram, side, (_, vacancy) in zip(shared.grams, sides, vacated)
    )
    count += entering != shared.dummy
    score = _score(shared.terms, count, sides)

    changed = sampling | (entering != leaving)
    quiet = jnp.where(changed, 0, state.quiet + removing)
    improved = score > state.best_score
    return _State(
        step=state.step + 1,
        parents=parents,
        sides=sides,
        score=score,
        cursor=jnp.where(removing, position + 1, state.cursor),
        adding=changed,
        quiet=quiet,
        settled=~changed & (quiet >= free),
        overflowed=state.overflowed | (count == width),
        best_parents=jnp.where(improved[:, None], parents, state.best_parents),
        best_score=jnp.where(improved, score, state.best_score),
        draws=state.draws.at[state.step // THINNING].set(parents),
        draw_scores=state.draw_scores.at[state.step // THINNING].set(score),
    )


def walk(shared: Shared, walkers: Walkers) -> Walked:
    """Move every row for `shared.steps` steps, or until every climb has settled."""
    child, parents = walkers.child, walkers.parents
    batch, all_tiles, _ = walkers.addable.shape
    used = jnp.any(walkers.addable, axis=(0, 2))
    tiles = jnp.max(jnp.where(used, jnp.arange(1, all_tiles + 1), 0))
    tiles = jnp.maximum(tiles, 1)
    addable = walkers.addable.reshape(batch, -1).at[jnp.arange(batch)[:, None], parents].set(False)
    addable = addable.reshape(walkers.addable.shape).swapaxes(0, 1)
    sides = tuple(updates.track(gram, child, parents, addable, tiles) for gram in shared.grams)
    score = _score(shared.terms, jnp.sum(parents != shared.dummy, axis=1), sides)
    zero, no = jnp.zeros(batch, jnp.int32), jnp.zeros(batch, bool)
    start = _State(
        step=jnp.int32(0),
        parents=parents,
        sides=sides,
        score=score,
        cursor=(walkers.uniforms[:, -1, 0] * 1024).astype(jnp.int32),
        adding=~no,
        quiet=zero,
        settled=no,
        overflowed=no,
        best_parents=parents,
        best_score=score,
        draws=jnp.tile(parents, (STEPS // THINNING, 1, 1)),
        draw_scores=jnp.tile(score, (STEPS // THINNING, 1)),
    )
    end = lax.while_loop(
        lambda state: (state.step < shared.steps) & ~jnp.all(state.settled | state.overflowed),
        lambda state: _step(shared, walkers, tiles, state),
        start,
    )
    factor = shared.grams[0].factor
    assert end.sides[0].frame is not None
    basis, root = jnp.split(end.sides[0].frame, [factor.shape[1]], axis=2)
    return Walked(
        parents=end.parents,
        score=end.score,
        best_parents=end.best_parents,
        best_score=end.best_score,
        draws=end.draws.swapaxes(0, 1),
        draw_scores=end.draw_scores.T,
        settled=end.settled,
        overflowed=end.overflowed,
        coefficients=einsum("bj,bjk->bk", einsum("bjm,bm->bj", basis, factor[child]), root),
        inverse_diagonal=jnp.sum(root**2, axis=1),
        residual=end.sides[0].residual,
    )
