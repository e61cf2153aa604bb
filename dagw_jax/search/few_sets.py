"""Within `method="average"`, the nodes that have few possible parent sets are enumerated."""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logit, softmax

from dagw_jax.graphs.padding import Parents
from dagw_jax.scoring.prior import Prior
from dagw_jax.search import enumeration
from dagw_jax.search.blocks import regressions
from dagw_jax.search.enumeration import Table
from dagw_jax.search.outcome import Mixture
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target, uncoupled_edge_probability
from dagw_jax.search.tuner import Tuner

# Limits on the number of parent sets. A node costs as much again as `_SETS_PER_NODE` of them.
MOST_SETS = 2**17 + 2**12  # in all: 17 variables without constraints
_MOST_IN_A_NODE = 2**12  # if other nodes have to be sampled anyway
_MOST_FOR_TUNING = 2**13 + 2**11  # tuning scores them all many times: 13 variables
_SETS_PER_NODE = 128
_LARGEST_COUNTED = 20  # parents; a node with room for more is beyond every limit

_SCALE_ROUNDS, _TUNING_ROUNDS = 3, 16  # the first few tune only the scales
_TUNING_GRAPHS = 64


def _costs(problem: Problem) -> Float[np.ndarray, " p"]:
    candidates, room = enumeration.choices(problem)
    sets, of_size = np.zeros(problem.size), np.ones(problem.size)
    for count in range(_LARGEST_COUNTED):
        sets += np.where(count <= room, of_size, 0)
        of_size *= np.maximum(candidates - count, 0) / (count + 1)
    is_root = np.arange(problem.size) < problem.constraints.roots
    return np.where(is_root, 0, sets + _SETS_PER_NODE)


def enumerated_nodes(problem: Problem, prior: Prior | None) -> Int[np.ndarray, " nodes"]:
    """All nodes of a small problem, and else those with the fewest sets."""
    costs = _costs(problem)
    if costs.sum() <= MOST_SETS:
        return np.arange(problem.size)
    if prior is not None and prior.edge_beta is not None:  # each node depends on all others
        return np.arange(0)
    nodes = np.argsort(costs, kind="stable")
    is_few = costs[nodes] <= _MOST_IN_A_NODE + _SETS_PER_NODE
    return np.sort(nodes[is_few & (np.cumsum(costs[nodes]) <= MOST_SETS)])


def tunes_by_enumeration(problem: Problem) -> bool:
    """Whether `tuned_prior` is quicker than compiling the walk."""
    return bool(_costs(problem).sum() <= min(_MOST_FOR_TUNING, MOST_SETS))


class Enumerator:
    """Every parent set of some nodes."""

    def __init__(self, problem: Problem, nodes: Int[np.ndarray, " nodes"]) -> None:
        self.problem = problem
        self.nodes = nodes
        sets = [enumeration.parent_sets(problem, node) for node in nodes]
        lengths = [len(of_node) for of_node in sets]
        self._sets = np.concatenate(problem.padding.alike(sets))
        self._child = np.repeat(nodes, lengths)
        self._ends = np.cumsum(lengths)[:-1]

    def target(self, prior: Prior) -> Target:
        """The posterior under `prior`, but for a beta prior on the edges."""
        return Target(self.problem, prior, uncoupled_edge_probability(prior))

    def tables(self, prior: Prior) -> list[Table]:
        """Each node's sets with their scores under that posterior."""
        scores = self.target(prior).host_scores(self._child, self._sets)
        return list(map(Table, np.split(self._sets, self._ends), np.split(scores, self._ends)))


def _typical_graphs(tables: list[Table]) -> Parents:
    """Graphs, one after another, that hold each node's sets in proportion to their weights."""
    quantiles = (np.arange(_TUNING_GRAPHS) + 0.5) / _TUNING_GRAPHS
    by_node = [
        table.sets[np.searchsorted(np.cumsum(softmax(table.scores)), quantiles)] for table in tables
    ]
    return np.stack(by_node, axis=1).reshape(_TUNING_GRAPHS * len(tables), -1)


def tuned_prior(problem: Problem) -> tuple[Prior, Parents]:
    """The prior that EM reaches with the exact posterior, and a good graph under it."""
    tuner = Tuner(problem, None)
    enumerator = Enumerator(problem, np.arange(problem.size))
    child = np.tile(enumerator.nodes, _TUNING_GRAPHS)
    rounds = _SCALE_ROUNDS + _TUNING_ROUNDS
    for done in range(rounds):
        problem.run.meter("tuning", done, rounds)
        tables = enumerator.tables(tuner.prior)
        graphs = _typical_graphs(tables)
        scale = np.asarray(tuner.prior.scale)
        fitted = regressions(problem.data.rows, scale, child, graphs, problem.data.omitted)
        tuner.update(graphs, fitted, sampled=done >= _SCALE_ROUNDS)
    return tuner.prior, enumeration.best_sets(problem, tuner.prior, tables)


def _log_odds_draws(
    problem: Problem, prior: Prior, tables: list[Table], count: int, rng: np.random.Generator
) -> Float[np.ndarray, " count"]:
    """Of a beta prior's edge probability, from its posterior: first an edge count, then it."""
    a, b = map(float, prior.edge_beta or ())
    by_edges = np.zeros(1)
    for weights in enumeration.by_size(problem, tables, np.logaddexp):
        by_edges = enumeration.convolved(by_edges, weights, np.logaddexp)
    edges = np.arange(len(by_edges))
    by_edges += np.asarray(prior.log_graph_probability(edges * 1.0, problem.pairs))
    drawn = rng.choice(edges, count, p=softmax(by_edges))
    chances = rng.beta(a + drawn, b + problem.pairs - drawn)
    return logit(np.clip(chances, np.finfo(float).tiny, 1 - np.finfo(float).eps))


def independent_draws(
    problem: Problem,
    prior: Prior,
    tables: list[Table],
    mixture: Mixture,
    count: int,
    rng: np.random.Generator,
) -> Int[np.ndarray, "nodes count"]:
    """Draws of the enumerated nodes together, as rows of their `mixture`."""
    log_odds = np.zeros(count)
    if prior.edge_beta is not None:
        log_odds = _log_odds_draws(problem, prior, tables, count, rng)
    sizes = problem.padding.counts(mixture.parents)
    draws = np.empty((len(tables), count), np.int32)
    spans = np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(mixture.child)) + 1)
    # Given the edge probability the nodes are independent, and it bears on their sizes alone.
    for drawn, rows, weights in zip(
        draws, spans, enumeration.by_size(problem, tables, np.logaddexp)
    ):
        possible = np.unique(sizes[rows])
        log_weights = weights[possible] + log_odds[:, None] * possible
        chosen = np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)
        for index, size in enumerate(possible):
            of_size, wanted = rows[sizes[rows] == size], chosen == index
            shares = mixture.weight[of_size] / mixture.weight[of_size].sum()
            drawn[wanted] = rng.choice(of_size, wanted.sum(), p=shares)
    return draws
