"""Finding the title, the header and the row labels in the first rows of a grid of cells."""

import collections
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables.names import NO_NAME, unescaped
from dagw_jax.tables.notation import Notation, Uncalculated, holds_value, is_boolean, looks_numeric
from dagw_jax.tables.options import Options
from dagw_jax.tables.text import Row

Rows = Callable[[], Iterator[Row]]
"""Starts a pass over the rows that are not empty."""

_SAMPLE_ROWS = 1000
_MOST_COUNTS = 2  # on a line above a matrix: of its variables, and of the rows behind it
_SAMPLE_CELLS, _WIDE_ROW = 2**16, 2**14  # a row counts as no wider, so that four always fit


class Layout(NamedTuple):
    """Where the data are."""

    first_line: int
    width: int
    used: list[int]  # the columns that have a name or a value
    names: list[str] | None  # of those
    labelled: bool  # whether the first of them labels the rows


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((end for end in range(len(cells), 0, -1) if cells[end - 1]), 0)


def _sample(rows: Iterable[Row]) -> list[Row]:
    taken, cells = [], 0
    for row in rows:
        taken.append(row)
        if not row[1][0].startswith("#"):
            cells += min(len(row[1]), _WIDE_ROW) + _SAMPLE_CELLS // _SAMPLE_ROWS
        if cells >= 2 * _SAMPLE_CELLS or len(taken) == 100 * _SAMPLE_ROWS:
            break
    return taken


def _title_length(rows: list[Row], notation: Notation) -> tuple[int, int]:
    """The number of rows above the table, and the table's usual width."""
    sample = [cells for _, cells in rows if not cells[0].startswith("#")] or [rows[0][1]]
    width = collections.Counter(map(extent, sample[::-1])).most_common(1)[0][0]
    for first, (_, cells) in enumerate(rows[:-1]):
        filled = [cell for cell in cells if cell]
        below = [cell for cell in rows[first + 1][1] if not notation.is_missing(cell)]
        above_numbers = 2 * sum(map(holds_value, below)) > len(below)
        if cells[0].startswith("#") and not (above_numbers and extent(cells) >= width):
            continue
        if extent(cells) == width == 1 < extent(rows[first + 1][1]) and not holds_value(cells[0]):
            continue  # most rows are empty after their first cell, and look like this title
        if len(filled) > width / 2 and (above_numbers or extent(cells) >= width - 1):
            return first, width
        if above_numbers and extent(cells) > 1 or all(map(holds_value, filled)):
            return first, width
    return 0, width


def _is_header(row: Row, transpose: bool, notation: Notation) -> bool:
    line, cells = row
    labelled = transpose and not looks_numeric(cells[0])
    values = cells[labelled : extent(cells)]
    if any(not holds_value(cell) and not notation.is_missing(cell) for cell in values):
        mixed = [cell for cell in values if looks_numeric(cell) and not cell.isdigit()]
        if len(mixed) <= len(values) / 2 or not looks_numeric(values[0]):
            return True
    elif not cells[0] or values == [str(i) for i in range(len(values))]:  # as pandas writes
        return True
    else:
        numbers = [Notation(",").value(cell) or Notation().value(cell) or 0 for cell in values]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(numbers)
        ordered = len(values) > 3 and (np.all(steps > 0) or np.all(steps < 0))
        if not ordered and not all(cell.isdigit() for cell in values):
            warnings.warn(
                f"Line {line} holds numbers, so it was read as data. For names, set --header.",
                stacklevel=2,
            )
            return False
    raise ValueError(
        f"Line {line} ({listing([cell[:40] for cell in cells], 4)}) could be names or data. "
        "Set --header or --no-header."
    )


class _Parts(NamedTuple):
    title: int  # the number of rows above the header, or above the data if there is none
    names: list[str] | None
    start: int  # the number of rows above the data
    width: int


def _is_data(cells: list[str], notation: Notation) -> bool:
    """Whether the row has a value or a marker, and no text but a label."""
    others = (holds_value(cell) or notation.is_missing(cell) for cell in cells[1:])
    return all(others) and (holds_value(cells[0]) or any(cells[1:]))


def _triangle(
    sample: list[Row], rows: Rows, header: bool | None, notation: Notation
) -> _Parts | None:
    """The parts of a triangular matrix, if the rows of data are exactly that."""
    start = next(
        (i for i, (_, cells) in enumerate(sample) if _is_data(cells, notation)), len(sample)
    )
    start = max(start, 1) if header else start
    steps = np.diff([extent(cells) for _, cells in sample[start:]])
    if len(steps) < 2 or set(steps) not in ({1}, {-1}):
        return None
    stairs = [(cells[0], extent(cells)) for line, cells in rows() if line >= sample[start][0]]
    firsts, extents = map(list, zip(*stairs))
    width, labelled = max(extents), not all(map(holds_value, firsts))
    if extents[:: steps[0]] != list(range(1 + labelled, len(stairs) + 1 + labelled)):
        return None
    if any(extent(cells) >= width - 1 > 1 for _, cells in sample[: max(start - 1, 0)]):
        return None  # the header stands higher up, so the rows under it are data too
    above = sample[start - 1][1] if start and header is not False else []
    names = above[: extent(above)]
    if len(names) in (len(stairs), width):
        return _Parts(start - 1, [""] * (width - len(names)) + names, start, width)
    if len(names) > width or header:
        return None
    # The labels of the rows name the columns too.
    return _Parts(start, ["", *firsts] if labelled else None, start, width)


def _refuse_counts(sample: list[Row], rows: Rows, notation: Notation) -> None:
    """A line with the number of rows, as stands above some covariance matrices, is no data."""
    (line, cells), rest = sample[0], sample[1:]
    filled = cells[: extent(cells)]
    if not rest or len(filled) > _MOST_COUNTS or not filled[-1].isdecimal():
        return
    is_wider = all(map(str.isdecimal, filled)) and all(len(row) > len(cells) for _, row in rest)
    if is_wider or _triangle(rest, rows, None, notation):
        raise ValueError(
            f"Line {line} ({listing(filled)}) is no row of the table under it. Set skip={line} "
            f"(--skip {line}). If it counts the rows behind a covariance matrix, give that number "
            "as n=N (--covariance N)."
        )


def _rectangle(sample: list[Row], rows: Rows, options: Options, notation: Notation) -> _Parts:
    title, width = _title_length(sample, notation)
    if options.header is None:
        _refuse_counts(sample[title:], rows, notation)
    line, first = sample[title]
    if first[0] == "#" and extent(first) == width + 1:  # as NumPy writes a header
        first = first[1:]
    header = options.header
    if header is None:
        below = sample[title + 1][1] if title + 1 < len(sample) else []
        named_by_truth = any(is_boolean(a) and looks_numeric(b) for a, b in zip(first, below))
        header = named_by_truth or _is_header((line, first), options.transpose, notation)
    body = [cells for _, cells in sample[title + header :]]
    if not body:
        raise ValueError("Too few rows: the file has a header and no data.")
    usual = collections.Counter(map(extent, body)).most_common(1)[0][0]
    if not header:
        # Rows that end in missing values are shorter, but still have all their delimiters.
        lengths = set(map(len, body))
        return _Parts(title, None, title, max(map(extent, body)) if len(lengths) == 1 else usual)
    names = first[: extent(first)]
    # R leaves out the cell above its row labels. Rows that end in missing values hide that.
    labelled = all(len(cells) > len(first) and not holds_value(cells[0]) for cells in body)
    filled = max(map(extent, body)) if labelled else usual
    if filled == len(names) + 1 and len(first) < len(body[0]):
        names = ["", *names]
    return _Parts(title, names, title + 1, len(names))


def uncalculated(addresses: Sequence[str]) -> ValueError:
    """The error for formulas without a result."""
    return ValueError(
        f"The formulas in {listing(addresses, 5)} have never been calculated, so the file holds no "
        "values for them. Open the workbook in a spreadsheet program, recalculate and save it."
    )


def find_layout(rows: Rows, options: Options, notation: Notation) -> Layout:
    """The layout, judged from the first rows. Reading checks that the others keep to it."""
    sample = _sample(row for row in rows() if row[0] > options.skip)
    if not sample:
        raise ValueError("The file holds no rows.")
    parts = _triangle(sample, rows, options.header, notation)
    title, names, start, width = parts or _rectangle(sample, rows, options, notation)
    if title:
        warnings.warn(f"Skipped the title above line {sample[title][0]}.", stacklevel=2)
    body = [cells for _, cells in sample[start:]]
    filled = {i for cells in [*body, names or []] for i, cell in enumerate(cells[:width]) if cell}
    used = sorted(filled)
    if names is None or not used:
        return Layout(sample[start][0], width, used, None, False)
    if formulas := [name for name in names if isinstance(name, Uncalculated)]:
        raise uncalculated(formulas)
    names = [str(unescaped(names[column])) for column in used]
    firsts = [unescaped(cells[used[0]]) for cells in body if len(cells) > used[0]]
    # A matrix whose rows are labelled as its columns are, whatever stands in the corner.
    mirrored = len(firsts) > 1 and firsts == names[1 : len(firsts) + 1]
    labelled = names[0] in NO_NAME or mirrored
    return Layout(sample[start][0], width, used, names, labelled)
