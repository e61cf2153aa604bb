"""Finding the header, the row labels and the numbers in a grid of cells."""

import collections
import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables.table import Table, unknown_names
from dagw_jax.tables.text import MISSING, Row, find_decimal, looks_numeric, to_number


@dataclasses.dataclass(frozen=True)
class Options:
    """The flags that say how to read a file. None means: work it out."""

    drop: Sequence[str] = ()
    keep: Sequence[str] | None = None  # leave out all other columns
    transpose: bool = False
    header: bool | None = None
    skip: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def kept_columns(names: Sequence[str], options: Options) -> list[int]:
    """The indices of the columns that the flags leave in."""
    if unknown := [name for name in options.drop if name not in names]:
        raise unknown_names(unknown, names, "--drop")
    wanted = set(names if options.keep is None else options.keep) - set(options.drop)
    return [index for index, name in enumerate(names) if name in wanted]


def _extent(cells: list[str]) -> int:
    return next((end for end in range(len(cells), 0, -1) if cells[end - 1]), 0)


def _without_title(rows: list[Row]) -> list[Row]:
    sample = [cells for _, cells in rows[:1000] if not cells[0].startswith("#")] or [rows[0][1]]
    width = collections.Counter(map(_extent, sample[::-1])).most_common(1)[0][0]
    for first, (_, cells) in enumerate(rows[:-1]):
        filled = [cell for cell in cells if cell]
        below = [cell for cell in rows[first + 1][1] if cell.lower() not in MISSING]
        above_numbers = 2 * sum(map(looks_numeric, below)) > len(below)
        if cells[0].startswith("#") and not (above_numbers and _extent(cells) >= width):
            continue
        if len(filled) > width / 2 and (above_numbers or _extent(cells) in (width - 1, width)):
            break
        if above_numbers and _extent(cells) > 1 or all(map(looks_numeric, filled)):
            break
    else:
        return rows
    if first:
        warnings.warn(f"Skipped the title above line {rows[first][0]}.", stacklevel=2)
    line, cells = rows[first]
    if cells[0] == "#" and _extent(cells) == width + 1:  # as NumPy writes a header
        cells = cells[1:]
    return [(line, cells), *rows[first + 1 :]]


def _is_header(row: Row, labelled: bool) -> bool:
    line, cells = row
    values = cells[labelled : _extent(cells)]
    if any(not looks_numeric(cell) and cell.lower() not in MISSING for cell in values):
        mixed = [cell for cell in values if looks_numeric(cell) and not cell.isdigit()]
        if len(mixed) <= len(values) / 2 or not looks_numeric(values[0]):
            return True
    elif not cells[0] or values == [str(i) for i in range(len(values))]:  # as pandas writes
        return True
    else:
        numbers = np.array([to_number(c, ",") or to_number(c, ".") or 0 for c in values])
        steps = np.diff(numbers)
        ordered = len(values) > 3 and (np.all(steps > 0) or np.all(steps < 0))
        if not ordered and not all(cell.isdigit() for cell in values):
            warnings.warn(
                f"Line {line} holds numbers, so it was read as data. For names, set --header.",
                stacklevel=2,
            )
            return False
    raise ValueError(
        f"Line {line} ({listing(cells, 4)}) could be names or data. Set --header or --no-header."
    )


def _names_and_body(rows: list[Row], options: Options) -> tuple[list[str] | None, list[Row]]:
    """The header, if any, and the rows under it, all cut or padded to one width."""
    header = options.header
    if header is None:
        header = _is_header(rows[0], options.transpose and not looks_numeric(rows[0][1][0]))
    body = rows[header:]
    if not body:
        raise ValueError("Too few rows: the file has a header and no data.")
    extents = [_extent(cells) for _, cells in body]
    width = usual = collections.Counter(extents).most_common(1)[0][0]
    names = None
    if header:
        names = rows[0][1][: _extent(rows[0][1])]
        if usual == len(names) + 1 and len(rows[0][1]) < len(body[0][1]):
            names = ["", *names]  # R leaves out the cell above its row labels
        width = len(names)
    if long := [line for (line, _), extent in zip(body, extents) if extent > width]:
        raise ValueError(
            f"Line {listing(long, 5)} has more than the {width} cells of the first. Quote "
            "cells that hold the delimiter, name every column, or set --delimiter or --skip."
        )
    return names, [(line, (cells + [""] * (width - len(cells)))[:width]) for line, cells in body]


def _numbers(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, list[int]]:
    """A column's values, and the positions of its text cells."""
    if decimal == "." and "_" not in "".join(cells):
        try:
            return np.array(cells, float), []
        except ValueError:
            pass
    values = [to_number(cell, decimal) for cell in cells]
    return np.array(values, float), [index for index, value in enumerate(values) if value is None]


def _refuse_totals(values: np.ndarray, place: str) -> None:
    """A spreadsheet's row of totals would pass for one extreme observation."""
    if len(values) > 5 and values.shape[1] > 1 and np.isfinite(values).all():
        sums = values[:-1].sum(axis=0)
        if sums.all() and np.allclose(values[-1], sums, rtol=1e-6, atol=0):
            raise ValueError(f"{place} holds the totals of all the others. Remove it.")


def grid_to_table(rows: list[Row], options: Options, delimiter: str = ",") -> Table:
    """The table in a grid of text cells."""
    rows = [row for row in rows if row[0] > options.skip]
    if not rows:
        raise ValueError("The file holds no rows.")
    names, body = _names_and_body(_without_title(rows), options)
    places, word = [line for line, _ in body], "line"
    columns: list[Sequence[str]] = list(zip(*(cells for _, cells in body)))
    used = [i for i, cells in enumerate(columns) if any(cells) or (names and names[i])]
    columns, names = [columns[i] for i in used], names and [names[i] for i in used]
    labelled = names is not None and names[0] in ("", "Unnamed: 0")
    if options.transpose:
        labelled = labelled or not all(map(looks_numeric, columns[0]))
        names = list(columns[0]) if labelled else None
        places, word = [i + 1 for i in used[labelled:]], "column"
        columns = list(zip(*columns[labelled:]))
    elif names and labelled and (options.keep is None or names[0] not in options.keep):
        warnings.warn("The first column has no name, so it was taken as row labels.", stacklevel=2)
        names, columns = names[1:], columns[1:]
    named = names is not None
    names = names if names is not None else [f"x{index}" for index in range(len(columns))]
    if unnamed := [index + 1 for index, name in enumerate(names) if not name]:
        raise ValueError(f"Variable {listing(unnamed)} has no name. Name or remove it.")
    kept = kept_columns(names, options if named else dataclasses.replace(options, keep=None))
    decimal = options.decimal or find_decimal((c for i in kept for c in columns[i]), delimiter)
    values, faults = np.empty((len(places), len(kept))), []
    for position, index in enumerate(kept):
        values[:, position], text = _numbers(columns[index], decimal)
        if text:
            where = listing([places[i] for i in text], 3)
            faults.append(f"{names[index]!r} ({word} {where}: {columns[index][text[0]][:40]!r})")
    if faults:
        more = f" and {len(faults) - 8} more" if len(faults) > 8 else ""
        raise ValueError(
            f"Text or censored cells, not numbers, in {', '.join(faults[:8])}{more}. Correct them, "
            "or leave a column out with --drop. For another layout see --skip, --decimal and "
            "--transpose."
        )
    _refuse_totals(values, f"{word.capitalize()} {places[-1]}" if places else "")
    return Table(values, [names[index] for index in kept] if named else None, places, word)
