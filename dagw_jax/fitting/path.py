"""`lasso_path`: LassoDAG's coefficients along its penalty."""

import warnings
from collections.abc import Sequence
from typing import Any

import scipy.sparse

from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.preparing.ordering import resolve_ordering
from dagw_jax.preparing.statistics import check_size, summarise
from dagw_jax.runtime.environment import own_settings
from dagw_jax.search.constraints import Constraints
from dagw_jax.search.lasso import lasso_solutions, paper_kappas
from dagw_jax.search.problem import Problem
from dagw_jax.tables.reading import as_table
from dagw_jax.tables.suspects import suspicions


def lasso_path(
    data: Any, kappas: Sequence[float] | None = None, order: Sequence[Any] | None = None
) -> list[scipy.sparse.csc_array]:
    """A sparse `[parent, child]` matrix of coefficients on the standardised columns for each kappa.

    By default the paper's 16: `(k / 15)^4 p` for k from 1 to 15, then 0.1. `data` and `order`
    are as for `fit`.
    """
    table = as_table(data, "lasso_path")
    check_size(*table.shape)
    size = table.shape[1]
    for note in suspicions(table):
        warnings.warn(note, stacklevel=2)
    ordering = resolve_ordering(table.header, order)
    if ordering.learned:
        raise ValueError("lasso_path cannot learn the order. Give names or indices.")
    columns = ordering.columns
    statistics, _ = summarise(table, columns, "unknown", True, False)
    problem = Problem(statistics.scatter, Constraints.only_limit(size, size - 1))
    with own_settings():
        sets, values, stalled = lasso_solutions(
            problem, paper_kappas(size) if kappas is None else kappas
        )
    if len(stalled):
        raise ValueError(
            f"The path of {table.names[columns[stalled[0]]]!r} cycles. Drop collinear columns."
        )
    return [
        scipy.sparse.csc_array(
            (weights[parents < size], tuple(columns[ends] for ends in edge_arrays(parents))),
            (size, size),
        )
        for parents, weights in zip(sets, values)
    ]
