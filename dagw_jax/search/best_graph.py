"""`method="map"`: climb to a local optimum at every node, then kick it and climb again."""

import numpy as np

from dagw_jax.sampling.walk import STEPS
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.problem import Outcome, Problem
from dagw_jax.search.target import Target

_GAIN = 1e-6
_FIRST_STEPS = 16
_MOST_CALLS = 100  # far more than a climb needs; only rounding could keep one going
_KICK_WORK = 2e5  # node-candidate pairs to spend on kicks, so small problems get many
_MOST_KICKS = 32
_GENTLE_FROM = 1000  # nodes; beyond it, hard kicks are left to an effort of 2 or more


def climb(
    target: Target, child: np.ndarray, parents: np.ndarray, rng: np.random.Generator, heat: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample for `heat` steps, then climb: the parents, their scores, and which rows settled."""
    scores, settled = np.empty(len(child)), np.zeros(len(child), bool)
    for call in range(_MOST_CALLS):
        moving = np.flatnonzero(~settled)
        if not len(moving):
            break
        # A batch waits for its slowest row, so short first calls drop the many that settle early.
        hot = heat * (not call)
        steps = min(hot + _FIRST_STEPS * (call + 1), STEPS)
        walked = target.walk(child[moving], parents[moving], rng, sampling_steps=hot, steps=steps)
        parents = target.problem.assign(parents, moving, walked.parents)
        scores[moving], settled[moving] = walked.score, walked.settled
    return target.problem.tidy(parents), scores, settled


def _kick(
    problem: Problem, child: np.ndarray, parents: np.ndarray, rng: np.random.Generator, gentle: bool
) -> np.ndarray:
    """Drop a random share of each node's parents and add random candidates.

    Adding many at once finds parents that only help together, but takes longer to climb from.
    """
    size = problem.size
    kept = np.where(rng.random(parents.shape) < rng.random((len(child), 1)), parents, size)
    extra = (rng.random((len(child), 24)) * child[:, None]).astype(parents.dtype)
    extra[np.arange(24) >= rng.choice([0, 2] if gentle else [0, 2, 6, 24], (len(child), 1))] = size
    free = np.sort(np.hstack([kept, extra]), axis=1)
    required = problem.required[child]
    fixed = np.hstack([required, problem.forbidden[child]])
    repeated = np.diff(free, axis=1, prepend=-1) == 0
    free[repeated | (free >= child[:, None]) | (free[:, :, None] == fixed[:, None]).any(2)] = size
    free = rng.permuted(free, axis=1)
    room = np.minimum(problem.max_parents, np.maximum(problem.counts(parents) + 2, 12))
    free[np.cumsum(free < size, axis=1) > (room - problem.counts(required))[:, None]] = size
    return problem.tidy(np.hstack([required, free]))


def edge_probability_given(problem: Problem, prior: Prior, parents: np.ndarray) -> float:
    """The edge probability, or under a beta prior its posterior mean given the graph."""
    if prior.edge_beta is None:
        return float(prior.edge_probability)
    a, b = map(float, prior.edge_beta)
    return (a + problem.counts(parents).sum()) / (a + b + problem.pairs)


def find_best_graph(problem: Problem, prior: Prior, start: np.ndarray | None = None) -> Outcome:
    """The best graph that iterated local search finds, from `start` or the required edges."""
    rng = np.random.default_rng([problem.seed, 1])
    nodes = np.arange(problem.size)
    parents = problem.required if start is None else start
    kicks = int(np.clip(_KICK_WORK / max(problem.pairs, 1), 1, _MOST_KICKS) * problem.effort)
    rounds, gentle = min(kicks, 4), kicks == 1 and problem.size > _GENTLE_FROM

    def settle(parents: np.ndarray) -> tuple[Target, np.ndarray, np.ndarray, np.ndarray]:
        # A beta prior couples the nodes through the edge count: alternate until that holds still.
        for _ in range(_MOST_CALLS):
            target = Target(problem, prior, edge_probability_given(problem, prior, parents))
            parents, scores, settled = climb(target, nodes, parents, rng)
            if edge_probability_given(problem, prior, parents) == target.edge_probability:
                break
        return target, parents, scores, settled

    problem.progress("searching", 0, rounds + 1)
    target, parents, scores, settled = settle(parents)
    improved = nodes[:0]
    for done in range(rounds):
        problem.progress("searching", done + 1, rounds + 1)
        child = np.repeat(nodes, kicks // rounds)
        kicked = _kick(problem, child, parents[child], rng, gentle)
        found, found_scores, stopped = climb(target, child, kicked, rng, heat=16 * (done % 2))
        winner = nodes * (kicks // rounds) + found_scores.reshape(len(nodes), -1).argmax(axis=1)
        improved = np.flatnonzero(found_scores[winner] > scores + _GAIN)
        parents = problem.assign(parents, improved, found[winner[improved]])
        scores[improved], settled[improved] = (a[winner[improved]] for a in (found_scores, stopped))
        if prior.edge_beta is not None:
            target, parents, scores, settled = settle(parents)
    problem.progress("searching", rounds + 1, rounds + 1)

    reason = "no addition, removal or swap improves any node"
    if not settled.all():
        reason = f"{np.sum(~settled)} nodes were still moving at the step limit"
    if rounds:
        reason += f"; the last round of restarts improved {len(improved)} of {len(nodes)} nodes"
    return Outcome.of_graph(problem.tidy(parents), prior, reason)
