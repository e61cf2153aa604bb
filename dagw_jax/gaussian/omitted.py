"""Scatter matrices that differ by node, because some rows do not count for some nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.equivalence import Pair


class Omitted(NamedTuple):
    """Node i's scatter matrix is the shared one less `of(i).T @ of(i)`.

    Nodes that omit the same rows of the table share a span. One that omits none has (0, 0).
    """

    rows: Float[np.ndarray, "total p"]
    spans: Int[np.ndarray, "p 2"]  # where each node's rows start and stop
    lost: Int[np.ndarray, " p"]  # degrees of freedom

    def of(self, node: int) -> Float[np.ndarray, "k p"]:
        """This node's rows."""
        return self.rows[slice(*self.spans[node])]

    @property
    def lengths(self) -> Int[np.ndarray, " p"]:
        """The number of each node's rows."""
        return self.spans[:, 1] - self.spans[:, 0]

    def conditions(self) -> tuple[Int[np.ndarray, " conditions"], Int[np.ndarray, " p"]]:
        """One node for each distinct span, and which of those each node shares."""
        _, nodes, which = np.unique(self.spans, axis=0, return_index=True, return_inverse=True)
        return nodes, which.ravel()

    def own_squares(self) -> Float[np.ndarray, " p"]:
        """What each node's own sum of squares loses."""
        return np.array([np.sum(self.of(node)[:, node] ** 2) for node in range(len(self.spans))])

    def renamed(self, labels: Int[np.ndarray, " p"]) -> "Omitted":
        """With node `labels[i]` renamed to i."""
        return Omitted(self.rows[:, labels], self.spans[labels], self.lost[labels])


def pooled_omitted(parts: Sequence[Omitted | None]) -> Omitted | None:
    """For the mean of several tables' scatter matrices. The tables' rows take turns."""
    tables = [part for part in parts if part is not None]
    if not tables:
        return None
    rows = np.stack([table.rows for table in tables], axis=1) / np.sqrt(len(tables))
    return Omitted(rows.reshape(-1, rows.shape[2]), tables[0].spans * len(tables), tables[0].lost)


def node_degrees(degrees: int, omitted: Omitted | None, size: int) -> Int[np.ndarray, " p"]:
    """Each node's degrees of freedom."""
    return np.full(size, degrees) - (0 if omitted is None else omitted.lost)


def node_squares(rows: Float[np.ndarray, "m p"], omitted: Omitted | None) -> np.ndarray:
    """Each node's sum of squares, over the rows that count for it."""
    squares = np.einsum("ij,ij->j", rows, rows)
    if omitted is None:
        return squares
    return np.maximum(squares - omitted.own_squares(), np.finfo(float).eps * squares)


def oriented_by_omission(edges: set[Pair], omitted: Omitted | None) -> set[Pair]:
    """The edges that interventions orient: those with one end set in a row, and not the other."""
    if omitted is None:
        return set()
    spans = omitted.spans.tolist()
    return {(parent, child) for parent, child in edges if spans[parent] != spans[child]}
