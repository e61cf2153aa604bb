"""Rank-one updates that follow a batch of families as parents come and go.

Every move swaps the content of one parent slot; an empty slot holds a dummy variable. A family
keeps its parents' block and the inverse of that, so a move costs O(width^2), whatever the number
of rows and candidates. All of it is in the matrix's own precision.

Collinear parents leave rounding in the inverse that outlasts them, while the block holds none. So
the inverse only gives first solutions, which are refined against the block.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import einsum, leading_inverse_root, root_log_det
from dagw_jax.scoring.reduced import Tiled
from dagw_jax.scoring.tiled import SLOT_GROUP, Members

_MOST_PASSES = 8


class Summary(NamedTuple):
    """What a score needs to know of each node i and its parents S, in one matrix A."""

    residual: Float[Array, " batch"]  # A[i, i | S]
    log_det: Float[Array, " batch"]  # of A[S, S]


class System(NamedTuple):
    """The normal equations of each node on its parents, and their solution."""

    block: Float[Array, "batch width width"]  # A[S, S]
    cross: Float[Array, "batch width"]  # A[S, i]
    inverse: Float[Array, "batch width width"]  # of the block
    coefficients: Float[Array, "batch width"]


class Tracked(NamedTuple):
    """Families inside one matrix. A diagonal one needs no system."""

    summary: Summary
    system: System | None


class Innovation(NamedTuple):
    """What a variable adds to other parents: its residual on them, scaled to unit variance."""

    weights: Float[Array, "batch width"]  # as a combination of the variable and those parents
    loading: Float[Array, " batch"]  # its covariance with the node


class Vacancy(NamedTuple):
    """Families with one slot emptied."""

    summary: Summary  # of the parents that remain
    left: Innovation | None = None
    downdate: Float[Array, "batch width"] | None = None  # `left.weights`, as the inverse has them


class Trial(NamedTuple):
    """Families with a variable in the emptied slot, before that is accepted."""

    summary: Summary
    entered: Innovation | None = None
    column: Float[Array, "batch width"] | None = None  # the slot's new column of the block
    cross: Float[Array, " batch"] | None = None  # and its new entry of `System.cross`


class _Refinement(NamedTuple):
    solution: Float[Array, "batch width"]
    earlier: Float[Array, "batch width"]  # the solution before the last pass
    defect: Float[Array, "batch width"]  # what that left of the target
    passes: Int[Array, ""]


def _times(matrix: Float[Array, "batch k k"], vector: Float[Array, "batch k"]) -> Array:
    return einsum("bjk,bk->bj", matrix, vector)


def _combination(vector: Float[Array, "batch k"], matrix: Float[Array, "batch k k"]) -> Array:
    return einsum("bj,bjk->bk", vector, matrix)


def _dot(left: Float[Array, "batch k"], right: Float[Array, "batch k"]) -> Float[Array, " batch"]:
    return jnp.sum(left * right, axis=1)


def _above_rounding(remainder: Array, whole: Array, ridge: Array) -> Array:
    """What a regression leaves of a variance is never below the ridge, nor below its rounding."""
    return jnp.maximum(remainder, jnp.maximum(ridge, jnp.finfo(whole.dtype).eps * whole))


def _refined(
    first: Float[Array, "batch k"],
    target: Float[Array, "batch k"],
    block: Float[Array, "batch k k"],
    solve: Callable[[Array], Array],
) -> _Refinement:
    """Iterative refinement towards `block @ solution = target`, with a rough `solve`.

    One pass is enough unless a family has had parents that agree in three digits or more.
    """
    rounding = jnp.finfo(first.dtype).eps * _dot(first, target)

    def is_rough(state: _Refinement) -> Bool[Array, ""]:
        squared_error = _dot(state.solution - state.earlier, state.defect)
        return (state.passes < _MOST_PASSES) & ~jnp.all(squared_error <= rounding)

    def refine(state: _Refinement) -> _Refinement:
        defect = target - _times(block, state.solution)
        return _Refinement(state.solution + solve(defect), state.solution, defect, state.passes + 1)

    return lax.while_loop(
        is_rough, refine, _Refinement(first, jnp.zeros_like(first), target, jnp.int32(0))
    )


def track(
    scale: Tiled, child: Int[Array, " batch"], parents: Members, groups: Int[Array, ""]
) -> tuple[Tracked, Float[Array, "batch width width"] | None]:
    """Start from scratch. Also returns the `inverse_root` of the block, if there is one."""
    ridge, child_ridge = scale.ridge[parents], scale.ridge[child]
    if scale.is_diagonal:
        return Tracked(Summary(child_ridge, jnp.sum(jnp.log(ridge), axis=1)), None), None
    products = scale.block(jnp.column_stack([parents, child]))
    identity = jnp.eye(parents.shape[1], dtype=ridge.dtype)[None]
    block = products[:, :-1, :-1] + identity * ridge[:, :, None]
    cross = products[:, -1, :-1]
    total = products[:, -1, -1] + child_ridge
    root = leading_inverse_root(block, jnp.minimum(groups * SLOT_GROUP, parents.shape[1]))
    coefficients = _combination(_times(root, cross), root)
    # Evaluating the quadratic form keeps the residual's error second order in the solve's.
    explained = _dot(coefficients, 2 * cross - _times(block, coefficients))
    residual = _above_rounding(total - explained, total, child_ridge)
    system = System(block, cross, einsum("bjk,bjl->bkl", root, root), coefficients)
    return Tracked(Summary(residual, root_log_det(root)), system), root


def vacate(
    scale: Tiled, state: Tracked, slot: Int[Array, " batch"], leaving: Int[Array, " batch"]
) -> Vacancy:
    """Take the variable `leaving` out of its slot."""
    residual, log_det = state.summary
    if state.system is None:
        return Vacancy(Summary(residual, log_det - jnp.log(scale.ridge[leaving])))
    block, cross, inverse, _ = state.system
    unit = jax.nn.one_hot(slot, cross.shape[1], dtype=cross.dtype)
    column = inverse[jnp.arange(len(slot)), slot]
    downdate = column * lax.rsqrt(_dot(column, unit))[:, None]

    refined = _refined(column, unit, block, functools.partial(_times, inverse)).solution
    weights = refined * lax.rsqrt(_dot(refined, _times(block, refined)))[:, None]
    left = Innovation(weights, _dot(weights, cross))
    log_precision = jnp.log(_dot(weights, unit) ** 2)  # of the leaving parent, given the others
    return Vacancy(Summary(residual + left.loading**2, log_det + log_precision), left, downdate)


def attempt(
    scale: Tiled,
    state: Tracked,
    vacancy: Vacancy,
    in_slot: Bool[Array, "batch width"],
    child: Int[Array, " batch"],
    entering: Int[Array, " batch"],
    products: Float[Array, "batch width"] | None,
) -> Trial:
    """Put `entering` in the slot. `products` are those of the parents that remain with it."""
    residual, log_det = vacancy.summary
    ridge = scale.ridge[entering]
    if state.system is None:
        return Trial(Summary(residual, log_det + jnp.log(ridge)))
    left, downdate = vacancy.left, vacancy.downdate
    assert left is not None and downdate is not None and products is not None
    block, cross, inverse, coefficients = state.system

    def solve(vector: Array) -> Array:
        """With the block of the parents that remain."""
        vector = jnp.where(in_slot, 0, vector)
        through_left = downdate * _dot(downdate, vector)[:, None]
        return jnp.where(in_slot, 0, _times(inverse, vector) - through_left)

    # Regress the variable on those parents. The terms in the defect cancel the remaining error.
    solution, earlier, defect, _ = _refined(solve(products), products, block, solve)
    defect = jnp.where(in_slot, 0, defect)
    remaining_coefficients = coefficients - left.loading[:, None] * left.weights
    square, with_child = scale.pairs(jnp.column_stack([entering, child]), entering[:, None]).T
    total = square + ridge
    pivot = total - jnp.sum(earlier * products + solution * defect, axis=1)
    covariance = with_child - jnp.sum(earlier * cross + remaining_coefficients * defect, axis=1)

    pivot = _above_rounding(pivot, total, ridge)
    inverse_deviation = lax.rsqrt(pivot)
    entered = Innovation(
        weights=jnp.where(in_slot, 1, -solution) * inverse_deviation[:, None],
        loading=covariance * inverse_deviation,
    )
    residual = _above_rounding(residual - entered.loading**2, residual, scale.ridge[child])
    column = jnp.where(in_slot, total[:, None], products)
    return Trial(Summary(residual, log_det + jnp.log(pivot)), entered, column, with_child)


def _outer(vector: Float[Array, "batch k"]) -> Float[Array, "batch k k"]:
    return vector[:, :, None] * vector[:, None, :]


def _where(accepted: Bool[Array, " batch"], new: Array, old: Array) -> Array:
    return jnp.where(jnp.expand_dims(accepted, range(1, new.ndim)), new, old)


def refill(
    state: Tracked,
    vacancy: Vacancy,
    trial: Trial,
    slot: Int[Array, " batch"],
    in_slot: Bool[Array, "batch width"],
    accepted: Bool[Array, " batch"],
) -> tuple[Tracked, Innovation | None]:
    """The families with the trial where it is `accepted`, and elsewhere exactly as they were.

    Also returns the innovation of whatever fills the slot now.
    """
    summary = Summary(*(_where(accepted, *both) for both in zip(trial.summary, state.summary)))
    if state.system is None:
        return Tracked(summary, None), None
    assert vacancy.left is not None and trial.entered is not None
    assert trial.column is not None and trial.cross is not None and vacancy.downdate is not None
    block, cross, inverse, coefficients = state.system
    left = vacancy.left
    entered = Innovation(*(_where(accepted, *both) for both in zip(trial.entered, left)))
    # Only the inverse's own column cancels its largest entries without a trace.
    added = _where(accepted, entered.weights, vacancy.downdate)
    replaced = in_slot & accepted[:, None]
    rows, width = jnp.arange(len(slot)), in_slot.shape[1]
    written = jnp.where(accepted, slot, width)  # out of range, where nothing changes
    block = block.at[rows, written].set(trial.column, mode="drop", wrap_negative_indices=False)
    block = block.at[rows, :, written].set(trial.column, mode="drop", wrap_negative_indices=False)
    gained = entered.loading[:, None] * entered.weights
    lost = left.loading[:, None] * left.weights
    system = System(
        block=block,
        cross=jnp.where(replaced, trial.cross[:, None], cross),
        inverse=inverse + (_outer(added) - _outer(vacancy.downdate)),
        coefficients=coefficients + (gained - lost),
    )
    return Tracked(summary, system), entered
