"""All checks of one table: those that need no search, and later those that do."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from dagw_jax.graphs.padding import Parents
from dagw_jax.preparing.checks import columns, dependence, outliers, residuals
from dagw_jax.preparing.checks.collinear import collinear
from dagw_jax.preparing.checks.finding import Finding, ranked
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED
from dagw_jax.preparing.statistics import check_size, unusable_cells
from dagw_jax.tables.reading import as_table

_EXPLAIN_RESIDUALS = {"factors", "dependent rows"}


class Left(NamedTuple):
    """What repairs have left of a table, and which they were."""

    excerpt: Excerpt
    outliers: bool = False
    transformed: bool = False
    factors: int = 0


class Examination:
    """Of a table as it was given, or of what its repairs have left of it."""

    def __init__(self, given: Excerpt, left: Left | None = None) -> None:
        # Repairs blur ties and sums without mending them, so those are read from the given table.
        original = Look(given)
        self._look = look = original if left is None else Look(left.excerpt)
        self._left = left = left or Left(given)
        found = [] if left.outliers else [outliers.codes(look), outliers.wild_rows_and_cells(look)]
        found += [
            dependence.dependent_rows(look, original),
            columns.factors(look, left.factors),
            columns.skew(look, columns.discrete_columns(original), left.transformed),
            columns.discrete(original),
            collinear(original),
        ]
        self.before_search = ranked(found)

    def with_graph(self, order: Int[np.ndarray, " p"], graph: Parents) -> tuple[Finding, ...]:
        """All findings, under a graph whose node i is column `order[i]` of the excerpts."""
        is_explained = any(finding.kind in _EXPLAIN_RESIDUALS for finding in self.before_search)
        if is_explained or len(self._look.cleaned) < FEWEST_JUDGED:
            return self.before_search
        of_graph = residuals.residuals_of(self._look, order, graph)
        late_factors = residuals.late_factors(of_graph, self._left.factors)
        nonlinear = residuals.nonlinear(of_graph, self._left.transformed)
        return ranked([*self.before_search, late_factors, nonlinear])


def check(data: Any) -> tuple[Finding, ...]:
    """The ways in which a table departs from the Gaussian model, the worst first, with no search.

    `data` is as for `fit`, and may have missing cells. Each finding has a `kind` and a `message`,
    and lists its `columns` and `rows`. `Fit.checks` adds those that need the graph.
    """
    table = as_table(data, "check")
    check_size(*table.shape)
    if any(np.isinf(block).any() for block in table.cells.blocks()):
        raise unusable_cells(table, takes_missing=True)
    return Examination(Excerpt.of(table, np.arange(table.shape[1]))).before_search
