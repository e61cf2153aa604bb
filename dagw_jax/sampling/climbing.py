"""Greedy ascent with the sampler's step: the parents are visited in turn, and the best wins."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int


class Climb(NamedTuple):
    """How far each node's round of visits has come."""

    just_changed: Bool[Array, " batch"]  # then an addition is tried next
    quiet_visits: Int[Array, " batch"]  # parents visited since the last change
    settled: Bool[Array, " batch"]  # no addition, removal or swap improves the set


def init(batch: int) -> Climb:
    """A climb that has tried nothing."""
    no = jnp.zeros(batch, bool)
    return Climb(just_changed=~no, quiet_visits=jnp.zeros(batch, jnp.int32), settled=no)


def pick(climb: Climb, count: Int[Array, " batch"]) -> Bool[Array, " batch"]:
    """Whether the next step visits one of `count` optional parents, as in `gibbs.pick`."""
    return ~climb.just_changed & (count > 0)


def step(
    climb: Climb,
    count: Int[Array, " batch"],
    visited: Bool[Array, " batch"],
    changed: Bool[Array, " batch"],
) -> Climb:
    """The climb after nodes with `count` optional parents took a step."""
    quiet_visits = jnp.where(changed, 0, climb.quiet_visits + visited.astype(jnp.int32))
    return Climb(changed, quiet_visits, settled=~changed & (quiet_visits >= count))
