"""Sums over all orders of a block, and draws among them, by dynamic programming on subsets.

An order's weight is a product over the members, each of a factor that depends only on which members
come before it: `log_factors[subset, member]`.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from dagw_jax.sampling.orders.lattice import holds
from dagw_jax.scoring.score import NEVER
from dagw_jax.scoring.tiled import take

LogFactors = Float[Array, "subsets members"]


@functools.cache
def _by_size(count: int) -> Int[np.ndarray, "count most"]:
    """The subsets with 1, 2, ... members. Short rows repeat themselves."""
    sizes = holds(count).sum(axis=1)
    most = math.comb(count, count // 2)
    rows = [np.resize(np.flatnonzero(sizes == size), most) for size in range(1, count + 1)]
    return np.array(rows, np.int32)


def _as_last(log_factors: LogFactors, log_totals: Array, subset: Array) -> Array:
    """For each member, the log weight of the subset's orders that end in it."""
    members = jnp.arange(log_factors.shape[1], dtype=jnp.int32).reshape(-1, *[1] * subset.ndim)
    rest = subset ^ (1 << members)
    terms = take(log_totals, rest) + take(log_factors, rest, members)
    return jnp.where(rest < subset, terms, NEVER)


def log_totals(log_factors: LogFactors) -> Float[Array, " subsets"]:
    """Of the orders of each subset, when it comes first."""

    def add_size(totals: Array, subsets: Array) -> tuple[Array, None]:
        terms = _as_last(log_factors, totals, subsets)
        largest = terms.max(axis=0)
        sums = jnp.sum(jnp.exp((terms - largest).astype(jnp.float32)), axis=0)
        return totals.at[subsets].set(largest + jnp.log(sums), mode="promise_in_bounds"), None

    subsets, count = log_factors.shape
    return lax.scan(add_size, jnp.zeros(subsets), jnp.asarray(_by_size(count)))[0]


def drawn(
    log_factors: LogFactors, totals: Array, gumbels: Float[Array, "members members"]
) -> Int[Array, " members"]:
    """An order, as the mask of the members before each. It is drawn from its end."""
    subsets, count = log_factors.shape

    def take_last(state: tuple[Array, Array], noise: Array) -> tuple[tuple[Array, Array], None]:
        subset, before = state
        last = lax.argmax(_as_last(log_factors, totals, subset) + noise, 0, jnp.int32)
        subset ^= 1 << last
        return (subset, jnp.where(jnp.arange(count) == last, subset, before)), None

    start = jnp.int32(subsets - 1), jnp.zeros(count, jnp.int32)
    return lax.scan(take_last, start, gumbels)[0][1]


def meeting(demanded: Int[Array, " members"]) -> LogFactors:
    """The factors under which all orders that meet the demands have weight 1, and no others any."""
    subsets = jnp.arange(2 ** len(demanded), dtype=jnp.int32)
    return jnp.where(demanded[None] & ~subsets[:, None] == 0, 0.0, NEVER)
