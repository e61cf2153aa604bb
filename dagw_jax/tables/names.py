"""The one place where a name, a label or a position becomes a column."""

import collections
import dataclasses
import difflib
import numbers
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Int

from dagw_jax._numerics import listing

NO_NAME = ("", "Unnamed: 0")
FORMULA = re.compile(r"'*[=+\-@\t\r]")
"""Text that a spreadsheet would run. In CSV it gets one more apostrophe, which reading removes."""

_NAMES_SHOWN = 8


def unescaped(text: str) -> str:
    """`text` without the apostrophe that kept a spreadsheet from running it."""
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def _plain(name: str) -> str:
    """A name without what a trip through a file can change: spaces, line ends, escapes, accents."""
    name = name.replace("\r\n", "\n").replace("\r", "\n")
    return unescaped(unicodedata.normalize("NFC", name).strip())


def _scalar(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _is_number(label: Any) -> bool:
    return isinstance(label, numbers.Real) and not isinstance(label, bool)


def _columns_of(names: Iterable[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        found.setdefault(name, []).append(column)
    return found


def name_of(label: Any) -> str:
    """The name of the column that a frame labels with `label`."""
    return str(tuple(map(_scalar, label)) if type(label) is tuple else label)


def check_distinct(names: Iterable[str], where: str) -> None:
    """Raise if a name is repeated."""
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"Repeated names in {where}: {listing(repeated)}. Make each one unique.")


def unknown_names(unknown: Sequence[Any], names: Sequence[str], where: str) -> ValueError:
    """The error for entries that match no column, with the nearest names that do."""
    folded = {name.casefold(): name for name in names}

    def explained(entry: Any) -> str:
        if _is_number(entry):
            hint = f"; for the name, write {str(entry)!r}" if str(entry) in names else ""
            return f"{entry} (positions run from 0 to {len(names) - 1}{hint})"
        name = name_of(entry)
        near = difflib.get_close_matches(name[:100].casefold(), folded, n=1, cutoff=0.5)
        return repr(name) + (f" (did you mean {folded[near[0]]!r}?)" if near else "")

    shown = ", ".join(map(explained, unknown[:_NAMES_SHOWN]))
    more = f" and {len(unknown) - _NAMES_SHOWN} more" if len(unknown) > _NAMES_SHOWN else ""
    return ValueError(f"Unknown names in {where}: {shown}{more}. The columns are {listing(names)}.")


@dataclasses.dataclass(frozen=True, eq=False)
class Header:
    """What the columns of a table, or the variables of a model, are called."""

    names: tuple[str, ...]
    named: bool = True  # False for an array, whose columns are called x0, x1, ...
    numbered: tuple[str, ...] = ()  # the names that stand for a frame's numeric labels
    # The categories, in order, of each column that holds their ranks.
    levels: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, labels: Iterable[Any]) -> Self:
        """The header of a frame with these column labels."""
        labels = list(labels)
        numbered = tuple(name_of(label) for label in labels if _is_number(label))
        return cls(tuple(map(name_of, labels)), True, numbered)

    @classmethod
    def unnamed(cls, size: int) -> Self:
        """The header of an array."""
        return cls(tuple(f"x{index}" for index in range(size)), False)

    def take(self, columns: Iterable[int]) -> "Header":
        """The header of some of the columns. Those of an array keep their names."""
        names = tuple(self.names[column] for column in columns)
        kept = set(names)
        numbered = tuple(name for name in self.numbered if name in kept)
        levels = {name: values for name, values in self.levels.items() if name in kept}
        return Header(names, self.named, numbered, levels)

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return _columns_of(self.names)

    @cached_property
    def _by_plain_name(self) -> dict[str, list[int]]:
        return _columns_of(map(_plain, self.names))

    @cached_property
    def _by_number(self) -> dict[float, list[int]]:
        def value(name: str) -> float:
            return int(name) if name.lstrip("-").isdigit() else float(name)

        return {value(name): self._by_name[name] for name in self.numbered}

    def find(self, entry: Any) -> list[int]:
        """The columns that `entry` means: none or one, unless a name is repeated.

        A number is a label where the frame had that number as a label, and else a position.
        Anything else is a name.
        """
        if not _is_number(entry):
            name = name_of(entry)
            return self._by_name.get(name) or self._by_plain_name.get(_plain(name), [])
        if entry in self._by_number:
            return self._by_number[entry]
        return [int(entry)] if 0 <= entry < len(self.names) and entry == int(entry) else []

    def locate(self, entries: Iterable[Any], where: str) -> Int[np.ndarray, " entries"]:
        """The column of each entry, by the rule of `find`. `where` is for errors."""
        entries = entries.tolist() if hasattr(entries, "tolist") else entries
        entries = [_scalar(entry) for entry in entries]
        found = [self.find(entry) for entry in entries]
        if unknown := [entry for entry, columns in zip(entries, found) if not columns]:
            raise unknown_names(unknown, self.names, where)
        if doubled := [
            name_of(entry) for entry, columns in zip(entries, found) if len(columns) > 1
        ]:
            raise ValueError(f"Several columns are called {listing(doubled)}. Make each unique.")
        self._check_numbers([entry for entry in entries if _is_number(entry)], where)
        return np.array([columns[0] for columns in found], int)

    def _check_numbers(self, entries: list[float], where: str) -> None:
        """Speak up where numbers may have been meant the other way."""
        positions = [entry for entry in entries if entry not in self._by_number]
        if not positions:
            return
        for entry in entries:
            if 0 <= entry < len(self.names) and self._by_number.get(entry, [entry]) != [entry]:
                raise ValueError(
                    f"In {where}, {positions[0]} can only be a position, but {entry} is a column's "
                    f"label, and labels come first. Use the labels: {listing(self.names)}."
                )
        ranged = [label for label in self._by_number if 0 <= label < len(self.names)]
        if shadowing := [label for label in ranged if self._by_number[label] != [label]]:
            warnings.warn(
                f"In {where}, {positions[0]} was read as a position, but {shadowing[0]} would be "
                f"read as a label. Use the labels: {listing(self.names)}.",
                stacklevel=4,
            )
            return
        for entry in positions:
            if self._by_name.get(str(entry), [entry]) != [entry]:
                warnings.warn(
                    f"In {where}, {entry} was read as a position: the column "
                    f"{self.names[int(entry)]!r}. For the column named {str(entry)!r}, pass text.",
                    stacklevel=4,
                )
                return
