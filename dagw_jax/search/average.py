"""`method="average"`: Markov chain Monte Carlo over every node's parent set."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.dag import pad_parents
from dagw_jax.graphs.padding import Parents, place_in_group
from dagw_jax.sampling.walk import DRAWS, ROUND, Schedule
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.chains import Chains
from dagw_jax.search.diagnostics import UNMIXED_ERROR, mixing
from dagw_jax.search.exploration import explore, sweep_steps
from dagw_jax.search.outcome import Mixture, Outcome, Sampled
from dagw_jax.search.problem import Problem
from dagw_jax.search.tuner import Tuner

Draws = Int[np.ndarray, "nodes chains draws width"]

# Work is counted in candidates scored, never in seconds, so that one seed gives one result.
# Its unit is one candidate in one chain for one round of steps. At p=2000, a round of one chain
# of every node costs 2.8e6, so the least is run: two chains of one round. At p=100 it costs
# 45,000, which allows four chains of 17 rounds.
_WORK = 3e6  # for the first pass of sampling; refining gets as much again
_OVERHEAD = 400  # a step's fixed cost, in candidates
_ROUNDS = 1, 48  # the fewest and the most for a chain in that pass, at an effort of 1
_FEW_CHAINS, _MANY_CHAINS = 2, 4  # many, if the work gives each at least two rounds
_WARM_UP_ROUNDS = 10  # at most, for each unit of effort, beside the first two
_MOST_DRAWS = 2048
_SETTLED_ERROR = 0.04  # a node with a smaller Monte Carlo error is not refined
_DOUBLINGS = 4
_FEWEST_ROWS = 128  # a walk of fewer chains takes as long as one of this many
_ABOVE_HALF = 0.5 + 1e-9  # a frequency of exactly one half must not pass by rounding


class _Budget(NamedTuple):
    """How the work is divided."""

    chains: int
    warm_up_rounds: int
    sampling_rounds: int
    refining_work: float
    spare_work: float  # left over by a small problem, which can so afford walks of few chains


def _budget(problem: Problem) -> _Budget:
    effort = problem.run.effort
    work = _WORK * effort
    graph_cost = problem.pairs + _OVERHEAD * problem.size
    chains = _MANY_CHAINS if work >= 2 * _MANY_CHAINS * graph_cost else _FEW_CHAINS
    rounds = max(1, round(np.clip(_WORK / (chains * graph_cost), *_ROUNDS) * effort))
    refining_work = min(chains * rounds * graph_cost, work)
    return _Budget(
        chains=chains,
        warm_up_rounds=int(min(rounds, 2 + _WARM_UP_ROUNDS * effort)),
        sampling_rounds=rounds,
        refining_work=refining_work,
        spare_work=work - refining_work,
    )


def _warm_up(problem: Problem, prior: Prior | None, start: Parents | None = None) -> Chains:
    """Chains that have explored and sampled for a while, under a prior that is tuned meanwhile."""
    budget = _budget(problem)
    hurried = budget.sampling_rounds == 1  # a large problem, or a low effort
    tuner = Tuner(problem, prior)
    rng = np.random.default_rng([problem.run.seed, 0])

    # Each start is the end of a greedy search. The second chain's goes on from the first's, or in
    # a hurry is the same. That, and regrouping, make chains agree more than independent ones would.
    first = explore(tuner, rng, tune=tuner.active) if start is None else start
    second = first if hurried else explore(tuner, rng, start=first)
    others = [explore(tuner, rng) for _ in range(budget.chains - 2)]
    chains = Chains(tuner, [first, second, *others], rng)

    schedule = Schedule(sampling_steps=sweep_steps(problem, first) if hurried else ROUND)
    rounds = budget.warm_up_rounds
    for done in range(rounds):
        problem.run.progress("tuning" if tuner.active else "warming up", done, rounds)
        walked = chains.advance(np.arange(problem.size), schedule, regressions=tuner.active)
        if tuner.active:
            tuner.update(walked)
        if not hurried and done < rounds / 2:
            chains.regroup(walked)
    chains.forget_best()
    return chains


def tuned_start(problem: Problem) -> tuple[Prior, Parents]:
    """The prior that `average_graphs` would tune, and a good graph under it."""
    chains = _warm_up(problem, None)
    return chains.tuner.prior, problem.padding.tidy(chains.parents[: problem.size])


@dataclasses.dataclass
class _Sample:
    """Equally many draws of every node, spread over its whole run."""

    draws: Draws
    error: Float[np.ndarray, " p"]
    rhat: Float[np.ndarray, " p"]
    steps: Int[np.ndarray, " p"]


def _first_pass(chains: Chains, budget: _Budget) -> _Sample:
    size = chains.problem.size
    count = min(budget.sampling_rounds * DRAWS, _MOST_DRAWS)
    thinning = math.ceil(budget.sampling_rounds * ROUND / count)
    draws = chains.record(np.arange(size), count, thinning, "sampling")
    error, rhat = mixing(draws, size)
    return _Sample(draws, error, rhat, steps=np.full(size, count * thinning))


def _double_run(chains: Chains, sample: _Sample, nodes: np.ndarray) -> None:
    """Run `nodes` as long again. Every other draw so far makes room for the new ones."""
    padding = chains.padding
    half = sample.draws.shape[2] // 2
    later = chains.record(nodes, half, int(sample.steps[nodes[0]]) // half, "refining")
    if later.shape[-1] > sample.draws.shape[-1]:
        sample.draws = padding.widen(sample.draws, later.shape[-1])
    earlier = sample.draws[nodes, :, 1::2]
    sample.draws[nodes] = np.concatenate(padding.alike([earlier, later]), axis=2)
    sample.error[nodes], sample.rhat[nodes] = mixing(sample.draws[nodes], padding.size)
    sample.steps[nodes] *= 2


def _refine(chains: Chains, sample: _Sample, budget: _Budget) -> None:
    """Double the run of the nodes that are least sure, again and again while the work lasts."""
    nodes = np.arange(chains.problem.size)
    work_left = budget.refining_work
    for doubling in range(_DOUBLINGS):
        rounds = budget.sampling_rounds * 2**doubling
        nodes = nodes[np.argsort(-sample.error[nodes], kind="stable")]
        candidates = nodes  # node i has i of them
        work_so_far = np.cumsum((candidates + _OVERHEAD) * chains.count * rounds)
        affordable = work_so_far <= work_left / 2  # the rest is kept for later doublings
        chosen = (sample.error[nodes] > _SETTLED_ERROR) & affordable
        if not chosen.any():
            return
        work = work_so_far[chosen][-1]
        slowdown = max(_FEWEST_ROWS / (chains.count * chosen.sum()), 1)
        if work * slowdown > work_left + budget.spare_work:
            return
        work_left -= work
        nodes = np.sort(nodes[chosen])
        _double_run(chains, sample, nodes)


def _tabulate(draws: Draws) -> tuple[Mixture, Int[np.ndarray, "nodes chains draws"]]:
    """The distinct parent sets with their frequencies, and each draw's row among them."""
    size, chains, length, width = draws.shape
    flat = draws.reshape(size, chains * length, width)
    # Two different sets of one node share this 64-bit signature with probability 2^-64.
    codes = np.random.default_rng(0).integers(0, 2**64, size + 1, np.uint64)
    signatures = np.stack([codes[sets].sum(axis=1) for sets in flat])
    order = np.argsort(signatures, axis=1)
    ranked = np.take_along_axis(signatures, order, axis=1)
    is_new = np.column_stack([np.ones(size, bool), ranked[:, 1:] != ranked[:, :-1]])
    index = np.empty(order.shape, np.int32)
    np.put_along_axis(index, order, np.cumsum(is_new).reshape(order.shape) - 1, axis=1)
    child, place = np.nonzero(is_new)
    weight = np.bincount(index.ravel()) / (chains * length)
    return Mixture(child, flat[child, order[child, place]], weight), index.reshape(draws.shape[:3])


def _median_graph(problem: Problem, mixture: Mixture) -> Parents:
    """The edges with probability above one half; the surest, where they exceed `max_parents`."""
    parent, child, probability = mixture.edges()
    edges = np.flatnonzero(probability > _ABOVE_HALF)
    edges = edges[np.lexsort((-probability[edges], child[edges]))]
    edges = edges[place_in_group(child[edges]) < problem.constraints.max_parents]
    return pad_parents(parent[edges], child[edges], problem.size)


def _stop_reason(chains: Chains, sample: _Sample) -> str:
    lengths = " to ".join(map(str, sorted({sample.steps.min(), sample.steps.max()})))
    mixed = int(np.sum(sample.error <= UNMIXED_ERROR))
    return (
        f"{chains.count} chains ran {lengths} steps a node, and "
        f"{mixed} of {len(sample.error)} nodes mixed"
    )


def average_graphs(problem: Problem, prior: Prior | None, start: Parents | None = None) -> Outcome:
    """Draws of the graph under `prior`, or under one that is tuned first."""
    budget = _budget(problem)
    chains = _warm_up(problem, prior, start)
    sample = _first_pass(chains, budget)
    _refine(chains, sample, budget)
    mixture, draws = _tabulate(sample.draws)
    return Outcome(
        selected=_median_graph(problem, mixture),
        best=problem.padding.tidy(chains.best),
        mixture=mixture,
        prior=chains.tuner.prior,
        stop_reason=_stop_reason(chains, sample),
        sampled=Sampled(draws, sample.error, sample.rhat, sample.steps),
    )
