"""The order in which a node's optional parents are visited.

They stand in a queue, and every order of it is equally likely. Taking turns reaches all parents
sooner than picking at random, which returns to some before it has seen the others.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from dagw_jax.sampling import categorical

Queue = Int[Array, "batch width"]
"""Each slot's place, from 0 at the head, or `OUTSIDE` if it holds no optional parent."""

OUTSIDE = -1


def shuffled(members: Bool[Array, "batch width"], lots: Float[Array, "batch width"]) -> Queue:
    """The members in the order of their independent `lots`; slots break ties."""
    slots = jnp.arange(members.shape[1])
    own, others = lots[:, :, None], lots[:, None, :]
    ahead = (others < own) | ((others == own) & (slots[None, None, :] < slots[None, :, None]))
    places = jnp.sum(ahead & members[:, None, :], axis=2, dtype=jnp.int32)
    return jnp.where(members, places, OUTSIDE)


def head(queue: Queue) -> Int[Array, " batch"]:
    """The slot whose turn it is, if the queue has any."""
    return categorical.first_true(queue == 0)


def with_head(
    queue: Queue,
    in_slot: Bool[Array, "batch width"],
    was_filled: Bool[Array, " batch"],
    is_filled: Bool[Array, " batch"],
) -> Queue:
    """The queue after a step on one slot, which was its head if it was filled, and is if it is."""
    shift = is_filled.astype(jnp.int32) - was_filled.astype(jnp.int32)
    others = jnp.where(queue == OUTSIDE, OUTSIDE, queue + shift[:, None])
    return jnp.where(in_slot, jnp.where(is_filled, 0, OUTSIDE)[:, None], others)


def rotated(queue: Queue, length: Int[Array, " batch"]) -> Queue:
    """The head goes to the back, and the others move up."""
    return jnp.where(queue == 0, length[:, None] - 1, jnp.maximum(queue - 1, OUTSIDE))
