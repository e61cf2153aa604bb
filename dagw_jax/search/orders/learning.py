"""The methods over all DAGs.

The prior gives a DAG the product of its edges' odds, however many orders it suits. So equivalent
DAGs are equally likely, before the data and after them.
"""

import dataclasses

import numpy as np

from dagw_jax._streams import Stream, generator
from dagw_jax.graphs.padding import Parents
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.diagnostics import is_unmixed, moved_clause
from dagw_jax.search.host_scores import host_scores
from dagw_jax.search.incomplete import pooled_problem, tables_clause
from dagw_jax.search.orders import budget, chains, exact
from dagw_jax.search.orders.annealing import Annealed, anneal
from dagw_jax.search.orders.concluding import median_graph
from dagw_jax.search.orders.crossing import Margin
from dagw_jax.search.orders.matrices import Tiers
from dagw_jax.search.outcome import Mixture, Outcome, Sampled
from dagw_jax.search.problem import Problem
from dagw_jax.search.refining import growth_to_reach, tolerance_clause

MOST_VARIABLES = 5000
_INDEPENDENT_DRAWS = 4, 1024  # chains and draws, where nothing is sampled
_TIE_BREAK = 1e-7  # nats: among equivalent best graphs, that with the likeliest families wins
_EXACT_TABLES = 16  # completed ones, at most
_AGREED = Margin(fixed=1.0, per_node=0.05)  # searches that end so close need no second attempt
# Of what is left of the time, for the progress bar.
_TUNING_SHARE, _SAMPLING_SHARE, _ATTEMPT_SHARE = 0.4, 0.5, 0.7
_EVERY_DAG = "every DAG was weighed"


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


def _given_or_tuned(sets: exact.AllSets, prior: Prior | None) -> Prior:
    if prior is not None:
        return prior
    with sets.problem.run.meter.part(_TUNING_SHARE):
        return exact.tuned_prior(sets)


def best_graph(problem: Problem, tiers: Tiers, prior: Prior | None) -> Outcome:
    """`method="map"`, on the table as it stands."""
    if exact.is_cheap(dataclasses.replace(problem, completion=None), tiers, prior):
        sets = exact.AllSets(problem, tiers)
        prior = _given_or_tuned(sets, prior)
        return Outcome.of_graph(sets.best(prior, sets.scores(problem, prior)), prior, _EVERY_DAG)
    rival = None
    for work in budget.for_best_graph(problem):
        with problem.run.meter.part(_ATTEMPT_SHARE):
            annealed = anneal(problem, tiers, prior, work, rival)
        rival = annealed.best.graph
        if annealed.lag < _AGREED.fixed + _AGREED.per_node * len(problem.children):
            break
    reason = (
        f"{work.chains} searches of {work.annealing:,.0f} moves had cooled, and ended within "
        f"{annealed.lag:,.1f} nats of the best graph found"
    )
    return Outcome.of_graph(annealed.best.graph, annealed.target.prior, reason)


def _enumerated(problem: Problem, tiers: Tiers, prior: Prior | None) -> Outcome:
    sets = exact.AllSets(problem, tiers)
    prior = _given_or_tuned(sets, prior)
    problem.run.meter("enumerating", 0, 1)
    scores, rng = sets.scores(problem, prior), generator(problem.run.seed, Stream.EXACT_DRAWS)
    weighed = sets.posterior(prior, scores, int(np.prod(_INDEPENDENT_DRAWS)), rng)
    best = sets.best(prior, scores + _TIE_BREAK * weighed.weights)
    mixture, graphs = sets.mixture(weighed, best)
    return Outcome(best, best, mixture, prior, _EVERY_DAG, graphs=graphs)


def _best_seen(
    problem: Problem, annealed: Annealed, mixture: Mixture, graphs: np.ndarray
) -> Parents:
    """The annealing's best graph, unless a draw is better."""
    target, best = annealed.target, annealed.best.graph

    def scores(child: np.ndarray, parents: Parents) -> np.ndarray:
        return host_scores(problem, target.prior, target.edge_probability, child, parents)

    totals = scores(mixture.child, mixture.parents)[graphs].sum(axis=0)
    if round(totals.max() - scores(np.arange(problem.size), best).sum(), 4) <= 0:
        return best
    return problem.padding.tidy(mixture.parents[graphs[:, totals.round(4).argmax()]])


def _stop_reason(recorded: chains.Recorded, tolerance: float | None) -> str:
    size, count, _, _ = recorded.draws.shape
    mixed = np.sum(~is_unmixed(*recorded.mixing))
    return (
        f"{count} chains over orders ran {recorded.steps:,} moves each, and {mixed} of {size} "
        f"nodes mixed{moved_clause(recorded.moved.sum(axis=1))}"
        f"{tolerance_clause(recorded.mixing.error, tolerance)}"
    )


def _longer_by(recorded: chains.Recorded, work: budget.Budget, tolerance: float | None) -> float:
    """How many times as long the search would take to meet a tolerance that it missed."""
    error = recorded.mixing.error.max()
    if tolerance is None or error <= tolerance:
        return 1.0
    before = work.annealing + work.settling
    return (before + recorded.steps * growth_to_reach(error, tolerance)) / (before + recorded.steps)


def _sampled(problem: Problem, tiers: Tiers, prior: Prior | None) -> Outcome:
    work, meter = budget.for_sampling(problem), problem.run.meter
    meter.plan(work.annealing + work.settling + work.sampling)
    with meter.part(work.annealing):
        annealed = anneal(problem, tiers, prior, work)
    recorded = chains.sample(annealed, work)
    mixture, draws = Mixture.of_draws(np.arange(problem.size), recorded.draws, problem.padding)
    graphs, steps = draws.reshape(problem.size, -1), np.full(problem.size, recorded.steps)
    return Outcome(
        selected=median_graph(problem, mixture),
        best=_best_seen(pooled_problem(problem, recorded.tables), annealed, mixture, graphs),
        mixture=mixture,
        prior=annealed.target.prior,
        stop_reason=_stop_reason(recorded, problem.run.tolerance),
        sampled=Sampled(draws, *recorded.mixing, steps, recorded.moved.sum(axis=1)),
        graphs=graphs,
        longer_by=_longer_by(recorded, work, problem.run.tolerance),
        completed=recorded.tables,
    )


def average_dags(problem: Problem, tiers: Tiers, prior: Prior | None) -> Outcome:
    """`method="average"`."""
    if not exact.is_cheap(problem, tiers, prior):
        return _sampled(problem, tiers, prior)
    outcome, size = _enumerated(problem, tiers, prior), problem.size
    assert outcome.graphs is not None
    sampled = Sampled.independent(outcome.graphs.reshape(size, *_INDEPENDENT_DRAWS))
    return dataclasses.replace(
        outcome, selected=median_graph(problem, outcome.mixture), sampled=sampled
    )


def enumerate_dags(problem: Problem, tiers: Tiers, prior: Prior | None) -> Outcome:
    """`method="exact"`. With unknown cells, the mean of some completed tables' posteriors."""
    if problem.completion is None:
        return _enumerated(problem, tiers, prior)
    meter, rng = problem.run.meter, generator(problem.run.seed, Stream.CHOICE_OF_TABLES)
    with meter.part(_SAMPLING_SHARE):
        sampled = _sampled(problem, tiers, prior)
    prior, sets = sampled.prior, exact.AllSets(problem, tiers)
    chosen = rng.permutation(len(sampled.completed))[:_EXACT_TABLES]
    tables = tuple(sampled.completed[index] for index in chosen)
    draws = int(np.prod(_INDEPENDENT_DRAWS)) // len(tables)
    parts = []
    meter.plan(len(tables))
    for table in tables:
        with meter.part(1):
            meter("enumerating", 0, 1)
            scores = sets.scores(problem.completed_as(table), prior)
            parts.append(sets.posterior(prior, scores, draws, rng))
    weights, graphs = zip(*parts)
    best = sets.best(prior, sets.scores(pooled_problem(problem, tables), prior))
    mixture, rows = sets.mixture(exact.Weighed(np.mean(weights, axis=0), np.hstack(graphs)), best)
    edges = (Mixture(sets.child, sets.parents, weight).edges() for weight in weights)
    reason = f"{_EVERY_DAG} {tables_clause(edges, problem.size)}"
    return Outcome(best, best, mixture, prior, reason, graphs=rows, completed=tables)
