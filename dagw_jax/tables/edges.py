"""A list of edges in any form that a user may hold it, as entries whose ends are still names."""

import dataclasses
import functools
import os
import re
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables import text
from dagw_jax.tables.columns import is_pandas
from dagw_jax.tables.files import read_cells
from dagw_jax.tables.layout import extent
from dagw_jax.tables.lists import is_file
from dagw_jax.tables.names import Header, name_of, unescaped
from dagw_jax.tables.spelling import as_text, plain_label

# In order of precedence: a table of effects has a cause, an outcome and the size of an effect.
_END_HEADINGS = (
    ("parent", "child"),
    ("from", "to"),
    ("source", "target"),
    ("cause", "outcome"),
    ("cause", "effect"),
    ("regulator", "target"),
    ("tf", "target"),
    ("src", "dst"),
    ("start", "end"),
    ("tail", "head"),
)
_PROBABILITY_HEADINGS = "probability", "priorprobability", "prior", "prob", "p"
_HEADING_FILLERS = re.compile(r"[\W_]+|(node|variable|name|gene)s?$")
_COUNTED_HEADING = re.compile(r"(column_|f|V)?\d+")  # as libraries name columns that have no names
_ARROW = re.compile(r"\s*(?:--?>|→)\s*")
_OWN_DELIMITER = re.compile(r" *[\t;,] *")  # of a line that was added to a file by hand
_ORIENTED_HEADINGS = "oriented", "directed"
_ORIENTED = {"1": True, "yes": True, "": True, "0": False, "no": False}
_HEADINGS_SHOWN = 4


class Entry(NamedTuple):
    """One edge of a list."""

    parent: Any
    child: Any
    probability: Any = None  # as it was given
    oriented: bool = True  # False if it only says that the two are joined


class _Places(NamedTuple):
    """The columns of a list that hold the fields of its entries."""

    parent: int
    child: int
    probability: int | None = None
    oriented: int | None = None

    def entry(self, row: Sequence[Any]) -> Entry:
        parent, child, probability, oriented = (None if at is None else row[at] for at in self)
        if (is_oriented := _ORIENTED.get(plain_label(as_text(oriented)).lower())) is None:
            raise ValueError(f"An edge has {oriented!r} under 'oriented'. Write True or False.")
        return Entry(parent, child, probability, is_oriented)


@functools.lru_cache  # each record of a list brings the same headings
def _plain_heading(heading: str) -> str:
    return _HEADING_FILLERS.sub("", heading.casefold())


def _under_headings(headings: Iterable[Any]) -> _Places | None:
    """None unless two of them are usual for the ends of an edge."""
    plain = [_plain_heading(name_of(heading)) for heading in headings]

    def place(*names: str) -> int | None:
        return next((plain.index(name) for name in names if name in plain), None)

    for parent, child in _END_HEADINGS:
        if parent in plain and child in plain:
            ends = plain.index(parent), plain.index(child)
            return _Places(*ends, place(*_PROBABILITY_HEADINGS), place(*_ORIENTED_HEADINGS))
    return None


def _uncommented(cells: list[str]) -> list[str]:
    """The cells behind a # if they start with headings, as NumPy writes them. Else none."""
    cells = cells[1:] if cells[0] == "#" else cells
    return cells if _under_headings(cells[:2]) else []


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str | float) and not as_text(cell))


def _frame_columns(data: Any) -> list[tuple[Any, list[Any]]] | None:
    """The headings and cells of a frame, of an array with fields, or of a dict of columns."""
    if is_pandas(data, "Series") and data.index.nlevels == 2:  # probabilities by their edges
        data = data.rename_axis(Entry._fields[:2]).to_frame("probability")
    if is_pandas(data, "DataFrame"):
        if _under_headings(data.columns) is None and any(data.index.names):
            data = data.reset_index()
        return [(name, part.tolist()) for name, part in data.items()]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name].tolist()) for name in data.dtype.names]
    if isinstance(data, Mapping):
        is_columns = _under_headings(data) is not None
        return [(name, list(part)) for name, part in data.items()] if is_columns else None
    if isinstance(data, list | tuple | np.ndarray):
        return None
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return list(frame.to_dict(as_series=False).items()) if isinstance(frame, nw.DataFrame) else None


@dataclasses.dataclass(frozen=True)
class EdgeReader:
    """Reads the lists of one argument."""

    header: Header  # of the variables, which tell edges from headings and comments
    where: str  # the argument, for messages
    with_probability: bool = False
    ignores_rest: bool = False  # of a tuple, which then may have any further entries

    @property
    def _width(self) -> int:
        return 2 + self.with_probability

    @property
    def _fields(self) -> str:
        return ", ".join(Entry._fields[: self._width])

    def entries(self, data: Any) -> list[Entry]:
        """From tuples, records, an array, a frame, a networkx graph, a file or a typed line."""
        networkx = sys.modules.get("networkx")
        if data is None:
            return []
        if isinstance(data, str | os.PathLike):
            return self._of_text(data)
        if networkx and isinstance(data, networkx.Graph):
            given = {"oriented": data.is_directed()}
            data = [
                given | more | {"parent": a, "child": b} for a, b, more in data.edges(data=True)
            ]
        elif (columns := _frame_columns(data)) is not None:
            return self._of_columns(columns)
        elif isinstance(data, dict) and self.with_probability:
            data = [(*ends, data[ends]) if np.size(ends) == 2 else ends for ends in data]
        if not isinstance(data, Iterable):
            raise self._misshapen()
        return [self._of_item(item) for item in data]

    def _misshapen(self, cause: str = "") -> ValueError:
        matrix = " A matrix goes into Prior(edge_probability=...)." * self.with_probability
        usual = ", ".join(map("/".join, _END_HEADINGS[1:_HEADINGS_SHOWN]))
        return ValueError(
            f"{cause}Give {self.where} as a list of ({self._fields}), or as a data frame or a file "
            f"with those headings. Other usual ones, such as {usual}, do too.{matrix}"
        )

    def _places(self, headings: Sequence[Any]) -> _Places | None:
        """Those under usual headings, which must then have all that is needed."""
        places = _under_headings(headings)
        if places and self.with_probability and places.probability is None:
            raise self._misshapen(f"None of {listing(headings)} is a probability. ")
        return places

    def _of_item(self, item: Any) -> Entry:
        # A short way for a fit's own edges, which may be a great many.
        if set(Entry._fields) <= set(getattr(item, "_fields", ())):
            return Entry(item.parent, item.child, item.probability, bool(item.oriented))
        fields = item._asdict() if hasattr(item, "_asdict") else item
        if hasattr(fields, "keys") and (places := self._places(list(fields.keys()))):
            return places.entry([cell for _, cell in fields.items()])
        is_row = isinstance(item, Iterable) and not isinstance(item, str | Mapping)
        is_row &= not (self.with_probability and isinstance(item, Set))
        cells = tuple(item)[: self._width if self.ignores_rest else None] if is_row else ()
        if len(cells) != self._width:
            raise self._misshapen()
        if isinstance(item, Set):  # which has no order
            return Entry(*sorted(cells, key=name_of))._replace(oriented=False)
        return Entry(*cells)

    def _of_columns(self, columns: list[tuple[Any, list[Any]]]) -> list[Entry]:
        headings = [heading for heading, _ in columns]
        rows = zip(*(cells for _, cells in columns))
        filled = [row for row in rows if not all(map(_is_blank, row))]
        if places := self._places(headings):
            return list(map(places.entry, filled))
        is_counted = all(_COUNTED_HEADING.fullmatch(name_of(heading)) for heading in headings)
        if not is_counted:
            raise self._misshapen(
                f"The headings {listing(headings)} do not say which is the parent. "
            )
        return list(map(self._of_item, filled))

    def _of_text(self, value: str | os.PathLike[str]) -> list[Entry]:
        """A file, or lines that were typed in its place."""
        if isinstance(value, str) and not is_file(value):
            try:
                typed = self._of_rows(self._split(value.splitlines(keepends=True)), "")
            except ValueError:
                typed = []
            if value.strip() and not typed:
                form = f"one cell for each of {self._fields}"
                raise ValueError(f"{value!r} is neither a file nor a line with {form}.")
            return typed
        entries = self._of_rows(read_cells(value, self._split), os.fspath(value))
        if not entries:
            warnings.warn(f"{os.fspath(value)} holds no entry.", stacklevel=2)
        return entries

    def _is_variable(self, cell: str) -> bool:
        return bool(self.header.find(unescaped(cell)))

    def _split(self, lines: Sequence[str]) -> list[text.Row]:
        """By the delimiter that gives the most edges."""
        keeps_spaces = any(name != name.strip() for name in self.header.names)
        readings, failure = {}, None
        for delimiter in text.DELIMITERS:
            try:
                rows = text.split(lines, delimiter, keeps_spaces=keeps_spaces)
                readings[delimiter] = [(line, self._cut(cells, _ARROW)) for line, cells in rows]
            except ValueError as error:
                failure = error if delimiter == "," else failure

        def fitness(delimiter: str) -> tuple[int, bool, int]:
            rows = [cells for _, cells in readings[delimiter]]
            found = [sum(map(self._is_variable, cells)) for cells in rows]
            headings = sum(_under_headings(cells) is not None for cells in rows)
            # Spaces also split titles and comments, so they win only with more edges.
            return sum(count > 1 for count in found), delimiter != " ", sum(found) + headings

        best = max(readings, key=fitness, default="")
        if failure and not (best and fitness(best)[0]):
            raise failure
        return [(line, self._cut(cells, _OWN_DELIMITER)) for line, cells in readings.get(best, [])]

    def _cut(self, cells: list[str], mark: re.Pattern[str]) -> list[str]:
        """A row that has stayed one cell may have another mark between its parts."""
        return cells if len(cells) > 1 or self._is_variable(cells[0]) else mark.split(cells[0])

    def _is_edge(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        return len(filled) == self._width and all(map(self._is_variable, filled[:2]))

    def _of_rows(self, rows: list[text.Row], file: str) -> list[Entry]:
        """Under a row of headings there may be other columns, in any order."""
        rows = [(line, kept) for line, cells in rows if (kept := self._without_comment(cells))]
        start = next((at for at, (_, row) in enumerate(rows) if self._starts(row)), 0)
        places = self._places(headings := rows[start][1]) if rows else None
        # Without headings, a line above the first edge could be an edge with two wrong names.
        if start and (places or all(extent(cells) == 1 for _, cells in rows[:start])):
            warnings.warn(f"Skipped the title above line {rows[start][0]} of {file}.", stacklevel=2)
            rows = rows[start:]
        if places is None or (self._is_edge(headings) and not self.with_probability):
            if places and file:
                message = f"The first line of {file} names two variables, and was read as an edge."
                warnings.warn(f"{message} If it holds headings, remove it.", stacklevel=2)
            return [self._of_plain_row(row, file) for row in rows]
        below = (row for row in rows[1:] if row[1] != headings or self._is_edge(row[1]))
        return [self._of_headed_row(row, places, extent(headings), file) for row in below]

    def _without_comment(self, cells: list[str]) -> list[str]:
        is_comment = cells[0].startswith("#") and not self._is_variable(cells[0])
        return _uncommented(cells) if is_comment else cells

    def _starts(self, cells: list[str]) -> bool:
        """Whether the row can be the first of the list, and is no title."""
        return _under_headings(cells) is not None or any(map(self._is_variable, cells))

    def _bad_line(self, row: text.Row, file: str) -> ValueError:
        line, cells = row
        return self._misshapen(f"Line {line} of {file} holds {listing(cells[: extent(cells)])}. ")

    def _of_plain_row(self, row: text.Row, file: str) -> Entry:
        filled: list[Any] = [unescaped(cell) for cell in row[1] if cell]
        if len(filled) != self._width:
            raise self._bad_line(row, file)
        return Entry(*filled)

    def _of_headed_row(self, row: text.Row, places: _Places, width: int, file: str) -> Entry:
        cells = [unescaped(cell) for cell in row[1]] + [""] * width
        # A cell under no heading could be a second child, or the decimals of a probability.
        strays = [cell for cell in cells[width:] if cell]
        is_unclear = strays and (self.with_probability or any(map(self._is_variable, strays)))
        if is_unclear or not all(cells[at] for at in places[: self._width] if at is not None):
            raise self._bad_line(row, file)
        return places.entry(cells)
