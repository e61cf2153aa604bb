"""Reading a table from a file in any supported format, recognised by its content."""

import dataclasses
import gzip
import io
import sys
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from dagw_jax._extras import require
from dagw_jax._numerics import listing
from dagw_jax.tables import text
from dagw_jax.tables.layout import Options, grid_to_table, kept_columns
from dagw_jax.tables.table import Table, as_table

MOST_BYTES = 2**30
_NPY, _PARQUET = b"\x93NUMPY", b"PAR1"


def _read_limited(stream: Any) -> bytes:
    raw = stream.read(MOST_BYTES + 1)
    _check_bytes(len(raw))
    return raw


def _check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise ValueError(
            f"The table is larger than {MOST_BYTES >> 20} MiB, the limit for text, xlsx and "
            "streams. Save it as a Parquet or npy file."
        )


def _select(table: Table, options: Options) -> Table:
    kept = kept_columns(table.names, dataclasses.replace(options, keep=None))
    if len(kept) == len(table.names):
        return table
    return table._replace(values=table.values[:, kept], labels=[table.names[i] for i in kept])


def _read_npy(source: Any, options: Options) -> Table:
    try:
        values = np.load(source, mmap_mode="r" if isinstance(source, Path) else None)
    except (ValueError, EOFError) as error:
        raise ValueError(f"The npy file is damaged or holds Python objects: {error}") from None
    return _select(as_table(values.T if options.transpose else values), options)


def _read_parquet(source: Any, options: Options) -> Table:
    stored = require("pyarrow.parquet", "tables").read_table(source)
    index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in index if isinstance(name, str)]
    names = [name for name in stored.column_names if name not in index]
    if not options.transpose:
        return as_table(stored.select([names[i] for i in kept_columns(names, options)]))
    if not index and "string" in str(stored.schema.field(0).type):
        index, names = names[:1], names[1:]
    labels = stored.column(index[0]).to_pylist() if index else None
    return _select(Table(as_table(stored.select(names)).values.T, labels), options)


def _read_workbook(raw: bytes, options: Options) -> Table:
    try:
        _check_bytes(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()))
        book = require("openpyxl", "tables").load_workbook(io.BytesIO(raw), True, data_only=True)
    except (KeyError, OSError, zipfile.BadZipFile):
        raise ValueError(
            "The file is damaged, or a zip archive that is no xlsx workbook."
        ) from None
    sheets = {}
    for sheet in book.worksheets:
        if options.sheet in (None, sheet.title):
            sheet.reset_dimensions()  # some programs record a wrong extent
            grid = (["" if v is None else str(v).strip() for v in row] for row in sheet.values)
            if rows := [(line, cells) for line, cells in enumerate(grid, 1) if any(cells)]:
                sheets[sheet.title] = rows
    if len(sheets) != 1:
        raise ValueError(f"Choose a sheet with data by --sheet: {listing(book.sheetnames)}.")
    return grid_to_table(sheets.popitem()[1], options)


def read_table(name: str, options: Options) -> Table:
    """The table in the file `name`, or on standard input for "-"."""
    if name == "-":
        raw = _read_limited(sys.stdin.buffer)
    else:
        with (path := Path(name)).open("rb") as stream:
            if path.is_file() and stream.peek(6).startswith((_NPY, _PARQUET)):
                reader = _read_npy if stream.peek(6).startswith(_NPY) else _read_parquet
                return reader(path, options)
            _check_bytes(path.stat().st_size)
            raw = _read_limited(stream)
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = _read_limited(gzip.GzipFile(fileobj=io.BytesIO(raw)))
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"The gzip file is damaged ({error}). Copy it again.") from None
    if raw.startswith((_NPY, _PARQUET)):
        return (_read_npy if raw.startswith(_NPY) else _read_parquet)(io.BytesIO(raw), options)
    if raw.startswith(b"PK\x03\x04"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which go unused
            return _read_workbook(raw, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old xls workbook. Save it as xlsx or CSV.")
    rows, delimiter = text.split(text.decode(raw, options.encoding), options.delimiter)
    return grid_to_table(rows, options, delimiter)


def read_lists(value: str, names: tuple[str, ...]) -> list[list[str]]:
    """Lines of comma-separated names, from the file `value` or from `value` itself."""
    content = value
    if len(value) < 255 and Path(value).is_file():
        content = text.decode(Path(value).read_bytes(), None)
    elif "," not in value and value not in names:
        raise ValueError(f"{value!r} is neither a file nor a comma-separated list of columns.")
    lines, known = [], set(names)
    for line in content.splitlines():
        # A line that is one whole name needs no quotes, whatever it holds.
        mark = next((mark for mark in "\t;" if mark in line and "," not in line), ",")
        rows = [(0, [line.strip()])] if line.strip() in known else text.split(line, mark)[0]
        lines += [[cell for cell in cells if cell] for _, cells in rows]
    return lines
