"""From nothing to chains that are ready to be recorded, under a prior that is tuned meanwhile."""

import numpy as np

from dagw_jax._streams import Stream, generator
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.sampling.families import Regressions
from dagw_jax.sampling.walk import Schedule
from dagw_jax.scoring.prior import Prior
from dagw_jax.search import few_sets
from dagw_jax.search.budget import (
    EXPLORING_STEPS,
    RIVAL_STEPS,
    THINNING,
    Budget,
    lean_budget,
    needed_share,
    rugged_budget,
    usual_budget,
)
from dagw_jax.search.chains import Chains
from dagw_jax.search.exploration import explore, explore_apart
from dagw_jax.search.jumps import Modes, jumps_between
from dagw_jax.search.problem import Problem
from dagw_jax.search.rivals import with_rivals
from dagw_jax.search.tuner import Tuner

_RUGGED_AGREEMENT, _CLEAR_AGREEMENT = 0.4, 0.85  # Jaccard indices of two chains' best graphs
_AGREED_EDGES_PER_NODE = 0.1  # added to both, so that a handful of doubtful edges is not rugged


def _further_starts(
    tuner: Tuner, first: Parents, count: int, rng: np.random.Generator, rugged: bool = False
) -> list[Parents]:
    starts = []
    for _ in range(count):
        with tuner.problem.run.meter.part(EXPLORING_STEPS / 2):
            starts.append(explore_apart(tuner, rng, first, differs_anyway=rugged))
    return starts


def _walk(chains: Chains, steps: int) -> Modes:
    """One walk of all chains, and one step of tuning."""
    tuner = chains.tuner
    walked = chains.advance(np.arange(chains.size), Schedule(steps), regressions=tuner.active)
    modes = chains.modes(walked)
    if walked.regressions is not None:
        # A chain that lags is no draw from the posterior, so its node's best stands in for it.
        own = np.arange(chains.count)[:, None]
        chain = np.where(modes.lagging(chains.padding), modes.scores.argmax(axis=0), own)
        rows = (chain * chains.size + np.arange(chains.size)).ravel()
        regressions = Regressions(*(values[rows] for values in walked.regressions))
        tuner.update(walked.end.parents[rows], regressions)
    return modes


def _agreement(modes: Modes, padding: Padding) -> float:
    """Between two chains, on the nodes where both have found about equally good sets."""
    first, second = modes.parents[:2, ~modes.lagging(padding)[:2].any(axis=0)]
    shared = padding.is_among(first, second).sum()
    either = padding.counts(first).sum() + padding.counts(second).sum() - shared
    agreed = _AGREED_EDGES_PER_NODE * padding.size
    return float((shared + agreed) / (either + agreed))


def _tuned_chains(
    problem: Problem, prior: Prior | None, start: Parents | None, budget: Budget
) -> tuple[Chains, Modes]:
    """Each chain starts at the end of a search of its own."""
    meter = problem.run.meter
    tuner = Tuner(problem, prior)
    rng = generator(problem.run.seed, Stream.MAIN)
    with meter.part(EXPLORING_STEPS if start is None else 0):
        first = explore(tuner, rng, tune=tuner.active) if start is None else start
    chains = Chains(tuner, [first, *_further_starts(tuner, first, budget.chains - 1, rng)], rng)

    stage, walks = "tuning" if tuner.active else "warming up", budget.warm_up_walks
    with meter.part(budget.chains * walks * budget.warm_up_steps):
        for done in range(walks):
            meter(stage, done, walks)
            modes = _walk(chains, budget.warm_up_steps)
            if done < walks / 2:
                chains.regroup(modes)
    return chains, modes


def tuned_start(problem: Problem) -> tuple[Prior, Parents]:
    """The prior that `warm_up` would tune, and a good graph under it."""
    if few_sets.tunes_by_enumeration(problem):
        return few_sets.tuned_prior(problem)
    budget = usual_budget(problem)
    problem.run.meter.plan(budget.tuning_steps)
    chains, modes = _tuned_chains(problem, None, None, budget)
    return chains.tuner.prior, problem.padding.tidy(modes.leaders())


def _with_more_chains(chains: Chains, modes: Modes, budget: Budget) -> Modes:
    meter = chains.tuner.problem.run.meter
    added = budget.chains - chains.count
    steps = budget.chains * budget.warm_up_steps
    meter.plan(added * EXPLORING_STEPS / 2 + steps + budget.later_steps)
    chains.add(_further_starts(chains.tuner, modes.leaders(), added, chains.rng, rugged=True))
    with meter.part(steps):
        meter("warming up", 0, 1)
        return _walk(chains, budget.warm_up_steps)


def _rescored(chains: Chains, modes: Modes) -> Modes:
    """With the scores of the present prior."""
    if not chains.tuner.active:
        return modes
    child = np.tile(np.arange(chains.size), len(modes.parents))
    scores = chains.target().host_scores(child, np.concatenate(modes.parents))
    return modes._replace(scores=scores.reshape(modes.scores.shape))


def warm_up(problem: Problem, prior: Prior | None, start: Parents | None) -> tuple[Chains, Budget]:
    """Chains with their jumps, and the work that the data call for. The first is from `start`."""
    meter = problem.run.meter
    budget = usual_budget(problem)
    meter.plan(budget.tuning_steps + budget.later_steps)
    chains, modes = _tuned_chains(problem, prior, start, budget)
    agreement = _agreement(modes, problem.padding)
    if agreement < _RUGGED_AGREEMENT:
        budget = rugged_budget(problem, budget)
    elif agreement > _CLEAR_AGREEMENT:
        budget = lean_budget(budget, needed_share(problem, modes.leaders()))
        meter.plan(budget.later_steps)
    if budget.chains > chains.count:
        modes = _with_more_chains(chains, modes, budget)

    with meter.part(budget.rivals * RIVAL_STEPS):
        modes = with_rivals(chains.target(), _rescored(chains, modes), budget.rivals, chains.rng)
    chains.regroup(modes)
    chains.jumps = jumps_between(modes, problem.padding)
    if chains.are_coupled:  # the edge probability settles only as often as it is drawn
        with meter.part(0):
            count = budget.warm_up_walks * budget.warm_up_steps // THINNING
            chains.record(np.arange(problem.size), count, THINNING, "warming up")
    chains.forget_best()
    return chains, budget
