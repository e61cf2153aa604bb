"""`order="learn"`: iterated search over orders, with parent sets from the shared walk.

Each round alternates two batched steps for several chains. The walk climbs, from warm starts, to
the parents that each node would take if one of its neighbours changed sides, and adds them to the
node's table. Then nodes are reinserted, scored from those tables, under falling temperature.
"""

import graphlib
import heapq
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.padding import Parents
from dagw_jax.scoring.bound import ANCHORS
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.host_scores import host_scores
from dagw_jax.search.parent_tables import LAST_TEMPERATURE, Orders, ParentTables
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target, edge_probability_given
from dagw_jax.search.tuner import tuned_edge_probability

Ranks = Int[np.ndarray, " p"]
"""Each node's place in an order."""

MOST_VARIABLES = 5000
_ROUNDS = 12
_CHAINS = 4
_LARGE = 500  # variables; beyond it, half as many chains run
_SHAKEN_SHARE = 0.1  # of the nodes, which a restart moves to random places
_FIRST_NEIGHBOURS, _DENSEST_START = 3, 0.3  # give the edge probability before any tuning
_TUNING_STEPS = 20
_TUNING_REACH = 3.0  # of one round, on the log scale: its graph may still be poor
_TUNING_DIFFERENCE = 1e-5
_TUNING_DIGITS = 2  # so that the rounding of the data does not reach the search
# The barriers between orders grow with the number of rows, and so does the first temperature.
_ROWS_PER_NAT = 60
_LEAST_TEMPERATURE = 3
_TEMPERATURE_SPREAD = 0.7  # between chains, on the log scale
_POLISHING_TEMPERATURE = 4 * LAST_TEMPERATURE
_DIGITS = 5  # of a score: equivalent graphs tie, and rounding must not choose among them
_LEAST_GAIN = 1e-4


class LearnedOrder(NamedTuple):
    """The result, in the problem's labels."""

    order: Int[np.ndarray, " p"]
    prior: Prior  # that scored it
    graph: Parents


class _Best(NamedTuple):
    score: float
    rank: Ranks
    graph: Parents


class _Round(NamedTuple):
    """What follows a round's annealing."""

    tunes: bool
    restarts: bool  # the weakest chain, from a shaken copy of the best order


def check_learnable(problem: Problem, prior: Prior | None) -> None:
    """Raise unless the order of this problem can be learned under `prior`."""
    if prior is not None and float(prior.c) != 2:
        raise ValueError(
            f"Learning the order needs compatible shapes, c=2. With c={float(prior.c):g}, graphs "
            "that the data cannot tell apart score differently, so the prior would pick the "
            "directions. Use Prior(c=2), or no prior."
        )
    if len(problem.children) > MOST_VARIABLES:
        raise ValueError(
            f"Beyond {MOST_VARIABLES:,} variables the order cannot be learned. Give one."
        )


def _rounds(effort: float, tune: bool) -> list[_Round]:
    count = max(round(_ROUNDS * effort), 2)
    tuning_rounds = (count // 6, count // 2) if tune else ()
    return [_Round(number in tuning_rounds, number >= count // 3) for number in range(count)]


def _admissible(problem: Problem, tiers: np.ndarray, wish: Float[np.ndarray, " p"]) -> Ranks:
    """Ranks that follow the tiers and the required edges, and otherwise the keys `wish`."""
    required, roots = problem.constraints.required, problem.constraints.roots
    wish = np.append(np.arange(roots), wish[roots:])  # they have a tier of their own
    needs = {node: row[row < problem.size].tolist() for node, row in enumerate(required)}
    sorter = graphlib.TopologicalSorter(needs)
    sorter.prepare()
    rank = np.empty(problem.size, np.int32)
    ready: list[tuple[int, float, int]] = []
    for place in range(problem.size):
        for node in sorter.get_ready():
            heapq.heappush(ready, (tiers[node], wish[node], node))
        _, _, node = heapq.heappop(ready)
        rank[node] = place
        sorter.done(node)
    return rank


def _tree_ranks(unit: Float[np.ndarray, "m p"], root: int) -> Float[np.ndarray, " p"]:
    """The order in which a maximum spanning tree of the correlations grows from `root`."""
    size = unit.shape[1]
    rank = np.empty(size)
    in_tree = np.zeros(size, bool)
    link = np.zeros(size)  # each node's strongest correlation with the tree
    link[root] = 1
    for place in range(size):
        node = np.where(in_tree, -1, link).argmax()
        rank[node] = place
        in_tree[node] = True
        link = np.maximum(link, np.abs(unit[:, node] @ unit))
    return rank


def _first_orders(problem: Problem, tiers: np.ndarray, rng: np.random.Generator) -> Orders:
    unit = problem.data.rows / np.linalg.norm(problem.data.rows, axis=0)
    chains = _CHAINS if problem.size <= _LARGE else _CHAINS // 2
    roots = rng.integers(0, problem.size, chains)
    ranks = np.stack([_admissible(problem, tiers, _tree_ranks(unit, root)) for root in roots])
    return Orders(ranks, np.stack([problem.constraints.required] * chains))


def _first_temperatures(problem: Problem, chains: int, rng: np.random.Generator) -> np.ndarray:
    typical = max(_LEAST_TEMPERATURE, problem.data.count / _ROWS_PER_NAT)
    temperatures = typical * rng.lognormal(0, _TEMPERATURE_SPREAD, chains)
    temperatures[0] = _POLISHING_TEMPERATURE
    return temperatures


def _next_orders(
    tables: ParentTables, orders: Orders, scores: np.ndarray, best: _Best, restart: bool
) -> Orders:
    """The first chain polishes the best order. The weakest may restart near it."""
    problem, rng = tables.problem, tables.rng
    ranks = orders.ranks.copy()
    ranks[0] = best.rank
    graphs = problem.padding.assign(orders.graphs, 0, best.graph)
    if restart:
        wish = best.rank.astype(float)
        moved = rng.choice(problem.size, max(int(problem.size * _SHAKEN_SHARE), 2))
        wish[moved] = rng.uniform(-1, problem.size, len(moved))
        weakest = 1 + scores[1:].argmin()
        ranks[weakest] = _admissible(problem, tables.tiers, wish)
        graphs[weakest] = graphs[0]
    return Orders(ranks, graphs)


def _tuned(problem: Problem, prior: Prior, graph: Parents) -> Prior:
    """One scale, b and the edge probability. A scale for each node would favour its direction."""
    from scipy.optimize import minimize  # it is slow to import

    child = problem.children
    parents = problem.padding.tidy(graph[child])
    # The search may try a pair in both directions, which therefore share its prior mass.
    chance = tuned_edge_probability(problem, graph, problem.pairs + math.comb(len(child), 2))

    def prior_at(point: np.ndarray) -> Prior:
        return Prior(math.exp(point[0]), 2.0, 2 + math.exp(point[1]), chance)

    def loss(point: np.ndarray) -> float:
        centre, deviation = ANCHORS["b"]
        scores = host_scores(problem, prior_at(point), chance, child, parents)
        return ((point[1] - centre) / deviation) ** 2 / 2 - scores.sum()

    start = np.log([float(prior.scale), float(prior.b) - 2])
    bounds = start[:, None] + [-_TUNING_REACH, _TUNING_REACH]
    options = {"eps": _TUNING_DIFFERENCE, "maxiter": _TUNING_STEPS}
    found = minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)
    return prior_at(found.x.round(_TUNING_DIGITS))


def learn_order(problem: Problem, prior: Prior | None, tiers: np.ndarray) -> LearnedOrder:
    """The best order that is found within the tiers, under `prior` or one that is tuned."""
    rng = np.random.default_rng([problem.run.seed, 3])
    rounds = _rounds(problem.run.effort, tune=prior is None)
    if prior is None:
        prior = Prior(c=2.0, edge_probability=min(_DENSEST_START, _FIRST_NEIGHBOURS / problem.size))

    def target(prior: Prior, graph: Parents) -> Target:
        chance = edge_probability_given(problem, prior, graph)
        return Target(problem, prior, chance, runs_long=True)

    orders = _first_orders(problem, tiers, rng)
    best = _Best(-np.inf, orders.ranks[0], orders.graphs[0])
    tables = ParentTables(target(prior, best.graph), tiers, rng)
    for done, this_round in enumerate(rounds):
        problem.run.meter("ordering", done, len(rounds))
        tables.extend(orders)
        temperatures = _first_temperatures(problem, len(orders.ranks), rng)
        orders, scores = tables.reorder(orders.ranks, temperatures)
        scores = scores.round(_DIGITS)
        leader = scores.argmax()
        if scores[leader] > best.score + _LEAST_GAIN:
            best = _Best(scores[leader], orders.ranks[leader], orders.graphs[leader])
        if this_round.tunes:
            prior = _tuned(problem, prior, best.graph)
        if this_round.tunes or prior.edge_beta:
            tables.retarget(target(prior, best.graph))
            best = best._replace(score=tables.target.scores(tables.nodes, best.graph).sum())
        orders = _next_orders(tables, orders, scores, best, this_round.restarts)
    return LearnedOrder(np.argsort(best.rank), prior, best.graph)
