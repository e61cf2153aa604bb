"""From the text of a cell to its number."""

import collections
import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Self

import numpy as np

_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "."})
_BOOLEANS = {"true": 1.0, "false": 0.0}
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} \u00a0\u202f'’]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"
    )
    for decimal, group in (".,", ",.")
}
_ENOUGH_VOTES = 200
_ENOUGH_POINTS = 2000  # cells like 1.234, after which a file without semicolons uses points


class Typed(str):
    """A number that its file stores as a number. No decimal mark applies to it."""

    __slots__ = ()


class Uncalculated(str):
    """The address of a workbook's cell whose formula has no result."""

    __slots__ = ()


def _plain(cell: str) -> str:
    return cell.replace("\u2212", "-")


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(pattern.fullmatch(_plain(cell)) for pattern in _NUMBER.values())


def is_boolean(cell: str) -> bool:
    """Whether the cell is true or false, in any case."""
    return cell.lower() in _BOOLEANS


def holds_value(cell: str) -> bool:
    """Whether the cell is a number, true or false, or a formula that stands for one."""
    return looks_numeric(cell) or is_boolean(cell) or isinstance(cell, Uncalculated)


@dataclasses.dataclass(frozen=True)
class Notation:
    """How a file writes its numbers and its missing values."""

    decimal: str = "."
    missing: frozenset[str] = _MISSING  # in lower case

    @classmethod
    def declaring(cls, markers: Iterable[str], decimal: str | None = None) -> Self:
        """The usual notation, with more markers of a missing value."""
        return cls(decimal or ".", _MISSING | {marker.strip().lower() for marker in markers})

    def is_missing(self, cell: str) -> bool:
        """Whether the cell is empty or marked as missing."""
        return cell.lower() in self.missing

    def value(self, cell: str) -> float | None:
        """The cell's number, NaN if it is missing, and None if it is text."""
        if (folded := cell.lower()) in self.missing:
            return math.nan
        if type(cell) is Typed:
            return float(cell)
        if "_" not in cell and (self.decimal == "." or "." not in cell):
            try:  # most cells are plain, and the pattern takes ten times as long
                return float(cell if self.decimal == "." else cell.replace(",", "."))
            except ValueError:
                pass
        if not _NUMBER[self.decimal].fullmatch(cell := _plain(cell)):
            return _BOOLEANS.get(folded)
        return float(self._bare(cell))

    def exact_value(self, cell: str) -> Decimal | None:
        """The cell's number with all of its digits, or None if it holds none."""
        if not _NUMBER[self.decimal].fullmatch(cell := _plain(cell)):
            return None
        try:
            return Decimal(self._bare(cell))
        except InvalidOperation:  # its exponent has no end
            return None

    def _bare(self, number: str) -> str:
        """Without the marks between thousands, and with a decimal point."""
        return re.sub(rf"[^\w+\-{self.decimal}]", "", number).replace(self.decimal, ".")

    def values(self, cells: Sequence[str]) -> tuple[np.ndarray, list[int]]:
        """The cells' numbers, with NaN for text too, and the positions of the text."""
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                return np.fromiter(map(float, cells), float, len(cells)), []
            except ValueError:
                pass
        values = list(map(self.value, cells))
        return np.array(values, float), [i for i, value in enumerate(values) if value is None]


def marker_numbers(markers: Iterable[str]) -> tuple[float, ...]:
    """The markers that are numbers, which then match however a cell spells them."""
    values = (Notation().value(marker.strip()) for marker in markers)
    return tuple(value for value in values if value is not None and not math.isnan(value))


def has_marks(cells: Iterable[str]) -> bool:
    """Whether the decimal mark could matter to these cells."""
    text = "".join(cell for cell in cells if type(cell) is str)
    return "." in text or "," in text


def find_decimal(rows: Iterable[Sequence[str]], delimiter: str) -> str:
    """The decimal mark, from the cells that only one mark can explain. Raises if too few do."""
    votes: collections.Counter[str] = collections.Counter()
    unclear: collections.Counter[str] = collections.Counter()  # like 1,234, by the mark in them
    voters: dict[str, str] = {}  # an example of each
    doubtful: dict[str, str] = {}
    height = 0
    for cells in rows:
        height += 1
        for cell in cells:
            if type(cell) is not str or ("." not in cell and "," not in cell):
                continue
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_plain(cell))]
            if len(fits) == 1:
                votes[fits[0]] += 1
                voters[fits[0]] = cell
            elif fits:
                mark = "," if "," in cell else "."
                unclear[mark] += 1
                doubtful.setdefault(mark, cell)
        points_alone = not votes and not unclear[","] and delimiter != ";"
        if votes.total() >= _ENOUGH_VOTES or (points_alone and unclear["."] >= _ENOUGH_POINTS):
            break
    if not votes:
        if example := doubtful.get(",") or (delimiter == ";" and doubtful.get(".")):
            raise _ambiguous(example)
        return "."
    decimal, count = votes.most_common(1)[0]
    group = "," if decimal == "." else "."
    # A stray cell must not multiply all the others by a thousand.
    if count < unclear[group] and count <= max(2, height / 10) and count < height / 2:
        raise _ambiguous(doubtful[group], f", and only a few cells like {voters[decimal]!r} tell")
    return decimal


def _ambiguous(example: str, detail: str = "") -> ValueError:
    return ValueError(
        f"{example!r} could hold a decimal mark or a thousands separator{detail}. "
        "Say which mark is decimal with --decimal , or --decimal ."
    )
