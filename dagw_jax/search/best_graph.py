"""`method="map"`: climb to a local optimum at every node, then kick it and climb again."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax._streams import Stream, generator
from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.walk import Schedule
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.outcome import Outcome
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target, edge_probability_given

_LEAST_GAIN = 1e-6
_STEPS_PER_WALK = 16  # the first walk of a climb has this many, and each later one this many more
_MOST_WALKS = 100  # far more than a climb needs; only rounding could keep one going
_KICK_WORK = 2e5  # node-candidate pairs to spend on kicks, so small problems get many
_MOST_KICKS = 32
_GENTLE_FROM = 1000  # nodes; beyond it, hard kicks are left to an effort of 2 or more
# How many random candidates a kick adds. Many at once find parents that only help together, but
# take longer to climb from.
_GENTLE_ADDITIONS = (0, 2)
_HARD_ADDITIONS = (0, 2, 6, 24)
_KICKED_PARENTS = 12  # a kick may leave this many, or two more than the node had
_SAMPLING_STEPS = (0, 16, 0, 16)  # between the kick and the climb, in each round of restarts


class _Optima(NamedTuple):
    """Where climbs ended."""

    parents: Parents
    scores: Float[np.ndarray, " rows"]
    settled: Bool[np.ndarray, " rows"]


class _Restart(NamedTuple):
    """One round of kicks."""

    kicks: int  # for each node
    additions: tuple[int, ...]  # one is chosen for each kick
    sampling_steps: int


def _restarts(problem: Problem) -> list[_Restart]:
    affordable = np.clip(_KICK_WORK / max(problem.pairs, 1), 1, _MOST_KICKS)
    kicks = int(affordable * problem.run.effort)
    gentle = kicks == 1 and problem.size > _GENTLE_FROM
    additions = _GENTLE_ADDITIONS if gentle else _HARD_ADDITIONS
    rounds = _SAMPLING_STEPS[:kicks]
    return [_Restart(kicks // len(rounds), additions, steps) for steps in rounds]


def _climb(
    target: Target,
    child: Int[np.ndarray, " rows"],
    parents: Parents,
    rng: np.random.Generator,
    sampling_steps: int = 0,
) -> _Optima:
    """Sample for some steps, and then climb until every row has settled."""
    padding = target.problem.padding
    scores = np.empty(len(child))
    settled = np.zeros(len(child), bool)
    for number in range(1, _MOST_WALKS + 1):
        moving = np.flatnonzero(~settled)
        if not len(moving):
            break
        # A batch waits for its slowest row, so short first walks drop the many that settle early.
        climbing_steps = number * _STEPS_PER_WALK
        schedule = Schedule(sampling_steps if number == 1 else 0, climbing_steps)
        end = target.walk(child[moving], parents[moving], rng, schedule).end
        parents = padding.assign(parents, moving, end.parents)
        scores[moving] = end.score
        settled[moving] = end.settled
    return _Optima(padding.tidy(parents), scores, settled)


def _kick(
    problem: Problem,
    child: Int[np.ndarray, " rows"],
    parents: Parents,
    rng: np.random.Generator,
    additions: tuple[int, ...],
) -> Parents:
    """Drop a random share of each node's parents and add random candidates."""
    empty, padding, constraints = problem.size, problem.padding, problem.constraints
    lots = rng.random(parents.shape)
    kept_share = rng.random((len(child), 1))
    kept = np.where(lots < kept_share, parents, empty)

    most = max(_HARD_ADDITIONS)
    added = (rng.random((len(child), most)) * child[:, None]).astype(parents.dtype)
    added[np.arange(most) >= rng.choice(additions, (len(child), 1))] = empty

    proposed = np.sort(np.hstack([kept, added]), axis=1)
    repeated = np.diff(proposed, axis=1, prepend=-1) == 0
    proposed[repeated | ~constraints.is_optional(child, proposed)] = empty

    required = constraints.required[child]
    limit = np.maximum(padding.counts(parents) + 2, _KICKED_PARENTS)
    room = np.minimum(limit, constraints.max_parents) - padding.counts(required)
    proposed = rng.permuted(proposed, axis=1)
    proposed[np.cumsum(proposed != empty, axis=1) > room[:, None]] = empty
    return padding.tidy(np.hstack([required, proposed]))


def _settle(target: Target, graph: Parents, rng: np.random.Generator) -> tuple[Target, _Optima]:
    """Climb at every node; under a beta prior again, until the edge count holds still."""
    problem = target.problem
    chance = edge_probability_given(problem, target.prior, graph)
    for _ in range(_MOST_WALKS):
        target = target.with_edge_probability(chance)
        optima = _climb(target, np.arange(problem.size), graph, rng)
        graph = optima.parents
        chance = edge_probability_given(problem, target.prior, graph)
        if chance == target.edge_probability:
            break
    return target, optima


def _try_restart(
    target: Target, best: _Optima, restart: _Restart, rng: np.random.Generator
) -> tuple[_Optima, int]:
    """The best of the old optimum and the new ones at each node, and how many nodes improved."""
    problem = target.problem
    nodes = np.arange(problem.size)
    child = np.repeat(nodes, restart.kicks)
    kicked = _kick(problem, child, best.parents[child], rng, restart.additions)
    found = _climb(target, child, kicked, rng, restart.sampling_steps)
    winner = nodes * restart.kicks + found.scores.reshape(len(nodes), -1).argmax(axis=1)
    improved = found.scores[winner] > best.scores + _LEAST_GAIN
    merged = _Optima(
        parents=problem.padding.assign(best.parents, improved, found.parents[winner[improved]]),
        scores=np.where(improved, found.scores[winner], best.scores),
        settled=np.where(improved, found.settled[winner], best.settled),
    )
    return merged, int(improved.sum())


def find_best_graph(problem: Problem, prior: Prior, start: Parents | None = None) -> Outcome:
    """The best graph that iterated local search finds, from `start` or the required edges."""
    rng = generator(problem.run.seed, Stream.BEST_GRAPH)
    graph = problem.constraints.required if start is None else start
    restarts = _restarts(problem)
    stages = len(restarts) + 1

    problem.run.meter("searching", 0, stages)
    target = Target(problem, prior, edge_probability_given(problem, prior, graph))
    target, best = _settle(target, graph, rng)
    improved = 0
    for done, restart in enumerate(restarts, start=1):
        problem.run.meter("searching", done, stages)
        best, improved = _try_restart(target, best, restart, rng)
        if prior.edge_beta is not None:
            target, best = _settle(target, best.parents, rng)
    problem.run.meter("searching", stages, stages)

    reason = "no addition, removal or swap improves any node"
    if not best.settled.all():
        reason = f"{np.sum(~best.settled)} nodes were still moving at the step limit"
    if restarts:
        reason += f"; the last round of restarts improved {improved} of {problem.size} nodes"
    return Outcome.of_graph(problem.padding.tidy(best.parents), prior, reason)
