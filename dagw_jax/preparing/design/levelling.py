"""A study's table with the design taken out, so that checks and repairs can judge it as any other.

This is a rough view, and no search reads it. An intervention moves all descendants of its target,
so here each target and the value that it was set to count as covariates, and that cell as missing.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from dagw_jax._streams import generator
from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.gaussian.fixed_effects import Index, indicators
from dagw_jax.gaussian.regressors import Regressors
from dagw_jax.preparing.design.blus import independent_residuals
from dagw_jax.preparing.design.imputation import imputed
from dagw_jax.preparing.design.series import NO_ROW, lagged_rows
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, MEDIAN_DEVIATION, Marginals
from dagw_jax.preparing.repairs.sketch import WINDOW, innovations

_FEWEST_SHIFTED = 3  # rows of a target, to estimate the shift that it causes
_FEWEST_DOSED = 6  # and how that varies with its value
_ROWS_PER_DOSE = 4
_ROUNDING = 1e-9  # of a dose that is always the same
_ROUNDS = 4
_FAR = 5.0  # standard deviations, beyond which a cell has no say in the fit
_ORDINARY = 2.5  # standard deviations
_MEDIAN_ROWS = 1024
_LEAST_FREEDOM = 0.02  # of a row, or its residual says nothing


class Levelled(NamedTuple):
    """Residuals of some rows, with NaN where the table has none."""

    rows: Index
    values: Rows
    of_all_rows: Rows  # as they are, and with their past still in them


class _RobustFit(NamedTuple):
    """Each column's regression on the design, without its missing and its far cells."""

    fitted: Rows
    residuals: Rows  # scaled to one variance; NaN where a cell is missing or fitted exactly
    deviations: Float[np.ndarray, " p"]  # of the residuals
    doubted: Mask  # the cells that had no say


def _deviations(residuals: Rows) -> Float[np.ndarray, " p"]:
    """The standard deviation of each column's residuals, from their median size."""
    sizes = abs(residuals[:: len(residuals) // _MEDIAN_ROWS + 1])
    return np.nan_to_num(Marginals(sizes).quantiles(np.array([0.5]))[0]) / MEDIAN_DEVIATION


def _innovations(study: Study, table: Rows) -> Rows:
    left = study.fitted.projected(study.side_by_side(table))
    return innovations(left, study.fitted.degrees, table.shape[1]) if study.lags else left


@dataclasses.dataclass(frozen=True, eq=False)
class Levelling:
    """Its methods take a table with the study's rows, and NaN for the cells that were set."""

    study: Study
    doses: Float[np.ndarray, "n targets"]  # from their mean where they were set, and else zero

    @classmethod
    def of(cls, study: Study, values: Rows) -> Self:
        """For a table that still has the cells that were set."""
        if study.is_set is None or not study.is_set.any():
            return cls(study, np.zeros((len(values), 0)))
        targets = np.flatnonzero(study.is_set.any(axis=0))
        values, is_set = values[:, targets], study.is_set[:, targets]
        is_known, is_idle = is_set & ~np.isnan(values), is_set | np.isnan(values)
        # A descendant answers to how far its cause is from where its circumstances would put it.
        changes = values - study.regressors.leaving_out(is_idle).fitted(np.nan_to_num(values))
        counts = is_known.sum(axis=0)
        means = np.where(is_known, changes, 0).sum(axis=0) / np.maximum(counts, 1)
        doses = np.where(is_known, changes - means, 0)
        varies = abs(doses).max(axis=0) > _ROUNDING * abs(means)
        return cls(study, doses[:, varies & (counts >= _FEWEST_DOSED)])

    def take_rows(self, rows: Index) -> Self:
        """For some of the rows."""
        if len(rows) == len(self.study.times):
            return self
        return type(self)(self.study.take_rows(rows), self.doses[rows])

    @cached_property
    def _shifts(self) -> Bool[np.ndarray, "n shifts"]:
        """For each target and lag, the rows that it moves."""
        study = self.study
        if study.is_set is None:
            return np.zeros((len(study.times), 0), bool)
        return self._at_each_lag(study.is_set[:, study.is_set.any(axis=0)])

    def _at_each_lag(self, cells: np.ndarray) -> np.ndarray:
        rows = lagged_rows(self.study.previous, self.study.lags)
        return np.hstack(list(np.pad(cells, ((0, 1), (0, 0)))[rows.T]))

    @cached_property
    def _is_estimated(self) -> Bool[np.ndarray, " shifts"]:
        is_common = self._shifts.sum(axis=0) >= _FEWEST_SHIFTED
        return is_common & (2 * is_common.sum() <= self.study.regressors.degrees)

    @cached_property
    def regressors(self) -> Regressors:
        """With the targets as covariates."""
        plain = self.study.regressors.leaving_out(None)
        shifts, doses = self._shifts[:, self._is_estimated], self._at_each_lag(self.doses)
        has_room = _ROWS_PER_DOSE * doses.shape[1] <= plain.degrees - shifts.shape[1]
        return plain.with_covariates(
            np.hstack([shifts, doses] if has_room else [shifts], dtype=float)
        )

    @cached_property
    def _unset(self) -> Study:
        """The study with the targets as covariates."""
        if self.study.is_set is None:
            return self.study
        return dataclasses.replace(self.study, regressors=self.regressors)

    @cached_property
    def _judged(self) -> Study:
        """The same, but of a series only the windows in which nothing is set, if those are enough.

        What an intervention does to a series depends on where that stood, which no dose tells.
        """
        study = self.study
        if study.is_set is None or not study.lags:
            return self._unset
        is_broken = study.is_set.any(axis=1) | study.is_set[study.previous].any(axis=1)
        calm = dataclasses.replace(
            study,
            regressors=study.regressors.leaving_out(None),
            previous=np.where(is_broken, NO_ROW, study.previous),
        )
        return calm if calm.fitted.degrees >= FEWEST_JUDGED else self._unset

    @property
    def is_disturbed(self) -> Bool[np.ndarray, " n"]:
        """The rows that follow another law than the rest."""
        return self._shifts.sum(axis=1) > 0

    @cached_property
    def _leverage(self) -> Float[np.ndarray, " n"]:
        return self.regressors.leverage.of(self.regressors.design)

    @cached_property
    def _is_levelled(self) -> Bool[np.ndarray, " n"]:
        is_shifted = self._shifts[:, ~self._is_estimated].any(axis=1)
        return ~is_shifted & (1 - self._leverage > _LEAST_FREEDOM)

    def _variances(self, doubted: Mask) -> Rows:
        """Of each residual, in a fit without the doubted cells, over that of the noise."""
        groups, sizes = self.regressors.groups, self.regressors.leverage.absorbed.sizes
        trusted = (indicators(groups, len(sizes)).T @ ~doubted)[groups]
        of_covariates = self._leverage - 1 / sizes[groups]
        leverage = of_covariates[:, None] + 1 / np.maximum(trusted, 1)
        return np.where(doubted, 1 + leverage, 1 - leverage)

    def _fit_without(self, values: Rows, doubted: Mask) -> _RobustFit:
        regressors = self.regressors.leaving_out(doubted if doubted.any() else None)
        fitted = regressors.fitted(np.where(doubted, 0, values))
        variances = self._variances(doubted)
        is_judged = (variances > _LEAST_FREEDOM) & self._is_levelled[:, None]
        scales = np.sqrt(np.where(is_judged, variances, np.nan))
        residuals = (values - fitted) / scales
        return _RobustFit(fitted, residuals, _deviations(residuals), doubted)

    def _reach(self, fit: _RobustFit) -> Float[np.ndarray, " p"]:
        """The size beyond which a residual is far. A long memory doubles it, for excursions."""
        if not self.study.lags:
            return _FAR * fit.deviations
        later = np.flatnonzero(self.study.previous != NO_ROW)
        steps = _deviations(fit.residuals[later] - fit.residuals[self.study.previous[later]])
        memory = 1 - (steps / np.where(fit.deviations > 0, fit.deviations, np.inf)) ** 2 / 2
        return _FAR * fit.deviations * (1 + np.maximum(memory, 0))

    def _robust_fit(self, values: Rows) -> _RobustFit:
        """A far cell drags others with it, so each round doubts only the farthest ones."""
        is_missing = np.isnan(values)
        fit = self._fit_without(values, is_missing)
        for _ in range(_ROUNDS):
            sizes = np.nan_to_num(abs(fit.residuals))
            is_far = (sizes > self._reach(fit)) & (fit.deviations > 0)
            is_farthest = sizes > np.max(sizes * ~fit.doubted, axis=0) / 2
            doubted = is_missing | (is_far & (fit.doubted | is_farthest))
            if np.array_equal(doubted, fit.doubted):
                break
            fit = self._fit_without(values, doubted)
        return fit

    def residuals(self, values: Rows) -> Rows:
        """Of every row, scaled to one variance.

        In a series they are large only if they are so both with and without the past. A long
        excursion is no outlier, and neither is the row after one.
        """
        fit = self._robust_fit(values)
        if not self.study.lags or self._judged.fitted.degrees < FEWEST_JUDGED:
            return fit.residuals
        deviations = np.where(fit.deviations > 0, fit.deviations, np.nan)
        plain = fit.residuals / deviations
        rows, left, removed = self._tame_innovations(values, fit)
        left = (left + removed) / np.where((spread := _deviations(left)) > 0, spread, np.nan)
        bound = np.maximum(abs(plain[rows]), _ORDINARY)
        found = np.where(fit.doubted, plain, np.nan)
        found[rows] = np.clip(left, -bound, bound)
        return found

    def innovations(self, tame: Rows) -> Rows:
        """For each window, what the design and the past leave of a table with no NaN."""
        return _innovations(self._unset, tame)

    def _completed(self, values: Rows, fit: _RobustFit) -> Rows:
        """With a draw for each doubted cell.

        Every cell enters the residuals of its whole group, and the next row's. A mean in its place,
        or a draw that ignored its row, would make those look wild.
        """
        if not fit.doubted.any():
            return values
        rng = generator(0)  # findings do not depend on the fit's seed
        noise = fit.deviations * rng.standard_normal(values.shape)
        table = np.where(fit.doubted, fit.fitted + noise, values)
        first = np.s_[:, : WINDOW // (self.study.lags + 1) + 1]
        if (
            fit.doubted[first][self._judged.windows].any()
            and self._judged.fitted.degrees >= FEWEST_JUDGED
        ):
            table[first] = imputed(self._judged, table[first], fit.doubted[first], rng)
        return table

    def _tame_innovations(self, values: Rows, fit: _RobustFit) -> tuple[Index, Rows, Rows]:
        """The judged rows, their innovations, and what those lack of the far and the NaN cells."""
        table, rows = self._completed(values, fit), self._judged.windows[:, 0]
        return rows, _innovations(self._judged, table), (values - table)[rows]

    def independent(self, values: Rows) -> Levelled:
        """Rows that are independent if the design is right. They come in sequence."""
        fit = self._robust_fit(values)
        rows, left, removed = self._tame_innovations(values, fit)
        is_far = np.nan_to_num(removed).any(axis=1)
        kept, left = independent_residuals(self._judged.fitted, left, is_far)
        is_levelled = self._is_levelled[rows[kept]]
        return Levelled(rows[kept][is_levelled], (left + removed[kept])[is_levelled], fit.residuals)
