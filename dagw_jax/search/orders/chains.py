"""Chains of whole DAGs, from the ends of their own searches to their draws."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from dagw_jax._streams import Stream, generator
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.search.completing_chains import KeptTables, drawn_model, slowness
from dagw_jax.search.completion import Completed
from dagw_jax.search.diagnostics import Draws, Mixing, Moved, mixing_over_orders
from dagw_jax.search.orders.annealing import Annealed
from dagw_jax.search.orders.budget import Budget
from dagw_jax.search.orders.crossing import rescued
from dagw_jax.search.orders.moving import EXACT, DagTarget, Leg, moved
from dagw_jax.search.orders.rerooting import Rerooter
from dagw_jax.search.refining import TOLERANCE_LIMIT, draws_to_keep, is_unsettled

_SETTLING_ROUNDS = 8
_GUIDES = 4  # the last graphs of each chain's settling
_TABLE_DRAWS = 32  # of a chain, in the first pass


class Recorded(NamedTuple):
    """Draws that are spread evenly over the run."""

    draws: Draws
    mixing: Mixing
    moved: Moved
    steps: int  # of each chain
    tables: tuple[Completed, ...]


def _changed(graphs: list[Parents], before: list[Parents]) -> Moved:
    """Where each chain's graph has other parents than it had `before`."""
    padding = Padding(len(graphs[0]))
    pairs = (
        padding.alike([padding.tidy(new), padding.tidy(old)]) for new, old in zip(graphs, before)
    )
    return np.column_stack([np.any(new != old, axis=1) for new, old in pairs])


class _Chains:
    """Each has its own edge probability under a beta prior, and its own completed table."""

    def __init__(self, annealed: Annealed) -> None:
        self.problem, self.prior = annealed.target.problem, annealed.target.prior
        self.rng = generator(self.problem.run.seed, Stream.CHAINS_OVER_ORDERS)
        self.graphs = [rescued(end, annealed.ends).graph for end in annealed.ends]
        self.moved = _changed(self.graphs, [end.graph for end in annealed.ends])
        self.targets = [annealed.target] * len(self.graphs)
        self.guides = [[graph] for graph in self.graphs]
        self.rerooted = Rerooter(self.problem, annealed.target.tiers)
        first = self.problem.completion
        self.completions = [] if first is None else [first] * len(self.graphs)
        self.kept = None if first is None else KeptTables(first, len(self.graphs))

    def draw_tables(self) -> None:
        """Each chain's unknown cells and factors, given its graph."""
        for chain, completion in enumerate(self.completions):
            target = self.targets[chain]
            model = drawn_model(target.problem.data, self.prior, self.graphs[chain], self.rng)
            self.completions[chain] = completion = completion.redrawn(model, self.rng)
            self.targets[chain] = target.on(self.problem.completed_as(completion.summary))

    def _with_drawn_chance(self, target: DagTarget, graph: Parents) -> DagTarget:
        if self.prior.edge_beta is None:
            return target
        a, b = map(float, self.prior.edge_beta)
        edges = self.problem.padding.counts(graph).sum()
        chance = self.rng.beta(a + edges, b + self.problem.pairs - edges)
        return target.under(self.prior, np.clip(chance, 1e-300, 1 - np.finfo(float).eps))

    def _guide(self, chain: int) -> Parents:
        """Another chain's graph leads to the places where the two differ."""
        whose = self.rng.integers(len(self.guides)) if self.rng.random() < 1 / 4 else chain
        return self.guides[whose][self.rng.integers(len(self.guides[whose]))]

    def advance(self, steps: int) -> None:
        """All chains, under the posterior."""
        legs = [
            Leg(self._with_drawn_chance(target, graph), graph, self._guide(chain))
            for chain, (target, graph) in enumerate(zip(self.targets, self.graphs))
        ]
        ends = moved(legs, steps, EXACT, self.rng)
        self.graphs = [self.rerooted(graph, self.rng) for graph in ends]

    def settle(self, steps: float) -> None:
        """From modes to typical graphs. The guides stay as they are at the end of this."""
        completion = self.problem.completion
        rounds = round(_SETTLING_ROUNDS * (1 if completion is None else slowness(completion)))
        for done in range(rounds):
            self.problem.run.meter("warming up", done, rounds)
            self.draw_tables()
            self.advance(math.ceil(steps / rounds))
            for guides, graph in zip(self.guides, self.graphs):
                guides[:] = [*guides, graph][-_GUIDES:]

    def record(self, count: int, thinning: int, steps_per_table: float, stage: str) -> Draws:
        """So many graphs of each chain."""
        padding, drawn = self.problem.padding, []
        pieces = max(round(thinning / steps_per_table), 1)
        draws_per_table = max(round(steps_per_table / thinning), 1)
        for done in range(count):
            self.problem.run.meter(stage, done, count)
            for _ in range(pieces):
                if self.kept is not None and done % draws_per_table == 0:
                    self.draw_tables()
                    self.kept.offer(self.completions)
                self.advance(math.ceil(thinning / pieces))
            drawn += self.graphs
        by_draw = np.stack(padding.alike(drawn))
        return by_draw.reshape(count, len(self.graphs), *by_draw.shape[1:]).transpose(2, 1, 0, 3)


def _thinned(draws: Draws, tolerance: float) -> Int[np.ndarray, "p chains fewer width"]:
    """Before a doubling, which is to add as many again."""
    size, chains, count, width = draws.shape
    return draws[:, :, 1::2] if chains * count >= draws_to_keep(tolerance, size, width) else draws


def sample(annealed: Annealed, budget: Budget) -> Recorded:
    """The first pass, which is doubled for as long as a tolerance asks for it."""
    chains = _Chains(annealed)
    problem, run = chains.problem, chains.problem.run
    run.meter.plan(budget.settling + budget.sampling * (1 if run.tolerance is None else 2))
    with run.meter.part(budget.settling):
        chains.settle(budget.settling)
    per_table = math.inf
    if problem.completion is not None:
        per_table = budget.sampling / (_TABLE_DRAWS * slowness(problem.completion))
    per_table = min(per_table, budget.sampling * TOLERANCE_LIMIT)

    steps = budget.sampling
    with run.meter.part(steps):
        draws = chains.record(budget.draws, budget.thinning, per_table, "sampling")
    mixing = mixing_over_orders(draws, chains.moved)
    while run.tolerance is not None and steps < TOLERANCE_LIMIT * budget.sampling:
        if not is_unsettled(mixing, run.tolerance).any():
            break
        earlier = _thinned(draws, run.tolerance)
        count = earlier.shape[2]
        run.meter.plan(2)
        with run.meter.part(1):
            later = chains.record(count, steps // count, per_table, "refining")
        draws = np.concatenate(problem.padding.alike([earlier, later]), axis=2)
        mixing, steps = mixing_over_orders(draws, chains.moved), 2 * steps
    tables = chains.kept.spread() if chains.kept else ()
    return Recorded(draws, mixing, chains.moved, steps, tables)
