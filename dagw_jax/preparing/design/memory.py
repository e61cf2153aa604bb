"""Priors of their own for the two kinds of lagged edge that autocorrelation calls for.

One leads from a variable's past to itself. The other is an echo: where it is the noise that has
the memory, each edge a -> b comes with a[t-1] -> b. Both kinds are few among the lagged pairs, and
often all there. At the probability of any other edge, a -> b would have to be paid for twice.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from dagw_jax.graphs.dag import edge_arrays, pad_parents
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.preparing.knowledge import Knowledge
from dagw_jax.preparing.repairs.sketch import ridge_for, sketch
from dagw_jax.preparing.statistics import Statistics
from dagw_jax.search.blocks import regressions
from dagw_jax.search.edge_priors import EdgePriors

_CLEAR = -ndtri(5e-3)  # standard errors of a coefficient
_LIKELIEST = 0.5  # so that the data must still speak for each edge
_RAREST = 0.15  # a kind that is rarer is left at the shared probability


def _pasts(nodes: np.ndarray, size: int, lags: int) -> Int[np.ndarray, "*nodes lags"]:
    """The same variables one step earlier, two steps earlier, and so on."""
    return nodes[..., None] - size * np.arange(1, lags + 1)


def _filtered(rows: Float[np.ndarray, "m all"], own: Parents) -> Float[np.ndarray, "m p"]:
    """The present variables, each less what its `own` past predicts."""
    child = np.arange(rows.shape[1] - len(own), rows.shape[1])
    coefficients = regressions(rows, ridge_for(rows), child, own).coefficients
    return rows[:, child] - np.einsum("mpk,pk->mp", rows[:, own], coefficients)


def _is_clear(statistics: Statistics, families: Parents) -> Bool[np.ndarray, "p width"]:
    """For each slot of the present variables' families, whether its parent is clearly needed."""
    rows, total = statistics.rows, statistics.rows.shape[1]
    child = np.arange(total - len(families), total)
    fitted = regressions(rows, ridge_for(rows), child, families, statistics.omitted)
    freedom = np.maximum(statistics.degrees - Padding(total).counts(families), 0)
    explained = fitted.coefficients**2 * freedom[:, None]
    return explained > _CLEAR**2 * fitted.inverse_diagonal * fitted.residual[:, None]


def _of_kind(
    parents: Int[np.ndarray, "edges lags"], child: np.ndarray, is_clear: np.ndarray, total: int
) -> EdgePriors:
    """At each lag, the probability is the share of the rows of `is_clear` that are so."""
    shares = is_clear.sum(axis=0) / (len(is_clear) + 1)
    chances = np.broadcast_to(np.minimum(shares, _LIKELIEST), parents.shape)
    children = np.broadcast_to(child[:, None], parents.shape)
    is_listed = chances >= _RAREST
    return EdgePriors.of(total, parents[is_listed], children[is_listed], chances[is_listed])


class _Clear(NamedTuple):
    """Which lagged parents are clearly needed."""

    own: Bool[np.ndarray, "p lags"]
    echoes: Bool[np.ndarray, "edges lags"]


def _clear_pasts(
    statistics: Statistics, own: Parents, parent: np.ndarray, child: np.ndarray
) -> _Clear:
    """Regress each variable on its `own` past, on these parents and on their pasts."""
    size, lags = own.shape
    roots = size * lags
    graph = pad_parents(parent, child, size)
    with_pasts = np.dstack([graph + roots, _pasts(graph + roots, size, lags)])
    with_pasts[graph == size] = roots + size
    is_clear = _is_clear(statistics, np.hstack([own, with_pasts.reshape(size, -1)]))
    slot = np.argmax(graph[child] == parent[:, None], axis=1)
    return _Clear(is_clear[:, :lags], is_clear[:, lags:].reshape(with_pasts.shape)[child, slot, 1:])


def _memory_priors(statistics: Statistics, roots: int, both_ways: bool) -> EdgePriors:
    total = statistics.rows.shape[1]
    size = total - roots
    lags, present = roots // size, np.arange(roots, total)
    own = _pasts(present, size, lags)
    first_look = sketch(_filtered(statistics.rows, own), statistics.degrees - lags)
    parent, child = edge_arrays(first_look.graph)
    clear = _clear_pasts(statistics, own, parent, child)
    if both_ways:  # an edge that is turned round has an echo anyway, so both directions must
        reverse = _clear_pasts(statistics, own, child, parent)
        clear = clear._replace(echoes=clear.echoes & reverse.echoes)
        parent, child = np.append(parent, child), np.append(child, parent)
    echoes = _of_kind(own[parent], present[child], clear.echoes, total)
    return _of_kind(own, present, clear.own, total).over(echoes)


def with_memory(knowledge: Knowledge, statistics: Statistics) -> Knowledge:
    """With those priors, from a greedy first look. They give way to the user's own."""
    ordering, constraints = knowledge.ordering, knowledge.constraints
    own = _memory_priors(statistics, ordering.roots, both_ways=ordering.learned)
    return dataclasses.replace(
        knowledge,
        constraints=dataclasses.replace(constraints, edge_priors=constraints.edge_priors.over(own)),
        listed_priors=knowledge.listed_priors.over(own.renamed(ordering.node)),
    )
