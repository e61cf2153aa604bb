"""`method="exact"`: score every parent set of every node."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from dagw_jax.scoring.prior import Prior
from dagw_jax.search.problem import Mixture, Outcome, Problem
from dagw_jax.search.target import Target

SUBSET_LIMIT = 2**22
_NEGLIGIBLE = 1e-15  # the total weight of a node's sets that are not kept, at most


def check_subset_count(problem: Problem) -> None:
    """Raise, with their number, if there are too many parent sets to score."""
    required = problem.counts(problem.required)
    free = np.arange(problem.size) - required - problem.counts(problem.forbidden)
    total = 0
    for candidates, room in zip(free.tolist(), (problem.max_parents - required).tolist()):
        term = 1
        for count in range(min(room, candidates) + 1):
            total += term
            term = term * (candidates - count) // (count + 1)
    if total > SUBSET_LIMIT:
        shown = f"{total:,}" if total < 10**15 else f"about 10^{math.log10(total):.0f}"
        raise ValueError(
            f"method='exact' would score {shown} parent sets, and its limit is "
            f"{SUBSET_LIMIT:,}. Lower max_parents, or use another method."
        )


def _subsets(candidates: int, largest: int) -> Iterator[np.ndarray]:
    """All subsets of each size up to `largest`, as rows of increasing indices."""
    sets, last = np.zeros((1, 0), np.int32), np.array([-1])
    yield sets
    for _ in range(min(largest, candidates)):
        row, last = np.nonzero(np.arange(candidates) > last[:, None])
        sets = np.column_stack([sets[row], last.astype(np.int32)])
        yield sets


def _node_table(target: Target, node: int) -> tuple[np.ndarray, np.ndarray]:
    """A node's parent sets and their scores, without those that no size prior could revive."""
    problem = target.problem
    required = problem.required[node][problem.required[node] < problem.size]
    free = np.flatnonzero(problem.addable(np.array([node]), problem.size + 1)).astype(np.int32)
    room = min(problem.max_parents - len(required), len(free))
    width = max(len(required) + room, 1)
    blocks = [
        problem.widen(np.hstack([np.tile(required, (len(sets), 1)), free[sets]]), width)
        for sets in _subsets(len(free), room)
    ]
    sets = np.concatenate(blocks)
    scores = target.scores(np.full(len(sets), node), sets)
    parts = np.split(scores, np.cumsum([len(block) for block in blocks])[:-1])
    keep = np.concatenate([s > s.max() + math.log(_NEGLIGIBLE / len(s)) for s in parts])
    return sets[keep], scores[keep]


def _size_bonuses(by_size: list[np.ndarray], graph: np.ndarray, best: bool) -> list[np.ndarray]:
    """For each node and size, the log weight that all other nodes and the graph prior add.

    `by_size[i][k]` is node i's log weight at k parents and `graph[e]` the log prior of a graph
    with e edges. Forward and backward passes sum over the other nodes, or maximise if `best`.
    """
    combine = np.maximum if best else np.logaddexp
    backward = [graph]
    for weights in by_size[:0:-1]:
        windows = np.lib.stride_tricks.sliding_window_view(backward[-1], len(weights))
        backward.append(combine.reduce(windows + weights, axis=1))
    forward, bonuses = np.zeros(1), []
    for weights, later in zip(by_size, backward[::-1]):
        windows = np.lib.stride_tricks.sliding_window_view(later, len(weights))
        bonuses.append(combine.reduce(windows + forward[:, None], axis=0))
        if best:  # commit to one size, so that ties cannot mix two different optima
            chosen = np.arange(len(weights)) == np.argmax(weights + bonuses[-1])
            weights = np.where(chosen, weights, -np.inf)
        spread = np.full((len(weights), len(forward) + len(weights) - 1), -np.inf)
        for count, weight in enumerate(weights):
            spread[count, count : count + len(forward)] = forward + weight
        forward = combine.reduce(spread, axis=0)
    return bonuses


def _couple(
    problem: Problem, prior: Prior, tables: list[tuple[np.ndarray, np.ndarray]], best: bool
) -> list[np.ndarray]:
    """Scores with the graph prior: marginal log weights, or max-marginals if `best`."""
    if prior.edge_beta is None:
        return [scores for _, scores in tables]
    counts = [problem.counts(sets) for sets, _ in tables]
    by_size = [np.full(count.max() + 1, -np.inf) for count in counts]
    for weights, count, (_, scores) in zip(by_size, counts, tables):
        (np.maximum if best else np.logaddexp).at(weights, count, scores)
    edges = np.arange(sum(count.max() for count in counts) + 1.0)
    graph = np.asarray(prior.log_graph_probability(edges, problem.pairs))
    bonuses = _size_bonuses(by_size, graph, best)
    return [scores + bonus[count] for (_, scores), bonus, count in zip(tables, bonuses, counts)]


def enumerate_graphs(problem: Problem, prior: Prior) -> Outcome:
    """The best graph and the exact posterior of every node's parent set."""
    target = Target(problem, prior, 0.5 if prior.edge_beta else float(prior.edge_probability))
    tables = []
    for node in range(problem.size):
        tables.append(_node_table(target, node))
        problem.progress("enumerating", node + 1, problem.size)
    width = max(sets.shape[1] for sets, _ in tables)
    parts = []
    for node, scores in enumerate(_couple(problem, prior, tables, best=False)):
        weight = np.exp(scores - logsumexp(scores))
        keep = weight > _NEGLIGIBLE / len(weight)
        sets = problem.widen(tables[node][0][keep], width)
        parts.append((np.full(len(sets), node), sets, weight[keep]))
    child, sets, weight = map(np.concatenate, zip(*parts))
    winners = [
        table[scores.argmax()]
        for (table, _), scores in zip(tables, _couple(problem, prior, tables, best=True))
    ]
    best = problem.tidy(np.stack([problem.widen(row, width) for row in winners]))
    mixture = Mixture(child, problem.tidy(sets), weight)
    return Outcome(best, best, mixture, prior, "every parent set was scored")
