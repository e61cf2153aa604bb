"""`method="exact"`: score every parent set of every node."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import logsumexp

from dagw_jax.graphs.padding import Parents
from dagw_jax.runtime.batching import concatenate
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.outcome import Mixture, Outcome
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target, uncoupled_edge_probability

SUBSET_LIMIT = 2**22
_NEGLIGIBLE = 1e-15  # the total weight of a node's sets that are not kept, at most


class Table(NamedTuple):
    """One node's parent sets."""

    sets: Parents
    scores: Float[np.ndarray, " sets"]


def choices(problem: Problem) -> tuple[Int[np.ndarray, " p"], Int[np.ndarray, " p"]]:
    """How many optional parents each node can choose from, and how many it has room for."""
    constraints = problem.constraints
    required = problem.padding.counts(constraints.required)
    optional = np.arange(problem.size) - required - problem.padding.counts(constraints.forbidden)
    optional[: constraints.roots] = 0
    return optional, constraints.max_parents - required


def subset_count(optional: Int[np.ndarray, " p"], rooms: Int[np.ndarray, " p"]) -> int:
    """The number of parent sets of nodes with these `choices`."""
    total = 0
    for candidates, room in zip(optional.tolist(), rooms.tolist()):
        subsets = 1
        for count in range(min(room, candidates) + 1):
            total += subsets
            subsets = subsets * (candidates - count) // (count + 1)
    return total


def check_subset_count(problem: Problem) -> None:
    """Raise, with their number, if there are too many parent sets to score."""
    total = subset_count(*choices(problem))
    if total > SUBSET_LIMIT:
        shown = f"{total:,}" if total < 10**15 else f"about 10^{math.log10(total):.0f}"
        raise ValueError(
            f"method='exact' would score {shown} parent sets, and its limit is "
            f"{SUBSET_LIMIT:,}. Lower max_parents, or use another method."
        )


def _subsets(candidates: int, largest: int) -> Iterator[np.ndarray]:
    """All subsets of each size up to `largest`, as rows of increasing indices."""
    sets = np.zeros((1, 0), np.int32)
    last = np.array([-1])
    yield sets
    for _ in range(min(largest, candidates)):
        row, last = np.nonzero(np.arange(candidates) > last[:, None])
        sets = np.column_stack([sets[row], last.astype(np.int32)])
        yield sets


def _matter(scores: Float[np.ndarray, " sets"]) -> np.ndarray:
    """Which sets to keep, so that the others together have a negligible share of the weight."""
    return scores > scores.max() + math.log(_NEGLIGIBLE / len(scores))


def parent_sets(
    problem: Problem, node: int, allowed: Bool[np.ndarray, "1 p"] | None = None
) -> Parents:
    """All that the constraints allow this node, from the smallest to the largest."""
    constraints = problem.constraints
    required = constraints.required[node][constraints.required[node] < problem.size]
    optional = np.flatnonzero(constraints.optional(np.array([node]), allowed)).astype(np.int32)
    room = min(constraints.max_parents - len(required), len(optional))
    width = max(len(required) + room, 1)
    blocks = [
        problem.padding.widen(np.hstack([np.tile(required, (len(sets), 1)), optional[sets]]), width)
        for sets in _subsets(len(optional), room)
    ]
    return np.sort(np.concatenate(blocks), axis=1)


def _node_table(target: Target, node: int) -> Table:
    """A node's parent sets and their scores, without those that no size prior could revive."""
    sets = parent_sets(target.problem, node)
    scores = target.scores(np.full(len(sets), node), sets)
    ends = np.flatnonzero(np.diff(target.problem.padding.counts(sets))) + 1
    keep = np.concatenate([_matter(part) for part in np.split(scores, ends)])
    return Table(sets[keep], scores[keep])


def by_size(problem: Problem, tables: list[Table], combine: np.ufunc) -> list[np.ndarray]:
    """Each node's log weight at 0, 1, ... parents, with the sets of one size combined."""
    combined = []
    for table in tables:
        counts = problem.padding.counts(table.sets)
        combined.append(np.full(counts.max() + 1, -np.inf))
        combine.at(combined[-1], counts, table.scores)
    return combined


def convolved(by_edges: np.ndarray, weights: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Log weights by the number of edges, after one more node with these `weights` by size."""
    spread = np.full((len(weights), len(by_edges) + len(weights) - 1), -np.inf)
    for count, weight in enumerate(weights):
        spread[count, count : count + len(by_edges)] = by_edges + weight
    return combine.reduce(spread, axis=0)


def _size_bonuses(sizes: list[np.ndarray], graph: np.ndarray, best: bool) -> list[np.ndarray]:
    """For each node and size, the log weight that all other nodes and the graph prior add.

    `sizes[i][k]` is node i's log weight at k parents and `graph[e]` the log prior of a graph
    with e edges. Forward and backward passes sum over the other nodes, or maximise if `best`.
    """
    combine = np.maximum if best else np.logaddexp
    backward = [graph]
    for weights in sizes[:0:-1]:
        windows = np.lib.stride_tricks.sliding_window_view(backward[-1], len(weights))
        backward.append(combine.reduce(windows + weights, axis=1))
    forward = np.zeros(1)
    bonuses = []
    for weights, later in zip(sizes, backward[::-1]):
        windows = np.lib.stride_tricks.sliding_window_view(later, len(weights))
        bonuses.append(combine.reduce(windows + forward[:, None], axis=0))
        if best:  # commit to one size, so that ties cannot mix two different optima
            chosen = np.arange(len(weights)) == np.argmax(weights + bonuses[-1])
            weights = np.where(chosen, weights, -np.inf)
        forward = convolved(forward, weights, combine)
    return bonuses


def _couple(problem: Problem, prior: Prior, tables: list[Table], best: bool) -> list[Table]:
    """Scores with the graph prior: marginal log weights, or max-marginals if `best`."""
    if prior.edge_beta is None:
        return tables
    combine = np.maximum if best else np.logaddexp
    counts = [problem.padding.counts(table.sets) for table in tables]
    edges = np.arange(sum(count.max() for count in counts) + 1.0)
    graph = np.asarray(prior.log_graph_probability(edges, problem.pairs))
    bonuses = _size_bonuses(by_size(problem, tables, combine), graph, best)
    return [
        Table(table.sets, table.scores + bonus[count])
        for table, bonus, count in zip(tables, bonuses, counts)
    ]


def posterior(
    problem: Problem, prior: Prior, nodes: Int[np.ndarray, " nodes"], tables: list[Table]
) -> Mixture:
    """The weights of the nodes' sets. Under a beta prior, `nodes` must be all."""
    width = max(table.sets.shape[1] for table in tables)
    parts = []
    for node, table in zip(nodes, _couple(problem, prior, tables, best=False)):
        weight = np.exp(table.scores - logsumexp(table.scores))
        keep = weight > _NEGLIGIBLE / len(weight)
        sets = problem.padding.widen(table.sets[keep], width)
        parts.append(Mixture(np.full(len(sets), node), sets, weight[keep]))
    mixture = concatenate(parts)
    return mixture._replace(parents=problem.padding.tidy(mixture.parents))


def best_sets(problem: Problem, prior: Prior, tables: list[Table]) -> Parents:
    """The nodes' sets in the best graph."""
    tables = _couple(problem, prior, tables, best=True)
    winners = [table.sets[table.scores.argmax()] for table in tables]
    return problem.padding.tidy(np.stack(problem.padding.alike(winners)))


def enumerate_graphs(problem: Problem, prior: Prior) -> Outcome:
    """The best graph and the exact posterior of every node's parent set."""
    target = Target(problem, prior, uncoupled_edge_probability(prior))
    tables = []
    for node in range(problem.size):
        tables.append(_node_table(target, node))
        problem.run.meter("enumerating", node + 1, problem.size)
    mixture = posterior(problem, prior, np.arange(problem.size), tables)
    best = best_sets(problem, prior, tables)
    return Outcome(best, best, mixture, prior, "every parent set was scored")
