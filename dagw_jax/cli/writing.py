"""The CSV files that the commands write."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from dagw_jax._files import atomic
from dagw_jax.tables.names import FORMULA
from dagw_jax.tables.notation import looks_numeric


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
