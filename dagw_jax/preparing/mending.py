"""The repairs that are wished for, on the rows that can be used, with their record."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dagw_jax._streams import Stream, generator
from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.preparing.design.levelling import Levelling
from dagw_jax.preparing.excerpt import Excerpt, counted
from dagw_jax.preparing.repairs import statements
from dagw_jax.preparing.repairs.adjust import Wishes
from dagw_jax.preparing.repairs.codes import Codes, without_codes
from dagw_jax.preparing.repairs.discoveries import SURE
from dagw_jax.preparing.repairs.illustrations import repair_pictures
from dagw_jax.preparing.repairs.record import Repairs
from dagw_jax.preparing.repairs.repairing import Repaired, repair
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.survey import NotPositive, Survey, survey
from dagw_jax.preparing.repairs.transforms import Log, Transforms, transformed
from dagw_jax.preparing.repairs.working import Working
from dagw_jax.preparing.statistics import (
    FEWEST_ROWS,
    check_ranges,
    check_size,
    unusable_cells,
)
from dagw_jax.search.completion import MOSTLY_UNKNOWN, Completion

NOTHING_DONE = "No repair was called for."


class Mended(NamedTuple):
    """The rows that are not wild, on the model's scale."""

    kept: Excerpt
    images: Rows  # with a draw for each unknown cell
    unknown: Mask
    working: Completion  # the same, standardised and with any factors
    repairs: Repairs  # as yet without loadings
    is_changed: bool
    notes: list[str]


def usable_rows(given: Excerpt, wishes: Wishes, drop_missing: bool) -> Excerpt:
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
    _check_known(given, values)
    return given


def _check_known(given: Excerpt, values: Rows) -> None:
    if len(sparse := np.flatnonzero(np.sum(~np.isnan(values), axis=0) < FEWEST_ROWS)):
        raise ValueError(
            f"These columns have fewer than {FEWEST_ROWS} values: {given.columns_text(sparse)}. "
            "Drop them."
        )
    names = np.array(given.names(range(values.shape[1])), object)
    check_ranges(np.nanmin(values, axis=0), np.nanmax(values, axis=0), names)


def _no_logs(columns: str) -> ValueError:
    return ValueError(
        f"Logs need positive values, and {columns} has others. Use the transform 'power' there, or "
        "name the columns to log, as in {'income': 'log'} (--transform log=income)."
    )


def _check_logs(kept: Excerpt, values: Rows, transforms: Transforms) -> None:
    logged = [at for at, kind in transforms.items() if isinstance(kind, Log)]
    if unloggable := [at for at in logged if np.any(values[:, at] <= 0)]:
        raise _no_logs(kept.columns_text(unloggable))


def _surveyed(given: Excerpt, wishes: Wishes, levelling: Levelling | None) -> Survey:
    values = given.cells.block(slice(None))
    if levelling is not None:
        _check_known(given, values := levelling.study.without_set_cells(values))
    try:
        found = survey(values, wishes, levelling)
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


def _gapped(kept: Excerpt, repaired: Repaired, codes: Codes) -> Rows:
    """The user's whole table, with NaN for the cells that the model fills; no rows if none."""
    gapped = np.array(kept.table.cells.block(slice(None)))
    gapped[:, kept.columns] = without_codes(gapped[:, kept.columns], codes)
    rows, columns = np.nonzero(repaired.working.wild)
    gapped[kept.table_rows(rows), kept.columns[columns]] = np.nan
    if not np.isnan(gapped).any():
        return gapped[:0].copy()
    # Rows that were left out are filled too.
    _check_logs(kept, gapped[:, kept.columns], repaired.scaled.transforms)
    return gapped


def _sparse_notes(kept: Excerpt, unknown: Mask) -> list[str]:
    sparse = np.flatnonzero(unknown.mean(axis=0) > MOSTLY_UNKNOWN)
    if not len(sparse):
        return []
    return [
        f"Most cells of {kept.columns_text(sparse)} are missing. The chains move slowly around "
        "such a column, and can be surer of its neighbours' edges than their errors say. Raise "
        "effort (--effort), or drop the column."
    ]


def _images(
    kept: Excerpt, repaired: Repaired, codes: Codes, is_set: Mask | None
) -> tuple[Rows, Mask, int]:
    """The table, its unknown cells and the number of missing ones, with set cells put back."""
    scaled, completion = repaired.scaled, repaired.working.completion
    center, spread = scaled.core
    images = np.where(completion.unknown, center + spread * completion.table, scaled.images)
    is_missing = np.isnan(scaled.values)
    if is_set is None:
        return images, completion.unknown, int(is_missing.sum())
    values = np.where(is_set, without_codes(kept.cells.block(slice(None)), codes), np.nan)
    _check_logs(kept, values, scaled.transforms)
    is_back = ~np.isnan(values)
    images = np.where(is_back, transformed(values, scaled.transforms), images)
    return images, completion.unknown & ~is_back, int(np.sum(is_missing & ~is_back))


def _wild_limit(working: Working) -> float:
    """For new rows: the table's own limit, or one that a clean table of its size seldom reaches."""
    if working.wild.any():
        return working.limit
    seldom_reached = -stdtrit(len(working.wild) / 2, SURE / (2 * working.wild.size))
    return max(float(seldom_reached), working.limit)


def mend(given: Excerpt, wishes: Wishes, seed: int, levelling: Levelling | None = None) -> Mended:
    """Repair `usable_rows`, whose columns are along the order."""
    found = _surveyed(given, wishes, levelling)
    rows = np.flatnonzero(~found.is_wild_row)
    kept, levelling = given.take_rows(rows), levelling and levelling.take_rows(rows)
    repaired = repair(found, wishes, levelling, generator(seed, Stream.REPAIRS))
    images, unknown, missing = _images(
        kept, repaired, found.codes, levelling.study.is_set if levelling else None
    )

    set_aside = statements.set_aside(given, kept, found, repaired)
    said = (
        *set_aside,
        *statements.modelled(kept, repaired, missing, chose_factors=wishes.factors is None),
    )
    columns, working = given.columns.tolist(), repaired.working
    wild_rows, wild_columns = np.nonzero(working.wild)
    repairs = Repairs(
        transforms={columns[at]: kind for at, kind in repaired.scaled.transforms.items()},
        codes={columns[at]: codes for at, codes in found.codes.items()},
        wild_rows=given.table_rows(np.flatnonzero(found.is_wild_row)),
        wild_cells=np.column_stack([kept.table_rows(wild_rows), given.columns[wild_columns]]),
        wild_limit=_wild_limit(working) if wishes.outliers else np.inf,
        is_judged=found.scaled.marginals.is_judged[np.argsort(columns)],
        missing_cells=missing,
        takes_missing=wishes.missing,
        statements=said or (NOTHING_DONE,),
        gapped=_gapped(kept, repaired, found.codes),
        loadings=np.zeros((0, len(columns))),
        tables=1,
        pictures=repair_pictures(given, kept, found, repaired),
    )
    notes = [*set_aside, *_sparse_notes(kept, unknown)]
    return Mended(kept, images, unknown, working.completion, repairs, bool(said), notes)
