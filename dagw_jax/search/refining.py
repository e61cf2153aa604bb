"""Recording the chains: all nodes once, and then longer and longer those that are least sure."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dagw_jax.search.budget import THINNING, Budget, step_costs
from dagw_jax.search.chains import Chains, Nodes
from dagw_jax.search.diagnostics import BATCHES, UNMIXED_RHAT, Draws, Mixing

TOLERANCE_LIMIT = 128  # times the work of the first pass
_SETTLED_ERROR = 0.025  # without a tolerance, a node with a smaller error is not refined
_DOUBLINGS = 4  # at most, without a tolerance
_FEWEST_ROWS = 128  # a walk of fewer chains takes as long as one of this many
_CHEAP_WORK = 4e7  # a doubling that takes less time than this work is always worth its while
_FIRST_DRAWS = 16, 512  # of a chain, the fewest and the most
_USUAL_DRAWS = 1024  # of a node; then a doubling thins its draws instead of adding to them
_MOST_SLOTS = 2**26  # in the draws of all nodes; the last doubling may pass it
_FINEST_TOLERANCE = 1e-6  # stands in for finer ones, whose squares could overflow


class Sample(NamedTuple):
    """Nodes that have run equally long, with draws that are spread over that run."""

    nodes: Nodes
    draws: Draws
    mixing: Mixing
    steps: int  # of each chain

    def subset(self, chosen: Bool[np.ndarray, " nodes"]) -> "Sample":
        """Some of the nodes."""
        of_chosen = Mixing(*(values[chosen] for values in self.mixing))
        return Sample(self.nodes[chosen], self.draws[chosen], of_chosen, self.steps)

    @property
    def work(self) -> Float[np.ndarray, " nodes"]:
        """What each node's run has cost, and what doubling it would cost."""
        return step_costs(self.nodes) * self.draws.shape[1] * self.steps


def _first_pass(chains: Chains, nodes: Nodes, steps: int) -> Sample:
    count = BATCHES * round(np.clip(steps / THINNING, *_FIRST_DRAWS) / BATCHES)
    thinning = max(round(steps / count), 1)
    draws = chains.record(nodes, count, thinning, "sampling")
    return Sample(nodes, draws, chains.mixing(nodes, draws), count * thinning)


def _doubled(chains: Chains, sample: Sample, enough_draws: float) -> Sample:
    """Run the nodes as long again."""
    earlier = sample.draws
    if chains.count * earlier.shape[2] >= enough_draws:
        earlier = earlier[:, :, 1::2]
    count = earlier.shape[2]
    later = chains.record(sample.nodes, count, sample.steps // count, "refining")
    draws = np.concatenate(chains.padding.alike([earlier, later]), axis=2)
    return Sample(sample.nodes, draws, chains.mixing(sample.nodes, draws), 2 * sample.steps)


def is_unsettled(of_nodes: Mixing, tolerance: float) -> Bool[np.ndarray, " nodes"]:
    """An error from chains that disagree is itself unsure, so it has to be lower."""
    disagree = of_nodes.rhat > UNMIXED_RHAT
    return of_nodes.error > np.where(disagree, tolerance / 2, tolerance)


def _least_sure(
    sample: Sample, tolerance: float, work: float, together: bool
) -> Bool[np.ndarray, " nodes"]:
    """The unsettled nodes with the largest errors, as many as `work` can double."""
    unsettled = is_unsettled(sample.mixing, tolerance)
    if together:
        return np.full(len(unsettled), unsettled.any() and sample.work.sum() <= work)
    order = np.argsort(-sample.mixing.error, kind="stable")
    work_so_far = np.cumsum((sample.work * unsettled)[order])
    return unsettled & (work_so_far <= work)[np.argsort(order)]


def _time_as_work(sample: Sample, chosen: Bool[np.ndarray, " nodes"]) -> float:
    rows = sample.draws.shape[1] * max(chosen.sum(), 1)
    return float(sample.work[chosen].sum() * max(_FEWEST_ROWS / rows, 1))


def growth_to_reach(errors: Any, tolerance: float) -> Any:
    """By what factor doublings lengthen a run, if each error falls with the root of the steps."""
    growth = (errors / max(tolerance, _FINEST_TOLERANCE)) ** 2
    return 2 ** np.ceil(np.log2(np.maximum(growth, 1)))


def work_to_reach(sample: Sample, tolerance: float) -> float:
    """How much further work that takes."""
    return float(np.sum(sample.work * (growth_to_reach(sample.mixing.error, tolerance) - 1)))


def draws_to_keep(tolerance: float, size: int, width: int) -> float:
    """With that many, even independent draws have at most half of the error that is allowed."""
    enough = max(max(tolerance, _FINEST_TOLERANCE) ** -2, _USUAL_DRAWS)
    return min(enough, _MOST_SLOTS / (size * width))


def _refine_within_budget(chains: Chains, sample: Sample, work: float) -> list[Sample]:
    meter = chains.tuner.problem.run.meter
    meter.plan(work)
    finished = []
    for _ in range(_DOUBLINGS):
        affordable = work if chains.are_coupled else work / 2  # the rest is for later doublings
        chosen = _least_sure(sample, _SETTLED_ERROR, affordable, chains.are_coupled)
        if not chosen.any() or _time_as_work(sample, chosen) > max(work, _CHEAP_WORK):
            break
        finished.append(sample.subset(~chosen))
        sample = sample.subset(chosen)
        work -= sample.work.sum()
        with meter.part(sample.work.sum()):
            sample = _doubled(chains, sample, _USUAL_DRAWS)
    return [*finished, sample]


def _refine_to_tolerance(chains: Chains, sample: Sample, tolerance: float) -> list[Sample]:
    meter = chains.tuner.problem.run.meter
    work = TOLERANCE_LIMIT * _time_as_work(sample, np.ones(len(sample.nodes), bool))
    enough_draws = draws_to_keep(tolerance, chains.size, sample.draws.shape[3])
    finished = []
    while (chosen := _least_sure(sample, tolerance, work, chains.are_coupled)).any():
        if (cost := _time_as_work(sample, chosen)) > work:
            break
        finished.append(sample.subset(~chosen))
        sample = sample.subset(chosen)
        meter.plan(min(cost + work_to_reach(sample, tolerance), work))
        work -= cost
        with meter.part(cost):
            sample = _doubled(chains, sample, enough_draws)
    return [*finished, sample]


def record_nodes(chains: Chains, nodes: Nodes, budget: Budget) -> list[Sample]:
    """Draws of these nodes, in groups by the length of their run."""
    run = chains.tuner.problem.run
    with run.meter.part(budget.chains * budget.sampling_steps):
        sample = _first_pass(chains, nodes, budget.sampling_steps)
    if run.tolerance is None:
        work = budget.refining_steps / (budget.chains * budget.sampling_steps) * sample.work.sum()
        samples = _refine_within_budget(chains, sample, work)
    else:
        samples = _refine_to_tolerance(chains, sample, run.tolerance)
    return [sample for sample in samples if len(sample.nodes)]


def tolerance_clause(errors: Float[np.ndarray, " p"], tolerance: float | None) -> str:
    """The end of a sampler's reason to stop."""
    if tolerance is None:
        return ""
    if (short := np.sum(errors > tolerance)) == 0:
        return f"; all met the tolerance of {tolerance:g}"
    return (
        f"; {short} missed the tolerance of {tolerance:g} at the limit of "
        f"{TOLERANCE_LIMIT} times the first pass"
    )
