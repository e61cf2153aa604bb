"""`order="learn"`: iterated search over orders, with parent sets from the shared walk.

Each round alternates two batched steps for several chains. The walk climbs, from warm starts, to
the parents that each node would take if one of its neighbours changed sides, and adds them to the
node's table. Then nodes are reinserted, scored from those tables, under falling temperature.
"""

import graphlib
import heapq
from typing import Any

import jax
import numpy as np

from dagw_jax.graphs.dag import Dag, topological_order
from dagw_jax.scoring import tuning
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.best_graph import edge_probability_given
from dagw_jax.search.parent_tables import COLD, ParentTables
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target

MOST_VARIABLES = 5000
_ROUNDS, _CHAINS = 12, 4
_SHAKEN_SHARE = 0.1


def check_learnable(problem: Problem, prior: Prior | None) -> None:
    """Raise unless the order of this problem can be learned under `prior`."""
    if prior is not None and float(prior.c) != 2:
        raise ValueError(
            f"Learning the order needs compatible shapes, c=2. With c={float(prior.c):g}, graphs "
            "that the data cannot tell apart score differently, so the prior would pick the "
            "directions. Use Prior(c=2), or no prior."
        )
    if problem.size > MOST_VARIABLES:
        raise ValueError(
            f"Beyond {MOST_VARIABLES:,} variables the order cannot be learned. Give one."
        )


def _admissible(problem: Problem, tiers: np.ndarray, wish: np.ndarray) -> np.ndarray:
    """Ranks that follow the tiers and the required edges, and otherwise the keys `wish`."""
    needs = {node: row[row < problem.size].tolist() for node, row in enumerate(problem.required)}
    sorter, rank = graphlib.TopologicalSorter(needs), np.empty(problem.size, np.int32)
    ready: list[tuple[int, float, int]] = []
    sorter.prepare()
    for place in range(problem.size):
        for node in sorter.get_ready():
            heapq.heappush(ready, (tiers[node], wish[node], node))
        rank[node := heapq.heappop(ready)[2]] = place
        sorter.done(node)
    return rank


def _tree_ranks(unit: np.ndarray, root: int) -> np.ndarray:
    """The order in which a maximum spanning tree of the correlations grows from `root`."""
    size = unit.shape[1]
    rank, link = np.empty(size), np.zeros(size)
    link[root] = 1
    for place in range(size):
        rank[node := link.argmax()] = place
        link = np.where(link < 0, -1, np.maximum(link, np.abs(unit[:, node] @ unit)))
        link[node] = -1
    return rank


def _tuned(problem: Problem, prior: Prior, graph: np.ndarray, width: int) -> Prior:
    """One scale, b and the edge probability. A scale for each node would favour its direction."""
    arrays: Any = problem.widen(graph, width), topological_order(graph, range(problem.size))
    start = tuning.coordinates_of(prior, ("scale", "b", "edge_probability"))
    arguments = jax.tree.map(
        np.asarray, (start, prior, Dag(*arrays), (problem.rows, problem.degrees), [])
    )
    point, _ = tuning.compiled_ascend(
        tuning.graph_objective, tuning.default_optimizer(20), 20, *arguments
    )
    found = jax.device_get(tuning.prior_at(point, prior))
    # The search may try each pair in both directions, which therefore share its prior mass.
    return Prior(found.scale, 2.0, found.b, found.edge_probability / 2)


def learn_order(
    problem: Problem, prior: Prior | None, tiers: np.ndarray
) -> tuple[np.ndarray, Prior, np.ndarray]:
    """The best order found, the prior that scored it, and its graph, in the problem's labels."""
    rng, size, tune = np.random.default_rng([problem.seed, 3]), problem.size, prior is None
    prior = prior or Prior(1.0, 2.0, 3.0, min(0.3, 3 / size))
    unit = problem.rows / np.linalg.norm(problem.rows, axis=0)
    roots = rng.integers(0, size, _CHAINS if size <= 500 else _CHAINS // 2)
    ranks = np.stack([_admissible(problem, tiers, _tree_ranks(unit, root)) for root in roots])
    graphs = np.stack([problem.required] * len(ranks))
    tables = ParentTables(
        Target(problem, prior, edge_probability_given(problem, prior, graphs[0])), tiers, rng
    )
    tables.extend(ranks, graphs)
    rounds = max(round(_ROUNDS * problem.effort), 2)
    best: tuple[float, np.ndarray, np.ndarray] = -np.inf, ranks[0], graphs[0]
    for done in range(rounds):
        problem.progress("ordering", done, rounds)
        # The barriers between orders grow with the number of rows.
        hottest = max(3, problem.count / 60) * rng.lognormal(0, 0.7, len(ranks))
        hottest[0] = COLD * 4
        ranks, graphs, totals = tables.reorder(ranks, hottest)
        totals = totals.round(5)  # equivalent graphs tie, and rounding must not choose among them
        if totals.max() > best[0] + 1e-4:
            best = totals.max(), ranks[totals.argmax()], graphs[totals.argmax()]
        if (tune and done in (rounds // 6, rounds // 2)) or prior.edge_beta:
            prior = _tuned(problem, prior, best[2], min(16, size)) if tune else prior
            tables.retarget(Target(problem, prior, edge_probability_given(problem, prior, best[2])))
            best = tables.target.scores(tables.nodes, best[2]).sum(), *best[1:]
        if done == rounds - 1:
            break
        # The first chain polishes the best order, and the weakest restarts from a shaken copy.
        ranks, weakest = ranks.copy(), 1 + totals[1:].argmin()
        ranks[0], graphs = best[1], problem.assign(graphs, 0, best[2])
        if done >= rounds // 3:
            wish, moved = best[1].astype(float), rng.choice(size, max(int(size * _SHAKEN_SHARE), 2))
            wish[moved] = rng.uniform(-1, size, len(moved))
            ranks[weakest], graphs[weakest] = _admissible(problem, tiers, wish), graphs[0]
        tables.extend(ranks, graphs)
    return np.argsort(best[1]), prior, best[2]
