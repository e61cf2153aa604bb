"""Good graphs from independent searches, each of which starts empty and is cooled slowly.

A wrong order costs extra edges, and so many more in a long table that no move gets out of it. So a
search first sees the table as if it had a few hundred rows, and draws its orders at a temperature
that melts their differences. Then it cools, and the rows get their full weight.
"""

import math
from typing import NamedTuple

import numpy as np

from dagw_jax._streams import Stream, generator
from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.orders.reordering import Temperatures
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.host_scores import host_scores
from dagw_jax.search.orders import tuning
from dagw_jax.search.orders.budget import Budget
from dagw_jax.search.orders.crossing import Scored, best_of
from dagw_jax.search.orders.matrices import Tiers
from dagw_jax.search.orders.moving import DagTarget, Leg, moved
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import edge_probability_given

_FIRST_ROWS = 500
_ROW_GROWTH = 4  # at most, from one stage to the next
# Orders set between these temperatures, which grow with the rows. Dense graphs need both ends.
_ROWS_PER_NAT = 8, 40
_LEAST_TEMPERATURES = 3.0, 1.5
_REHEATED = 15.0  # once more rows count: enough to pass through a few extra edges
_COOL, _COLD, _GREEDY = 1.2, 0.3, 1e-3
_LIVELY_PARENTS = 0.9  # nearly the posterior's, so that two parents that only help together meet
_ROUNDS, _STEPS_PER_ROUND = (2, 8), 32  # of a stage, each at one temperature


class Stage(NamedTuple):
    """A stretch of the search, over which the temperatures fall by a constant factor."""

    share: float  # of the steps
    weight: float  # of each row
    first: Temperatures
    last: Temperatures
    tunes: bool = False  # afterwards


class Annealed(NamedTuple):
    """Where the searches ended."""

    target: DagTarget  # under the prior that was given or tuned
    ends: list[Scored]
    best: Scored

    @property
    def lag(self) -> float:
        """Of the worst end behind the best graph, in nats."""
        return max(self.best.scores.sum() - min(end.scores.sum() for end in self.ends), 0.0)


def _stages(rows: int) -> list[Stage]:
    def at(temperature: float) -> Temperatures:
        return Temperatures(temperature, min(temperature, _LIVELY_PARENTS))

    first_rows = min(rows, _FIRST_ROWS)
    hot, warm = np.maximum(first_rows / np.array(_ROWS_PER_NAT), _LEAST_TEMPERATURES).tolist()
    growths = math.ceil(math.log(rows / first_rows, _ROW_GROWTH))
    weight, *later = np.geomspace(first_rows / rows, 1, growths + 1).tolist()
    return [
        Stage(0.05, weight, at(hot), Temperatures(hot, _COLD), tunes=True),
        Stage(0.5, weight, at(hot), at(warm)),
        Stage(0.25, weight, at(warm), at(_COOL)),
        *(Stage(0.1, weight, at(_REHEATED), at(_COOL)) for weight in later),
        Stage(0.05, 1.0, at(_COOL), at(_GREEDY), tunes=True),
        Stage(0.15, 1.0, at(_COOL), at(_COLD)),
        Stage(0.05, 1.0, at(_COLD), at(_GREEDY), tunes=True),
    ]


def scored(target: DagTarget, graph: Parents) -> Scored:
    """With all rows at their full weight."""
    problem, nodes = target.problem, np.arange(len(graph))
    return Scored(graph, host_scores(problem, target.prior, target.edge_probability, nodes, graph))


def _given(target: DagTarget, prior: Prior, graph: Parents, weight: float = 1.0) -> DagTarget:
    """A beta prior takes its mean given the graph."""
    return target.under(prior, edge_probability_given(target.problem, prior, graph), weight)


def _run(
    stage: Stage, target: DagTarget, graphs: list[Parents], steps: float, rng: np.random.Generator
) -> list[Parents]:
    rounds = int(np.clip(steps / _STEPS_PER_ROUND, *_ROUNDS))
    for done, temperatures in enumerate(np.geomspace(stage.first, stage.last, rounds)):
        target.problem.run.meter("ordering", done, rounds)
        target = _given(target, target.prior, graphs[0], stage.weight)
        legs = [Leg(target, graph) for graph in graphs]
        graphs = moved(legs, math.ceil(steps / rounds), Temperatures(*temperatures), rng)
    return graphs


def _polished(target: DagTarget, best: Scored, rng: np.random.Generator) -> Scored:
    """After one greedy move around every node."""
    steps, greedy = len(target.problem.children), Temperatures(_GREEDY, _GREEDY)
    (graph,) = moved([Leg(target, best.graph)], steps, greedy, rng)
    return best_of([best, scored(target, graph)])


def anneal(
    problem: Problem, tiers: Tiers, prior: Prior | None, work: Budget, rival: Parents | None = None
) -> Annealed:
    """Without a prior, one is tuned on the best graphs. An earlier `rival` counts among those."""
    rng = generator(problem.run.seed, Stream.ANNEALING if rival is None else Stream.RIVAL_ANNEALING)
    empty, meter = problem.padding.tidy(problem.constraints.required), problem.run.meter
    best = empty if rival is None else rival
    graphs, stages = [empty] * work.chains, _stages(problem.data.degrees)
    first = prior or tuning.first_prior(problem)
    target = DagTarget(problem, tiers, first, edge_probability_given(problem, first, best))
    meter.plan(whole := sum(stage.share for stage in stages))
    for stage in stages:
        with meter.part(stage.share):
            graphs = _run(stage, target, graphs, work.annealing * stage.share / whole, rng)
        if stage.tunes:
            best = best_of([scored(target, graph) for graph in (best, *graphs)]).graph
            target = _given(target, prior or tuning.tuned(problem, tiers, target.prior, best), best)
    ends = [scored(target, graph) for graph in graphs]
    return Annealed(target, ends, _polished(target, best_of([scored(target, best), *ends]), rng))
