"""Rank-one updates that follow a batch of families as parents come and go.

Every move swaps the content of one parent slot; an empty slot holds a dummy variable. A move
changes the Schur complements of all candidates by two rank-one terms, which for the whole batch
is one matrix product with the data.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import einsum, positive_log, with_slice
from dagw_jax.scoring.gram import Gram, open_families
from dagw_jax.scoring.toggles import Candidates, with_candidate


class Tracked(NamedTuple):
    """Families inside one `Gram` A. For a diagonal A only the first two fields are used.

    Candidates are split into tiles, so that a batch skips those that follow all of its nodes.
    One that cannot be added has an infinite variance, which every update leaves infinite.
    """

    residual: Float[Array, " batch"]  # A[i, i | S]
    log_det: Float[Array, " batch"]  # of A[S, S]
    frame: Float[Array, "batch width m+width"] | None = None  # a Family's basis, then its root
    variance: Float[Array, "tiles batch tile"] | None = None  # A[j, j | S]
    covariance: Float[Array, "tiles batch tile"] | None = None  # A[i, j | S]
    columns: Float[Array, "tiles m tile"] | None = None  # the factor, laid out for products
    entered: Float[Array, "batch m"] | None = None  # the last addition, not yet in the two above


class Vacancy(NamedTuple):
    """One slot of each family, emptied and not yet refilled."""

    axis: Float[Array, "batch width"]  # the combination of frame rows that the slot alone spans
    vector: Float[Array, "batch m+width"]  # that combination
    variance: Float[Array, " batch"]  # the leaving parent's A[s, s | S - s]
    directions: Float[Array, "2*batch m"]  # the last addition, then this removal
    loadings: Float[Array, "2*batch"]  # the child's coordinates along them


T = TypeVar("T")
_SLOTS = 4  # widths are taken in groups of this many, to skip the padding


def over_tiles(visit: Callable[[Array, T], T], start: T, in_use: Array, tiles: int) -> T:
    """Visit the first `in_use` of all `tiles`. Without a loop, a lone one compiles to less."""
    return visit(jnp.int32(0), start) if tiles == 1 else lax.fori_loop(0, in_use, visit, start)


def _diagonal_by_tile(
    gram: Gram, columns: Float[Array, "tiles m tile"]
) -> Float[Array, "tiles #batch tile"]:
    if gram.row_weights is None:
        squares = jnp.sum(columns**2, axis=1, keepdims=True)
    else:
        squares = einsum("bm,tmj->tbj", gram.row_weights**2, columns**2)
    return squares + gram.ridge.reshape(len(columns), 1, -1)


def track(
    gram: Gram,
    child: Int[Array, " batch"],
    parents: Int[Array, "batch width"],
    addable: Bool[Array, "tiles batch tile"],
    tiles: Array,
) -> Tracked:
    """Start from scratch, on the first `tiles` tiles. This also clears accumulated rounding."""
    family = open_families(gram, child, parents)
    if gram.is_diagonal:
        return Tracked(family.residual, family.log_det)
    tile = addable.shape[2]
    columns = gram.factor.reshape(len(addable), tile, -1).swapaxes(1, 2)
    total = _diagonal_by_tile(gram, columns)
    errors = gram.weighted(family.errors)
    basis = gram.weighted(family.basis).swapaxes(0, 1)
    basis = jnp.pad(basis, ((0, -parents.shape[1] % _SLOTS), (0, 0), (0, 0)))
    basis = basis.reshape(-1, _SLOTS * len(child), basis.shape[2])
    groups = jnp.max(jnp.where(jnp.any(basis != 0, axis=(1, 2)), jnp.arange(1, len(basis) + 1), 0))

    def fill(index: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        block = columns[index]

        def explain(group: Array, variance: Array) -> Array:
            parts = jnp.split(einsum("bm,mj->bj", basis[group], block), _SLOTS)
            return variance - sum(part**2 for part in parts)

        variance = lax.fori_loop(
            0, groups, explain, jnp.where(addable[index], total[index], jnp.inf)
        )
        covariance = einsum("bm,mj->bj", errors, block)
        return with_slice(both[0], index, variance), with_slice(both[1], index, covariance)

    blank = jnp.zeros(addable.shape, total.dtype)
    variance, covariance = over_tiles(fill, (blank, blank), tiles, len(addable))
    frame = jnp.concatenate([family.basis, family.root], axis=2)
    idle = jnp.zeros_like(family.errors)
    return Tracked(family.residual, family.log_det, frame, variance, covariance, columns, idle)


def vacate(
    gram: Gram, state: Tracked, child: Array, slot: Array, leaving: Array
) -> tuple[Tracked, Vacancy | None]:
    """Take the variable `leaving` out of `slot`. The tiles catch up in `refresh_tile`."""
    if state.frame is None or state.entered is None:
        return state._replace(log_det=state.log_det - positive_log(gram.ridge[leaving])), None
    length = gram.factor.shape[1]
    column = state.frame[jnp.arange(len(slot)), :, length + slot]
    variance = 1 / jnp.sum(column**2, axis=1)
    axis = column * jnp.sqrt(variance)[:, None]
    vector = einsum("bk,bkm->bm", axis, state.frame)
    # With the row weights here, the candidates' columns need none and serve the whole batch.
    directions = jnp.concatenate([gram.weighted(state.entered), gram.weighted(vector[:, :length])])
    loadings = jnp.sum(directions * jnp.tile(gram.factor[child], (2, 1)), axis=1)
    state = state._replace(
        residual=state.residual + loadings[len(slot) :] ** 2,
        log_det=state.log_det - positive_log(variance),
    )
    return state, Vacancy(axis, vector, variance, directions, loadings)


def refresh_tile(state: Tracked, vacancy: Vacancy | None, index: Array) -> Tracked:
    """Apply the last addition and this removal to one tile of candidates."""
    if vacancy is None or state.variance is None or state.covariance is None:
        return state
    assert state.columns is not None
    entered, left = jnp.split(einsum("bm,mj->bj", vacancy.directions, state.columns[index]), 2)
    child_entered, child_left = jnp.split(vacancy.loadings[:, None], 2)
    variance = state.variance[index] - entered**2 + left**2
    covariance = state.covariance[index] - entered * child_entered + left * child_left
    return state._replace(
        variance=with_slice(state.variance, index, variance),
        covariance=with_slice(state.covariance, index, covariance),
    )


def read_tile(state: Tracked, array: Array, index: Array) -> Float[Array, "batch tile"]:
    """One tile of `array` for the whole batch, or one for each node if `index` is a vector."""
    return array[index] if index.ndim == 0 else array[index, jnp.arange(len(state.residual))]


def tile_candidates(
    gram: Gram, state: Tracked, child: Array, index: Array, tile: int
) -> Candidates:
    """The candidates of one tile, or of one for each node if `index` is a vector."""
    ridge = jnp.atleast_2d(gram.ridge.reshape(-1, tile)[index])
    if state.variance is None or state.covariance is None:
        return Candidates(ridge, state.residual[:, None])
    variance, covariance = (read_tile(state, a, index) for a in (state.variance, state.covariance))
    return with_candidate(variance, covariance, state.residual, ridge, gram.ridge[child])


def refill(
    gram: Gram,
    state: Tracked,
    vacancy: Vacancy | None,
    child: Array,
    parents: Array,
    slot: Array,
    leaving: Array,
    entering: Array,
    dummy: Array,
) -> Tracked:
    """Complete the move: `parents` now holds `entering` in `slot`."""
    rows = jnp.arange(len(slot))
    if vacancy is None:
        return state._replace(log_det=state.log_det + positive_log(gram.ridge[entering]))
    assert state.frame is not None and state.variance is not None and state.covariance is not None
    length, width, tile = gram.factor.shape[1], parents.shape[1], state.variance.shape[2]

    # The leaving parent becomes a candidate again, and the entering one stops being one. Writing
    # both at once makes XLA wait for the choice, so that it need not copy the arrays.
    nodes = jnp.stack([leaving, entering])
    cells = nodes // tile, rows[None], nodes % tile
    freed = (nodes != entering[None]) & (nodes != dummy)
    loading = vacancy.loadings[len(slot) :] * jnp.sqrt(vacancy.variance)
    variance = state.variance.at[cells].set(jnp.where(freed, vacancy.variance[None], jnp.inf))
    covariance = state.covariance.at[cells].set(jnp.where(freed, loading[None], 0))

    # One Gram-Schmidt step against the parents that stay.
    target = jnp.pad(gram.rows(entering), ((0, 0), (0, width)))
    along = einsum("bkm,bm->bk", state.frame, target)
    along -= vacancy.axis * jnp.sum(vacancy.axis * along, axis=1, keepdims=True)
    own = jnp.arange(length + width, dtype=slot.dtype)[None] == length + slot[:, None]
    vector = jnp.where(own, 1, target - einsum("bk,bkm->bm", along, state.frame))
    weights = jnp.pad(gram.ridge[parents], ((0, 0), (length, 0)), constant_values=1)
    pivot = jnp.sum(weights * vector**2, axis=1)
    vector *= lax.rsqrt(pivot)[:, None]
    frame = state.frame + vacancy.axis[:, :, None] * (vector - vacancy.vector)[:, None, :]
    direction = vector[:, :length]
    explained = jnp.sum(direction * gram.rows(child), axis=1) ** 2
    floor = jnp.maximum(gram.ridge[child], jnp.finfo(pivot.dtype).eps * state.residual)
    residual = jnp.maximum(state.residual - explained, floor)
    log_det = state.log_det + positive_log(pivot)
    return Tracked(residual, log_det, frame, variance, covariance, state.columns, direction)
