"""Numbers that are no measurements: a matrix, row numbers, totals, a second row of names."""

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables.labels import IDENTIFIER
from dagw_jax.tables.table import Table

_SAMPLE_CELLS, _FEWEST_SAMPLED = 2**20, 20
_CORNER = 200  # of a square table: the rows and columns that are compared for symmetry
_FEWEST_COUNTED, _FEWEST_SHUFFLED = 5, 10  # rows; fewer can be in sequence by chance
_YEARS = 1800, 2200
_MOST_MATCHED = 100_000  # rows whose labels are compared with the names
_ROUNDED = 0.02  # the relative error of a total of rounded values
_FAR = 5  # times the range of the other rows


def _labels_name_columns(table: Table) -> bool:
    labels, names = table.row_labels, table.names
    if labels is None or len(labels) > _MOST_MATCHED or len(names) < 2:
        return False
    # Rows and columns that are both just counted say nothing.
    return not all(name.isdigit() for name in names) and set(names) <= set(map(str, labels))


def _is_matrix(table: Table) -> bool:
    height, width = table.shape
    if _labels_name_columns(table):
        return True
    if height != width:
        return False
    size = min(width, _CORNER)
    corner = table.cells.take_columns(range(size)).block(slice(size))
    mirrored = (
        np.isclose(corner, corner.T, rtol=1e-4, atol=0) | np.isnan(corner) | np.isnan(corner.T)
    )
    triangular = not np.triu(corner, 1).any() or not np.tril(corner, -1).any()
    return bool((mirrored.all() or triangular) and (np.diagonal(corner) > 0).all())


def _row_numbers(table: Table, sample: np.ndarray) -> list[str]:
    if len(sample) < _FEWEST_COUNTED:
        return []
    whole = np.flatnonzero(np.all(sample == np.round(sample), axis=0))
    columns = sample[:, whole]
    steps, gaps = np.diff(columns, axis=0), np.diff(np.sort(columns, axis=0), axis=0)
    counting = np.all(steps == 1, axis=0) | np.all(steps == -1, axis=0)
    shuffled = np.all(gaps == 1, axis=0) & (len(sample) >= _FEWEST_SHUFFLED)
    if 2 * shuffled.sum() > sample.shape[1]:  # a table of ranks
        return []
    called_so = np.array([bool(IDENTIFIER.fullmatch(table.names[i])) for i in whole], bool)
    suspect = counting | shuffled | (called_so & np.all(gaps > 0, axis=0))
    return [table.names[column] for column in whole[suspect]]


def _is_second_header(sample: np.ndarray) -> bool:
    """Whether the first row holds years, or whole numbers far from all others."""
    first, rest = sample[0], sample[1:]
    filled = np.isfinite(first) & np.isfinite(rest).any(axis=0)
    first, rest = first[filled], rest[:, filled]
    if len(first) < 2 or np.any(first != np.round(first)):
        return False

    def are_years(values: np.ndarray) -> np.ndarray:
        return (values == np.round(values)) & (_YEARS[0] <= values) & (values <= _YEARS[1])

    if are_years(first).all() and are_years(rest).mean() < 0.25:
        return True
    low, high = np.nanmin(rest, axis=0), np.nanmax(rest, axis=0)
    far = np.maximum(first - high, low - first) > _FAR * (high - low)
    return len(rest) >= _FEWEST_COUNTED and far.mean() > 0.5


def _total_rows(table: Table) -> list[int]:
    """The first row, or one of the last two, if it is about the sum of the rows between."""
    height, width = table.shape
    if height <= _FEWEST_COUNTED or width < 2:
        return []
    sums = sum(np.nansum(block, axis=0) for block in table.cells.blocks())
    (first,), (before_last, last) = table.cells.block(slice(1)), table.cells.block(slice(-2, None))
    cases = {
        0: (first, sums - first),
        height - 2: (before_last, sums - before_last - last),
        height - 1: (last, sums - last),
    }
    return [row for row, pair in cases.items() if pair[0].all() and np.allclose(*pair, _ROUNDED, 0)]


def suspicions(table: Table) -> list[str]:
    """A warning for each part of `table` that looks like anything but observations."""
    if _is_matrix(table):
        return [
            "The table is laid out like a covariance or correlation matrix, but its "
            "rows were taken as observations. If it is one, say how many rows it came from with "
            "n= (--covariance N)."
        ]
    sample = table.cells.block(slice(max(_SAMPLE_CELLS // table.shape[1], _FEWEST_SAMPLED)))
    with np.errstate(over="ignore", invalid="ignore"):
        numbers, second_header = _row_numbers(table, sample), _is_second_header(sample)
        totals = _total_rows(table)
    notes = [
        f"{table.place(row).capitalize()} looks like the total of the others, but was fitted as an "
        "observation. If it is one, remove it."
        for row in totals
    ]
    if numbers:
        notes.append(
            f"{listing(numbers)} looks like row numbers or identifiers, but was fitted as a "
            "variable. Drop it (--drop), unless it is a time or a dose."
        )
    if second_header:
        first = listing([f"{value:.0f}" for value in sample[0]], 4).replace("'", "")
        notes.append(
            f"{table.place(0).capitalize()} ({first}) looks like a second header row of years or "
            "codes, but was fitted as an observation. If it is one, remove it."
        )
    return notes
