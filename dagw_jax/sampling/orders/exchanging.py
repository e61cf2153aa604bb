"""Each member of a block gives up one parent or none, and then takes any variable or none.

This is the step of `sampling/gibbs.py`, with every variable a candidate that is no descendant. A
block's own candidates are few, and it is here that all others get their chance.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import positive_log, with_slice
from dagw_jax.sampling.orders import ancestry
from dagw_jax.sampling.orders.posterior import (
    ROUNDING,
    DagPosterior,
    Members,
    Parents,
    Scale,
    compacted,
    is_optional,
    places,
)
from dagw_jax.scoring.score import NEVER
from dagw_jax.scoring.tiled import take


class Noise(NamedTuple):
    """The random numbers of one step of all members."""

    leaving: Float[Array, " members"]  # uniform
    entering: Float[Array, "members padded"]  # Gumbel's


class _Added(NamedTuple):
    """For each member i with its parents S, and each variable j."""

    variance: Float[Array, "members padded"]  # A[j, j | S]
    residual: Float[Array, "members padded"]  # A[i, i | S, j]


def _added(scale: Scale, members: Members, parents: Parents, most: Int[Array, ""]) -> _Added:
    """By Gram and Schmidt's process. No member has more than `most` parents."""
    rows = jnp.arange(len(members))
    totals = scale.diagonal(members)
    floors = jnp.maximum(scale.ridge, ROUNDING * totals)

    def regress(slot: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, variance, covariance = state
        parent = parents[:, slot]

        def project(earlier: Array, rest: Array) -> Array:
            return rest - basis[earlier] * take(basis, earlier, rows, parent)[:, None]

        rest = lax.fori_loop(0, slot, project, scale.row(members, parent))
        pivot = jnp.maximum(take(variance, rows, parent), take(floors, rows, parent))
        unit = rest * lax.rsqrt(pivot)[:, None]
        loading = take(unit, rows, members)[:, None]
        return with_slice(basis, slot, unit), variance - unit**2, covariance - unit * loading

    start = jnp.zeros((parents.shape[1], *totals.shape)), totals, scale.row(members, members)
    _, variance, covariance = lax.fori_loop(0, most, regress, start)
    variance = jnp.maximum(variance, floors)
    residual = take(variance, rows, members)[:, None] - covariance**2 / variance
    return _Added(variance, jnp.maximum(residual, take(floors, rows, members)[:, None]))


def _gains(posterior: DagPosterior, members: Members, rest: Parents) -> Array:
    """What each variable would add to each member's score. The last column is for adding none."""
    count = jnp.sum(rest != posterior.empty, axis=1)
    after = _added(posterior.after, members, rest, count.max())
    ridge = posterior.after.ridge
    before = _Added(ridge[None], take(ridge, members)[:, None])
    if posterior.before is not None:
        before = _added(posterior.before, members, rest, count.max())

    def scores(count: Array, after: Array, before: Array) -> Array:
        constant, prior_shape, posterior_shape = posterior.terms
        return (
            take(constant, members, count)[:, None]
            + take(prior_shape, count)[:, None] * positive_log(before)
            - take(posterior_shape, members, count)[:, None] * positive_log(after)
        )

    # A dummy explains nothing, so its column holds the residual of the parents as they are.
    present = scores(count, after.residual[:, -1:], before.residual[:, -1:])
    gains = scores(count + 1, after.residual, before.residual) - present
    log_dets = jnp.log((after.variance / before.variance).astype(jnp.float32))
    return gains.astype(jnp.float32) - log_dets / 2 + take(posterior.extra_log_odds, members)


def step(
    posterior: DagPosterior,
    members: Members,
    parents: Parents,
    ancestors: Int[Array, " padded"],
    temperature: Float[Array, ""],
    noise: Noise,
) -> Parents:
    """The members' new parents. At a temperature of 1 this leaves the posterior invariant."""
    empty, width = posterior.empty, parents.shape[1]
    variables = jnp.arange(empty + 1, dtype=jnp.int32)

    # Of k optional parents, each leaves with probability 1 / (2k + 1), and else none does.
    may_leave = is_optional(take(posterior.extra_log_odds, members[:, None], parents))
    ticket = jnp.floor(noise.leaving * (2 * may_leave.sum(axis=1) + 1))
    leaves = may_leave & (places(may_leave) == ticket[:, None])
    rest = compacted(jnp.where(leaves, empty, parents), empty, width)
    kept = jnp.sum(may_leave & ~leaves, axis=1).astype(jnp.float32)
    log_ticket_ratio = jnp.log((kept + 1) * (2 * kept + 3) / (2 * kept + 1))

    is_parent = jnp.any(rest[:, :, None] == variables, axis=1)
    gains = jnp.where(is_parent, NEVER, _gains(posterior, members, rest))
    gains /= temperature.astype(gains.dtype)
    claims = jnp.where(variables == empty, log_ticket_ratio[:, None], gains) + noise.entering
    of_rest = ancestry.demands(ancestors, rest)

    def choose(member: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        demanded, entering = state
        closes_cycle = ancestors & ancestry.descendants(demanded, member) != 0
        chosen = lax.argmax(jnp.where(closes_cycle, NEVER, claims[member]), 0, jnp.int32)
        demanded = with_slice(demanded, member, of_rest[member] | ancestors[chosen])
        return demanded, with_slice(entering, member, chosen)

    start = ancestry.demands(ancestors, parents), jnp.zeros_like(members)
    _, entering = lax.fori_loop(0, len(members), choose, start)
    is_first_empty = jnp.arange(width) == jnp.sum(rest != empty, axis=1)[:, None]
    return jnp.where(is_first_empty, entering[:, None], rest)
