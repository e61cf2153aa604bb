"""The order and the background knowledge, checked and turned into indices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.graphs.dag import Dag, edge_arrays, pad_parents
from dagw_jax.search.problem import Problem
from dagw_jax.tables.table import Table, check_distinct, locate


def _each_once(entries: Sequence[Any], table: Table, where: str) -> np.ndarray:
    columns, names = locate(entries, table, where), np.array(table.names, object)
    check_distinct(names[columns].tolist(), where)
    if len(absent := np.setdiff1d(np.arange(len(names)), columns)):
        raise ValueError(
            f"Columns missing from {where}: {listing(names[absent])}. List them, or drop them "
            "from the data."
        )
    return columns


def tier_numbers(tiers: Sequence[Sequence[Any]] | None, table: Table) -> np.ndarray:
    """The tier of each column; all zero without tiers."""
    numbers = np.zeros(len(table.names), int)
    if tiers is not None:
        groups = [[tier] if np.isscalar(tier) else list(tier) for tier in tiers]
        columns = _each_once([entry for group in groups for entry in group], table, "the tiers")
        numbers[columns] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return numbers


def resolve_order(order: Sequence[Any] | None, tiers: np.ndarray, table: Table) -> np.ndarray:
    """Column indices with parents first. Without `order`: by tier, then by position."""
    if order is None:
        return np.argsort(tiers, kind="stable")
    if isinstance(order, str):
        raise ValueError(f"order={order!r} is not understood. Give names, indices or 'learn'.")
    columns = _each_once(order, table, "the order")
    if len(drops := np.flatnonzero(np.diff(tiers[columns]) < 0)):
        first, second = (table.names[i] for i in columns[drops[0] : drops[0] + 2])
        raise ValueError(
            f"The order puts {first!r} before {second!r}, but the tiers put it after. "
            "Change one of them."
        )
    return columns


def _edge_indices(edges: Any, table: Table, where: str) -> np.ndarray:
    edges = list(edges)
    if any(np.isscalar(edge) or len(edge) != 2 for edge in edges):
        raise ValueError(f"Give {where} as a list of (parent, child) pairs.")
    return locate([end for edge in edges for end in edge], table, where).reshape(-1, 2)


def resolve_edges(
    required: Any, forbidden: Any, rank: np.ndarray, strict: bool, table: Table
) -> tuple[np.ndarray, np.ndarray]:
    """The required and the forbidden edges as rows of column indices.

    A parent may not have a higher `rank` than its child, nor an equal one if `strict`. Forbidden
    edges that this rules out anyway are left out.
    """
    needed = _edge_indices(required, table, "the required edges")
    banned = _edge_indices(forbidden, table, "the forbidden edges")

    def possible(edges: np.ndarray) -> np.ndarray:
        gap = rank[edges[:, 1]] - rank[edges[:, 0]]
        return (gap >= strict) & (edges[:, 0] != edges[:, 1])

    def arrows(edges: Any) -> str:
        return listing([f"{table.names[a]} -> {table.names[b]}" for a, b in edges])

    if both := sorted(set(map(tuple, needed)) & set(map(tuple, banned))):
        raise ValueError(f"Both required and forbidden: {arrows(both)}. Keep one of the two.")
    if not possible(needed).all():
        raise ValueError(
            f"Required edges go against the order or the tiers: {arrows(needed[~possible(needed)])}"
            ". A parent must come before its child."
        )
    if not strict:  # no order rules out a cycle, so this raises on one
        Dag.from_edges([(table.names[a], table.names[b]) for a, b in needed], table.names)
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
