"""The files that the commands write."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from dagw_jax._files import atomic
from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import learned_order, scale_columns
from dagw_jax.report.page import write_report
from dagw_jax.tables.names import FORMULA
from dagw_jax.tables.notation import looks_numeric
from dagw_jax.tables.table import Table


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    live = isinstance(cell, str) and FORMULA.match(cell)
    return f"'{cell}" if live and not looks_numeric(cell) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a UTF-8 table atomically."""
    with atomic(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)
        text.detach()


def _write_edges(result: Fit, path: Path) -> None:
    fields = Edge._fields if learned_order(result) else Edge._fields[:4]
    scales = scale_columns(result, result.edges)
    parts = zip(result.edges, *scales.values())
    write_csv(path, [*fields, *scales], ([*edge[: len(fields)], *more] for edge, *more in parts))


def _write_filled(result: Fit, table: Table, path: Path) -> None:
    """With the rows' labels last, so that the variables keep their positions."""
    filled = table.values if result.filled is None else result.filled
    labels = [] if table.row_labels is None else [table.row_labels]
    rows = ([*numbers.tolist(), *label] for numbers, *label in zip(filled, *labels))
    write_csv(path, [*result.names, *["row label"] * len(labels)], rows)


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
