"""The files that the commands write."""

import csv
import io
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

from dagw_jax._files import atomic
from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import direction_columns, learned_order, scale_columns
from dagw_jax.report.page import write_report
from dagw_jax.tables.names import FORMULA
from dagw_jax.tables.notation import looks_numeric
from dagw_jax.tables.table import Table


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    live = isinstance(cell, str) and FORMULA.match(cell)
    return f"'{cell}" if live and not looks_numeric(cell) else cell


def _write_rows(
    text: IO[str], header: Sequence[str], rows: Iterable[Sequence[Any]], end: str
) -> None:
    writer = csv.writer(text, lineterminator=end)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)


def print_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table to standard output."""
    _write_rows(sys.stdout, header, rows, "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a UTF-8 table atomically."""
    with atomic(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", "backslashreplace", newline="")
        _write_rows(text, header, rows, "\r\n")
        text.detach()


def _write_edges(result: Fit, path: Path) -> None:
    fields = Edge._fields if learned_order(result) else Edge._fields[:4]
    further: dict[str, Sequence[Any]] = {**scale_columns(result, result.edges)}
    further |= direction_columns(result, result.edges)
    parts = zip(result.edges, *further.values())
    write_csv(path, [*fields, *further], ([*edge[: len(fields)], *more] for edge, *more in parts))


def _write_filled(result: Fit, table: Table, path: Path) -> None:
    """With the rows' labels and design last, so that the variables keep their positions."""
    filled = table.values if result.filled is None else result.filled
    others = [] if table.row_labels is None else [("row label", table.row_labels)]
    others += {aside.name: aside.strings.tolist() for aside in table.asides.values()}.items()
    parts = zip(filled, *(cells for _, cells in others))
    rows = ([*numbers.tolist(), *cells] for numbers, *cells in parts)
    write_csv(path, [*table.names, *(name for name, _ in others)], rows)


def _write_wild(result: Fit, table: Table, path: Path) -> None:
    """A wild row has no column and no value."""
    adjustments = result.adjustments
    column = {name: place for place, name in enumerate(table.names)}
    rows: list[Sequence[Any]] = [(table.place(row), "", "") for row in adjustments.wild_rows]
    for row, name in adjustments.wild_cells:
        rows.append((table.place(row), name, float(table.values[row, column[name]])))
    write_csv(path, ["place", "column", "value"], rows)


def write_fit(result: Fit, table: Table, folder: Path, extras: Sequence[str]) -> None:
    """The model of `table`, its edges, its report, and these further files."""
    result.save(folder / "model.npz")
    _write_edges(result, folder / "edges.csv")
    write_report(result, folder / "report.html")
    if "filled.csv" in extras:
        _write_filled(result, table, folder / "filled.csv")
    if "wild.csv" in extras:
        _write_wild(result, table, folder / "wild.csv")
    if any(name.startswith("graph.") for name in extras):
        from dagw_jax.interop.export import to_dot, write_graphml  # slow to import
    if "graph.graphml" in extras:
        write_graphml(result, folder / "graph.graphml")
    if "graph.dot" in extras:
        with atomic(folder / "graph.dot") as stream:
            stream.write(to_dot(result).encode())
