"""How the members of a block reach each other. A set of members is a mask of bits.

With the edges into the members cut, each variable descends from some of them. A member that takes
it as a parent must come after all those. So the whole graph is acyclic just if these demands are,
and they form a graph on the members alone.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from dagw_jax._numerics import narrowed
from dagw_jax.sampling.orders.posterior import Graph, Members
from dagw_jax.scoring.tiled import take

Masks = Int[Array, "*shape"]


def bits(count: int) -> Int[Array, " count"]:
    """The mask of each member alone."""
    return 1 << jnp.arange(count, dtype=jnp.int32)


def union(masks: Masks, axis: int) -> Masks:
    """Along one axis."""
    return lax.reduce(masks, jnp.int32(0), lax.bitwise_or, (axis,))


def ancestors(graph: Graph, members: Members) -> Int[Array, " padded"]:
    """For each variable, the members that reach it by a path through no other. Each its own."""
    is_member = jnp.arange(len(graph))[None] == members[:, None]
    own = union(jnp.where(is_member, bits(len(members))[:, None], 0), axis=0)
    slots_first = graph.T

    def through(slots: int) -> Masks:
        def spread(both: tuple[Masks, Masks]) -> tuple[Masks, Masks]:
            _, known = both
            return known, jnp.where(own > 0, own, union(take(known, slots_first[:slots]), axis=0))

        return lax.while_loop(lambda both: jnp.any(both[0] != both[1]), spread, (0 * own, own))[1]

    in_use = jnp.sum(jnp.any(slots_first != len(graph) - 1, axis=1))
    return narrowed(in_use, len(slots_first), through)


def demands(of_variables: Masks, parents: Int[Array, "members slots"]) -> Int[Array, " members"]:
    """The members that must come before each row of parents."""
    return union(take(of_variables, parents), axis=1)


def descendants(demanded: Int[Array, " members"], member: Int[Array, ""]) -> Int[Array, ""]:
    """The member and all that must come after it."""
    each = bits(len(demanded))

    def spread(both: tuple[Masks, Masks]) -> tuple[Masks, Masks]:
        _, known = both
        return known, known | union(jnp.where(demanded & known != 0, each, 0), axis=0)

    start = jnp.int32(0), each[member]
    return lax.while_loop(lambda both: both[0] != both[1], spread, start)[1]
