"""All checks of one table: those that need no search, and later those that do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.graphs.padding import Parents
from dagw_jax.preparing.checks import columns, dependence, outliers, residuals
from dagw_jax.preparing.checks.collinear import collinear
from dagw_jax.preparing.checks.cycles import Series, cycles
from dagw_jax.preparing.checks.finding import Finding, ranked
from dagw_jax.preparing.checks.gaps import design_outliers, overlap
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.checks.shares import has_steady_sum
from dagw_jax.preparing.design.coding import Coding
from dagw_jax.preparing.design.levelling import Levelling
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, Marginals
from dagw_jax.preparing.statistics import FEWEST_ROWS

_EXPLAIN_RESIDUALS = {"factors", "dependent rows"}


class Left(NamedTuple):
    """What repairs have left of a table, and which they were."""

    excerpt: Excerpt
    outliers: bool = False
    transforms: Mapping[str, str] = {}  # the kind of each, by name
    factors: int = 0
    chose_factors: bool = False  # whether their number was left to the evidence
    study: Study | None = None  # of the given rows, if a design was taken out too
    series: Series | None = None  # the same rows in time, with their past still in them


def levelled(given: Excerpt, values: Rows, coding: Coding, study: Study) -> Left:
    """What the design leaves of these values of the rows, as rows that should be independent."""
    levelling = Levelling.of(study, values)
    values = study.without_set_cells(values)
    # The residuals of a few values would look like clusters and outliers.
    is_discrete = Marginals(values).is_discrete
    rows, left, of_all_rows = levelling.independent(values)
    in_time = given.with_values(np.where(is_discrete, np.nan, of_all_rows))
    series = Series(in_time, study.regressors.subjects, study.times, coding)
    if len(rows) < FEWEST_JUDGED:  # nothing is judged on so few, but a table cannot be empty
        excerpt = given.with_values(values).take_rows(np.arange(FEWEST_ROWS))
    else:
        excerpt = given.take_rows(rows).with_values(np.where(is_discrete, np.nan, left))
    return Left(excerpt, study=study, series=series)


def _collinear(given: Excerpt, original: Look, left: Left) -> Finding | None:
    """Columns that a strong covariate or a long memory moves together are no copies."""
    found = collinear(original)
    if found is None or left.study is None or left.series is None:
        return found
    complete = np.flatnonzero(left.study.is_complete)
    given, study = given.take_rows(complete), left.study.take_rows(complete)
    values = given.cells.block(slice(None))
    is_named = np.isin(given.names(range(values.shape[1])), found.columns)
    if Marginals(values[:, is_named]).is_discrete.any():  # those have no residuals to judge
        return found
    residual = levelled(given, values, left.series.coding, study).excerpt
    are_shares = has_steady_sum(residual.cells.block(slice(None))[:, is_named])
    return found if are_shares or collinear(Look(residual)) else None


def _dependence(
    series: Series, look: Look, original: Look, study: Study | None
) -> list[Finding | None]:
    """A season that accounts for the rows' dependence is named alone, since lags would do harm."""
    season = cycles(series)
    if season is not None and season.is_enough:
        return [season.finding]
    return [dependence.dependent_rows(look, original, study), season.finding if season else None]


class Examination:
    """Of a table as it was given, or of what its repairs have left of it."""

    def __init__(self, given: Excerpt, left: Left | None = None) -> None:
        # Repairs blur ties and sums without mending them, so those are read from the given table.
        unset = given
        if left is not None and left.study is not None:
            unset = given.with_values(left.study.without_set_cells(given.cells.block(slice(None))))
        original = Look(unset)
        self._look = look = original if left is None else Look(left.excerpt)
        self._left = left = left or Left(given)
        series = left.series or Series.of_rows(left.excerpt)
        found = []
        if not left.outliers:
            found += [
                design_outliers(given, series.coding, left.study) if left.study else None,
                outliers.codes(original if left.study else look),
                outliers.wild_rows_and_cells(look),
            ]
        found += [
            *_dependence(series, look, original, left.study),
            columns.factors(look, left.factors, left.chose_factors),
            columns.skew(look, columns.discrete_columns(original), left.transforms),
            columns.discrete(original),
            _collinear(given, original, left),
            overlap(given.take_rows(original.sampled_rows)),
        ]
        self.before_search = ranked(found)

    @property
    def has_judged(self) -> bool:
        """Whether enough independent rows were left for the checks."""
        return len(self._look.cleaned) >= FEWEST_JUDGED

    def with_graph(self, order: Int[np.ndarray, " p"], graph: Parents) -> tuple[Finding, ...]:
        """All findings, under a graph whose node i is column `order[i]` of the excerpts."""
        is_explained = any(finding.kind in _EXPLAIN_RESIDUALS for finding in self.before_search)
        if is_explained or not self.has_judged:
            return self.before_search
        of_graph = residuals.residuals_of(self._look, order, graph)
        late_factors = residuals.late_factors(of_graph, self._left.factors)
        groups = (finding for finding in self.before_search if finding.kind == "collinear")
        copies = {name for finding in groups for name in finding.columns}
        nonlinear = residuals.nonlinear(of_graph, bool(self._left.transforms), copies)
        return ranked([*self.before_search, late_factors, nonlinear])
