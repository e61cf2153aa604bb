"""Greedy ascent with the Gibbs step: the parents are visited in turn, and the best outcome wins."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from dagw_jax.sampling.gibbs import Greed

# So cold that the best outcome is drawn, and with enough inertia that ties cannot cycle.
GREED = Greed(inverse_temperature=1e7, inertia=1e-5)


class Climb(NamedTuple):
    """How far each node's round of visits has come."""

    cursor: Int[Array, " batch"]  # modulo their number, the parent to visit next
    just_changed: Bool[Array, " batch"]  # then an addition is tried next
    quiet_visits: Int[Array, " batch"]  # parents visited since the last change
    settled: Bool[Array, " batch"]  # no addition, removal or swap improves the set


def init(cursor: Int[Array, " batch"]) -> Climb:
    """A climb that has tried nothing, and will visit the parents from `cursor` on."""
    no = jnp.zeros_like(cursor, bool)
    return Climb(cursor, just_changed=~no, quiet_visits=jnp.zeros_like(cursor), settled=no)


def pick(climb: Climb, count: Int[Array, " batch"]) -> Int[Array, " batch"]:
    """The next ticket, as in `gibbs.pick`, for nodes with `count` optional parents."""
    return jnp.where(climb.just_changed, count, climb.cursor % jnp.maximum(count, 1))


def step(
    climb: Climb,
    count: Int[Array, " batch"],
    ticket: Int[Array, " batch"],
    changed: Bool[Array, " batch"],
) -> Climb:
    """The climb after nodes with `count` optional parents took a step with `ticket`."""
    visited = ticket < count
    quiet_visits = jnp.where(changed, 0, climb.quiet_visits + visited.astype(jnp.int32))
    return Climb(
        cursor=jnp.where(visited, ticket + 1, climb.cursor),
        just_changed=changed,
        quiet_visits=quiet_visits,
        settled=~changed & (quiet_visits >= count),
    )
