"""Better graphs from the parts of others.

Two searches of a large graph each get most regions right, and seldom fail in the same one. A region
is a set of nodes whose families differ, joined by the edges that the two graphs turn opposite ways.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int
from scipy.sparse.csgraph import connected_components

from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.padding import Padding, Parents

_DIGITS = 4  # of a score: equivalent graphs tie, and rounding must not choose among them


class Scored(NamedTuple):
    """A graph, and the score of each of its families."""

    graph: Parents
    scores: Float[np.ndarray, " p"]


class Margin(NamedTuple):
    """By how many nats a region must be better to be taken."""

    fixed: float = 0.0
    per_node: float = 0.0


_HOPELESS = Margin(fixed=6.0, per_node=1.0)  # in a large region, chance makes large differences
_ALIKE = 0.7
_LOST = 3.0  # nats a node


def _adjacency(graph: Parents) -> scipy.sparse.csr_array:
    parent, child = (ends.astype(np.int32) for ends in edge_arrays(graph))
    return scipy.sparse.csr_array((np.ones(len(child)), (parent, child)), (len(graph),) * 2)


def _is_acyclic(graph: Parents) -> bool:
    return connected_components(_adjacency(graph), connection="strong")[0] == len(graph)


def _regions(one: Parents, other: Parents) -> Int[np.ndarray, " p"]:
    return connected_components(_adjacency(one) * _adjacency(other).T, directed=False)[1]


def crossed(own: Scored, other: Scored, margin: Margin = Margin()) -> Scored:  # noqa: B008
    """`own`, with those of the other's regions that are better and close no cycle."""
    padding = Padding(len(own.graph))
    graph, offered = padding.alike([own.graph, other.graph])
    region = _regions(graph, offered)
    gains = np.bincount(region, other.scores - own.scores - margin.per_node) - margin.fixed
    gains = gains.round(_DIGITS)
    scores = own.scores
    for number in np.argsort(-gains, kind="stable")[: np.sum(gains > 0)]:
        trial = np.where((region == number)[:, None], offered, graph)
        if _is_acyclic(trial):
            graph, scores = trial, np.where(region == number, other.scores, scores)

    differs = np.any(graph != offered, axis=1)
    gain = np.sum(other.scores - scores) - margin.per_node * differs.sum() - margin.fixed
    return other if round(gain, _DIGITS) > 0 else Scored(padding.tidy(graph), scores)


def _agreement(one: Parents, other: Parents) -> float:
    """The Jaccard index of their skeletons."""
    first, second = (_adjacency(graph) + _adjacency(graph).T for graph in (one, other))
    return ((first * second).nnz + 1) / ((first + second).nnz + 1)


def rescued(own: Scored, others: list[Scored]) -> Scored:
    """`own`, less what is so far behind another search that it holds no weight.

    Where searches differ nearly everywhere, each has many regions that beat another's. Chains that
    all took those would share their start, and then agree for no reason.
    """
    for other in others:
        if _agreement(own.graph, other.graph) > _ALIKE:
            own = crossed(own, other, _HOPELESS)
        elif np.mean(other.scores - own.scores) > _LOST:
            own = other
    return own


def best_of(graphs: list[Scored]) -> Scored:
    """A graph that is at least as good as each."""
    best, *others = sorted(graphs, key=lambda scored: -scored.scores.sum().round(_DIGITS))
    for other in others:
        best = crossed(best, other)
    return best
