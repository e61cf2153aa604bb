"""The CSV files that the commands write."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from dagw_jax._files import atomic
from dagw_jax.tables.text import looks_numeric


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    live = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if live and not looks_numeric(cell) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a UTF-8 table atomically."""
    with atomic(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)
        text.detach()


def claim_folder(folder: Path, files: Sequence[str], overwrite: bool) -> None:
    """Make sure, before any work is done, that the results can go into `folder`."""
    if not overwrite and (taken := [name for name in files if (folder / name).exists()]):
        raise FileExistsError(
            f"{folder} already holds {', '.join(taken)}. Choose another --out, or set --overwrite."
        )
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"--out {folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
