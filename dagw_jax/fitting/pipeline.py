"""`fit`: check, standardise, search, and return to the data's units."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.fitting import knowledge
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.result import Fit
from dagw_jax.fitting.statistics import check_size, summarise, summarise_covariance
from dagw_jax.fitting.tables import as_table, check_distinct
from dagw_jax.gaussian.families import check_scale
from dagw_jax.graphs.dag import pad_parents
from dagw_jax.scoring.prior import Prior, check_shapes, relabel_prior
from dagw_jax.search.best_graph import find_best_graph
from dagw_jax.search.enumeration import enumerate_graphs
from dagw_jax.search.problem import Problem, Progress, ignore_progress

PARENT_LIMIT = 127


def fit(
    data: Any,
    order: Sequence[Any] | str | None = None,
    method: str = "map",
    prior: Prior | None = None,
    mean: str = "unknown",
    standardize: bool = True,
    max_parents: int | None = None,
    tiers: Sequence[Sequence[Any]] | None = None,
    forbidden: Any = (),
    required: Any = (),
    seed: int = 0,
    *,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> Fit:
    """Learn a graph and its Gaussian model from an array or data frame."""
    table = as_table(data)
    size = table.values.shape[1]
    check_size(len(table.values), size)
    check_distinct(table.names, "the columns")
    columns = knowledge.resolve_order(order, knowledge.tier_numbers(tiers, table), table)
    node = np.argsort(columns)
    edges = knowledge.resolve_edges(required, forbidden, node, True, table)
    statistics = summarise(table, columns, mean, standardize, False)
    fixed = [pad_parents(*node[pairs].T, size) for pairs in edges]
    most = min(PARENT_LIMIT if max_parents is None else max_parents, size - 1)
    problem = Problem(
        statistics.rows, statistics.degrees, most, *fixed, effort, seed, progress or ignore_progress
    )
    prior = prior or Prior(b=6.0, edge_probability=min(0.5, 2 / size))
    with jax.enable_x64(True):
        search = {"map": find_best_graph, "exact": enumerate_graphs}[method]
        outcome = search(problem, relabel_prior(prior, columns))
    named = table.labels is not None
    return Fit(
        Record(
            table.names,
            named,
            columns,
            statistics,
            outcome,
            {"method": method, "order": "column" if order is None else "given"},
            (),
        )
    )
