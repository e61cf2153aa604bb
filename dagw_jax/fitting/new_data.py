"""New data of any kind as a fit's own rows: matched, with their past and their circumstances."""

import dataclasses
import os
import warnings
from typing import Any, NamedTuple

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.fitting.circumstances import Circumstances, with_own_past
from dagw_jax.fitting.new_rows import Setting, codes_of_new_rows, known_values, setting_of
from dagw_jax.fitting.record import Record
from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.design.coding import Coding, refuse_incomplete, study_of
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.excerpt import abridged
from dagw_jax.preparing.repairs.covariates import without_coded_covariates
from dagw_jax.tables.names import Header
from dagw_jax.tables.options import Options
from dagw_jax.tables.reading import aligned_source, new_source, read_file
from dagw_jax.tables.table import Table

UNTIMED_SEASONS = (
    "The model has seasons but no times, so new rows are taken to begin in the season in which the "
    "fitted ones did. To place them freely, fit with a column of times (--time)."
)


class NewData(NamedTuple):
    """Rows in the order in which they came."""

    table: Table  # as it was given, in the model's columns
    values: Rows  # with their past, and NaN for codes
    study: Study | None
    setting: Setting | None


def read_new_file(record: Record, path: str | os.PathLike[str], options: Options) -> Table:
    """The model's variables and the columns of its design, with all others carried along."""
    return read_file(path, options, record.present, record.coding.columns)


def _has_past(header: Header, record: Record) -> bool:
    """Whether new data bring the past in columns of their own, as `predict` returns it."""
    if not record.roots:
        return False
    if header.named:
        return all(map(header.find, record.names))
    as_fitted = len(record.present.names) + len(record.coding.columns)
    return len(header.names) == len(record.names) != as_fitted


def require_columns(table: Table, names: list[str], purpose: str) -> None:
    """Raise unless the table was read with these columns of the design."""
    if absent := [name for name in names if name not in table.asides]:
        raise ValueError(f"The data lack the columns {listing(absent)}, {purpose}. Add them.")


def _study(table: Table, coding: Coding, record: Record) -> Study:
    needed = coding._replace(intervention=None).columns
    require_columns(table, needed, "which the model's design names")
    refuse_incomplete(table, coding, "Fill them in: only variables can be predicted.")
    table, coded = without_coded_covariates(table, coding, record.repairs.wild_limit)
    if coded:
        warnings.warn(
            f"Some cells of {listing(coded)} look like a code for a missing value, and were taken "
            "to be at the fitted rows' centre. For closer predictions, correct them.",
            stacklevel=4,
        )
    return study_of(dataclasses.replace(table, header=record.present), coding)


def _check_levels(circumstances: Circumstances, study: Study) -> None:
    """A row without a past was not fitted either, and may be there as the past of others."""
    rows = study.regressors.take_rows(study.windows[:, 0])
    circumstances.refuse_unfitted(rows.subjects, rows.covariates)
    rows = study.regressors
    if levels := circumstances.unfitted_levels(rows.subjects, rows.covariates):
        message = f"No fitted row had {abridged(levels, len(levels))}."
        warnings.warn(f"{message} Such rows get the effect of an average level.", stacklevel=4)


def _warn_of_guesses(coding: Coding, has_past: bool) -> None:
    """Where new rows do not say all that the fit has adjusted for."""
    if has_past and coding.lagged:
        warnings.warn(
            f"These rows bring their past, but not its {listing(coding.lagged)}, which is taken to "
            "be as expected. For closer predictions, give the series without columns of the past.",
            stacklevel=4,
        )
    if coding.seasons.periods and coding.time is None:
        warnings.warn(UNTIMED_SEASONS, stacklevel=4)


def new_data(record: Record, data: Any, with_design: bool = True) -> NewData:
    """Without `with_design`, covariates and subjects are not looked at."""
    coding, source = record.coding, new_source(data, record.present)
    has_past = _has_past(source.header, record)
    header = record.header if has_past else record.present
    is_bare = not source.header.named and len(source.header.names) == len(header.names)
    table = aligned_source(source, header, () if is_bare else coding.columns)
    node = np.argsort(record.columns)
    codes = codes_of_new_rows(
        record.repairs, record.statistics.location[node], record.statistics.spread[node]
    )
    values = known_values(table, record.repairs, codes)
    if has_past or not coding.lags:  # the times are needed only for a trend or seasons, if at all
        is_needed = any(map(coding.is_trend, coding.covariates)) or coding.seasons.periods
        coding = coding._replace(lags=0, time=coding.time if is_needed else None)
    if record.circumstances is None or not (with_design or coding.lags):
        return NewData(table, values, None, None)
    study = _study(table, coding, record)
    if with_design:
        _check_levels(record.circumstances, study)
        _warn_of_guesses(coding, has_past)
    return NewData(table, with_own_past(values, study), study, setting_of(record, study))
