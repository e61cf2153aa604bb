"""Which variables were set in each row."""

from typing import Any

import numpy as np
import scipy.sparse

from dagw_jax._numerics import listing
from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.tables.names import Header, unknown_names
from dagw_jax.tables.notation import Notation
from dagw_jax.tables.reading import as_table
from dagw_jax.tables.table import Aside, Table

SEPARATOR = ";"


def _names(cell: str, header: Header) -> list[str]:
    """A variable's name comes before any other reading, whatever it holds."""
    if header.find(cell):
        return [cell]
    names = [part.strip() for part in cell.split(SEPARATOR)]
    return [name for name in names if header.find(name) or not Notation().is_missing(name)]


def named_targets(aside: Aside, header: Header) -> Mask:
    """From a column of names."""
    cells, which = np.unique(aside.strings.astype(str), return_inverse=True)
    is_marker = np.bincount(which, aside.is_missing) > 0
    lists = [
        [] if marks and not header.find(cell) else _names(cell, header)
        for cell, marks in zip(cells.tolist(), is_marker)
    ]
    if unknown := sorted({name for names in lists for name in names if not header.find(name)}):
        error = unknown_names(unknown, header.names, f"the targets in {aside.name!r}")
        raise ValueError(
            f"{error} Separate several targets by {SEPARATOR!r}. Where no variable was set, leave "
            "the cell empty, or declare its text as a marker (--missing)."
        )
    is_set = np.zeros((len(cells), len(header.names)), bool)
    for row, names in zip(is_set, lists):
        row[header.locate(names, "the targets")] = True
    return is_set[which]


def _check_same_rows(marks: Table, table: Table) -> None:
    """Rows are matched by position, which a frame that was sorted on its own would undo."""
    own, others = (
        list(map(str, range(part.shape[0]) if part.row_labels is None else part.row_labels))
        for part in (marks, table)
    )
    if own != others and sorted(own) == sorted(others):
        raise ValueError(
            "The intervention has the table's row labels, but in another order. Put its rows in "
            "that of the table, as with marks.loc[table.index]."
        )


def marked_targets(matrix: Any, table: Table) -> Mask:
    """From a matrix with a column for each variable, or a frame with one for each target."""
    header, count = table.header, table.shape[0]
    form = (
        f"intervention must name a column of targets, or be a boolean matrix of {count} rows and "
        f"{len(header.names)} columns, one for each variable"
    )
    is_listed = isinstance(matrix, (list, tuple)) and not any(map(np.ndim, matrix[:1]))
    if is_listed or (
        not scipy.sparse.issparse(matrix) and len(getattr(matrix, "shape", "..")) != 2
    ):
        raise ValueError(f"{form}. Add a list of targets to the table as a column.")
    marks = as_table(matrix)
    by_name = marks.header.named and any(map(header.find, marks.names))
    if marks.shape[0] != count or not (by_name or marks.shape[1] == len(header.names)):
        raise ValueError(f"{form}. This one has the shape {marks.shape}.")
    if marks.header.named:
        _check_same_rows(marks, table)
    if len(odd := np.setdiff1d(marks.values, [0, 1])):
        raise ValueError(f"{form}. This one holds {listing(odd.tolist(), 3)}.")
    if not by_name and (not marks.header.named or marks.header.numbered):
        return marks.values == 1
    is_set = np.zeros((count, len(header.names)), bool)
    is_set[:, header.locate(marks.names, "the intervention's columns")] = marks.values == 1
    return is_set
