"""Users' lists of edges, with their names turned into columns."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from dagw_jax._numerics import listing
from dagw_jax.graphs.padding import edge_keys
from dagw_jax.search.edge_priors import EdgePriors
from dagw_jax.tables.edges import EdgeReader, Entry
from dagw_jax.tables.names import Header

Edges = Int[np.ndarray, "edges 2"]  # the columns of a parent and of its child


class Listed(NamedTuple):
    """The edges of a list. One that is not oriented stands for both directions."""

    edges: Edges
    is_oriented: Bool[np.ndarray, " edges"]

    @property
    def both_ways(self) -> Edges:
        """The edges, followed by the reverses that they stand for."""
        return np.vstack([self.edges, self.edges[~self.is_oriented, ::-1]])


def are_among(edges: Edges, others: Edges) -> Bool[np.ndarray, " edges"]:
    """Whether each edge is one of the `others`."""
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(edge) in known for edge in edges.tolist()], bool)


def _located(entries: Sequence[Entry], header: Header, where: str) -> Listed:
    ends = header.locate([end for entry in entries for end in entry[:2]], where)
    return Listed(ends.reshape(-1, 2), np.array([entry.oriented for entry in entries], bool))


def locate_edges(edges: Any, header: Header, where: str) -> Listed:
    """A list in any form that `EdgeReader` takes. `where` is for errors."""
    return _located(EdgeReader(header, where).entries(edges), header, where)


def locate_pairs(edges: Any, header: Header) -> Edges:
    """The same for a question about edges, which gets one answer for each as it is listed."""
    where = "the edges"
    return _located(
        EdgeReader(header, where, ignores_rest=True).entries(edges), header, where
    ).edges


def arrows(edges: Edges, header: Header) -> str:
    """The first few edges, for a message."""
    return listing([f"{header.names[parent]} -> {header.names[child]}" for parent, child in edges])


def _checked_probabilities(values: Sequence[Any], edges: Edges, header: Header) -> np.ndarray:
    def as_number(value: Any) -> float:
        try:
            if not isinstance(value, str):
                return float(value)
            # A probability has no thousands, so a comma can only be a decimal mark.
            number, percent, rest = value.replace(",", ".").partition("%")
            return float(number + rest) / (100 if percent else 1)
        except (TypeError, ValueError):
            return np.nan

    probabilities = np.array([as_number(value) for value in values])
    if (invalid := ~((probabilities >= 0) & (probabilities < 1))).any():
        raise ValueError(
            f"The prior probability of {arrows(edges[invalid], header)} must be a number, at "
            f"least 0 and below 1, unlike {values[int(invalid.argmax())]!r}. List a sure edge as "
            "required."
        )
    return probabilities


def locate_priors(data: Any, header: Header, admits: Callable[[Edges], np.ndarray]) -> EdgePriors:
    """A user's list of edges with their probabilities, on the columns.

    An edge that is not oriented gives its probability to each direction that the order `admits`,
    unless that has an entry of its own.
    """
    where = "the edge priors"
    entries = EdgeReader(header, where, with_probability=True).entries(data)
    given = _located(entries, header, where)
    values = _checked_probabilities([entry.probability for entry in entries], given.edges, header)
    reverses = given.edges[:, ::-1]
    turns = ~given.is_oriented & admits(reverses) & ~are_among(reverses, given.edges)
    stays = admits(given.edges) | ~turns
    edges = np.vstack([given.edges[stays], reverses[turns]])
    probabilities = np.concatenate([values[stays], values[turns]])
    size = len(header.names)
    parent, child = edges.T
    listed = EdgePriors.of(size, parent, child, probabilities)
    kept = listed.probability[np.searchsorted(listed.keys, edge_keys(parent, child, size))]
    if len(repeated := edges[kept != probabilities]):
        raise ValueError(f"{arrows(repeated, header)} has several prior probabilities. Keep one.")
    return listed
