"""From a method's name or settings to its search, with or without a known order."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from dagw_jax.graphs.padding import Parents
from dagw_jax.runtime.environment import own_settings
from dagw_jax.scoring.prior import Prior, relabel_prior
from dagw_jax.search.average import average_graphs
from dagw_jax.search.best_graph import find_best_graph
from dagw_jax.search.enumeration import SUBSET_LIMIT, check_subset_count, enumerate_graphs
from dagw_jax.search.filtering import filtered, unfiltered
from dagw_jax.search.incomplete import search_incomplete
from dagw_jax.search.lasso import Lasso, select_by_lasso
from dagw_jax.search.orders import concluding, exact, learning
from dagw_jax.search.orders.matrices import Tiers
from dagw_jax.search.outcome import Outcome
from dagw_jax.search.problem import Problem
from dagw_jax.search.resolution import singular_message
from dagw_jax.search.shotgun import Shotgun, shotgun_search
from dagw_jax.search.warm_up import tuned_start

Method = str | Lasso | Shotgun
NAMES = ("average", "map", "exact", "shotgun", "lasso")

# Of what is left of a fit's time, for the progress bar.
_TUNING_SHARE, _ORDERING_SHARE = 0.7, 0.7
_ONE_ORDER = (
    f"method='exact' weighs all orders of up to {exact.LARGEST_TIER} variables a tier, with up to "
    f"{SUBSET_LIMIT:,} parent sets, and fewer under a beta prior. This table is beyond that, so "
    "the probabilities take the best order that was found as certain. The default method "
    "averages over orders at any size."
)


class Plan(NamedTuple):
    """Which search to run."""

    method: Method
    prior: Prior | None  # None to tune one
    tiers: Tiers | None  # to learn the order within; None keeps the nodes' own
    memory: float = 0.0  # that the noise of all variables of a series shares; see `filtering`


class Found(NamedTuple):
    """The result of `search`."""

    order: Int[np.ndarray, " p"]  # of the problem's nodes
    outcome: Outcome  # with the nodes numbered along that order
    notes: tuple[str, ...] = ()  # for the user


def _in_order(
    problem: Problem, method: Method, prior: Prior | None, start: Parents | None = None
) -> Outcome:
    if isinstance(method, Lasso):
        return select_by_lasso(problem, prior or Prior(), method)
    if isinstance(method, Shotgun):
        return shotgun_search(problem, prior or Prior(), method)
    if method == "exact":
        check_subset_count(problem)
    if problem.completion is not None:
        return search_incomplete(problem, method, prior, start)
    if method == "average":
        return average_graphs(problem, prior)
    if prior is None:
        with problem.run.meter.part(_TUNING_SHARE):
            prior, start = tuned_start(problem)
    if method == "exact":
        return enumerate_graphs(problem, prior)
    return find_best_graph(problem, prior, start)


def _neutral_labels(problem: Problem) -> Int[np.ndarray, " p"]:
    """The roots in their places, and then the other nodes in an order that the data define."""
    centrality = problem.data.centralities()
    centrality[: problem.constraints.roots] = -1
    return np.argsort(centrality, kind="stable")


def _numbered(problem: Problem, tiers: Tiers, outcome: Outcome) -> Found:
    """With an order for the selected graph."""
    wish = concluding.net_parents(outcome.mixture, problem.size)
    order = concluding.order_of(problem, tiers, outcome.selected, wish)
    return Found(order, concluding.along(outcome, problem, order))


def _over_orders(problem: Problem, tiers: Tiers, method: Method, prior: Prior | None) -> Found:
    if method == "average":
        return _numbered(problem, tiers, learning.average_dags(problem, tiers, prior))
    if method == "exact" and exact.is_possible(problem, tiers, prior):
        return _numbered(problem, tiers, learning.enumerate_dags(problem, tiers, prior))
    if method == "map" and problem.completion is None:
        return _numbered(problem, tiers, learning.best_graph(problem, tiers, prior))
    with problem.run.meter.part(_ORDERING_SHARE):
        order, best, _ = _numbered(problem, tiers, learning.best_graph(problem, tiers, prior))
    outcome = _in_order(problem.ordered(order), method, best.prior, best.selected)
    return Found(order, outcome, notes=(_ONE_ORDER,) if method == "exact" else ())


def _without_order(problem: Problem, plan: Plan, tiers: Tiers) -> Found:
    learning.check_learnable(problem, plan.prior)
    labels = _neutral_labels(problem)
    problem, tiers = problem.renamed(labels), tiers[labels]
    prior = plan.prior and relabel_prior(plan.prior, labels)
    order, outcome, notes = _over_orders(problem, tiers, plan.method, prior)
    reversible = concluding.reversible(outcome.selected, problem.renamed(order), tiers[order])
    return Found(labels[order], dataclasses.replace(outcome, reversible=reversible), notes)


def _search_once(problem: Problem, plan: Plan) -> Found:
    with own_settings():
        if plan.tiers is not None:
            return _without_order(problem, plan, plan.tiers)
        # The other methods promise local optima, which takes scans in full precision.
        run = dataclasses.replace(problem.run, rough_scans=plan.method == "average")
        problem = problem.with_run(run)
        return Found(np.arange(problem.size), _in_order(problem, plan.method, plan.prior))


def _search_filtered(problem: Problem, plan: Plan) -> Found:
    size = len(problem.children)
    data, divisor = filtered(problem.data, size, plan.memory)
    found = search(dataclasses.replace(problem, data=data), plan._replace(memory=0.0))
    is_median = plan.method == "average"
    return found._replace(outcome=unfiltered(found.outcome, found.order, size, divisor, is_median))


def search(problem: Problem, plan: Plan) -> Found:
    """Run the plan; again in float64 if float32 proves too coarse."""
    if plan.memory:
        return _search_filtered(problem, plan)
    try:
        return _search_once(problem, plan)
    except FloatingPointError as error:
        note = f"On these data {error}, so the search was run again in float64."
    except np.linalg.LinAlgError as error:
        if plan.prior is None:
            raise
        raise ValueError(singular_message("some")) from error
    in_float64 = problem.with_run(dataclasses.replace(problem.run, dtype="float64"))
    found = _search_once(in_float64, plan)
    return found._replace(notes=(note, *found.notes))
