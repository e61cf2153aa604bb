"""From a method's name or settings to its search, with or without a known order."""

import dataclasses

import numpy as np

from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.equivalence import compelled_edges
from dagw_jax.runtime.environment import own_settings
from dagw_jax.scoring.prior import Prior, relabel_prior
from dagw_jax.search.average import average_graphs, tuned_start
from dagw_jax.search.best_graph import find_best_graph
from dagw_jax.search.enumeration import check_subset_count, enumerate_graphs
from dagw_jax.search.lasso import Lasso, select_by_lasso
from dagw_jax.search.order import check_learnable, learn_order
from dagw_jax.search.problem import Outcome, Problem
from dagw_jax.search.shotgun import Shotgun, shotgun_search

Method = str | Lasso | Shotgun
NAMES = ("average", "map", "exact", "shotgun", "lasso")


def _in_order(
    problem: Problem, method: Method, prior: Prior | None, start: np.ndarray | None = None
) -> Outcome:
    if isinstance(method, Lasso):
        return select_by_lasso(problem, prior or Prior(), method)
    if isinstance(method, Shotgun):
        return shotgun_search(problem, prior or Prior(), method)
    if method == "average":
        return average_graphs(problem, prior, start)
    if method == "exact":
        check_subset_count(problem)
        return enumerate_graphs(problem, prior or tuned_start(problem)[0])
    return find_best_graph(problem, *((prior, start) if prior else tuned_start(problem)))


def _reversible(
    problem: Problem, tiers: np.ndarray, graph: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """The edges of `graph`, along `order`, that neither the data nor the constraints orient."""

    def pairs(parents: np.ndarray) -> set[tuple[int, int]]:
        return set(zip(*(ends.tolist() for ends in edge_arrays(parents))))

    edges, problem, tiers = pairs(graph), problem.reordered(order, ordered=False), tiers[order]
    fixed = {(a, b) for a, b in edges if tiers[a] < tiers[b]} | pairs(problem.required)
    fixed |= {(b, a) for a, b in pairs(problem.forbidden)}
    return np.array(sorted(edges - compelled_edges(edges, fixed)), int).reshape(-1, 2)


def _without_order(
    problem: Problem, method: Method, prior: Prior | None, tiers: np.ndarray
) -> tuple[np.ndarray, Outcome]:
    check_learnable(problem, prior)
    # Numbering the nodes by their summed squared correlations hides where their columns stood.
    unit = problem.rows / np.linalg.norm(problem.rows, axis=0)
    labels = np.argsort(np.sum(unit * (unit @ unit.T @ unit), axis=0), kind="stable")
    problem, tiers = problem.reordered(labels, ordered=False), tiers[labels]
    order, prior, graph = learn_order(problem, prior and relabel_prior(prior, labels), tiers)
    outcome = _in_order(
        problem.reordered(order), method, relabel_prior(prior, order), problem.rename(graph, order)
    )
    arrays = outcome.arrays | {"reversible": _reversible(problem, tiers, outcome.selected, order)}
    return labels[order], dataclasses.replace(outcome, arrays=arrays)


def search(
    problem: Problem, method: Method, prior: Prior | None, tiers: np.ndarray | None
) -> tuple[np.ndarray, Outcome]:
    """The order of the problem's nodes, and the result with nodes numbered along it.

    With `tiers` the order is learned within them; without, it is the nodes' own.
    """
    with own_settings():
        if tiers is None:
            return np.arange(problem.size), _in_order(problem, method, prior)
        return _without_order(problem, method, prior, tiers)
