"""Everything that a fit consists of. Whatever else a `Fit` shows is computed from this."""

import dataclasses

import numpy as np

from dagw_jax.fitting.settings import Settings
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.repairs.record import Repairs
from dagw_jax.preparing.statistics import Statistics
from dagw_jax.search.edge_priors import EdgePriors
from dagw_jax.search.outcome import Outcome
from dagw_jax.tables.names import Header


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Its parts number the nodes by their place in the order: node i is `columns[i]`."""

    header: Header
    columns: np.ndarray
    statistics: Statistics
    outcome: Outcome
    edge_priors: EdgePriors  # the user's list
    settings: Settings
    warnings: tuple[str, ...]
    checks: tuple[Finding, ...]
    repairs: Repairs  # in the table's columns

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in column order."""
        return self.header.names

    @property
    def learned(self) -> bool:
        """Whether the order was learned from the data."""
        return self.settings.order == "learned"
