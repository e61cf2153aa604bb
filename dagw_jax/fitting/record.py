"""Everything that a fit consists of. Whatever else a `Fit` shows is computed from this."""

import dataclasses
from functools import cached_property

import numpy as np

from dagw_jax.fitting.circumstances import Circumstances
from dagw_jax.fitting.settings import Settings
from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.design.coding import Coding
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
    edge_priors: EdgePriors  # the user's, and those that lags add
    settings: Settings
    warnings: tuple[str, ...]
    checks: tuple[Finding, ...]
    repairs: Repairs  # in the table's columns
    circumstances: Circumstances | None = None  # of a design
    was_checked: bool = False
    overlap: Mask | None = None  # the known cells by column, if some pair seldom shares a row

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in column order."""
        return self.header.names

    @property
    def learned(self) -> bool:
        """Whether the order was learned from the data."""
        return self.settings.order == "learned"

    @property
    def coding(self) -> Coding:
        """The design, which may be empty."""
        return Coding() if self.circumstances is None else self.circumstances.coding

    @cached_property
    def present(self) -> Header:
        """The variables without their past, which are the first of `names`."""
        size = len(self.names) // (self.coding.lags + 1)
        return self.header.take(range(size)) if self.coding.lags else self.header

    @property
    def roots(self) -> int:
        """The number of variables of the past, which are the first nodes."""
        return len(self.names) - len(self.present.names)
