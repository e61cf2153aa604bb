"""A Markov chain on all DAGs. Each step moves one block of nodes that lie close in the graph.

The block is first reordered as a whole (`reordering.py`), which can turn many edges round at once.
Then each of its members may exchange one parent for any variable (`exchanging.py`).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from dagw_jax._numerics import HostOrDevice
from dagw_jax.sampling.orders import ancestry, blocks, exchanging, reordering
from dagw_jax.sampling.orders.blocks import MEMBERS
from dagw_jax.sampling.orders.posterior import DagPosterior, Graph, is_optional
from dagw_jax.sampling.orders.reordering import Temperatures
from dagw_jax.scoring.tiled import take

_LEAST_LOT = 0.4  # lots range from this to one more, which sets how much chance shapes a block


class State(NamedTuple):
    """One chain."""

    graph: Int[HostOrDevice, "padded width"]
    is_full: Bool[HostOrDevice, ""]  # a family has filled its slots, so the chain needs more


class Stretch(NamedTuple):
    """Some steps of one chain."""

    graph: Int[HostOrDevice, "padded width"]  # to start from
    guide: Int[HostOrDevice, "padded width"]  # at exact temperatures; at others the state guides
    temperatures: Temperatures
    steps: Int[HostOrDevice, ""]
    centres: Int[HostOrDevice, " padded"]  # of the blocks: the movable nodes, in any sequence
    seed: UInt32[HostOrDevice, " 2"]


class _Noise(NamedTuple):
    members: Float[Array, " padded"]
    candidates: Float[Array, " padded"]
    reordering: reordering.Noise
    exchanging: exchanging.Noise


def _noise(key: Array, padded: int) -> _Noise:
    """All from one draw, since each draw has a fixed cost."""
    tiny = jnp.finfo(jnp.float32).tiny
    uniforms = jax.random.uniform(key, (MEMBERS + 2, padded + 2 * MEMBERS + 3), jnp.float32, tiny)
    by_variable, by_member = uniforms[:, :padded], uniforms[:MEMBERS, padded:].T
    lots = _LEAST_LOT + by_variable[MEMBERS:]

    def gumbel(uniform: Array) -> Array:
        return -jnp.log(-jnp.log(uniform))

    orders = gumbel(by_member[3:]).reshape(2, MEMBERS, MEMBERS)
    return _Noise(
        members=lots[0],
        candidates=lots[1],
        reordering=reordering.Noise(orders, by_member[:2], accept=uniforms[-1, -1]),
        exchanging=exchanging.Noise(by_member[2], gumbel(by_variable[:MEMBERS])),
    )


def init(graph: Graph) -> State:
    """A chain at an acyclic graph, each of whose rows ends in an empty slot."""
    return State(graph, jnp.bool_(False))


def step(
    posterior: DagPosterior,
    state: State,
    key: Array,
    centre: Int[Array, ""],
    guide: Graph,
    temperatures: Temperatures,
) -> State:
    """Move a block around `centre`.

    This leaves the posterior invariant if both temperatures are 1, and if neither the centre nor
    the guide depends on the state.
    """
    noise = _noise(key, len(guide))
    block = blocks.grown(guide, centre, posterior.movable, noise.members)
    members = block.members
    ancestors = ancestry.ancestors(state.graph, members)
    is_possible = is_optional(take(posterior.extra_log_odds, members))
    is_possible &= ancestors[None] & ancestry.bits(MEMBERS)[:, None] == 0
    candidates = blocks.candidates(block, is_possible, noise.candidates)

    parents = take(state.graph, members)
    reordered, is_full = reordering.step(
        posterior, members, parents, candidates, ancestors, temperatures, noise.reordering
    )
    exchanged = exchanging.step(
        posterior, members, reordered, ancestors, temperatures.of_parents, noise.exchanging
    )
    is_full |= jnp.any(exchanged[:, -1] != posterior.empty)
    graph = state.graph.at[members].set(exchanged, mode="promise_in_bounds")
    return State(graph, state.is_full | is_full)


def run(posterior: DagPosterior, stretch: Stretch) -> State:
    """The state after the stretch, or as soon as it is full."""
    key = jax.random.wrap_key_data(stretch.seed, impl="threefry2x32")
    movable = jnp.sum(posterior.movable, dtype=jnp.int32)
    temperatures = stretch.temperatures

    def goes_on(both: tuple[Array, State]) -> Bool[Array, ""]:
        done, state = both
        return (done < stretch.steps) & ~state.is_full

    def advance(both: tuple[Array, State]) -> tuple[Array, State]:
        done, state = both
        guide = jnp.where(temperatures.are_exact, stretch.guide, state.graph)
        centre = stretch.centres[done % movable]
        own_key = jax.random.fold_in(key, done)
        return done + 1, step(posterior, state, own_key, centre, guide, temperatures)

    return lax.while_loop(goes_on, advance, (jnp.int32(0), init(stretch.graph)))[1]
