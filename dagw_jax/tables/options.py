"""The settings of `read_table`."""

import dataclasses
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, Self

from dagw_jax.tables.spelling import as_text


def _several(value: Any) -> list[Any]:
    single = isinstance(value, (str, os.PathLike, re.Pattern)) or not isinstance(value, Iterable)
    return [value] if single else list(value)


@dataclasses.dataclass(frozen=True)
class Options:
    """`read_table` describes each. None means: work it out."""

    keep: Sequence[Any] = ()
    drop: Sequence[Any] = ()
    drop_text: bool = False
    labels: str | bool | None = None
    missing: Sequence[str] = ()
    transpose: bool = False
    header: bool | None = None
    skip: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, keep: Any = None, drop: Any = None, missing: Any = (), **others: Any) -> Self:
        """The options for `read_table`'s arguments, where one value may stand for a list."""
        if keep is not None and not (keep := _several(keep)):
            raise ValueError("keep is empty. Name the columns to read, or leave it out for all.")
        return cls(
            keep=keep or (),
            drop=() if drop is None else _several(drop),
            missing=[as_text(marker) for marker in _several(missing)],
            **others,
        )

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(
                f"The delimiter must be one character, and no quote, not {self.delimiter!r}."
            )
        if listed := [marker for marker in self.missing if "," in marker]:
            raise ValueError(
                f"The marker {listed[0]!r} could be a list or one number. Give each marker its own "
                "--missing, and write a number with a decimal point."
            )
        if self.skip < 0:
            raise ValueError(f"skip must be zero or more, not {self.skip}.")
