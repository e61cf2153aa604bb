"""A grid of cells from a text file or a workbook, converted a batch of rows at a time."""

import array
import collections
import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dagw_jax.tables.layout import Rows, extent, find_layout, uncalculated
from dagw_jax.tables.names import Header, unescaped
from dagw_jax.tables.notation import Notation, Uncalculated, find_decimal, has_marks
from dagw_jax.tables.options import Options
from dagw_jax.tables.source import Contents, Text
from dagw_jax.tables.table import Cells
from dagw_jax.tables.text import Row

_BATCH_CELLS = 2**14
_EXAMPLES = 3


class _Store:
    """Numbers in a buffer that grows in place.

    They are kept in float32 for as long as that is exact, since a table of counts would otherwise
    take four times the size of its file.
    """

    def __init__(self) -> None:
        self.buffer = bytearray()
        self.dtype: Any = np.float32

    def extend(self, values: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            stored = values.astype(self.dtype)
        if self.dtype is np.float32 and not np.array_equal(stored, values, equal_nan=True):
            narrow, self.buffer = (
                np.frombuffer(self.buffer, np.float32),
                bytearray(2 * len(self.buffer)),
            )
            np.frombuffer(self.buffer, float)[:] = narrow
            self.dtype, stored = np.float64, values
        self.buffer += stored.tobytes()

    def matrix(self, height: int, width: int) -> np.ndarray:
        return np.frombuffer(self.buffer, self.dtype).reshape(height, width)


class _TextTally:
    """Counts the cells that hold no number, by their place among the columns that are read."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.numbers = np.zeros(width, int)
        self.counts: collections.Counter[int] = collections.Counter()
        self.rows: dict[int, list[int]] = collections.defaultdict(list)
        self.examples: dict[int, str] = {}

    def add(self, cells: list[str], values: np.ndarray, text: list[int], first_row: int) -> None:
        self.numbers += np.sum(~np.isnan(values.reshape(-1, self.width)), axis=0)
        for position in text:
            row, place = divmod(position, self.width)
            self.counts[place] += 1
            if self.counts[place] <= _EXAMPLES:
                self.rows[place].append(first_row + row)
                self.examples.setdefault(place, cells[position][:40])

    def by_column(self, columns: Sequence[int]) -> dict[int, Text]:
        return {
            columns[place]: Text(
                count, count > self.numbers[place], self.rows[place], self.examples[place]
            )
            for place, count in sorted(self.counts.items())
        }


class Grid:
    """A `Source` over rows of strings."""

    def __init__(self, rows: Rows, options: Options, delimiter: str = ",") -> None:
        self._rows, self._delimiter, self._decimal = rows, delimiter, options.decimal
        self._notation = Notation.declaring(options.missing, options.decimal)
        self._layout = layout = find_layout(rows, options, self._notation)
        unnamed = Header.unnamed(len(layout.used))
        self.header = unnamed if layout.names is None else Header(tuple(layout.names))
        self.label_columns = [0] if layout.labelled else []
        self.index: Mapping[str, Sequence[Any]] = {}
        self.annotations: Mapping[str, Any] = {}

    def _body(self, rows: np.ndarray | None) -> Iterator[Row]:
        """The rows under the header, or those at the places `rows`, padded to one width."""
        first_line, width, used = self._layout[:3]
        unused = sorted(set(range(width)) - set(used))
        chosen = None if rows is None else set(rows.tolist())
        for place, (line, cells) in enumerate(r for r in self._rows() if r[0] >= first_line):
            if len(cells) > width and extent(cells) > width:
                raise ValueError(
                    f"Line {line} has more than the {width} cells of the first. Quote cells that "
                    "hold the delimiter, name every column, or set --delimiter or --skip."
                )
            cells += [""] * (width - len(cells))
            if stray := [column + 1 for column in unused if cells[column]]:
                raise ValueError(
                    f"Line {line} has a value in column {stray[0]}, which has no name and is "
                    "empty above. Name or remove it."
                )
            if chosen is None or place in chosen:
                yield line, cells

    def read(
        self, numeric: Sequence[int], textual: Sequence[int], rows: np.ndarray | None = None
    ) -> Contents:
        positions = [self._layout.used[column] for column in numeric]
        store, tally, lines = _Store(), _TextTally(len(numeric)), array.array("I")
        strings: dict[int, list[np.ndarray]] = {column: [] for column in textual}
        notation, settled = self._notation, self._decimal is not None
        body, height = self._body(rows), max(_BATCH_CELLS // max(self._layout.width, 1), 1)
        while batch := list(itertools.islice(body, height)):
            cells = [row[position] for _, row in batch for position in positions]
            if not settled and has_marks(cells):
                chosen = ([row[position] for position in positions] for _, row in self._body(rows))
                decimal = find_decimal(self._without_markers(chosen), self._delimiter)
                notation, settled = dataclasses.replace(notation, decimal=decimal), True
            if cells:
                values, text = notation.values(cells)
                if formulas := [cells[i] for i in text if isinstance(cells[i], Uncalculated)]:
                    raise uncalculated(formulas)
                tally.add(cells, values, text, len(lines))
                store.extend(values)
            for column, parts in strings.items():
                parts.append(_strings([row[self._layout.used[column]] for _, row in batch]))
            lines.extend(line for line, _ in batch)
        joined: Any = {
            column: np.concatenate([_strings([]), *parts]) for column, parts in strings.items()
        }
        matrix = Cells(store.matrix(len(lines), len(numeric)))
        return Contents(matrix, joined, tally.by_column(numeric), lines=lines)

    def _without_markers(self, rows: Iterator[list[str]]) -> Iterator[list[str]]:
        return ([cell for cell in row if not self._notation.is_missing(cell)] for row in rows)


def _strings(cells: list[str]) -> np.ndarray:
    """Cells in a third of the memory that Python's strings take."""
    plain = ["" if isinstance(cell, Uncalculated) else str(unescaped(cell)) for cell in cells]
    return np.array(plain, np.dtypes.StringDType())
