"""Chains that each have a completed table of their own, and draw it again between walks.

That is data augmentation: given its table a chain walks as any other does, and given its graph it
draws the parameters, and from those the missing cells and the factors.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dagw_jax.gaussian.conditioning import Whitening, whitening_of
from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.walk import Schedule
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.blocks import families_by_size, log_pivots
from dagw_jax.search.budget import THINNING, Budget
from dagw_jax.search.chains import Chains
from dagw_jax.search.completion import MOSTLY_UNKNOWN, Completed, Completion
from dagw_jax.search.problem import Scatter
from dagw_jax.search.target import Target

_SETTLING_WALKS, _SETTLING_STEPS = 6, 16
_FEWEST_STEPS = 16  # between two draws of a table
# Draws of a chain's table in the first pass. Those of a large table cost more than its walks.
_DRAWS = 8, 24
_DRAWN_CELLS = 2**21
_SLOWEST = 8  # times as many walks and draws, where a column is mostly unknown
# Tables that the result keeps, over all chains.
_KEPT = 16, 64
_KEPT_CELLS = 2**17


def drawn_model(data: Scatter, prior: Prior, graph: Parents, rng: np.random.Generator) -> Whitening:
    """Coefficients and variances from their posterior given the graph."""
    size = len(graph)
    coefficients, variances = np.zeros(graph.shape), np.zeros(size)
    scale = np.asarray(prior.scale, float)
    for alike in families_by_size(data.rows, scale, np.arange(size), graph, data.omitted):
        count, blocks = alike.parent_count, alike.posterior
        degrees = data.node_degrees[alike.index]
        freedom = (float(prior.c) - 1) * count + float(prior.b) + degrees - 2
        variance = np.exp(log_pivots(blocks)[:, -1]) / rng.chisquare(freedom, len(blocks))
        of_parents, cross = blocks[:, :-1, :-1], blocks[:, :-1, -1:]
        noise = np.linalg.cholesky(of_parents) @ rng.standard_normal(cross.shape)
        drawn = np.linalg.solve(of_parents, cross + np.sqrt(variance)[:, None, None] * noise)
        coefficients[alike.index, :count] = drawn[:, :, 0]
        variances[alike.index] = variance
    return whitening_of(graph, coefficients, variances)


def slowness(first: Completion) -> float:
    """How many times as many draws of the table are needed, where a column is mostly unknown."""
    known_share = 1 - first.unknown.mean(axis=0).max()
    return float(np.clip((1 - MOSTLY_UNKNOWN) / known_share, 1, _SLOWEST))


class KeptTables:
    """Some of the chains' tables, from a run whose length is not known beforehand."""

    def __init__(self, first: Completion, chains: int) -> None:
        self._chains = chains
        self._wanted = int(np.clip(_KEPT_CELLS / first.summary.rows.size, *_KEPT))
        self._kept: list[list[Completed]] = []  # those of all chains, at every stride-th offer
        self._offers, self._stride = 0, 1

    def offer(self, completions: Sequence[Completion]) -> None:
        """Each chain's next table."""
        if self._offers % self._stride == 0:
            self._kept.append([completion.summary for completion in completions])
        self._offers += 1
        if len(self._kept) * self._chains > 2 * self._wanted:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def spread(self) -> tuple[Completed, ...]:
        """Some that are spread evenly over the run."""
        count = min(max(self._wanted // self._chains, 1), len(self._kept))
        chosen = np.linspace(len(self._kept) - 1, 0, count).round().astype(int)
        return tuple(table for offer in chosen for table in self._kept[offer])


class CompletingChains(Chains):
    """They go on from chains that have warmed up on one shared table."""

    def __init__(self, warm: Chains, budget: Budget) -> None:
        super().__init__(warm.tuner, np.split(warm.parents, warm.count), warm.rng)
        self.jumps, self.moved = warm.jumps, warm.moved
        first = self.tuner.problem.completion
        assert first is not None
        self._completions = [first] * self.count
        draws = np.clip(_DRAWN_CELLS / first.table.size, *_DRAWS)
        self._steps_per_draw = budget.sampling_steps / draws
        self._slowness = slowness(first)
        self._steps_per_draw = max(self._steps_per_draw / self._slowness, _FEWEST_STEPS)
        self.kept = KeptTables(first, self.count)

    @property
    def are_coupled(self) -> bool:
        """Always, through the table."""
        return True

    def _targets(self, shared: Target) -> Iterator[tuple[Target, slice]]:
        for chain, completion in enumerate(self._completions):
            own = slice(chain * self.size, (chain + 1) * self.size)
            data = shared.problem.completed_as(completion.summary).data
            model = drawn_model(data, shared.prior, self.padding.tidy(self.parents[own]), self.rng)
            self._completions[chain] = completion.redrawn(model, self.rng)
            problem = shared.problem.completed_as(self._completions[chain].summary)
            yield Target(problem, shared.prior, shared.edge_probability), own
        self.kept.offer(self._completions)

    def _draws_per_walk(self, thinning: int) -> int:
        return min(
            max(round(self._steps_per_draw / thinning), 1), super()._draws_per_walk(thinning)
        )

    def settle(self) -> None:
        """Walk until the first table is forgotten, and tune the prior to the later ones."""
        tuner = self.tuner
        schedule = Schedule(_SETTLING_STEPS, thinning=THINNING)
        walks = round(_SETTLING_WALKS * self._slowness)
        for done in range(walks):
            tuner.problem.run.meter("completing", done, walks)
            walked = self.advance(np.arange(self.size), schedule, regressions=tuner.active)
            if walked.regressions is not None:
                tuner.update(walked.end.parents, walked.regressions)
        self.kept = KeptTables(self._completions[0], self.count)
