"""Many steps in one compiled call: first Gibbs sampling, then a climb if one is asked for.

This is the kernel of every search over parent sets, and of `GraphSampler.step`. It takes and
returns plain parent sets, and rebuilds all else from the posterior that it is given.
"""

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

ROUND = 64  # steps between rebuilds of the state, which bounds the drift of its rank-one updates
DRAWS = 8  # the most that one walk can record
_CURSOR_RANGE = 1024  # far more than a node has parents, so that a climb starts at a random one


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
    most_parents: Int[HostOrDevice, " batch"]  # if it equals the width, the walk needed more slots


class History(NamedTuple):
    """The sets that each chain passed through."""

    best_parents: Int[HostOrDevice, "batch width"]
    best_score: Float[HostOrDevice, " batch"]
    draws: Int[HostOrDevice, "batch DRAWS width"]  # those beyond the walk's length mean nothing
    draw_scores: Float[HostOrDevice, "batch DRAWS"]


class Walked(NamedTuple):
    """The result of a walk. A caller who fetches it from a device may leave out the last two."""

    end: End
    history: History | None
    regressions: Regressions | None


class _Walking(NamedTuple):
    """The state within a round."""

    step: Int[Array, ""]  # counted from the start of the walk
    families: Families
    climb: Climb
    changes: Int[Array, " batch"]
    most_parents: Int[Array, " batch"]
    history: History


def _uniforms(
    seeds: UInt32[Array, "batch 2"], round_number: Array
) -> Float[Array, "batch ROUND 4"]:
    """A round's random numbers. A chain's own depend on its seed alone, not on its batch."""
    # Distinct Threefry keys give independent streams, however little they differ.
    keys = jax.random.wrap_key_data(seeds + round_number.astype(jnp.uint32), impl="threefry2x32")
    count = ROUND * len(gibbs.Uniforms._fields)
    # In float32, so that they stay below one in either precision. Their grid is then 2^-23.
    flat = jax.vmap(lambda key: jax.random.uniform(key, (count,), jnp.float32))(keys)
    return flat.reshape(len(seeds), ROUND, -1)


def _with_best(history: History, families: Families) -> History:
    improved = families.score > history.best_score
    return history._replace(
        best_parents=jnp.where(improved[:, None], families.parents, history.best_parents),
        best_score=jnp.where(improved, families.score, history.best_score),
    )


def _with_draw(history: History, families: Families, index: Int[Array, ""]) -> History:
    """Each step overwrites the pending draw, which so ends as the last of its interval."""
    index = jnp.minimum(index, DRAWS - 1)  # a longer walk's last draw is its end
    return history._replace(
        draws=with_slice(history.draws, index, families.parents, axis=1),
        draw_scores=with_slice(history.draw_scores, index, families.score, axis=1),
    )


def _step(
    posterior: ParentPosterior, schedule: Schedule, state: _Walking, uniforms: gibbs.Uniforms
) -> _Walking:
    sampling = state.step < schedule.sampling_steps
    before = state.families
    count = posterior.count_optional(before.parents)
    ticket = jnp.where(
        sampling, gibbs.pick(posterior, before, uniforms), climbing.pick(state.climb, count)
    )
    greed = jax.tree.map(lambda *both: jnp.where(sampling, *both), gibbs.Greed(), climbing.GREED)
    after = gibbs.step(posterior, before, ticket, uniforms, greed)

    changed = jnp.any(after.parents != before.parents, axis=1)
    history = _with_best(state.history, after)
    return _Walking(
        step=state.step + 1,
        families=after,
        # A sampling step shows nothing about the optimum, so it counts as a change.
        climb=climbing.step(state.climb, count, ticket, changed | sampling),
        changes=state.changes + changed.astype(jnp.int32),
        most_parents=jnp.maximum(state.most_parents, posterior.count_parents(after.parents)),
        history=_with_draw(history, after, lax.div(state.step, jnp.int32(schedule.thinning))),
    )


def _round(
    posterior: ParentPosterior,
    schedule: Schedule,
    seeds: UInt32[Array, "batch 2"],
    number: Int[Array, ""],
    earlier: Walked,
    climb: Climb,
) -> tuple[Walked, Climb]:
    """Rebuild the families where the `earlier` rounds left them, and take up to `ROUND` steps."""
    assert earlier.history is not None
    families = gibbs.init(posterior, earlier.end.parents)
    uniforms = _uniforms(seeds, number).astype(families.score.dtype)
    first = (number * ROUND).astype(jnp.int32)
    stop = jnp.minimum(first + ROUND, schedule.sampling_steps + schedule.climbing_steps)

    def unfinished(state: _Walking) -> Bool[Array, ""]:
        if known(schedule) and not schedule.climbing_steps:
            return state.step < stop  # a test that reads no data keeps the loop cheap under vmap
        out_of_slots = state.most_parents == families.parents.shape[1]
        return (state.step < stop) & ~jnp.all(state.climb.settled | out_of_slots)

    def advance(state: _Walking) -> _Walking:
        return _step(posterior, schedule, state, gibbs.Uniforms(*uniforms[:, state.step - first].T))

    start = _Walking(
        step=first,
        families=families,
        climb=climb,
        changes=earlier.end.changes,
        most_parents=earlier.end.most_parents,
        history=_with_best(earlier.history, families),
    )
    last = lax.while_loop(unfinished, advance, start)
    end = End(
        parents=last.families.parents,
        score=last.families.score,
        score_error=score_error(posterior, last.families),
        settled=last.climb.settled,
        changes=last.changes,
        most_parents=last.most_parents,
    )
    return Walked(end, last.history, regressions(posterior, last.families)), last.climb


def _not_yet_walked(posterior: ParentPosterior, parents: Parents) -> Walked:
    dtype = posterior.posterior_scale.factor.dtype
    batch = len(parents)
    unscored = jnp.full(batch, -jnp.inf, dtype)
    by_slot = jnp.zeros(parents.shape, dtype)
    end = End(
        parents=parents,
        score=unscored,
        score_error=unscored,
        settled=jnp.zeros(batch, bool),
        changes=jnp.zeros(batch, jnp.int32),
        most_parents=posterior.count_parents(parents),
    )
    history = History(
        best_parents=parents,
        best_score=unscored,
        draws=jnp.repeat(parents[:, None], DRAWS, axis=1),
        draw_scores=jnp.repeat(unscored[:, None], DRAWS, axis=1),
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

    def next_round(number: Array, carry: tuple[Walked, Climb]) -> tuple[Walked, Climb]:
        return _round(posterior, schedule, seeds, number, *carry)

    climb = climbing.init((seeds[:, 0] % _CURSOR_RANGE).astype(jnp.int32))
    walked, _ = lax.fori_loop(0, rounds, next_round, (_not_yet_walked(posterior, parents), climb))
    return walked
