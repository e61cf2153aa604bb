"""Moves of orders: one node at a time is taken out and put back anywhere.

Each node has a table of parent sets with their exact scores, and an order scores the best set of
each node that it admits. Moving one node to all p places is then a few passes over the tables.
An order is held as each node's rank in it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import HostOrDevice


class Tables(NamedTuple):
    """What all chains share. Unused entries score minus infinity."""

    sets: Int[HostOrDevice, "width entries p"]  # padded with p
    scores: Float[HostOrDevice, "entries p"]
    tiers: Int[HostOrDevice, " p"]


class Order(NamedTuple):
    """The state of one chain."""

    rank: Int[Array, " p"]
    late_parents: Int[Array, "entries p"]  # of each set: those that come after its node


class Move(NamedTuple):
    """The input of one step."""

    node: Int[Array, ""]
    temperature: Float[Array, ""]
    uniform: Float[Array, ""]


class Annealing(NamedTuple):
    """The input of a batch of chains."""

    ranks: Int[HostOrDevice, "chains p"]
    temperatures: Float[HostOrDevice, "chains moves"]
    uniforms: Float[HostOrDevice, "chains moves"]


class Annealed(NamedTuple):
    """Where each chain ended."""

    ranks: Int[HostOrDevice, "chains p"]
    best_entries: Int[HostOrDevice, "chains p"]  # of each node's table, under that order
    scores: Float[HostOrDevice, " chains"]


def _ranks_of(sets: Int[Array, "*shape"], rank: Int[Array, " p"]) -> Int[Array, "*shape"]:
    """The padding gets -1, so that it precedes every node."""
    return jnp.append(rank, -1)[sets]


def _admitted_scores(tables: Tables, late_parents: Array) -> Float[Array, "entries p"]:
    return jnp.where(late_parents == 0, tables.scores, -jnp.inf)


def init(tables: Tables, rank: Int[Array, " p"]) -> Order:
    """A chain at the order `rank`."""
    late = _ranks_of(tables.sets, rank) > rank[None, None]
    return Order(rank, jnp.sum(late, axis=0, dtype=jnp.int16))


def _place_scores(
    tables: Tables, node: Array, others: Order, holds_node: Bool[Array, "entries p"]
) -> Float[Array, " p"]:
    """The score of the order with `node` in each place, up to a constant.

    In place t it precedes the `others` of rank t and above, and may use those below as parents.
    """
    size = len(others.rank)
    places = jnp.arange(size)

    # What each other node gains if it comes after the node, and so may use it.
    admitted = _admitted_scores(tables, others.late_parents)
    without = jnp.max(jnp.where(holds_node, -jnp.inf, admitted), axis=0)
    needs_node = jnp.isinf(without)
    gains = jnp.where(needs_node, 0, jnp.max(admitted, axis=0) - without)
    gains_by_rank = jnp.zeros_like(gains).at[others.rank].set(gains, mode="drop")
    lost_gains = jnp.cumsum(gains_by_rank) - gains_by_rank

    last_parent = jnp.max(_ranks_of(tables.sets[:, :, node], others.rank), axis=0)
    usable = last_parent[:, None] < places[None]
    own = jnp.max(jnp.where(usable, tables.scores[:, node, None], -jnp.inf), axis=0)

    must_precede = tables.tiers < tables.tiers[node]
    must_follow = (tables.tiers > tables.tiers[node]) | needs_node
    first = jnp.max(jnp.where(must_precede, others.rank + 1, 0))
    last = jnp.min(jnp.where(must_follow, others.rank, size))
    return jnp.where((first <= places) & (places <= last), own - lost_gains, -jnp.inf)


def step(tables: Tables, order: Order, move: Move) -> Order:
    """Take `move.node` out, and draw its place in proportion to `exp(score / temperature)`."""
    node = move.node
    size = len(order.rank)
    is_node = jnp.arange(size) == node
    holds_node = jnp.any(tables.sets == node, axis=0)
    old_place = order.rank[node]
    others = Order(
        rank=jnp.where(is_node, size, order.rank - (order.rank > old_place)),
        late_parents=order.late_parents - (holds_node & (old_place > order.rank)[None]),
    )

    scores = _place_scores(tables, node, others, holds_node)
    weights = jnp.exp((scores - scores.max()) / move.temperature)
    running = jnp.cumsum(weights)
    passed = (running > move.uniform * running[-1]) & (weights > 0)
    place = jnp.argmax(passed).astype(order.rank.dtype)

    rank = jnp.where(is_node, place, others.rank + (others.rank >= place))
    late_parents = others.late_parents + (holds_node & (place > rank)[None])
    own_late = _ranks_of(tables.sets[:, :, node], others.rank) >= place
    return Order(rank, late_parents.at[:, node].set(jnp.sum(own_late, axis=0, dtype=jnp.int16)))


def anneal(shared: tuple[Tables, Int[Array, " moves"]], chains: Annealing) -> Annealed:
    """Move the same sequence of nodes in every chain."""
    tables, nodes = shared

    def one_chain(rank: Array, temperatures: Array, uniforms: Array) -> Annealed:
        def advance(order: Order, move: Move) -> tuple[Order, None]:
            return step(tables, order, move), None

        order, _ = lax.scan(advance, init(tables, rank), Move(nodes, temperatures, uniforms))
        admitted = _admitted_scores(tables, order.late_parents)
        best = jnp.max(admitted, axis=0)
        return Annealed(order.rank, jnp.argmax(admitted, axis=0), jnp.sum(best))

    return jax.vmap(one_chain)(*chains)
