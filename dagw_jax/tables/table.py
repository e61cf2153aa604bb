"""Named columns of numbers, which stay where and as they are stored until rows are asked for."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float

from dagw_jax._numerics import listing
from dagw_jax.tables.names import Header

_BLOCK_CELLS = 2**19
_COLUMNS_SHOWN, _ROWS_SHOWN = 8, 3


def _selected(outer: np.ndarray | None, inner: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.asarray(inner, int) if outer is None else outer[np.asarray(inner, int)]


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """Some rows and columns of an array, a memory map or a sparse matrix, of any real dtype."""

    stored: Any
    rows: np.ndarray | None = None  # None for all
    columns: np.ndarray | None = None
    markers: tuple[float, ...] = ()  # the numbers that stand for a missing value

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        height, width = self.stored.shape
        return (
            height if self.rows is None else len(self.rows),
            width if self.columns is None else len(self.columns),
        )

    def take_columns(self, columns: Sequence[int] | np.ndarray) -> "Cells":
        """These columns, in this order."""
        if np.array_equal(columns, np.arange(self.shape[1])):
            return self
        return dataclasses.replace(self, columns=_selected(self.columns, columns))

    def take_rows(self, rows: Sequence[int] | np.ndarray) -> "Cells":
        """These rows, in this order."""
        if np.array_equal(rows, np.arange(self.shape[0])):
            return self
        return dataclasses.replace(self, rows=_selected(self.rows, rows))

    def transposed(self) -> "Cells":
        """The columns as rows."""
        stored = self.stored.T.tocsr() if scipy.sparse.issparse(self.stored) else self.stored.T
        return Cells(stored, self.columns, self.rows, self.markers)

    def block(self, rows: slice) -> Float[np.ndarray, "rows p"]:
        """Some rows in float64, with NaN for missing values. It may be a view of `stored`."""
        part = self.stored[rows if self.rows is None else self.rows[rows]]
        part = part if self.columns is None else part[:, self.columns]
        part = part.toarray() if scipy.sparse.issparse(part) else part
        if self.markers:
            # A marker such as -99.9 was rounded as the cells were.
            markers = np.array(self.markers, part.dtype if part.dtype.kind == "f" else float)
            part = np.where(np.isin(part, markers), np.nan, part.astype(float))
        return np.asarray(part, float)

    def column(self, column: int) -> Float[np.ndarray, " rows"]:
        """All of one column, as `block` gives it."""
        return np.concatenate([np.zeros((0, 1)), *self.take_columns([column]).blocks()])[:, 0]

    def blocks(self, fewest_rows: int = 1) -> Iterator[Float[np.ndarray, "rows p"]]:
        """All rows, in blocks of bounded memory."""
        height, width = self.shape
        step = max(_BLOCK_CELLS // max(width, 1), fewest_rows)
        for first in range(0, height, step):
            yield self.block(slice(first, first + step))


class Aside(NamedTuple):
    """A column that a design names."""

    name: str
    strings: np.ndarray  # the cells as they are written
    is_missing: Bool[np.ndarray, " n"]
    numbers: Float[np.ndarray, " n"] | None  # None if it holds text; ranks, for ordered categories
    is_category: bool  # whether its type says that its cells are levels
    stray_text: str = ""  # an example, if it holds mostly numbers


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` returns, for `fit`, `Fit.predict` and `Fit.log_likelihood`.

    `names`, `values`, `shape` and `row_labels` are public.
    """

    cells: Cells
    header: Header
    row_labels: Sequence[Any] | None = None
    others: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)  # no variables
    row_numbers: Sequence[int] | None = None  # as a file counts them, for messages
    row_word: str = "row"
    asides: Mapping[Any, Aside] = dataclasses.field(default_factory=dict)  # by the design's entry
    text_columns: tuple[str, ...] = ()  # that `drop_text` left out
    statements: tuple[str, ...] = ()  # how the table differs from its file

    def __repr__(self) -> str:
        return (
            f"Table of {self.shape[0]:,} rows and {self.shape[1]:,} columns: {listing(self.names)}"
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names; `x0`, `x1`, ... if they came with none."""
        return self.header.names

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.cells.shape

    @cached_property
    def values(self) -> Float[np.ndarray, "n p"]:
        """All cells as one float64 array, with NaN for the missing ones. A fit needs none."""
        return self.cells.block(slice(None))

    def number(self, row: int) -> int:
        """A row as its file or frame counts it."""
        return row if self.row_numbers is None else self.row_numbers[row]

    def place(self, row: int) -> str:
        """The same in words."""
        return f"{self.row_word} {self.number(row)}"

    def describe(self, is_bad: Callable[[np.ndarray], np.ndarray]) -> str:
        """The columns and rows of the cells that `is_bad` marks; empty if there are none."""
        counts, first = np.zeros(self.shape[1], int), 0
        examples: dict[int, list[int]] = {}
        for block in self.cells.blocks():
            bad = is_bad(block)
            counts += bad.sum(axis=0)
            for column in np.flatnonzero(counts)[:_COLUMNS_SHOWN]:
                rows = first + np.flatnonzero(bad[:, column])[:_ROWS_SHOWN]
                examples[column] = [*examples.get(column, []), *rows][:_ROWS_SHOWN]
            first += len(block)
        parts, columns = [], np.flatnonzero(counts)
        for column in columns[:_COLUMNS_SHOWN]:
            shown = examples[column]
            shown = [self.number(row) for row in shown]
            places = listing(shown, total=counts[column])
            parts.append(f"{self.names[column]!r} ({self.row_word} {places})")
        unseen = len(columns) - len(parts)
        return ", ".join(parts) + (f" and {unseen} more" if unseen else "")
