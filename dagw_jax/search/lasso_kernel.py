"""The exact, piecewise linear Lasso path of a batch of nodes, followed from kink to kink."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import HostOrDevice, einsum
from dagw_jax.scoring.gram import Gram, open_families

_KINKS_PER_SLOT = 50  # a path with more is cycling
_LEAST_SPEED = 1e-9  # at which a candidate's correlation must near the penalty, to ever meet it
_FINISHED = -1


class Shared(NamedTuple):
    """What all nodes have in common."""

    gram: Gram
    empty: Int[HostOrDevice, ""]  # marks an empty slot
    max_parents: Int[HostOrDevice, ""]


class Regressors(NamedTuple):
    """A row for each node."""

    child: Int[HostOrDevice, " batch"]
    required: Int[HostOrDevice, "batch width"]  # these have no penalty
    optional: Bool[HostOrDevice, "batch padded"]
    levels: Float[HostOrDevice, "batch levels"]  # the penalties at which solutions are wanted


class Solutions(NamedTuple):
    """The active sets and their coefficients at each level."""

    sets: Int[HostOrDevice, "batch levels width"]
    coefficients: Float[HostOrDevice, "batch levels width"]
    stalled: Bool[HostOrDevice, " batch"]  # the path ran out of slots or of steps


class _Path(NamedTuple):
    parents: Int[Array, "batch width"]
    signs: Float[Array, "batch width"]  # zero for padding and for required parents
    level: Float[Array, " batch"]  # the penalty down to which the path is known
    kinks: Int[Array, ""]
    solutions: Solutions


class _Segment(NamedTuple):
    """The path until its next kink, as straight lines in the penalty."""

    # The coefficients are `base - level * slope`.
    base: Float[Array, "batch width"]
    slope: Float[Array, "batch width"]
    # The candidates' correlations with the errors are `offset + level * drift`.
    offset: Float[Array, "batch padded"]
    drift: Float[Array, "batch padded"]


class _Kink(NamedTuple):
    level: Float[Array, " batch"]
    adds: Bool[Array, " batch"]  # a candidate enters; otherwise a parent leaves
    entering: Int[Array, " batch"]
    leaving_slot: Int[Array, " batch"]


def _segment(gram: Gram, child: Array, path: _Path) -> _Segment:
    family = open_families(gram, child, path.parents)
    whitened = einsum("bjk,bk->bj", family.root, path.signs)
    directions = jnp.concatenate([family.errors, einsum("bj,bjm->bm", whitened, family.basis)])
    offset, drift = jnp.split(einsum("bm,jm->bj", directions, gram.factor), 2)
    slope = einsum("bj,bjk->bk", whitened, family.root)
    return _Segment(family.coefficients, slope, offset, drift)


def _next_kink(optional: Array, path: _Path, segment: _Segment) -> _Kink:
    """The highest level at which a correlation meets the penalty or a coefficient meets zero."""
    rows = jnp.arange(len(optional))
    speed = 1 - jnp.sign(segment.offset) * segment.drift
    can_enter = optional.at[rows[:, None], path.parents].set(False) & (speed > _LEAST_SPEED)
    entries = jnp.where(can_enter, jnp.abs(segment.offset) / speed, 0)
    exits = jnp.where(path.signs * segment.slope < 0, segment.base / segment.slope, 0)
    entering = entries.argmax(axis=1)
    leaving_slot = exits.argmax(axis=1)
    entry_level = entries[rows, entering]
    exit_level = exits[rows, leaving_slot]
    level = jnp.clip(jnp.maximum(entry_level, exit_level), 0, jnp.maximum(path.level, 0))
    return _Kink(level, entry_level > exit_level, entering, leaving_slot)


def _advance(shared: Shared, nodes: Regressors, path: _Path) -> _Path:
    batch, width = path.parents.shape
    rows = jnp.arange(batch)
    segment = _segment(shared.gram, nodes.child, path)
    kink = _next_kink(nodes.optional, path, segment)

    is_empty = path.parents == shared.empty
    is_full = jnp.sum(~is_empty, axis=1) >= jnp.minimum(shared.max_parents, width)
    complete = kink.level <= nodes.levels.min(axis=1)
    stalled = ~complete & ((kink.adds & is_full) | (path.kinks > _KINKS_PER_SLOT * width))
    finished = complete | stalled

    # Record the levels on this segment. A stalled path keeps its last solution for all lower ones.
    passed = (nodes.levels >= kink.level[:, None]) | stalled[:, None]
    reached = (passed & (nodes.levels <= path.level[:, None]))[:, :, None]
    levels = jnp.maximum(nodes.levels, kink.level[:, None])
    coefficients = segment.base[:, None] - levels[:, :, None] * segment.slope[:, None]
    solutions = Solutions(
        sets=jnp.where(reached, path.parents[:, None], path.solutions.sets),
        coefficients=jnp.where(reached, coefficients, path.solutions.coefficients),
        stalled=path.solutions.stalled | stalled,
    )

    slot = jnp.where(kink.adds, jnp.argmax(is_empty, axis=1), kink.leaving_slot)
    slot = jnp.where(finished, width, slot)  # out of range, so that nothing is written
    newcomer = jnp.where(kink.adds, kink.entering, shared.empty).astype(path.parents.dtype)
    sign = jnp.where(kink.adds, jnp.sign(segment.offset[rows, kink.entering]), 0)
    return _Path(
        parents=path.parents.at[rows, slot].set(newcomer, mode="drop"),
        signs=path.signs.at[rows, slot].set(sign, mode="drop"),
        level=jnp.where(finished, _FINISHED, kink.level),
        kinks=path.kinks + 1,
        solutions=solutions,
    )


def follow_paths(shared: Shared, nodes: Regressors) -> Solutions:
    """Minimise `|y - X b|^2 / 2 + level |b|_1` at each of a node's levels."""
    batch, levels = nodes.levels.shape
    dtype = nodes.levels.dtype
    sets = jnp.repeat(nodes.required[:, None], levels, axis=1)
    start = _Path(
        parents=nodes.required,
        signs=jnp.zeros(nodes.required.shape, dtype),
        level=jnp.full(batch, jnp.inf, dtype),
        kinks=jnp.int32(0),
        solutions=Solutions(sets, jnp.zeros(sets.shape, dtype), jnp.zeros(batch, bool)),
    )
    end = lax.while_loop(
        lambda path: jnp.any(path.level != _FINISHED),
        lambda path: _advance(shared, nodes, path),
        start,
    )
    return end.solutions
