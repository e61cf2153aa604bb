"""What a check has to say."""

import dataclasses
from collections.abc import Iterable

KINDS = "outliers", "dependent rows", "factors", "skew", "discrete", "collinear", "nonlinear"
"""By how badly they mislead a search, the worst first."""


@dataclasses.dataclass(frozen=True)
class Finding:
    """One way in which a table departs from the model.

    The message names the first few columns or rows, says what this does to the graph, and gives
    the argument and the flag that help. `columns` and `rows` list all; rows count from 0.
    """

    kind: str
    message: str
    columns: tuple[str, ...] = ()
    rows: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def ranked(findings: Iterable[Finding | None]) -> tuple[Finding, ...]:
    """Those that were made, in the order of `KINDS`."""
    made = [finding for finding in findings if finding is not None]
    return tuple(sorted(made, key=lambda finding: KINDS.index(finding.kind)))
