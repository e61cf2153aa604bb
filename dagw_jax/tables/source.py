"""What every kind of file and frame offers, before it is known which columns are variables."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from dagw_jax.tables.columns import to_strings
from dagw_jax.tables.names import Header
from dagw_jax.tables.table import Cells


class Text(NamedTuple):
    """The cells of one column that hold no number."""

    cells: int
    dominant: bool  # they outnumber the numbers, so this is a column of text and no typing error
    rows: Sequence[int] = ()  # the first few, where the format has cells of mixed types
    example: str = ""


@dataclasses.dataclass(frozen=True)
class Contents:
    """What `Source.read` returns. The mappings are keyed by the source's columns."""

    cells: Cells
    strings: Mapping[int, Sequence[str]] = dataclasses.field(default_factory=dict)
    text: Mapping[int, Text] = dataclasses.field(default_factory=dict)
    levels: Mapping[int, Sequence[str]] = dataclasses.field(default_factory=dict)
    lines: Sequence[int] | None = None  # of the rows, in a file that has lines
    categories: Collection[int] = ()  # the columns, of those read as strings, that have that type


class Source(Protocol):
    """A table as it is stored. Only the columns that are asked for are converted."""

    @property
    def header(self) -> Header:
        """All of its columns."""

    @property
    def label_columns(self) -> Sequence[int]:
        """The columns that the format marks as row labels."""

    @property
    def index(self) -> Mapping[str, Sequence[Any]]:
        """Row labels that are stored apart from the columns, by their name or by ""."""

    @property
    def annotations(self) -> Mapping[str, Any]:
        """Typed columns about the rows that are stored apart, and that only a design can name."""

    def read(
        self, numeric: Sequence[int], textual: Sequence[int], rows: np.ndarray | None = None
    ) -> Contents:
        """Some columns as numbers and some as strings, on the increasing `rows` or on all."""


@dataclasses.dataclass(frozen=True, eq=False)
class Matrix:
    """A `Source` that holds numbers alone. Reading copies nothing."""

    stored: Any
    header: Header
    index: Mapping[str, Sequence[Any]] = dataclasses.field(default_factory=dict)
    label_columns: Sequence[int] = ()
    annotations: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    original: Callable[[int], Any] | None = (
        None  # a column in its own type, if `stored` has another
    )

    def _column(self, column: int) -> Any:
        """In its own type, since a float would round a long label."""
        if self.original is not None:
            return self.original(column)
        part = self.stored[:, [column]]
        return (part.toarray() if scipy.sparse.issparse(part) else part)[:, 0]

    def read(
        self, numeric: Sequence[int], textual: Sequence[int], rows: np.ndarray | None = None
    ) -> Contents:
        cells = Cells(self.stored) if rows is None else Cells(self.stored).take_rows(rows)
        strings = {column: to_strings(self._column(column), rows) for column in textual}
        return Contents(cells.take_columns(numeric), strings)
