"""Which nodes move together, and among which parents each of them chooses.

Both are read off a guide, which is a graph that resembles the chain's own. A sampler needs one
that does not depend on its state; a search takes the state itself.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import einsum, with_slice
from dagw_jax.sampling.orders.posterior import Graph, Members

# A move weighs all orders of the members and all subsets of each one's candidates. Ten of each take
# six times as long, and find no better graphs in equal time.
MEMBERS = 8
CANDIDATES = 8

_UNLINKED = 0.02  # counts as this many links to the block, so that any node can join it
# How likely a variable is to become or to stay a parent if the block is reordered.
_ADJACENT_MEMBER = 8.0
_OWN_PARENT = 2.0
_NEIGHBOURS_PARENT = 1.0  # for each adjacent member that has it
_OTHER_MEMBER = 0.7
_ANY = 1e-3


class Block(NamedTuple):
    """Some nodes, and their edges in the guide."""

    members: Members
    is_parent: Bool[Array, "members padded"]


def _is_among(variables: Int[Array, " k"], padded: int) -> Bool[Array, " padded"]:
    return jnp.any(variables[:, None] == jnp.arange(padded, dtype=variables.dtype), axis=0)


def grown(
    guide: Graph, centre: Int[Array, ""], movable: Bool[Array, " padded"], lots: Array
) -> Block:
    """Nodes join one by one, the sooner the more edges they have with those that are in.

    Where too few are `movable`, others fill the block.
    """
    padded = len(guide)
    nodes = jnp.arange(padded, dtype=jnp.int32)
    slots_first = guide.T

    def add(number: Array, state: tuple[Block, Array]) -> tuple[Block, Array]:
        block, links = state
        claims = jnp.where(movable, links * lots, jnp.minimum(links, 0))
        member = jnp.where(number == 0, centre, lax.argmax(claims, 0, jnp.int32))
        is_parent = _is_among(guide[member], padded)
        is_adjacent = is_parent | jnp.any(slots_first == member, axis=0)
        block = Block(
            with_slice(block.members, number, member),
            with_slice(block.is_parent, number, is_parent),
        )
        return block, jnp.where(nodes == member, -jnp.inf, links + is_adjacent)

    blank = Block(jnp.zeros(MEMBERS, jnp.int32), jnp.zeros((MEMBERS, padded), bool))
    links = jnp.where(nodes == padded - 1, -jnp.inf, _UNLINKED).astype(lots.dtype)
    return lax.fori_loop(0, MEMBERS, add, (blank, links))[0]


def candidates(
    block: Block, is_possible: Bool[Array, "members padded"], lots: Float[Array, " padded"]
) -> Int[Array, "members candidates"]:
    """For each member, those that matter most if its edges in the block turn round."""
    members, is_parent = block
    padded = is_parent.shape[1]
    within = is_parent[:, members]
    is_adjacent = within | within.T
    is_member = members[:, None] == jnp.arange(padded, dtype=members.dtype)
    of_neighbours = _ADJACENT_MEMBER * is_member + _NEIGHBOURS_PARENT * is_parent
    claims = einsum("mk,kj->mj", is_adjacent.astype(lots.dtype), of_neighbours.astype(lots.dtype))
    claims += _OWN_PARENT * is_parent + _OTHER_MEMBER * is_member.any(axis=0) + _ANY
    claims = jnp.where(is_possible, claims * lots, 0)
    largest, chosen = lax.top_k(claims, CANDIDATES)
    return jnp.where(largest > 0, chosen, padded - 1)
