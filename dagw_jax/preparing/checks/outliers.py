"""Findings about single cells and rows."""

import numpy as np
from jaxtyping import Bool
from scipy.special import stdtrit

from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.excerpt import Excerpt, Index, counted
from dagw_jax.preparing.pictures import Marks, Panel, Picture, along_rows
from dagw_jax.preparing.repairs.codes import codes_text, distinct_codes
from dagw_jax.preparing.repairs.discoveries import SURE
from dagw_jax.preparing.repairs.illustrations import wild_cells_panel, wild_picture, wild_rows_panel
from dagw_jax.preparing.repairs.statements import kind_text
from dagw_jax.preparing.repairs.survey import Scaled
from dagw_jax.preparing.repairs.transforms import Ranks

_REMEDY = "adjust=dw.Adjust(outliers=True) (--outliers)"
_MANY_WILD = 0.003  # of all cells
_FAR_BEYOND = 12  # standard deviations
_EXTRAPOLATION = 1.5  # widens the range of a transformed column, whose far tails were not seen


def _column_panel(excerpt: Excerpt, column: int, is_marked: Marks) -> Panel:
    (name,) = excerpt.names([column])
    return along_rows(
        "One column along the rows", excerpt, (name, excerpt.cells.column(column)), is_marked
    )


def codes(look: Look) -> Finding | None:
    """Numbers that stand for a missing value."""
    if not (found := look.survey.codes):
        return None
    largest = f"{distinct_codes(found)[0]:.7g}"
    fault = (
        f"{codes_text(found)} looks like a code for a missing value, in "
        f"{counted(len(found), 'column')}: {look.sample.columns_text(list(found))}. Taken as a "
        "number, it hides a column's edges, and joins columns that are missing together."
    )
    remedy = (
        f"Declare the code with read_table(missing={largest}) (--missing={largest}), or set "
        f"{_REMEDY}."
    )
    column = next(iter(found))
    is_code = np.isin(look.sample.cells.column(column), found[column])
    caption = "Each mark is a row. Crosses hold the code."
    picture = Picture(caption, (_column_panel(look.sample, column, is_code),))
    return Finding.of("outliers", fault, remedy, picture, look.sample.names(list(found)))


def _usual_range(look: Look) -> np.ndarray:
    """For each column, the values between which a clean table of this length would stay."""
    scaled = look.survey.scaled
    if scaled.declined:  # they tell how long the columns' tails are
        scaled = Scaled(scaled.values, {**scaled.transforms, **scaled.declined}, scaled.trims)
    center, spread = scaled.core
    count, size = look.whole.cells.shape
    limit = -stdtrit(len(scaled.values) / 2, SURE / (2 * count * size))
    reach = np.array([[-limit], [limit]]) * spread
    ends = center + reach
    for column, transform in scaled.transforms.items():
        if not isinstance(transform, Ranks):
            ends[:, column] = transform.inverse(center[column] + _EXTRAPOLATION * reach[:, column])
    # What the sample has shown to be real is no more wild in the other rows.
    is_real = look.survey.real_extremes | ~look.survey.is_judged
    if is_real[:, scaled.marginals.is_judged].any():
        kept = np.where(look.wild_cells & ~is_real, np.nan, scaled.values)
        low, high = np.fmin.reduce(kept), np.fmax.reduce(kept)
        margin = _EXTRAPOLATION * (high - low)
        ends = np.stack([np.fmin(ends[0], low - margin), np.fmax(ends[1], high + margin)])
    return np.where(scaled.marginals.is_judged, ends, [[-np.inf], [np.inf]])


def _cells_beyond_sample(look: Look) -> tuple[Index, Index]:
    """One pass over a long table, a block at a time."""
    low, high = _usual_range(look)
    known_codes = distinct_codes(look.survey.codes)
    found = []
    for first, block in look.whole.numbered_blocks():
        places = np.flatnonzero((block < low) | (block > high))
        row, column = np.divmod(places, block.shape[1])
        is_new = ~np.isin(block[row, column], known_codes) & ~np.isin(
            first + row, look.sampled_rows
        )
        found.append(np.stack([first + row[is_new], column[is_new]]))
    rows, columns = np.hstack(found)
    return rows, columns


def _is_told(look: Look) -> Bool[np.ndarray, "n p"]:
    """Where a wild cell is no mere sign of a first transform that fits its tail badly."""
    is_plain = ~np.isin(np.arange(look.wild_cells.shape[1]), list(look.survey.scaled.transforms))
    are_many = look.wild_cells.mean() > _MANY_WILD
    return is_plain | are_many | (abs(look.survey.scaled.standardised) > _FAR_BEYOND)


def _picture(look: Look, told: Mask, rows: Index, columns: Index) -> Picture:
    """The wild cells are `told` in the sample, and at these places in the whole table."""
    panels = []
    if look.survey.is_wild_row.any():
        panels.append(wild_rows_panel(look.sample, look.survey))
    if told.any():
        panels.append(
            wild_cells_panel(look.tame, look.survey.scaled.standardised, look.working, told)
        )
    elif len(columns):
        is_wild = np.isin(np.arange(look.whole.cells.shape[0]), rows[columns == columns[0]])
        panels.append(_column_panel(look.whole, int(columns[0]), is_wild))
    return wild_picture(panels)


def _kept_text(look: Look) -> str:
    """Sentences about the rare kinds of row."""
    return " ".join(f"There are {kind_text(look.tame, kind)}." for kind in look.survey.rare_kinds)


def _real_values(look: Look) -> Finding | None:
    """Rare kinds of row, and extreme errors in columns that show no other sign of long tails."""
    survey, tame = look.survey, look.tame
    is_shaped = bool(survey.scaled.transforms or survey.scaled.declined)
    is_marked = survey.real_extremes & ~(look.wild_cells & survey.is_judged) & (not is_shaped)
    rows, columns = np.nonzero(is_marked)
    fault = _kept_text(look)
    if len(rows):
        fault += (
            f" Other columns follow {counted(len(rows), 'extreme cell')}: "
            f"{tame.cells_text(rows, columns)}."
        )
    if not fault:
        return None
    fault = (
        f"{fault.strip()} Such values are most likely real, so repairs keep them, but a few rows "
        "can decide the edges of their columns."
    )
    remedy = "Fit again without those rows, to see which edges rest on them."
    for kind in survey.rare_kinds:
        is_marked[np.ix_(kind.rows, kind.columns)] = True
    column = int(is_marked.sum(axis=0).argmax())
    panel = _column_panel(tame, column, is_marked[:, column])
    picture = Picture("Each mark is a row. Crosses are unusual, and kept.", (panel,))
    names = tame.names(np.flatnonzero(is_marked.any(axis=0)))
    touched = tuple(tame.table_rows(np.flatnonzero(is_marked.any(axis=1))).tolist())
    return Finding.of("outliers", fault, remedy, picture, names, touched)


def wild_rows_and_cells(look: Look) -> Finding | None:
    """Rows and cells that the rest of the table cannot account for."""
    rows = look.sampled_rows[look.survey.is_wild_row]
    told = look.wild_cells & look.survey.is_judged & _is_told(look)
    cell_rows, columns = np.nonzero(told)
    cell_rows = look.sampled_rows[~look.survey.is_wild_row][cell_rows]
    if look.is_sampled:
        further_rows, further_columns = _cells_beyond_sample(look)
        cell_rows, columns = np.append(cell_rows, further_rows), np.append(columns, further_columns)

    whole, parts, effects = look.whole, [], []
    if len(rows):
        parts.append(f"{counted(len(rows), 'wild row')} ({whole.rows_text(rows)})")
        effects.append("a wild row joins unrelated columns by edges that seem sure")
    if len(columns):
        parts.append(
            f"{counted(len(columns), 'wild cell')} ({whole.cells_text(cell_rows, columns)})"
        )
        effects.append("a wild cell hides its column's true edges and can add false ones")
    if not parts:
        return _real_values(look)
    fault = (
        f"The table has {'at least ' * look.is_sampled}{' and '.join(parts)}. "
        f"{', and '.join(effects).capitalize()}."
    )
    if look.survey.rare_kinds:
        fault += f" {_kept_text(look)} Those are most likely real, and repairs keep them."
    remedy = f"Correct the wild values at their source, or set {_REMEDY}."
    touched = tuple(whole.table_rows(np.union1d(rows, cell_rows)).tolist())
    picture = _picture(look, told, cell_rows, columns)
    return Finding.of("outliers", fault, remedy, picture, whole.names(np.unique(columns)), touched)
