"""A file in any supported format as a `Source`. Formats are recognised by their content."""

import contextlib
import dataclasses
import gzip
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dagw_jax._extras import require
from dagw_jax.tables import text
from dagw_jax.tables.damage import check_unpacked_size, converting, parsing
from dagw_jax.tables.frames import annotated_source, arrow_source, matrix_source
from dagw_jax.tables.grid import Grid
from dagw_jax.tables.h5ad import read_h5ad
from dagw_jax.tables.names import check_distinct
from dagw_jax.tables.notation import Notation
from dagw_jax.tables.options import Options
from dagw_jax.tables.source import Contents, Source
from dagw_jax.tables.text import Opener, Row
from dagw_jax.tables.workbook import open_sheet

_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NPY, _HDF5 = b"\x93NUMPY", b"\x89HDF\r\n\x1a\n"
_PARQUET = b"PAR1\x15"  # with the first byte of a page or a footer, since PAR1 is also a gene
_FEATHER = b"ARROW1\0"
_OTHER_ARCHIVES = (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def _limited(chunks: Iterable[bytes]) -> Iterator[bytes]:
    count = 0
    for chunk in chunks:
        check_unpacked_size(count := count + len(chunk))
        yield chunk


def _in_memory(chunks: Iterable[bytes]) -> Opener:
    buffer = io.BytesIO()
    buffer.writelines(_limited(chunks))
    content = buffer.getvalue()
    return lambda: io.BytesIO(content)


def _start(opener: Opener) -> bytes:
    with opener() as stream:
        return stream.read(len(_HDF5))


class _Unzipped(gzip.GzipFile):
    """A gzip stream that closes the stream under it."""

    def __init__(self, opener: Opener) -> None:
        self._packed = opener()
        super().__init__(fileobj=self._packed, mode="rb")

    def close(self) -> None:
        super().close()
        self._packed.close()


def _unzipped(packed: Opener) -> Opener:
    def opener() -> Any:
        return _Unzipped(packed)

    with parsing("gzip file"):
        if _start(opener).startswith((_ZIP, _NPY, _HDF5, _PARQUET)):
            return _in_memory(text.chunks(opener))  # their readers jump about
        for _ in _limited(text.chunks(opener)):
            pass  # the checksum comes at the end
    return opener


def _npy(opener: Opener, path: Path | None) -> Source:
    with parsing("npy file of numbers"):
        matrix = np.load(path, mmap_mode="r") if path else np.load(opener())
    return matrix_source(matrix)


@dataclasses.dataclass(frozen=True)
class _Parsed:
    """A `Source` whose columns another library parses only when they are read."""

    source: Source

    def __getattr__(self, name: str) -> Any:
        return getattr(self.source, name)

    def read(self, *arguments: Any) -> Contents:
        with converting():
            return self.source.read(*arguments)


@contextlib.contextmanager
def _parquet(opener: Opener) -> Iterator[Any]:
    parquet = require("pyarrow.parquet", "tables")
    with opener() as stream:  # and not its path, which Arrow might take for a URI
        with parsing("Parquet file"):
            file = parquet.ParquetFile(stream, page_checksum_verification=True, pre_buffer=False)
            schema, height = file.schema_arrow, file.metadata.num_rows
            names = schema.names
        check_distinct(names, "the columns")

        @parsing("Parquet file")
        def load(wanted: Sequence[int]) -> Any:
            chosen = [names[column] for column in wanted]
            table = file.read(chosen, use_threads=False)
            table.validate(full=True)
            if table.num_rows != height:
                raise ValueError("it has another number of rows than it states")
            return table if table.column_names == chosen else table.select(chosen)

        with parsing("Parquet file"):
            source = arrow_source(schema, height, load)
        yield _Parsed(source)


def _h5ad(opener: Opener, path: Path | None) -> Source:
    return annotated_source(*read_h5ad(path.absolute() if path else b"".join(text.chunks(opener))))


@contextlib.contextmanager
def _delimited(opener: Opener, options: Options) -> Iterator[Source]:
    file = text.TextFile.detect(opener, options.encoding)
    with text.long_cells():
        notation = Notation.declaring(options.missing)
        delimiter = options.delimiter or text.find_delimiter(file, options.skip, notation)
        yield Grid(lambda: text.split(file.lines(), delimiter), options, delimiter)


@contextlib.contextmanager
def _workbook(opener: Opener, options: Options) -> Iterator[Source]:
    with open_sheet(opener, options.sheet) as rows:
        yield Grid(rows, options)


def _content(name: str | os.PathLike[str]) -> tuple[Opener, Path | None]:
    """The unpacked bytes, and their path if they lie on a disk as they are."""
    path: Path | None = None
    if name == "-":
        opener = _in_memory(iter(lambda: sys.stdin.buffer.read(text.CHUNK_BYTES), b""))
    else:
        opener = lambda: open(name, "rb")  # noqa: E731, SIM115
        if Path(name).is_file():
            path = Path(name)
        else:  # a pipe can be read only once
            opener = _in_memory(text.chunks(opener))
    if _start(opener).startswith(_GZIP):
        opener, path = _unzipped(opener), None
    start = _start(opener)
    if start.startswith(_OLD_EXCEL):
        raise ValueError("This is an old xls workbook, or has a password. Save it as xlsx or CSV.")
    if start.startswith(_OTHER_ARCHIVES):
        raise ValueError("The file is compressed, but not with gzip. Unpack it first.")
    if start.startswith(_FEATHER):
        raise ValueError(
            "This is a Feather file. Save it as Parquet, or pass it to fit as a frame."
        )
    return opener, path


def open_source(
    name: str | os.PathLike[str], options: Options
) -> contextlib.AbstractContextManager[Source]:
    """The table in the file `name`, or on standard input for "-"."""
    opener, path = _content(name)
    start = _start(opener)
    if start.startswith(_NPY):
        return contextlib.nullcontext(_npy(opener, path))
    if start.startswith(_HDF5):
        return contextlib.nullcontext(_h5ad(opener, path))
    if start.startswith(_PARQUET):
        return _parquet(opener)
    return _workbook(opener, options) if start.startswith(_ZIP) else _delimited(opener, options)


def read_cells(name: str | os.PathLike[str], split: Callable[[list[str]], list[Row]]) -> list[Row]:
    """All rows of a small file as text, its headings too. `split` gets the lines of a text file."""
    opener, _ = _content(name)
    if _start(opener).startswith(_ZIP):
        with open_sheet(opener, None) as rows:
            return list(rows())
    if _start(opener).startswith(_PARQUET):
        with _parquet(opener) as source:
            columns = source.read([], range(len(source.header.names))).strings.values()
            return list(enumerate(map(list, [source.header.names, *zip(*columns)])))
    return split(list(text.TextFile.detect(opener, None).lines()))
