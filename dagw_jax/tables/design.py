"""`Design`, and the names that it gives to the past."""

import dataclasses
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables.names import Header


def _is_one_column(entry: Any) -> bool:
    return isinstance(entry, (str, Real)) and not isinstance(entry, bool)


def _columns(value: Any, name: str) -> tuple[Any, ...]:
    if value is None or _is_one_column(value):
        return () if value is None else (value,)
    is_list = isinstance(value, Iterable) and not isinstance(value, Mapping)
    if is_list and len(getattr(value, "shape", ())) < 2:
        entries = list(value)
        if all(_is_one_column(entry) or isinstance(entry, tuple) for entry in entries):
            return tuple(dict.fromkeys(entries))
    raise ValueError(f"{name} must name columns of the table, as in {name}=['batch', 'age'].")


@dataclasses.dataclass(frozen=True)
class Design:
    """What the rows of a table are, for `fit`, `check` and `read_table`.

    It names columns of the table, levels of a pandas index or columns of an AnnData's `obs`. They
    may hold text, and are no variables of the graph.

    Args:
        covariates: Every variable is adjusted for these. Numbers have a straight-line effect, and
            text and categories one effect for each level.
        subject: Whose row it is. Each subject has means of its own, so the graph is the one within
            subjects. For that between them, fit a table of the subjects' means.
        time: Numbers or dates, by which each subject's rows are put in sequence. Without it, they
            are taken as they stand.
        lags: How many time steps back a parent may be; by default 1 if `time` is given. The past
            becomes further variables, such as `gdp[t-1]`.
        intervention: A column that names the variables that were set in each row, separated by
            ";". Or a boolean matrix or frame, with a column for each variable. A row does not
            count for the variables that were set in it.
        categorical: Further covariates, whose numbers are only labels, as those of batches are.
        subject_separator: For labels of rows such as "309_1" and "309_2": with "_", the subject is
            the part before the last one.
        period: The length of a cycle, or a list of several, whose seasons every variable is
            adjusted for. It is in the units of the times, or in rows if there are none. For dates
            it is a duration, such as "year", "week", "day" or "12h".
        max_gap: For uneven times, the longest interval that still counts as one step, such as "3h".
    """

    covariates: Any = ()
    subject: Any = None
    time: Any = None
    lags: int | None = None
    intervention: Any = None
    categorical: Any = ()
    subject_separator: str | None = None
    period: Any = ()
    max_gap: Any = None

    def __post_init__(self) -> None:
        for name in ("covariates", "categorical"):
            object.__setattr__(self, name, _columns(getattr(self, name), name))
        for name in ("subject", "time"):
            entry = getattr(self, name)
            if not (entry is None or _is_one_column(entry) or isinstance(entry, tuple)):
                raise ValueError(
                    f"{name} must name one column of the table. Add its values to that, or name "
                    f"the index, as with table.rename_axis({name!r})."
                )
        separator = self.subject_separator
        if separator is not None and not (isinstance(separator, str) and separator):
            raise ValueError(f"subject_separator must be text, such as '_', not {separator!r}.")
        if separator is not None and self.subject is None:
            raise ValueError(
                "subject_separator cuts the labels of a subject. Name that (--subject)."
            )
        lags = int(self.time is not None) if self.lags is None else self.lags
        if not isinstance(lags, int | np.integer) or isinstance(lags, bool) or lags < 0:
            raise ValueError(f"lags must be a whole number, zero or more, not {lags!r}.")
        object.__setattr__(self, "lags", int(lags))
        if self.max_gap is not None and self.time is None:
            raise ValueError("max_gap is an interval between times. Name their column (--time).")
        periods = () if self.period is None else self.period
        object.__setattr__(self, "period", tuple(periods) if np.ndim(periods) else (periods,))


def intervention_column(design: Design) -> Any:
    """The entry that names one; None for a matrix, and for no interventions."""
    return design.intervention if _is_one_column(design.intervention) else None


def covariate_columns(design: Design) -> list[Any]:
    """Those of both kinds."""
    return list(dict.fromkeys([*design.covariates, *design.categorical]))


def as_design(design: Design | None) -> Design | None:
    """The argument with that name, or None if it says nothing."""
    if design is None:
        return None
    if not isinstance(design, Design):
        raise ValueError("design must be a Design, such as Design(covariates=['batch']).")
    says_anything = design_columns(design) or design.lags or design.period
    return design if says_anything or design.intervention is not None else None


def design_columns(design: Design | None) -> list[Any]:
    """All entries that name a column."""
    if design is None:
        return []
    single = design.subject, design.time, intervention_column(design)
    entries = [*covariate_columns(design), *(entry for entry in single if entry is not None)]
    return list(dict.fromkeys(entries))


def with_past(header: Header, lags: int) -> Header:
    """The variables, followed by all of them one step earlier, and so on."""
    if not lags:
        return header
    past = [f"{name}[t-{lag}]" for lag in range(1, lags + 1) for name in header.names]
    if taken := [name for name in past if header.find(name)]:
        raise ValueError(
            f"The table already has {listing(taken)}, which lags would add. Drop or rename them."
        )
    return dataclasses.replace(header, names=(*header.names, *past))
