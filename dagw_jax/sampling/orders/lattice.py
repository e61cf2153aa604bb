"""The score of each member of a block with every subset of its candidates.

Subset s holds candidate k if bit k of s is set. Regressing on one more candidate doubles the
subsets and takes a row and a column off their matrices, so a score costs a dozen products.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import positive_log
from dagw_jax.sampling.orders.posterior import ROUNDING, DagPosterior, Members, Scale
from dagw_jax.scoring.tiled import take


class _Regressed(NamedTuple):
    log_det: Float[Array, "subsets members"]  # of the candidates' block, given the fixed parents
    residual: Float[Array, "subsets members"]


def _given(scale: Scale, members: Members, fixed: Array, others: Array, most: Array) -> Array:
    """The block of the `others`, given the `fixed` parents, of which none has more than `most`."""

    def eliminate(slot: Array, block: Array) -> Array:
        row = block[:, slot]
        return block - row[:, :, None] * (row / row[:, slot, None])[:, None, :]

    block = scale.block(members, jnp.hstack([fixed, others]))
    width = fixed.shape[1]
    return lax.fori_loop(0, most, eliminate, block)[:, width:, width:]


def _regressed(scale: Scale, members: Members, fixed: Array, candidates: Array) -> _Regressed:
    most = jnp.max(jnp.sum(fixed != len(scale.ridge) - 1, axis=1))
    variables = jnp.column_stack([candidates, members])
    block = _given(scale, members, fixed, variables, most)
    totals = take(scale.squares, take(scale.layer, members), variables.T)
    floors = jnp.maximum(take(scale.ridge, variables.T), ROUNDING * totals)

    rest = block.transpose(1, 2, 0)[:, :, None]  # [variable, variable, subset, member]
    log_det = jnp.zeros((1, len(members)))
    for floor in floors[:-1]:
        pivot = jnp.maximum(rest[0, 0], floor)
        slopes = lax.optimization_barrier(rest[0, 1:] / pivot)
        without = rest[1:, 1:]
        rest = jnp.concatenate([without, without - rest[1:, :1] * slopes[None]], axis=2)
        log_det = jnp.concatenate([log_det, log_det + jnp.log(pivot.astype(jnp.float32))])
        rest, log_det = lax.optimization_barrier((rest, log_det))
    return _Regressed(log_det, jnp.maximum(rest[0, 0], floors[-1]))


def holds(count: int) -> np.ndarray:
    """`[subset, k]` is whether the subset holds the k-th of `count` items."""
    return (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1


def subset_scores(
    posterior: DagPosterior,
    members: Members,
    fixed: Int[Array, "members width"],
    candidates: Int[Array, "members candidates"],
) -> Float[Array, "subsets members"]:
    """Each member keeps its `fixed` parents. Its scores are right up to a constant."""
    has = holds(candidates.shape[1])
    after = _regressed(posterior.after, members, fixed, candidates)
    bonuses = take(posterior.extra_log_odds, members, candidates.T).astype(float)
    if posterior.before is None:
        bonuses += jnp.log(take(posterior.after.ridge, candidates.T)) / 2
        before = _Regressed(jnp.zeros((1, 1)), take(posterior.after.ridge, members)[None])
    else:
        before = _regressed(posterior.before, members, fixed, candidates)

    fixed_count = jnp.sum(fixed != posterior.empty, axis=1)
    counts = fixed_count[None] + jnp.arange(has.shape[1] + 1)[:, None]
    terms, sizes = posterior.terms, has.sum(axis=1)
    constant = take(take(terms.constant, members, counts), sizes)
    prior_shape = take(take(terms.prior_shape, counts), sizes)
    posterior_shape = take(take(terms.posterior_shape, members, counts), sizes)
    return (
        constant
        + jnp.dot(has.astype(float), bonuses, precision=lax.Precision.HIGHEST)
        + prior_shape * positive_log(before.residual)
        - (after.log_det - before.log_det) / 2
        - posterior_shape * positive_log(after.residual)
    )
