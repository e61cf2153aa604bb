"""The host's side of the kernel over DAGs: its posterior, its widths and its journal."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import lax

from dagw_jax._streams import generator
from dagw_jax.graphs.padding import Parents
from dagw_jax.runtime.batching import Job, place, run_jobs
from dagw_jax.runtime.environment import devices, on_cpu
from dagw_jax.sampling.orders import chain
from dagw_jax.sampling.orders.blocks import CANDIDATES
from dagw_jax.sampling.orders.posterior import DagPosterior, Scale
from dagw_jax.sampling.orders.reordering import Temperatures
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.host_scores import terms_with_graph_prior
from dagw_jax.search.orders import matrices
from dagw_jax.search.orders.matrices import Tiers
from dagw_jax.search.problem import Problem

EXACT = Temperatures(1.0, 1.0)
_WIDTHS = np.array([16, *(40 * 2 ** np.arange(9))])  # slots in a row; each is compiled
_SPARE_SLOTS = 2


def _one_by_one(posterior: DagPosterior, stretches: chain.Stretch) -> chain.State:
    return lax.map(lambda stretch: chain.run(posterior, stretch), stretches)


def side_by_side(posterior: DagPosterior, stretches: chain.Stretch) -> chain.State:
    """The kernel for an accelerator. On a CPU, chains would only wait for each other's loops."""
    return jax.vmap(chain.run, in_axes=(None, 0))(posterior, stretches)


class DagTarget:
    """A posterior over all DAGs, with its matrices on the devices.

    With a `weight` below 1, the table counts as that share of its rows.
    """

    def __init__(
        self, problem: Problem, tiers: Tiers, prior: Prior, edge_probability: float
    ) -> None:
        self.problem, self.tiers = problem, tiers
        self.prior, self.edge_probability, self.weight = prior, edge_probability, 1.0
        self.padded = matrices.padded_size(problem.size)
        self._scales = self._placed_scales()
        self._extra_log_odds = self._placed_log_odds()
        self._posteriors: dict[int, DagPosterior] = {}

    def _placed_scales(self) -> tuple[Scale, Scale | None]:
        scale = np.asarray(self.prior.scale, float)
        if scale.ndim < 2:
            return place((matrices.data_scale(self.problem.data, 0.0), None))
        full = scale / self.weight
        return place((matrices.data_scale(self.problem.data, full), matrices.scale_of(full)))

    def _placed_log_odds(self) -> Any:
        return place(matrices.extra_log_odds(self.problem, self.tiers, self.edge_probability))

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes, _posteriors={})
        return other

    def under(self, prior: Prior, edge_probability: float, weight: float = 1.0) -> Self:
        """Another target, which shares what it can with this one."""
        if (prior, edge_probability, weight) == (self.prior, self.edge_probability, self.weight):
            return self
        other = self._with(prior=prior, edge_probability=edge_probability, weight=weight)
        if np.ndim(prior.scale) == 2 and weight != self.weight:
            other._scales = other._placed_scales()
        if len(self.problem.constraints.edge_priors) and edge_probability != self.edge_probability:
            other._extra_log_odds = other._placed_log_odds()
        return other

    def on(self, problem: Problem) -> Self:
        """The same for another draw of the table."""
        other = self._with(problem=problem)
        other._scales = other._placed_scales()
        return other

    def posterior(self, width: int) -> DagPosterior:
        """For rows of this many slots."""
        if width not in self._posteriors:
            self._posteriors[width] = place(self._posterior(width))
        return self._posteriors[width]

    def _posterior(self, width: int) -> DagPosterior:
        problem, scale = self.problem, np.asarray(self.prior.scale, float)
        # Scaling the data down gives the same scores as scaling the prior's matrix up.
        ridge = np.ones(self.padded)
        ridge[: problem.size] = scale / self.weight if scale.ndim < 2 else 0
        after, before = self._scales
        degrees = np.resize(problem.data.node_degrees, self.padded) * self.weight
        return DagPosterior(
            after=after._replace(ridge=ridge),
            before=before and before._replace(ridge=ridge),
            terms=terms_with_graph_prior(
                problem, self.prior, self.edge_probability, degrees, width + CANDIDATES
            ),
            extra_log_odds=self._extra_log_odds,
            movable=np.isin(np.arange(self.padded), problem.children),
        )


class Leg(NamedTuple):
    """What one chain is to do next."""

    target: DagTarget
    graph: Parents
    guide: Parents | None = None  # needed at `EXACT` temperatures


def _in_slots(graph: Parents, padded: int, width: int) -> Parents:
    size = len(graph)
    rows = np.full((padded, width), padded - 1, np.int32)
    rows[:size, : graph.shape[1]] = np.where(graph < size, graph, padded - 1)[:, :width]
    return rows


def stretch_of(
    leg: Leg, steps: int, temperatures: Temperatures, seed: np.ndarray, width: int
) -> chain.Stretch:
    """The kernel's input. All that is random in it follows from the seed."""
    padded, children = leg.target.padded, leg.target.problem.children
    graph = _in_slots(leg.graph, padded, width)
    return chain.Stretch(
        graph=graph,
        guide=graph if leg.guide is None else _in_slots(leg.guide, padded, width),
        temperatures=Temperatures(*map(np.float64, temperatures)),
        steps=np.int32(steps),
        centres=np.resize(generator(seed).permutation(children), padded).astype("int32"),
        seed=seed,
    )


def _job(posterior: DagPosterior, stretches: Sequence[chain.Stretch]) -> Job:
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *stretches)
    return Job(
        kernel=_one_by_one if on_cpu() else side_by_side,
        shared=posterior,
        rows=lambda index: jax.tree.map(lambda leaf: leaf[index], stacked),
        members=np.arange(len(stretches)),
        rows_per_device=1 if on_cpu() else -(-len(stretches) // len(devices())),
    )


def _ends(
    legs: Sequence[Leg], steps: int, temperatures: Temperatures, seeds: np.ndarray
) -> list[Parents]:
    """A chain that fills its slots is run again with more, so padding never limits a family."""
    problem = legs[0].target.problem
    most = max(leg.graph.shape[1] for leg in legs)
    ends: dict[int, Parents] = {}
    widths = iter(_WIDTHS[most + _SPARE_SLOTS <= _WIDTHS].tolist())
    while len(ends) < len(legs):
        width = next(widths)
        groups: dict[DagTarget, list[int]] = {}
        for number, leg in enumerate(legs):
            if number not in ends:
                groups.setdefault(leg.target, []).append(number)
        jobs = [
            _job(
                target.posterior(width),
                [stretch_of(legs[at], steps, temperatures, seeds[at], width) for at in group],
            )
            for target, group in groups.items()
        ]
        states = run_jobs(jobs, report=problem.run.meter.within_chunk)
        for group, state in zip(groups.values(), states):
            for number, graph, is_full in zip(group, *state):
                if not is_full:
                    rows = np.minimum(graph[: problem.size], problem.size)
                    ends[number] = problem.padding.tidy(rows)
    return [ends[number] for number in range(len(legs))]


def moved(
    legs: Sequence[Leg], steps: int, temperatures: Temperatures, rng: np.random.Generator
) -> list[Parents]:
    """Each chain's graph after so many steps. Graphs are tidy, as given and as returned."""
    seeds = rng.integers(0, 2**32, (len(legs), 2), np.uint32)
    if (journal := legs[0].target.problem.run.journal) is None:
        return _ends(legs, steps, temperatures, seeds)
    inputs = steps, temperatures, seeds, *(leg.graph for leg in legs)
    return list(journal.replay(inputs, lambda: _ends(legs, steps, temperatures, seeds)))
