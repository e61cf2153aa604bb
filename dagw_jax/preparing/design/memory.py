"""The two kinds of lagged edge that autocorrelation calls for, from a greedy first look.

One leads from a variable's past to itself. The other is an echo: where it is the noise that has
the memory, each edge a -> b comes with a[t-1] -> b. Both kinds are few among the lagged pairs, and
often all there. At the probability of any other edge, a -> b would have to be paid for twice. So
they get priors of their own, or, if one number accounts for them all, the search filters it out.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from dagw_jax.graphs.dag import edge_arrays, pad_parents
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.preparing.adjusting import Prepared
from dagw_jax.preparing.knowledge import Knowledge
from dagw_jax.preparing.ordering import Ordering
from dagw_jax.preparing.repairs.sketch import ridge_for, sketch
from dagw_jax.search.blocks import regressions
from dagw_jax.search.constraints import PARENT_LIMIT
from dagw_jax.search.edge_priors import EdgePriors
from dagw_jax.search.filtering import filtered
from dagw_jax.search.problem import Scatter

_CLEAR = -ndtri(5e-3)  # standard errors of a coefficient
_LIKELIEST = 0.5  # so that the data must still speak for each edge
_RAREST = 0.15  # a kind that is rarer is left at the shared probability
_FEWEST_ECHOES = 8  # to show that they follow one number
_EXCEPTIONS = 0.05  # the share of either kind that a filter may leave; chance leaves a fifth of it


def _pasts(nodes: np.ndarray, size: int, lags: int) -> Int[np.ndarray, "*nodes lags"]:
    """The same variables one step earlier, two steps earlier, and so on."""
    return nodes[..., None] - size * np.arange(1, lags + 1)


def _less_own_past(rows: Float[np.ndarray, "m all"], own: Parents) -> Float[np.ndarray, "m p"]:
    """The present variables, each less what its `own` past predicts."""
    child = np.arange(rows.shape[1] - len(own), rows.shape[1])
    coefficients = regressions(rows, ridge_for(rows), child, own).coefficients
    return rows[:, child] - np.einsum("mpk,pk->mp", rows[:, own], coefficients)


def _pilot_edges(data: Scatter, own: Parents, ordering: Ordering) -> tuple[np.ndarray, np.ndarray]:
    """The parents and children of a greedy graph within one time step.

    The greedy pass needs an order. If that is still to be learned, the columns' positions must
    have no say, so the data define one within each tier.
    """
    size, lags = own.shape
    order = np.arange(size)
    if ordering.learned:
        tiers = ordering.tiers[ordering.columns]
        order = np.lexsort((data.centralities()[-size:], tiers[-size:]))
    innovations = _less_own_past(data.rows, own)[:, order]
    parent, child = edge_arrays(sketch(innovations, data.degrees - lags).graph)
    return order[parent], order[child]


def _is_clear(data: Scatter, families: Parents) -> Bool[np.ndarray, "p width"]:
    """For each slot of the present variables' families, whether its parent is clearly needed."""
    rows, total = data.rows, data.rows.shape[1]
    child = np.arange(total - len(families), total)
    fitted = regressions(rows, ridge_for(rows), child, families, data.omitted)
    freedom = np.maximum(data.degrees - Padding(total).counts(families), 0)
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


def _clear_pasts(data: Scatter, own: Parents, parent: np.ndarray, child: np.ndarray) -> _Clear:
    """Regress each variable on its `own` past, on these parents and on their pasts."""
    size, lags = own.shape
    roots = size * lags
    graph = pad_parents(parent, child, size)
    with_pasts = np.dstack([graph + roots, _pasts(graph + roots, size, lags)])
    with_pasts[graph == size] = roots + size
    is_clear = _is_clear(data, np.hstack([own, with_pasts.reshape(size, -1)]))
    slot = np.argmax(graph[child] == parent[:, None], axis=1)
    return _Clear(is_clear[:, :lags], is_clear[:, lags:].reshape(with_pasts.shape)[child, slot, 1:])


def _shared_memory(
    data: Scatter, own: Parents, parent: np.ndarray, child: np.ndarray, clear: _Clear
) -> float:
    """The correlation with the last value, if filtering it out leaves neither kind. Else zero."""
    size = len(own)
    if clear.echoes[:, 0].sum() < _FEWEST_ECHOES:
        return 0.0
    last, present = data.rows[:, own[:, 0]], data.rows[:, -size:]
    memory = float(np.median(np.sum(last * present, axis=0) / np.sum(last**2, axis=0)))
    left = _clear_pasts(filtered(data, size, memory)[0], own, parent, child)
    is_gone = all(kind[:, 0].sum() <= round(_EXCEPTIONS * len(kind)) for kind in left)
    return memory if is_gone else 0.0


def _may_filter(knowledge: Knowledge, prepared: Prepared) -> bool:
    """Not if cells are drawn, or if the user has a say on the parents that a filter would add."""
    constraints = knowledge.constraints
    parents = np.append(constraints.forbidden, constraints.edge_priors.parent)
    is_limited = constraints.max_parents < min(PARENT_LIMIT, len(constraints.required) - 1)
    names_past = np.any(parents < constraints.roots)
    return prepared.completion is None and not is_limited and not names_past


def _with_priors(knowledge: Knowledge, priors: EdgePriors) -> Knowledge:
    """They give way to the user's own."""
    constraints = knowledge.constraints
    merged = constraints.edge_priors.over(priors)
    return dataclasses.replace(
        knowledge,
        constraints=dataclasses.replace(constraints, edge_priors=merged),
        listed_priors=knowledge.listed_priors.over(priors.renamed(knowledge.ordering.node)),
    )


def with_memory(knowledge: Knowledge, prepared: Prepared) -> tuple[Knowledge, float]:
    """The knowledge with those priors, and zero. Or as it was, and the memory to filter out."""
    data, roots = prepared.statistics.scatter, knowledge.ordering.roots
    total = data.rows.shape[1]
    size = total - roots
    lags, present = roots // size, np.arange(roots, total)
    own = _pasts(present, size, lags)
    parent, child = _pilot_edges(data, own, knowledge.ordering)
    clear = _clear_pasts(data, own, parent, child)
    may_filter = _may_filter(knowledge, prepared)
    if may_filter and (memory := _shared_memory(data, own, parent, child, clear)):
        return knowledge, memory

    if knowledge.ordering.learned:  # an edge that is turned round has an echo in any series
        reverse = _clear_pasts(data, own, child, parent)
        clear = clear._replace(echoes=clear.echoes & reverse.echoes)
        parent, child = np.append(parent, child), np.append(child, parent)
    echoes = _of_kind(own[parent], present[child], clear.echoes, total)
    return _with_priors(knowledge, _of_kind(own, present, clear.own, total).over(echoes)), 0.0
