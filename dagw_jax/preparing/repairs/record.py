"""What was done to a table, as a fit keeps it and as it shows it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax.preparing.pictures import Picture
from dagw_jax.preparing.repairs.codes import Codes
from dagw_jax.preparing.repairs.transforms import Transforms, kind_of


@dataclasses.dataclass(frozen=True, eq=False)
class Adjustments:
    """What `adjust` did. Rows count from 0, in the table that was given."""

    transforms: Mapping[str, str]  # "log", "power" or "rank", for each column that has one
    wild_rows: tuple[int, ...]
    wild_cells: tuple[tuple[int, str], ...]  # the row and the column of each
    codes: Mapping[str, tuple[float, ...]]  # the numbers that were taken for missing values
    missing_cells: int  # that were empty or coded, in the rows that were fitted
    factors: int
    statements: tuple[str, ...]  # all this in words, after any columns that reading left out
    pictures: tuple[Picture, ...] = dataclasses.field(repr=False)  # for `plot_picture`


@dataclasses.dataclass(frozen=True, eq=False)
class Repairs:
    """The same with all that new rows need. Columns are the table's."""

    transforms: Transforms
    codes: Codes
    wild_rows: Int[np.ndarray, " rows"]
    wild_cells: Int[np.ndarray, "cells 2"]
    wild_limit: float  # of a cell's surprise; infinite unless outliers were looked for
    is_judged: Bool[np.ndarray, " p"]  # whether a column's cells can be wild
    missing_cells: int
    takes_missing: bool
    statements: tuple[str, ...]  # of the table as it was read, and then of `adjust`
    # The table with NaN for what is filled, or under a design already filled; no rows if none is:
    gapped: Float[np.ndarray, "n p"]
    loadings: Float[np.ndarray, "k p"]  # on the standardised columns
    tables: int  # that were completed, and that the statistics hold one after another
    pictures: tuple[Picture, ...] = ()

    @classmethod
    def none(cls, size: int) -> Self:
        """Those of a fit without `adjust`."""
        no_rows = np.zeros((0, size))
        return cls(
            transforms={},
            codes={},
            wild_rows=np.arange(0),
            wild_cells=np.zeros((0, 2), int),
            wild_limit=np.inf,
            is_judged=np.zeros(size, bool),
            missing_cells=0,
            takes_missing=False,
            statements=(),
            gapped=no_rows,
            loadings=no_rows,
            tables=1,
        )

    def with_past(self, lags: int) -> Self:
        """For the header with that name: a variable's past is treated as the variable is."""
        size = len(self.is_judged)
        firsts = range(0, size * (lags + 1), size)
        return dataclasses.replace(
            self,
            transforms={
                first + at: kind for first in firsts for at, kind in self.transforms.items()
            },
            codes={first + at: codes for first in firsts for at, codes in self.codes.items()},
            is_judged=np.tile(self.is_judged, lags + 1),
            loadings=np.tile(self.loadings, lags + 1),
        )

    def shown(self, names: Sequence[str]) -> Adjustments:
        """For the user."""
        return Adjustments(
            transforms={names[at]: kind_of(self.transforms[at]) for at in sorted(self.transforms)},
            wild_rows=tuple(self.wild_rows.tolist()),
            wild_cells=tuple((row, names[column]) for row, column in self.wild_cells.tolist()),
            codes={names[column]: self.codes[column] for column in sorted(self.codes)},
            missing_cells=self.missing_cells,
            factors=len(self.loadings),
            statements=self.statements,
            pictures=self.pictures,
        )
