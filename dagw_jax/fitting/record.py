"""Everything that a fit consists of. Whatever else a `Fit` shows is computed from this."""

import dataclasses
from typing import Any

import numpy as np

from dagw_jax.fitting.statistics import Statistics
from dagw_jax.search.problem import Outcome


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """`statistics` and `outcome` number the nodes by place in the order: node i is `columns[i]`."""

    names: tuple[str, ...]
    named: bool  # whether the names came with the data
    columns: np.ndarray
    statistics: Statistics
    outcome: Outcome
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def learned(self) -> bool:
        """Whether the order was learned from the data."""
        return self.settings["order"] == "learned"
