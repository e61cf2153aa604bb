"""The order and the background knowledge, checked and turned into a search's constraints."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from dagw_jax._numerics import listing
from dagw_jax.graphs.dag import Dag, edge_arrays, pad_parents
from dagw_jax.graphs.padding import Padding
from dagw_jax.preparing.ordering import Ordering
from dagw_jax.search.constraints import PARENT_LIMIT, Constraints
from dagw_jax.tables.names import Header

Edges = Int[np.ndarray, "edges 2"]  # the columns of a parent and of its child


@dataclasses.dataclass(frozen=True, eq=False)
class Knowledge:
    """All that the user has said of the graph."""

    ordering: Ordering
    constraints: Constraints  # on nodes, which are numbered along `ordering.columns`
    required_count: int
    forbidden_count: int  # without those that the ordering rules out anyway


def _locate_edges(edges: Any, header: Header, where: str) -> Edges:
    edges = [edge[:2] if hasattr(edge, "child") else edge for edge in edges]  # as Fit.edges
    if any(np.isscalar(edge) or len(edge) != 2 for edge in edges):
        raise ValueError(f"Give {where} as a list of (parent, child) pairs.")
    return header.locate([end for edge in edges for end in edge], where).reshape(-1, 2)


def _arrows(edges: Edges, header: Header) -> str:
    return listing([f"{header.names[parent]} -> {header.names[child]}" for parent, child in edges])


def _check_required(required: Edges, forbidden: Edges, ordering: Ordering, header: Header) -> None:
    if both := sorted(set(map(tuple, required)) & set(map(tuple, forbidden))):
        raise ValueError(
            f"Both required and forbidden: {_arrows(np.array(both), header)}. Keep one of the two."
        )
    if len(backwards := required[~ordering.admits(required)]):
        raise ValueError(
            f"Required edges go against the order or the tiers: {_arrows(backwards, header)}. "
            "A parent must come before its child."
        )
    if ordering.learned:  # no order rules out a cycle, so this raises on one
        names = header.names
        Dag.from_edges([(names[parent], names[child]) for parent, child in required], names)


def _as_parents(edges: Edges, ordering: Ordering) -> Int[np.ndarray, "p width"]:
    parent, child = ordering.node[edges].T
    return pad_parents(parent, child, len(ordering.columns))


def resolve_knowledge(
    header: Header, ordering: Ordering, required: Any, forbidden: Any, max_parents: int | None
) -> Knowledge:
    """The arguments of `fit` with these names, once they agree with each other."""
    size = len(header.names)
    needed = _locate_edges(required, header, "the required edges")
    banned = _locate_edges(forbidden, header, "the forbidden edges")
    _check_required(needed, banned, ordering, header)
    banned = banned[ordering.admits(banned)]
    constraints = Constraints(
        max_parents=min(PARENT_LIMIT if max_parents is None else max_parents, size - 1),
        required=_as_parents(needed, ordering),
        forbidden=_as_parents(banned, ordering),
    )
    crowded = Padding(size).counts(constraints.required) > constraints.max_parents
    if crowded.any():
        names = [header.names[column] for column in ordering.columns[crowded]]
        raise ValueError(
            f"More than {constraints.max_parents} parents are required for {listing(names)}. "
            "Raise max_parents."
        )
    return Knowledge(ordering, constraints, len(needed), len(banned))


def resolve_starts(starts: Sequence[Any], knowledge: Knowledge) -> list[np.ndarray]:
    """A user's starting graphs as padded rows of parents along the order, of one width."""
    columns = knowledge.ordering.columns
    constraints = knowledge.constraints
    size = len(columns)
    graphs = []
    for number, start in enumerate(starts):
        matrix = np.asarray(start.adjacency() if isinstance(start, Dag) else start) != 0
        if matrix.shape != (size, size):
            raise ValueError(f"Start {number} has shape {matrix.shape}; give a p x p matrix.")
        matrix = matrix[np.ix_(columns, columns)]
        matrix[edge_arrays(constraints.required)] = True
        backwards = np.tril(matrix).any()
        banned = matrix[edge_arrays(constraints.forbidden)].any()
        crowded = matrix.sum(axis=0).max() > constraints.max_parents
        if backwards or banned or crowded:
            raise ValueError(
                f"Start {number} goes against the order, the forbidden edges or max_parents. "
                "Remove the edges that do."
            )
        parent, child = np.nonzero(matrix)
        graphs.append(pad_parents(parent, child, size))
    return Padding(size).alike(graphs)
