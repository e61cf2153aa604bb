"""What a fit keeps of its design: how to read new rows, and what their circumstances do."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from dagw_jax.fitting.averaging import Averaged
from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.gaussian.fixed_effects import Effects, Leverage, Sparse, side_by_side
from dagw_jax.gaussian.regressors import Regressors
from dagw_jax.preparing.design.coding import Coding, unfitted_levels
from dagw_jax.preparing.design.series import NO_ROW, lagged_rows
from dagw_jax.preparing.design.study import Study
from dagw_jax.search.study_completion import StudyCompletion

LONGEST_ENDING = 32  # rows
_BLOCK_CELLS = 2**20


@dataclasses.dataclass(frozen=True)
class FittedDesign:
    """The design of a fit, by the names of its columns."""

    covariates: tuple[str, ...]
    subject: str | None
    time: str | None
    lags: int
    targets: tuple[str, ...]  # the variables that were set in any row
    statements: tuple[str, ...]  # all this in words


class Ending(NamedTuple):
    """The last rows of one series, from which a forecast goes on. Several, if they have gaps."""

    values: Float[np.ndarray, "rows p"]  # with their past, in the data's units; NaN where unknown
    subject: int
    covariates: Float[np.ndarray, "rows q"]  # with those of their past
    time: float = 0.0  # of the last row, for its season


@dataclasses.dataclass(frozen=True, eq=False)
class Circumstances:
    """Effects are standardised, on the columns, and measured from the fit's mean.

    Their covariates are a row's own, followed by the lagged ones of each row of its past.
    """

    coding: Coding
    effects: Effects
    leverage: Leverage
    usual: Float[np.ndarray, " q"]  # the covariates at which that mean holds
    targets: tuple[str, ...]
    statements: tuple[str, ...]
    have_varied: bool  # whether any covariate changed within a subject
    expected_past: Effects  # of a row's subject and own covariates on the lagged ones
    ending: Ending | None = None  # if the fitted rows were one series

    def covariates_of(self, study: Study) -> Sparse:
        """For a study's rows. Where a row of the past is not among them, its are as expected."""
        subjects, own = study.regressors.subjects, study.regressors.covariates
        lagged, parts = own[:, self.coding.lagged_columns], [own]
        if not (width := lagged.shape[1]):
            return own
        previous = study.previous if study.lags else np.full(len(subjects), NO_ROW)
        for lag, earlier in enumerate(lagged_rows(previous, self.coding.lags).T[1:]):
            lacking = np.flatnonzero(earlier == NO_ROW)
            expected = self.expected_past.at(subjects[lacking], own[lacking])
            expected = Sparse(expected[:, lag * width : (lag + 1) * width])
            source = np.array(earlier)
            source[lacking] = len(earlier) + np.arange(len(lacking))
            parts.append(scipy.sparse.vstack([lagged, expected], "csr")[source])
        return side_by_side(parts)

    def unfitted_levels(self, subjects: np.ndarray, covariates: Sparse) -> list[str]:
        """Those of these rows that the table had, but only in rows that were not fitted."""
        return unfitted_levels(self.coding, self.leverage, subjects, covariates)

    def refuse_unfitted(self, subjects: np.ndarray, covariates: Sparse) -> None:
        """Raise if there are any."""
        if levels := self.unfitted_levels(subjects, covariates):
            raise ValueError(
                f"No fitted row had {', '.join(levels)}, so its effect is unknown. Choose another "
                "level, or fit again with complete rows of it that have their past."
            )

    def shown(self) -> FittedDesign:
        """For the user."""
        covariates, subject, time, lags, *_ = self.coding
        names = tuple(term.name for term in covariates)
        return FittedDesign(
            names, subject and subject.name, time and time.name, lags, self.targets, self.statements
        )


def with_own_past(values: Rows, study: Study) -> Float[np.ndarray, "n all"]:
    """Each row followed by those before it, as `Fit.names` has them. NaN where there are none."""
    rows = lagged_rows(study.previous, study.lags)
    past = np.where((rows == NO_ROW)[:, :, None], np.nan, values[rows])
    return past.reshape(len(values), values.shape[1] * (study.lags + 1))


def expected_past(fitted: Regressors, width: int) -> Effects:
    """The regression of the lagged covariates on the subjects and the first `width`."""
    own = Regressors(
        fitted.subjects, fitted.subject_count, fitted.covariates[:, :width], None, fitted.levels
    )
    lagged = fitted.covariates[:, width:]
    step = max(_BLOCK_CELLS // lagged.shape[0], 1)
    parts = [Effects(np.zeros((fitted.subject_count, 0)), np.zeros((width, 0)))]
    for first in range(0, lagged.shape[1], step):
        parts.append(own.effects(lagged[:, first : first + step].toarray()))
    return Effects(*map(np.hstack, zip(*parts)))


def ending_of(
    circumstances: Circumstances, values: Rows, study: Study, times: Float[np.ndarray, " n"]
) -> Ending | None:
    """None unless the rows are one series, and its last has all of the design's cells."""
    rows = study.sequence[~np.isnan(study.times[study.sequence])]
    subjects = study.regressors.subjects[rows]
    if not study.lags or len(np.unique(subjects)) != 1 or not study.is_complete[rows[-1]]:
        return None
    windows = with_own_past(values, study)
    last = [rows[-1]]
    while np.isnan(windows[last[0]]).any() and len(last) < LONGEST_ENDING:
        earlier = study.previous[last[0]]
        if earlier == NO_ROW or not study.is_complete[earlier]:
            break
        last.insert(0, earlier)
    covariates = circumstances.covariates_of(study)[last].toarray()
    return Ending(windows[last], int(subjects[0]), covariates, float(times[last[-1]]))


def undisturbed_effects(
    completions: Iterable[StudyCompletion], averaged: Averaged | None
) -> list[Effects]:
    """For each table, the regressors' effects on each node along all paths, with nothing set.

    An intervention also moves its target's descendants, so only direct effects can be fitted.
    Where nothing was set, the posterior is not needed.
    """
    if averaged is None:
        return [table.regressors.effects(table.table) for table in completions]
    coefficients, found = averaged.mean_coefficients, []
    for table in completions:
        direct = table.regressors.effects(table.table - table.table @ coefficients)
        total = np.vstack(direct)
        for child in range(averaged.size):
            span = slice(*coefficients.indptr[child : child + 2])
            total[:, child] += total[:, coefficients.indices[span]] @ coefficients.data[span]
        found.append(Effects(*np.split(total, [len(direct.levels)])))
    return found


def usual_rows(completion: StudyCompletion) -> Int[np.ndarray, " rows"]:
    """Those whose subjects and covariates give the fit's mean: with nothing set, if any are."""
    rows, is_set = np.arange(len(completion.table)), completion.known.is_set
    undisturbed = rows if is_set is None else rows[~is_set.any(axis=1)]
    return undisturbed if len(undisturbed) else rows
