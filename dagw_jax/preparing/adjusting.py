"""From a table and the repairs that are wished for to what a search is given, and back."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.checks.examining import Left
from dagw_jax.preparing.excerpt import Excerpt, counted
from dagw_jax.preparing.repairs import statements
from dagw_jax.preparing.repairs.adjust import Wishes
from dagw_jax.preparing.repairs.codes import Codes, without_codes
from dagw_jax.preparing.repairs.record import Repairs
from dagw_jax.preparing.repairs.repairing import Repaired, repair
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.survey import NotPositive, Survey, survey
from dagw_jax.preparing.repairs.transforms import Log
from dagw_jax.preparing.statistics import (
    FEWEST_ROWS,
    Statistics,
    check_ranges,
    check_size,
    dropped_rows_notes,
    summarise,
    unusable_cells,
)
from dagw_jax.search.completion import MOSTLY_UNKNOWN, Completed, Completion, pooled_rows
from dagw_jax.tables.table import Cells, Table

_NOTHING_DONE = "No repair was called for."


class Centring(NamedTuple):
    """The arguments of `fit` with these names."""

    mean: str
    standardize: bool


class Prepared(NamedTuple):
    """A table that is ready for the search, with its columns along the order."""

    statistics: Statistics  # of one completion, if there is anything to draw
    completion: Completion | None
    repairs: Repairs  # as yet without loadings
    left: Left | None  # for the checks; None if nothing was changed
    notes: list[str]


def _usable_rows(given: Excerpt, wishes: Wishes, drop_missing: bool) -> Excerpt:
    """In memory, once it is clear that they can be repaired."""
    values = given.cells.block(slice(None))
    takes_missing = wishes.missing or drop_missing
    if np.isinf(values).any() or (np.isnan(values).any() and not takes_missing):
        raise unusable_cells(given.table, takes_missing)
    given = given.with_values(values)
    if drop_missing:
        given = given.take_rows(np.flatnonzero(~np.isnan(values).any(axis=1)))
        values = given.cells.block(slice(None))
    check_size(*values.shape)
    if len(sparse := np.flatnonzero(np.sum(~np.isnan(values), axis=0) < FEWEST_ROWS)):
        raise ValueError(
            f"These columns have fewer than {FEWEST_ROWS} values: {given.columns_text(sparse)}. "
            "Drop them."
        )
    names = np.array(given.names(range(values.shape[1])), object)
    check_ranges(np.nanmin(values, axis=0), np.nanmax(values, axis=0), names)
    return given


def _no_logs(columns: str) -> ValueError:
    return ValueError(
        f"Logs need positive values, and {columns} has others. Use the transform 'power' there, or "
        "name the columns to log, as in {'income': 'log'} (--transform log=income)."
    )


def _surveyed(given: Excerpt, wishes: Wishes) -> Survey:
    try:
        found = survey(given.cells.block(slice(None)), wishes)
    except NotPositive as error:
        raise _no_logs(given.columns_text(error.columns)) from None
    count, size = found.plain.values.shape
    most = max(min((min(size, WINDOW) - 1) // 2, count - FEWEST_ROWS - 1), 0)
    if (wishes.factors or 0) > most:
        raise ValueError(
            f"{counted(count, 'row')} of {counted(size, 'column')} can show at most "
            f"{counted(most, 'factor')}, not {wishes.factors}. Give fewer, or 'auto'."
        )
    return found


def _for_search(
    kept: Excerpt, repaired: Repaired, centring: Centring
) -> tuple[Statistics, Completion | None, list[str]]:
    scaled, completion = repaired.scaled, repaired.working.completion
    center, spread = scaled.core
    images = np.where(completion.unknown, center + spread * completion.table, scaled.images)
    table = Table(Cells(images), kept.table.header.take(kept.columns))
    statistics, notes = summarise(table, np.arange(len(center)), *centring, drop_missing=False)
    if completion.is_settled:
        return statistics, None, notes
    spread = statistics.spread
    if centring.standardize:
        spread = completion.projected(images - statistics.location).std(axis=0, ddof=1)
    standardised = (images - statistics.location) / spread
    completion = dataclasses.replace(
        completion, table=standardised, has_mean=centring.mean == "unknown"
    )
    statistics = statistics._replace(
        rows=completion.summary.rows, spread=spread, degrees=completion.degrees
    )
    return statistics, completion, notes


def _gapped(kept: Excerpt, repaired: Repaired, codes: Codes) -> Rows:
    """The user's whole table, with NaN for the cells that the model fills; no rows if none."""
    gapped = np.array(kept.table.cells.block(slice(None)))
    gapped[:, kept.columns] = without_codes(gapped[:, kept.columns], codes)
    rows, columns = np.nonzero(repaired.working.wild)
    gapped[kept.table_rows(rows), kept.columns[columns]] = np.nan
    if not np.isnan(gapped).any():
        return gapped[:0].copy()
    # Rows that were left out are filled too.
    logged = [at for at, kind in repaired.scaled.transforms.items() if isinstance(kind, Log)]
    if unloggable := [at for at in logged if np.any(gapped[:, kept.columns[at]] <= 0)]:
        raise _no_logs(kept.columns_text(unloggable))
    return gapped


def _sparse_notes(kept: Excerpt, repaired: Repaired) -> list[str]:
    sparse = np.flatnonzero(repaired.working.completion.unknown.mean(axis=0) > MOSTLY_UNKNOWN)
    if not len(sparse):
        return []
    return [
        f"Most cells of {kept.columns_text(sparse)} are missing. The chains move slowly around "
        "such a column, and can be surer of its neighbours' edges than their errors say. Raise "
        "effort (--effort), or drop the column."
    ]


def _left(kept: Excerpt, repaired: Repaired, wishes: Wishes) -> Left:
    completion = repaired.working.completion
    excerpt = kept.with_values(completion.projected(completion.table))
    return Left(excerpt, wishes.outliers, bool(repaired.scaled.transforms), completion.factors)


def adjust_table(
    given: Excerpt, wishes: Wishes, centring: Centring, drop_missing: bool, seed: int
) -> Prepared:
    """Repair the rows, whose columns are along the order."""
    given = _usable_rows(given, wishes, drop_missing)
    found = _surveyed(given, wishes)
    kept = given.take_rows(np.flatnonzero(~found.is_wild_row))
    repaired = repair(found, wishes, np.random.default_rng([seed, 5]))
    statistics, completion, notes = _for_search(kept, repaired, centring)

    set_aside = statements.set_aside(given, kept, found, repaired)
    said = *set_aside, *statements.modelled(kept, repaired, chose_factors=wishes.factors is None)
    columns, working = given.columns.tolist(), repaired.working
    wild_rows, wild_columns = np.nonzero(working.wild)
    repairs = Repairs(
        transforms={columns[at]: kind for at, kind in repaired.scaled.transforms.items()},
        codes={columns[at]: codes for at, codes in found.codes.items()},
        wild_rows=given.table_rows(np.flatnonzero(found.is_wild_row)),
        wild_cells=np.column_stack([kept.table_rows(wild_rows), given.columns[wild_columns]]),
        wild_limit=working.limit if working.wild.any() else np.inf,
        is_judged=found.scaled.marginals.is_judged[np.argsort(columns)],
        missing_cells=int(np.isnan(repaired.scaled.values).sum()),
        takes_missing=wishes.missing,
        statements=said or (_NOTHING_DONE,),
        gapped=_gapped(kept, repaired, found.codes),
        loadings=np.zeros((0, len(columns))),
        tables=1,
    )
    left = _left(kept, repaired, wishes) if said else None
    dropped = dropped_rows_notes(given.cells.shape[0], given.table.shape[0])
    notes = [*dropped, *set_aside, *_sparse_notes(kept, repaired), *notes]
    return Prepared(statistics, completion, repairs, left, notes)


def pooled(
    statistics: Statistics,
    repairs: Repairs,
    tables: Sequence[Completed],
    columns: Int[np.ndarray, " p"],
) -> tuple[Statistics, Repairs]:
    """With the means over the tables that the search has drawn. Node i is `columns[i]`."""
    center = np.mean([table.center for table in tables], axis=0)
    statistics = statistics._replace(
        rows=pooled_rows(tables), location=statistics.location + statistics.spread * center
    )
    # The factors turn from draw to draw, but the covariance that they add does not.
    stacked = np.concatenate([table.loadings for table in tables]) / np.sqrt(len(tables))
    _, sizes, directions = np.linalg.svd(stacked, full_matrices=False)
    loadings = (sizes[:, None] * directions)[: len(tables[0].loadings), np.argsort(columns)]
    return statistics, dataclasses.replace(repairs, loadings=loadings, tables=len(tables))
