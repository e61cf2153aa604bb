"""Many steps in one compiled call: first sampling, then a climb if one is asked for.

This is the kernel of every search over parent sets, and of `GraphSampler.step`. It takes and
returns plain parent sets, and rebuilds all else from the posterior that it is given.
"""

import contextlib
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from dagw_jax._numerics import HostOrDevice, known, with_slice
from dagw_jax.sampling import climbing, gibbs
from dagw_jax.sampling.climbing import Climb
from dagw_jax.sampling.families import Families, Regressions, regressions, score_error
from dagw_jax.sampling.posterior import ParentPosterior, Parents
from dagw_jax.sampling.queueing import Queue

ROUND = 128  # steps between rebuilds of the state, which bounds the drift of its rank-one updates
DRAWS = 16  # the most that one walk can record


class Schedule(NamedTuple):
    """The length of a walk. Traced numbers let one compiled kernel serve all schedules."""

    sampling_steps: int = 0
    climbing_steps: int = 0  # at most; the climb stops when every node has settled
    thinning: int = ROUND // DRAWS  # steps from one recorded draw to the next


class End(NamedTuple):
    """Where each chain stopped, and what happened on its way."""

    parents: Int[HostOrDevice, "batch width"]
    score: Float[HostOrDevice, " batch"]
    score_error: Float[HostOrDevice, " batch"]  # its likely rounding error
    settled: Bool[HostOrDevice, " batch"]  # the climb reached a local optimum
    changes: Int[HostOrDevice, " batch"]  # steps that changed the set
    misled: Int[HostOrDevice, " batch"]  # steps that were lost to the scans' rounding
    most_parents: Int[HostOrDevice, " batch"]  # if it equals the width, the walk needed more slots


class History(NamedTuple):
    """The sets that each chain passed through."""

    best_parents: Int[HostOrDevice, "batch width"]
    best_score: Float[HostOrDevice, " batch"]
    draws: Int[HostOrDevice, "batch DRAWS width"]  # those beyond the walk's length mean nothing


class Walked(NamedTuple):
    """The result of a walk. A caller who fetches it from a device may leave out the last two."""

    end: End
    history: History | None
    regressions: Regressions | None


class _Paused(NamedTuple):
    """The state between rounds."""

    walked: Walked
    climb: Climb
    queue: Queue


class _Walking(NamedTuple):
    """The state within a round."""

    step: Int[Array, ""]  # counted from the start of the walk
    chains: gibbs.State
    climb: Climb
    changes: Int[Array, " batch"]
    misled: Int[Array, " batch"]
    most_parents: Int[Array, " batch"]
    history: History


def _uniforms(
    seeds: UInt32[Array, "batch 2"], round_number: Array, steps: int, width: int
) -> tuple[Float[Array, "batch steps 5"], Float[Array, "batch width"]]:
    """A round's random numbers, for its steps and for its queue.

    A chain's own depend on its seed alone, not on its batch or on the number of slots.
    """
    # Distinct Threefry keys give independent streams, however little they differ.
    keys = jax.random.wrap_key_data(seeds + round_number.astype(jnp.uint32), impl="threefry2x32")
    count = steps * len(gibbs.Uniforms._fields)
    # In float32, so that they stay below one in either precision. Their grid is then 2^-23.
    # A longer draw then only extends a shorter one. That is the default, so the switch may go.
    with getattr(jax, "threefry_partitionable", contextlib.nullcontext)(True):
        flat = jax.vmap(lambda key: jax.random.uniform(key, (count + width,), jnp.float32))(keys)
    return flat[:, :count].reshape(len(seeds), steps, -1), flat[:, count:]


def _with_best(history: History, families: Families) -> History:
    improved = families.score > history.best_score
    return history._replace(
        best_parents=jnp.where(improved[:, None], families.parents, history.best_parents),
        best_score=jnp.where(improved, families.score, history.best_score),
    )


def _with_draw(history: History, families: Families, index: Int[Array, ""]) -> History:
    """Each step overwrites the pending draw, which so ends as the last of its interval."""
    index = jnp.minimum(index, DRAWS - 1)  # a longer walk's last draw is its end
    return history._replace(draws=with_slice(history.draws, index, families.parents, axis=1))


def _never_climbs(schedule: Schedule) -> bool:
    """Whether that is known at compile time, so that the code for climbing can go."""
    return known(schedule) and not schedule.climbing_steps


def _step(
    posterior: ParentPosterior, schedule: Schedule, state: _Walking, uniforms: gibbs.Uniforms
) -> _Walking:
    sampling = _never_climbs(schedule) or state.step < schedule.sampling_steps
    count = posterior.count_optional(state.chains.families.parents)
    takes_parent = jnp.where(
        sampling, gibbs.pick(count, uniforms), climbing.pick(state.climb, count)
    )
    chains, info = gibbs.step(
        posterior, state.chains, takes_parent, uniforms, greedy=jnp.logical_not(sampling)
    )
    after = chains.families
    history = _with_best(state.history, after)
    return _Walking(
        step=state.step + 1,
        chains=chains,
        # A sampling step shows nothing about the optimum, so it counts as a change.
        climb=climbing.step(state.climb, count, takes_parent, info.changed | sampling),
        changes=state.changes + info.changed.astype(jnp.int32),
        misled=state.misled + info.misled.astype(jnp.int32),
        most_parents=jnp.maximum(state.most_parents, posterior.count_parents(after.parents)),
        history=_with_draw(history, after, lax.div(state.step, jnp.int32(schedule.thinning))),
    )


def _round(
    posterior: ParentPosterior,
    schedule: Schedule,
    seeds: UInt32[Array, "batch 2"],
    number: Int[Array, ""],
    earlier: _Paused,
) -> _Paused:
    """Rebuild the chains where the `earlier` rounds left them, and take up to `ROUND` steps."""
    (so_far, history, _), climb, queue = earlier
    assert history is not None
    width = so_far.parents.shape[1]
    steps = schedule.sampling_steps + schedule.climbing_steps
    uniforms, lots = _uniforms(seeds, number, min(steps, ROUND) if known(steps) else ROUND, width)
    uniforms = uniforms.astype(so_far.score.dtype)
    # Later rounds keep the queue, since a climb has to visit the parents in turn.
    chains = gibbs.init(
        posterior, so_far.parents, jnp.where(number == 0, lots, queue.astype(lots.dtype))
    )
    first = (number * ROUND).astype(jnp.int32)
    stop = jnp.minimum(first + ROUND, steps)

    def unfinished(state: _Walking) -> Bool[Array, ""]:
        if _never_climbs(schedule):
            return state.step < stop  # a test that reads no data keeps the loop cheap under vmap
        out_of_slots = state.most_parents == width
        return (state.step < stop) & ~jnp.all(state.climb.settled | out_of_slots)

    def advance(state: _Walking) -> _Walking:
        return _step(posterior, schedule, state, gibbs.Uniforms(*uniforms[:, state.step - first].T))

    start = _Walking(
        step=first,
        chains=chains,
        climb=climb,
        changes=so_far.changes,
        misled=so_far.misled,
        most_parents=so_far.most_parents,
        history=_with_best(history, chains.families),
    )
    last = lax.while_loop(unfinished, advance, start)
    families = last.chains.families
    end = End(
        parents=families.parents,
        score=families.score,
        score_error=score_error(posterior, families),
        settled=last.climb.settled,
        changes=last.changes,
        misled=last.misled,
        most_parents=last.most_parents,
    )
    return _Paused(Walked(end, last.history, regressions(families)), last.climb, last.chains.queue)


def _not_yet_walked(posterior: ParentPosterior, parents: Parents) -> Walked:
    dtype = posterior.posterior_scale.ridge.dtype
    batch = len(parents)
    unscored = jnp.full(batch, -jnp.inf, dtype)
    by_slot = jnp.zeros(parents.shape, dtype)
    end = End(
        parents=parents,
        score=unscored,
        score_error=unscored,
        settled=jnp.zeros(batch, bool),
        changes=jnp.zeros(batch, jnp.int32),
        misled=jnp.zeros(batch, jnp.int32),
        most_parents=posterior.count_parents(parents),
    )
    history = History(
        best_parents=parents,
        best_score=unscored,
        draws=jnp.repeat(parents[:, None], DRAWS, axis=1),
    )
    return Walked(end, history, Regressions(by_slot, by_slot, unscored))


def walk(
    posterior: ParentPosterior,
    parents: Parents,
    seeds: UInt32[Array, "batch 2"],
    schedule: Schedule,
) -> Walked:
    """Move every chain from `parents`, which need an empty slot, for at least one step."""
    steps = schedule.sampling_steps + schedule.climbing_steps
    rounds = (steps + ROUND - 1) // ROUND

    start = _Paused(
        walked=_not_yet_walked(posterior, parents),
        climb=climbing.init(len(parents)),
        queue=jnp.zeros(parents.shape, jnp.int32),
    )
    next_round = functools.partial(_round, posterior, schedule, seeds)
    return lax.fori_loop(0, rounds, next_round, start).walked
