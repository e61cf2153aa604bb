"""`check`: the findings of a table, with no search."""

from typing import Any

import numpy as np

from dagw_jax.preparing.adjusting import Centring, adjust_table
from dagw_jax.preparing.checks.examining import Examination, Left, levelled
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.design.coding import refuse_incomplete, resolve_design
from dagw_jax.preparing.design.reducing import check_degrees
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.repairs.adjust import Adjust, Wishes, as_adjust, wishes_of
from dagw_jax.preparing.statistics import WIDEST_RANGE, check_size, refuse_extreme, unusable_cells
from dagw_jax.preparing.studying import prepare_study
from dagw_jax.tables.design import Design, as_design, design_columns
from dagw_jax.tables.reading import as_table
from dagw_jax.tables.table import Table


def _check_cells(table: Table) -> None:
    largest = np.zeros(table.shape[1])
    for block in table.cells.blocks():
        largest = np.fmax(largest, np.fmax.reduce(abs(block), axis=0))
    if np.isinf(largest).any():
        raise unusable_cells(table, takes_missing=True)
    refuse_extreme(np.array(table.names, object)[largest > WIDEST_RANGE])


def _left(given: Excerpt, design: Design | None, wishes: Wishes | None) -> Left | None:
    """What the design and the repairs leave of the table, as in a fit with the default seed."""
    if design is None:
        return wishes and adjust_table(given, wishes, Centring("unknown", True), False, 0).left
    table = given.table
    coding, study = resolve_design(design, table)
    refuse_incomplete(table, coding, "Fill them in, or remove those rows.")
    check_degrees(coding, study)
    if wishes is None:
        return levelled(given, table.values, coding, study)
    options = dict(standardize=True, drop_missing=False)
    return prepare_study(given, coding, study, wishes, seed=0, **options).prepared.left


def check(
    data: Any, design: Design | None = None, *, adjust: Adjust | str | None = None
) -> tuple[Finding, ...]:
    """The ways in which a table departs from the Gaussian model, the worst first, with no search.

    `data` is as for `fit`, and may have missing cells. Each finding has a `kind` and a `message`,
    and lists its `columns` and `rows`. `Fit.checks` adds those that need the graph. With a
    `design` or with `adjust`, they are about what those leave of the table.
    """
    design, adjust = as_design(design), as_adjust(adjust)
    table = as_table(data, "check", design_columns(design))
    check_size(*table.shape)
    _check_cells(table)
    given = Excerpt.of(table, np.arange(table.shape[1]))
    wishes = wishes_of(adjust, table.header)._replace(missing=True) if adjust else None
    return Examination(given, _left(given, design, wishes)).before_search
