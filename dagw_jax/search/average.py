"""`method="average"`: the posterior of every node's parent set, by sampling or by enumeration."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from dagw_jax._streams import Stream, generator
from dagw_jax.graphs.dag import pad_parents
from dagw_jax.graphs.padding import Padding, Parents, place_in_group
from dagw_jax.scoring.prior import Prior
from dagw_jax.search import enumeration, few_sets
from dagw_jax.search.budget import Budget, graph_cost
from dagw_jax.search.chains import Chains
from dagw_jax.search.diagnostics import advised_tolerance, is_unmixed, moved_clause
from dagw_jax.search.outcome import ABOVE_HALF, Mixture, Outcome, Sampled
from dagw_jax.search.problem import Problem
from dagw_jax.search.refining import (
    Sample,
    record_nodes,
    tolerance_clause,
    work_to_reach,
)
from dagw_jax.search.warm_up import tuned_start, warm_up

_INDEPENDENT_DRAWS = 4, 512  # chains and draws, where no node is sampled
_TUNING_SHARE = 0.9  # of the time, where no node is sampled


class _Part(NamedTuple):
    """The result for some nodes."""

    nodes: Int[np.ndarray, " nodes"]
    mixture: Mixture
    sampled: Sampled  # with a row for each of these nodes
    best: Parents


def _tabulated(sample: Sample, chains: Chains, length: int) -> _Part:
    """The distinct parent sets with their frequencies. Draws are repeated, to `length` a chain."""
    mixture, draws = Mixture.of_draws(sample.nodes, sample.draws, chains.padding)
    draws = draws.repeat(length // draws.shape[2], axis=2)
    steps, moved = np.full(len(draws), sample.steps), chains.moved[sample.nodes].sum(axis=1)
    sampled = Sampled(draws, *sample.mixing, steps, moved)
    return _Part(sample.nodes, mixture, sampled, chains.best[sample.nodes])


def _enumerated(
    problem: Problem, prior: Prior, nodes: Int[np.ndarray, " nodes"], shape: tuple[int, int]
) -> _Part:
    """Exact weights, and independent draws in the `shape` of chains."""
    tables = few_sets.Enumerator(problem, nodes).tables(prior)
    mixture = enumeration.posterior(problem, prior, nodes, tables)
    rng = generator(problem.run.seed, Stream.EXACT_DRAWS)
    draws = few_sets.independent_draws(problem, prior, tables, mixture, shape[0] * shape[1], rng)
    sampled = Sampled.independent(draws.reshape(len(nodes), *shape))
    return _Part(nodes, mixture, sampled, enumeration.best_sets(problem, prior, tables))


def _joined(parts: list[_Part], padding: Padding) -> _Part:
    """All nodes, in their order."""
    child = np.concatenate([part.mixture.child for part in parts])
    by_child = np.argsort(child, kind="stable")
    mixture = Mixture(
        child=child[by_child],
        parents=np.concatenate(padding.alike([part.mixture.parents for part in parts]))[by_child],
        weight=np.concatenate([part.mixture.weight for part in parts])[by_child],
    )
    new_row = np.argsort(by_child).astype(np.int32)
    offsets = np.cumsum([0] + [len(part.mixture.child) for part in parts])
    renumbered = [
        part.sampled._replace(draws=new_row[offset:][part.sampled.draws])
        for part, offset in zip(parts, offsets)
    ]
    by_node = np.argsort(np.concatenate([part.nodes for part in parts]))
    sampled = Sampled(*(np.concatenate(field)[by_node] for field in zip(*renumbered)))
    best = np.concatenate(padding.alike([part.best for part in parts]))[by_node]
    return _Part(np.arange(padding.size), mixture, sampled, padding.tidy(best))


def _median_graph(problem: Problem, mixture: Mixture) -> Parents:
    """The edges with probability above one half; the surest, where they exceed `max_parents`."""
    parent, child, probability = mixture.edges()
    edges = np.flatnonzero(probability > ABOVE_HALF)
    edges = edges[np.lexsort((-probability[edges], child[edges]))]
    edges = edges[place_in_group(child[edges]) < problem.constraints.max_parents]
    return pad_parents(parent[edges], child[edges], problem.size)


def _stop_reason(sampled: Sampled, tolerance: float | None) -> str:
    size, chains, _ = sampled.draws.shape
    steps = sampled.steps[sampled.steps > 0]
    if not len(steps):
        return "every parent set was scored"
    lengths = " to ".join(map(str, sorted({steps.min(), steps.max()})))
    reason = f"{chains} chains ran {lengths} steps a node, "
    if len(steps) < size:
        reason += f"{size - len(steps)} nodes were enumerated, "
    reason += f"and {np.sum(~is_unmixed(sampled.error, sampled.rhat))} of {size} nodes mixed"
    return reason + moved_clause(sampled.moved) + tolerance_clause(sampled.error, tolerance)


def _longer_by(problem: Problem, budget: Budget, samples: list[Sample]) -> float:
    """How many times as long the search would take to meet its tolerance, or a better one."""
    tolerance = problem.run.tolerance
    if tolerance is None or max(sample.mixing.error.max() for sample in samples) <= tolerance:
        tolerance = advised_tolerance(tolerance)
    spent = budget.tuning_steps * graph_cost(problem) + sum(part.work.sum() for part in samples)
    return 1 + sum(work_to_reach(sample, tolerance) for sample in samples) / spent


def _outcome(problem: Problem, prior: Prior, parts: list[_Part], longer_by: float = 1.0) -> Outcome:
    _, mixture, sampled, best = _joined(parts, problem.padding)
    return Outcome(
        selected=_median_graph(problem, mixture),
        best=best,
        mixture=mixture,
        prior=prior,
        stop_reason=_stop_reason(sampled, problem.run.tolerance),
        sampled=sampled,
        longer_by=longer_by,
    )


def sampled_outcome(chains: Chains, budget: Budget, exact: Int[np.ndarray, " nodes"]) -> Outcome:
    """Record chains that have warmed up, but for the nodes that are to be `exact`."""
    problem, prior = chains.tuner.problem, chains.tuner.prior
    samples = record_nodes(chains, np.setdiff1d(np.arange(problem.size), exact), budget)
    length = max(sample.draws.shape[2] for sample in samples)
    parts = [_tabulated(sample, chains, length) for sample in samples]
    if len(exact):
        parts.append(_enumerated(problem, prior, exact, (chains.count, length)))
    return _outcome(problem, prior, parts, _longer_by(problem, budget, samples))


def average_graphs(problem: Problem, prior: Prior | None) -> Outcome:
    """The posterior under `prior`, or under one that is tuned first."""
    exact = few_sets.enumerated_nodes(problem, prior)
    if len(exact) == problem.size:
        if prior is None:
            with problem.run.meter.part(_TUNING_SHARE):
                prior, _ = tuned_start(problem)
        problem.run.meter("enumerating", 0, 1)
        return _outcome(problem, prior, [_enumerated(problem, prior, exact, _INDEPENDENT_DRAWS)])

    return sampled_outcome(*warm_up(problem, prior, None), exact)
