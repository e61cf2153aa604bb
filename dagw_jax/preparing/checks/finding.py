"""What a check has to say."""

import dataclasses
from collections.abc import Iterable
from typing import Self

from dagw_jax.preparing.pictures import Picture

KINDS = (
    *("outliers", "dependent rows", "factors", "skew"),
    *("overlap", "discrete", "collinear", "nonlinear"),
)
"""By how badly they mislead a search, the worst first."""

MISLEADING = KINDS[:4]
"""Those that put the whole graph in doubt, and not only the edges of some columns."""


@dataclasses.dataclass(frozen=True)
class Finding:
    """One way in which a table departs from the model.

    The message names the first few columns or rows, says what this does to the graph, and ends in
    the `remedy`: the argument and the flag that help. `columns` and `rows` list all; rows count
    from 0. `plot_picture` draws the `picture`. Models of format 6 or earlier have neither that nor
    a separate remedy.
    """

    kind: str
    message: str
    columns: tuple[str, ...] = ()
    rows: tuple[int, ...] = ()
    remedy: str = dataclasses.field(default="", repr=False)
    picture: Picture | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        kind: str,
        fault: str,
        remedy: str,
        picture: Picture,
        columns: tuple[str, ...] = (),
        rows: tuple[int, ...] = (),
    ) -> Self:
        """With a message of both sentences."""
        return cls(kind, f"{fault} {remedy}", columns, rows, remedy, picture)

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def ranked(findings: Iterable[Finding | None]) -> tuple[Finding, ...]:
    """Those that were made, in the order of `KINDS`."""
    made = [finding for finding in findings if finding is not None]
    return tuple(sorted(made, key=lambda finding: KINDS.index(finding.kind)))
