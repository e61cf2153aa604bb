"""Findings about single cells and rows."""

import numpy as np
from jaxtyping import Bool
from scipy.special import stdtrit

from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.excerpt import Index, counted
from dagw_jax.preparing.repairs.codes import codes_text, distinct_codes
from dagw_jax.preparing.repairs.discoveries import SURE
from dagw_jax.preparing.repairs.transforms import Ranks

_REMEDY = "adjust=dw.Adjust(outliers=True) (--outliers)"
_MANY_WILD = 0.003  # of all cells
_FAR_BEYOND = 12  # standard deviations
_EXTRAPOLATION = 1.5  # widens the range of a transformed column, whose far tails were not seen


def codes(look: Look) -> Finding | None:
    """Numbers that stand for a missing value."""
    if not (found := look.survey.codes):
        return None
    largest = f"{distinct_codes(found)[0]:.7g}"
    message = (
        f"{codes_text(found)} looks like a code for a missing value, in "
        f"{counted(len(found), 'column')}: {look.sample.columns_text(list(found))}. Taken as a "
        "number, it hides a column's edges, and joins columns that are missing together. Declare "
        f"it with read_table(missing={largest}) (--missing={largest}), or set {_REMEDY}."
    )
    return Finding("outliers", message, look.sample.names(list(found)))


def _usual_range(look: Look) -> np.ndarray:
    """For each column, the values between which a clean table of this length would stay."""
    scaled = look.survey.scaled
    center, spread = scaled.core
    count, size = look.whole.cells.shape
    limit = -stdtrit(len(scaled.values) / 2, SURE / (2 * count * size))
    reach = np.array([[-limit], [limit]]) * spread
    ends = center + reach
    for column, transform in scaled.transforms.items():
        if not isinstance(transform, Ranks):
            ends[:, column] = transform.inverse(center[column] + _EXTRAPOLATION * reach[:, column])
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


def wild_rows_and_cells(look: Look) -> Finding | None:
    """Rows and cells that the rest of the table cannot account for."""
    rows = look.sampled_rows[look.survey.is_wild_row]
    cell_rows, columns = np.nonzero(look.wild_cells & _is_told(look))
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
        return None
    message = (
        f"The table has {'at least ' * look.is_sampled}{' and '.join(parts)}. "
        f"{', and '.join(effects).capitalize()}. Correct them at their source, or set {_REMEDY}."
    )
    touched = whole.table_rows(np.union1d(rows, cell_rows))
    return Finding("outliers", message, whole.names(np.unique(columns)), tuple(touched.tolist()))
