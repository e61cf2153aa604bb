"""The settings of `read_table`."""

import dataclasses
from collections.abc import Sequence
from typing import Any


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
