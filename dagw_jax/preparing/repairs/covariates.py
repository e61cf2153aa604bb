"""Codes and outliers among the numbers of a design: its covariates and its times."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.gaussian.fixed_effects import Index
from dagw_jax.preparing.design.coding import Coding, design_numbers
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.excerpt import Excerpt, counted
from dagw_jax.preparing.repairs.adjust import AUTO, Wishes
from dagw_jax.preparing.repairs.codes import (
    Codes,
    codes_text,
    find_codes,
    looks_like_code,
    without_codes,
)
from dagw_jax.preparing.repairs.discoveries import SURE
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, Marginals
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.survey import survey
from dagw_jax.tables.names import Header
from dagw_jax.tables.table import Aside, Cells, Table


def _blanked(aside: Aside, cells: np.ndarray) -> Aside:
    numbers = None if aside.numbers is None else np.where(cells, np.nan, aside.numbers)
    return aside._replace(is_missing=aside.is_missing | cells, numbers=numbers)


class WildCovariates(NamedTuple):
    """The design's columns of numbers, in all rows of the table, and what is wrong with them."""

    excerpt: Excerpt
    codes: Codes
    is_wild: Mask  # also where there is a code

    @property
    def rows(self) -> Index:
        """Those with any such cell."""
        return np.flatnonzero(self.is_wild.any(axis=1))

    @property
    def columns(self) -> Index:
        """Those with any such cell."""
        return np.flatnonzero(self.is_wild.any(axis=0))

    def blanked(self, table: Table) -> Table:
        """The table with those cells of its design missing."""
        is_wild = dict(zip(self.excerpt.table.names, self.is_wild.T))
        asides = {
            entry: _blanked(aside, is_wild[aside.name]) if aside.name in is_wild else aside
            for entry, aside in table.asides.items()
        }
        return dataclasses.replace(table, asides=asides)

    def __str__(self) -> str:
        cells = self.excerpt.cells_text(*np.nonzero(self.is_wild))
        text = f"{counted(int(self.is_wild.sum()), 'wild cell')} in the design ({cells})"
        if self.codes:
            text += f", where {codes_text(self.codes)} looks like a code for a missing value"
        return text


def _far_cells(column: np.ndarray) -> Mask:
    """By the rule for variables, so that a skewed covariate keeps its tail."""
    found = survey(column[:, None], Wishes(np.array([AUTO], object), True, True, 0))
    is_far = np.array(found.is_wild_row)
    is_far[~is_far] = found.far_cells[:, 0]
    return is_far


def _is_unexplained(values: Rows, study: Study, rows: Index, others: Index) -> np.ndarray:
    """For each of these rows, whether a variable is far from what a fit to the others predicts."""
    regressors, is_missing = study.regressors.take_rows(others), np.isnan(values[others])
    if regressors.degrees < FEWEST_JUDGED:
        return np.zeros(len(rows), bool)
    effects = regressors.leaving_out(is_missing).effects(np.nan_to_num(values[others]))
    errors = values - effects.at(study.regressors.subjects, study.regressors.covariates)
    _, deviations = Marginals(errors[others]).core(trims=False)
    leverage = regressors.leverage.of(study.regressors.design[rows])
    sizes = abs(errors[rows]) / deviations / np.sqrt(1 + leverage)[:, None]
    return np.any(sizes > -stdtrit(regressors.degrees, SURE / (2 * values.shape[1])), axis=1)


def wild_covariates(given: Excerpt, coding: Coding, study: Study) -> WildCovariates | None:
    """None if there are none. `given` and `study` have all rows of the table.

    A far value is kept if its row's variables bear it out, as a cell that its row explains is.
    """
    if not (numbers := design_numbers(given.table, coding)):
        return None
    cells = np.column_stack(list(numbers.values()))
    codes = find_codes(Marginals(cells))
    uncoded = without_codes(cells, codes)
    is_code = np.isnan(uncoded) & ~np.isnan(cells)
    is_far = np.zeros(cells.shape, bool)
    covariates = {term.name for term in coding.covariates}
    for column, name in enumerate(numbers):
        if name in covariates:  # a far time is a gap, which has a warning of its own
            is_far[:, column] = _far_cells(uncoded[:, column])

    is_usable = study.is_complete & ~is_code.any(axis=1)
    if len(far := np.flatnonzero(is_far.any(axis=1))):
        first = np.arange(min(given.cells.shape[1], WINDOW))
        values = given.take_columns(first).cells.block(slice(None))
        values = study.take_columns(first).without_set_cells(values)
        others = np.flatnonzero(is_usable & ~is_far.any(axis=1))
        is_far[far] &= _is_unexplained(values, study, far, others)[:, None]
    if not np.any(is_code | is_far):
        return None
    table = dataclasses.replace(given.table, cells=Cells(cells), header=Header(tuple(numbers)))
    return WildCovariates(Excerpt.of(table, np.arange(len(numbers))), codes, is_code | is_far)


def without_coded_covariates(table: Table, coding: Coding, limit: float) -> tuple[Table, list[str]]:
    """New rows with the fitted centre for each code among the covariates, and which had any.

    A code must lie beyond `limit` standard deviations. Other far values may be meant.
    """
    asides, coded = dict(table.asides), []
    for term in coding.covariates:
        numbers = asides[term.name].numbers
        if term.levels or term.notation or numbers is None or coding.is_trend(term):
            continue
        far = numbers[abs(numbers - term.centre) > limit * term.spread]
        if codes := list(filter(looks_like_code, np.unique(far))):
            numbers = np.where(np.isin(numbers, codes), term.centre, numbers)
            asides[term.name] = asides[term.name]._replace(numbers=numbers)
            coded.append(term.name)
    return dataclasses.replace(table, asides=asides), coded
