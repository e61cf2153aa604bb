"""A design in numbers, for the rows of one table."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.gaussian.fixed_effects import Index
from dagw_jax.gaussian.regressors import Regressors
from dagw_jax.preparing.design.series import NO_ROW, lagged_rows


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """Its `is_set` has a column for each of the table's variables, without their past."""

    regressors: Regressors
    times: Float[np.ndarray, " n"]  # the rows' own numbers, if none were given
    previous: Int[np.ndarray, " n"]
    lags: int
    is_complete: Bool[np.ndarray, " n"]  # whether the row has all of the design's cells
    lagged: Index  # the columns of the covariates whose values in a row's past count too

    @property
    def is_set(self) -> Mask | None:
        """None without interventions."""
        return self.regressors.is_set

    def without_set_cells(self, values: Rows) -> Rows:
        """With NaN in their place."""
        return values if self.is_set is None else np.where(self.is_set, np.nan, values)

    def take_rows(self, rows: Index) -> Self:
        """Each row that goes leaves a gap."""
        if np.array_equal(rows, np.arange(len(self.previous))):
            return self
        new_row = np.full(len(self.previous) + 1, NO_ROW)
        new_row[rows] = np.arange(len(rows))
        return dataclasses.replace(
            self,
            regressors=self.regressors.take_rows(rows),
            times=self.times[rows],
            previous=new_row[self.previous[rows]],
            is_complete=self.is_complete[rows],
        )

    def take_columns(self, columns: Index) -> Self:
        """For a table with these columns."""
        return dataclasses.replace(self, regressors=self.regressors.take_columns(columns))

    @cached_property
    def sequence(self) -> Index:
        """The rows by subject and time."""
        return np.lexsort((self.times, self.regressors.subjects))

    @cached_property
    def windows(self) -> Int[np.ndarray, "fitted lags+1"]:
        """In sequence, each row that has its whole past, followed by the rows of that past."""
        rows = lagged_rows(self.previous, self.lags)[self.sequence]
        return rows[rows[:, -1] != NO_ROW]

    @cached_property
    def fitted(self) -> Regressors:
        """The regressors of each window: its own, and then the `lagged` ones of each earlier row.

        A past value that still held the effect of its own row's batch would be a noisy predictor,
        which the other variables' pasts would help to correct.
        """
        regressors = self.regressors.take_rows(self.windows[:, 0])
        lagged = self.regressors.covariates[:, self.lagged]
        for earlier in self.windows.T[1:]:
            regressors = regressors.with_covariates(lagged[earlier])
        return regressors

    def side_by_side(self, cells: np.ndarray) -> np.ndarray:
        """A row for each window: the earliest row's cells first, and the present one's last."""
        return cells[self.windows[:, ::-1]].reshape(len(self.windows), -1)
