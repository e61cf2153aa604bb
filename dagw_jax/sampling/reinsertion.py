"""The compiled search over orders: one node at a time is taken out and put back anywhere.

Each node has a table of parent sets with their exact scores, and an order scores the best set of
each node that it admits. Moving one node to all p places is then a few passes over the tables.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int


class Tables(NamedTuple):
    """What all chains share. Unused entries score minus infinity."""

    sets: Int[Array, "width entries p"]  # padded with p
    scores: Float[Array, "entries p"]
    tiers: Int[Array, " p"]
    visits: Int[Array, " moves"]  # the node of each move


def _anneal(
    tables: Tables, rank: Array, temperatures: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    sets, scores, tiers, visits = tables
    size = len(rank)
    nodes = jnp.arange(size)

    def move(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[Any, None]:
        # `late` counts the parents in each entry that come after the entry's node.
        (rank, late), (node, temperature, uniform) = state, inputs
        holds = jnp.any(sets == node, axis=0)
        late = late - (holds & (rank[node] > rank)[None])
        admitted = jnp.where(late == 0, scores, -jnp.inf)
        without = jnp.max(jnp.where(holds, -jnp.inf, admitted), axis=0)
        others = jnp.where(nodes == node, size, rank - (rank > rank[node]))  # ranks without it
        gains = jnp.where(jnp.isfinite(without), jnp.max(admitted, axis=0) - without, 0)
        gains = jnp.zeros_like(gains).at[others].set(gains, mode="drop")

        # In place t the node precedes the others from t on, and may use those before t.
        parent_ranks = jnp.append(others, -1)[sets[:, :, node]]
        usable = jnp.max(parent_ranks, axis=0)[:, None] < nodes[None]
        own = jnp.max(jnp.where(usable, scores[:, node, None], -jnp.inf), axis=0)
        first = jnp.max(jnp.where(tiers < tiers[node], others + 1, 0))
        last = jnp.min(jnp.where((tiers > tiers[node]) | jnp.isinf(without), others, size))
        totals = jnp.where(
            (first <= nodes) & (nodes <= last), own + gains - jnp.cumsum(gains), -jnp.inf
        )
        weights = jnp.exp((totals - totals.max()) / temperature)
        running = jnp.cumsum(weights)
        place = jnp.argmax((running > uniform * running[-1]) & (weights > 0)).astype(rank.dtype)

        rank = jnp.where(nodes == node, place, others + (others >= place))
        late = late + (holds & (place > rank)[None])
        return (
            rank,
            late.at[:, node].set(jnp.sum(parent_ranks >= place, axis=0, dtype=late.dtype)),
        ), None

    late = jnp.sum(jnp.append(rank, -1)[sets] > rank[None, None], axis=0, dtype=jnp.int16)
    (rank, late), _ = lax.scan(move, (rank, late), (visits, temperatures, uniforms))
    admitted = jnp.where(late == 0, scores, -jnp.inf)
    return rank, jnp.argmax(admitted, axis=0), jnp.sum(jnp.max(admitted, axis=0))


def anneal(tables: Tables, chains: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    """Anneal a batch of orders, given as each node's rank, with a temperature and a uniform a move.

    Returns the final ranks, each node's best entry under them, and their scores.
    """
    return jax.vmap(_anneal, (None, 0, 0, 0))(tables, *chains)
