"""The order and the background knowledge, checked and turned into indices."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.graphs.dag import Dag, edge_arrays, pad_parents
from dagw_jax.search.problem import Problem
from dagw_jax.tables.names import Header, check_distinct


def _refuse_mapping(value: Any, what: str) -> None:
    """Only a mapping's keys would be read, so its values must not say anything else."""
    if not isinstance(value, Mapping):
        return
    values = list(value.values())
    ranks = all(isinstance(item, Real) for item in values)
    if (ranks and values != sorted(values)) or any(
        isinstance(item, list | tuple) for item in values
    ):
        raise ValueError(f"Give {what} as a list, earliest first, and not as a dict.")


def _distinct(entries: Any, header: Header, where: str) -> np.ndarray:
    columns = header.locate(entries, where)
    check_distinct([header.names[column] for column in columns], where)
    return columns


def _each_once(entries: Any, header: Header, where: str) -> np.ndarray:
    columns, names = _distinct(entries, header, where), np.array(header.names, object)
    if len(absent := np.setdiff1d(np.arange(len(names)), columns)):
        raise ValueError(
            f"Columns missing from {where}: {listing(names[absent])}. List them, or drop them "
            "from the data. To place only some columns, use tiers."
        )
    return columns


def _is_rest(entry: Any, header: Header) -> bool:
    """Whether the entry is `...`, which stands for all the columns that are not listed."""
    return entry is Ellipsis or (
        isinstance(entry, str) and entry == "..." and not header.find(entry)
    )


def _members(tier: Any, header: Header) -> list[Any]:
    single = isinstance(tier, str) or not isinstance(tier, Iterable)
    return [tier] if single or (isinstance(tier, tuple) and header.find(tier)) else list(tier)


def tier_numbers(tiers: Sequence[Sequence[Any]] | None, header: Header) -> np.ndarray:
    """The tier of each column. Those that no tier lists go where `...` stands, or else first."""
    if tiers is None:
        return np.zeros(len(header.names), int)
    if isinstance(tiers, str):
        raise ValueError(f"Give the tiers as lists of columns, such as [[{tiers!r}]].")
    _refuse_mapping(tiers, "the tiers")
    placed = [
        (number, entry) for number, tier in enumerate(tiers) for entry in _members(tier, header)
    ]
    rest = [number for number, entry in placed if _is_rest(entry, header)]
    listed = [(number, entry) for number, entry in placed if not _is_rest(entry, header)]
    if len(rest) > 1:
        raise ValueError("The tiers hold ... more than once. Keep one, for the other columns.")
    numbers = np.full(len(header.names), rest[0] if rest else -1)
    columns = _distinct([entry for _, entry in listed], header, "the tiers")
    numbers[columns] = [number for number, _ in listed]
    if numbers.min() < 0 < numbers.max():
        warnings.warn(
            f"No tier lists {listing(np.array(header.names, object)[numbers < 0])}, so they come "
            "before all tiers. Put ... among the tiers to say where they go.",
            stacklevel=3,
        )
    return numbers - min(numbers.min(), 0)


def resolve_order(order: Sequence[Any] | None, tiers: np.ndarray, header: Header) -> np.ndarray:
    """Column indices with parents first. Without `order`: by tier, then by position."""
    if order is None:
        return np.argsort(tiers, kind="stable")
    if isinstance(order, str):
        raise ValueError(f"order={order!r} is not understood. Give names, indices or 'learn'.")
    _refuse_mapping(order, "the order")
    columns = _each_once(order, header, "the order")
    if len(drops := np.flatnonzero(np.diff(tiers[columns]) < 0)):
        first, second = (header.names[i] for i in columns[drops[0] : drops[0] + 2])
        raise ValueError(
            f"The order puts {first!r} before {second!r}, but the tiers put it after. "
            "Change one of them; columns that no tier lists come first, or where ... stands."
        )
    return columns


def _edge_indices(edges: Any, header: Header, where: str) -> np.ndarray:
    edges = [edge[:2] if hasattr(edge, "child") else edge for edge in edges]  # as Fit.edges
    if any(np.isscalar(edge) or len(edge) != 2 for edge in edges):
        raise ValueError(f"Give {where} as a list of (parent, child) pairs.")
    return header.locate([end for edge in edges for end in edge], where).reshape(-1, 2)


def resolve_edges(
    required: Any, forbidden: Any, rank: np.ndarray, strict: bool, header: Header
) -> tuple[np.ndarray, np.ndarray]:
    """The required and the forbidden edges as rows of column indices.

    A parent may not have a higher `rank` than its child, nor an equal one if `strict`. Forbidden
    edges that this rules out anyway are left out.
    """
    needed = _edge_indices(required, header, "the required edges")
    banned = _edge_indices(forbidden, header, "the forbidden edges")

    def possible(edges: np.ndarray) -> np.ndarray:
        gap = rank[edges[:, 1]] - rank[edges[:, 0]]
        return (gap >= strict) & (edges[:, 0] != edges[:, 1])

    def arrows(edges: Any) -> str:
        return listing([f"{header.names[a]} -> {header.names[b]}" for a, b in edges])

    if both := sorted(set(map(tuple, needed)) & set(map(tuple, banned))):
        raise ValueError(f"Both required and forbidden: {arrows(both)}. Keep one of the two.")
    if not possible(needed).all():
        raise ValueError(
            f"Required edges go against the order or the tiers: {arrows(needed[~possible(needed)])}"
            ". A parent must come before its child."
        )
    if not strict:  # no order rules out a cycle, so this raises on one
        Dag.from_edges([(header.names[a], header.names[b]) for a, b in needed], header.names)
    return needed, banned[possible(banned)]


def resolve_starts(
    starts: Sequence[Any], columns: np.ndarray, problem: Problem
) -> list[np.ndarray]:
    """A user's starting graphs as padded rows of parents along the order, of one width."""
    graphs = []
    for number, start in enumerate(starts):
        matrix = np.asarray(start.adjacency() if isinstance(start, Dag) else start) != 0
        if matrix.shape != (problem.size,) * 2:
            raise ValueError(f"Start {number} has shape {matrix.shape}; give a p x p matrix.")
        matrix = matrix[np.ix_(columns, columns)]
        matrix[edge_arrays(problem.required)] = True
        crowded = matrix.sum(axis=0).max() > problem.max_parents
        if np.tril(matrix).any() or matrix[edge_arrays(problem.forbidden)].any() or crowded:
            raise ValueError(
                f"Start {number} goes against the order, the forbidden edges or max_parents. "
                "Remove the edges that do."
            )
        parent, child = np.nonzero(matrix)
        graphs.append(pad_parents(parent, child, problem.size))
    return [problem.widen(graph, max(g.shape[1] for g in graphs)) for graph in graphs]
