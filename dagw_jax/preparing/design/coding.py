"""From the columns that a design names to a `Study`, for the fitted rows and for new ones."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.gaussian.fixed_effects import Index, Leverage, Sparse, side_by_side
from dagw_jax.gaussian.regressors import Regressors
from dagw_jax.graphs.padding import place_in_group
from dagw_jax.preparing.design import series
from dagw_jax.preparing.design.seasons import Seasons
from dagw_jax.preparing.design.spans import span_of
from dagw_jax.preparing.design.stamps import NUMBERS, Stamps, read_stamps, step_text
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.design.targets import marked_targets, named_targets
from dagw_jax.preparing.design.terms import (
    Term,
    level_numbers,
    subject_term,
    term_columns,
    term_numbers,
    term_of,
)
from dagw_jax.preparing.excerpt import SHOWN, abridged
from dagw_jax.preparing.statistics import FEWEST_ROWS
from dagw_jax.tables.design import Design, covariate_columns, intervention_column
from dagw_jax.tables.table import Aside, Table

_SHORTEST_PERIOD = 1.8  # steps, which are even only to a tenth


class Clock(NamedTuple):
    """The column of times."""

    name: str
    notation: str
    step: float
    max_gap: float | None = None  # if any, every interval up to it counts as one step

    def read(self, aside: Aside) -> Stamps:
        """The times of the fitted rows or of new ones."""
        return read_stamps(aside, self.notation, self.step)


class Coding(NamedTuple):
    """A design with all that was read from the fitted rows."""

    covariates: tuple[Term, ...] = ()
    subject: Term | None = None
    time: Clock | None = None
    lags: int = 0
    intervention: str | None = None  # the column of targets
    seasons: Seasons = Seasons()
    lagged: tuple[str, ...] = ()  # the covariates whose values in a row's past count too

    @property
    def terms(self) -> tuple[Term, ...]:
        """The covariates and the subject."""
        return self.covariates + ((self.subject,) if self.subject else ())

    @property
    def columns(self) -> list[str]:
        """The names of all that it reads."""
        names = [term.name for term in self.terms] + [
            self.time and self.time.name,
            self.intervention,
        ]
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def spans(self) -> list[range]:
        """Each covariate's columns among the regressors. Those of the seasons follow them."""
        ends = itertools.accumulate((term.width for term in self.covariates), initial=0)
        return list(itertools.starmap(range, itertools.pairwise(ends)))

    @property
    def width(self) -> int:
        """The number of a row's own regressors, beside its subject."""
        return sum(term.width for term in self.covariates) + self.seasons.width

    @property
    def lagged_columns(self) -> Index:
        """Those of the regressors that are `lagged`."""
        spans = (
            span for term, span in zip(self.covariates, self.spans) if term.name in self.lagged
        )
        return np.fromiter(itertools.chain(*spans), int)

    def is_trend(self, term: Term) -> bool:
        """Whether a covariate is the column of times."""
        return self.time is not None and term.name == self.time.name

    def as_covariate(self, aside: Aside) -> Aside:
        """The time is a trend, also if it is a date. Among targets, none is a level too."""
        if self.time is not None and aside.name == self.time.name:
            return aside._replace(numbers=self.time.read(aside).values, is_category=False)
        if aside.name == self.intervention:
            strings = np.where(aside.is_missing, "", aside.strings)
            return Aside(aside.name, strings, np.zeros(len(strings), bool), None, True)
        return aside


def _places(table: Table, rows: np.ndarray) -> str:
    return abridged([table.place(row) for row in rows[:SHOWN]], len(rows))


def covariate_rows(coding: Coding, asides: Mapping[str, Aside], times: series.Times) -> Sparse:
    """The regressors of all covariates, and those of the seasons at these times."""
    parts = [
        term_columns(term, coding.as_covariate(asides[term.name])) for term in coding.covariates
    ]
    return side_by_side([*parts, coding.seasons.at(times)])


def design_numbers(table: Table, coding: Coding) -> dict[str, Float[np.ndarray, " n"]]:
    """The covariates that have no levels, and the times if they are plain numbers, by name."""
    asides = _by_name(table)
    numbers = {
        term.name: term_numbers(term, coding.as_covariate(asides[term.name]))
        for term in coding.covariates
        if not term.levels
    }
    if coding.time is not None and coding.time.notation == NUMBERS:
        numbers[coding.time.name] = coding.time.read(asides[coding.time.name]).values
    return numbers


def level_names(coding: Coding) -> list[str | None]:
    """In words, for each of the covariates' regressors that is a level's."""
    return [
        term.level_text(place) if term.levels else None
        for term in coding.covariates
        for place in range(term.width)
    ]


def unfitted_levels(
    coding: Coding, fitted: Leverage, subjects: np.ndarray, covariates: Sparse
) -> list[str]:
    """The subjects and levels of these rows that no fitted row has, in words."""
    sizes, centres = fitted.subjects
    is_new = (covariates.sum(axis=0) > 0) & (sizes @ centres[:, : covariates.shape[1]] == 0)
    found = [name for name, new in zip(level_names(coding), is_new) if name and new]
    if (term := coding.subject) is not None:
        found += map(term.level_text, np.unique(subjects[sizes[subjects] == 0]).tolist())
    return found


def _subjects(coding: Coding, asides: Mapping[str, Aside], count: int) -> Int[np.ndarray, " n"]:
    if coding.subject is None:
        return np.zeros(count, int)
    return level_numbers(coding.subject, asides[coding.subject.name], is_subject=True)


def _row_numbers(subjects: series.Subjects) -> series.Times:
    """Each row's place among those of its subject."""
    order = np.argsort(subjects, kind="stable")
    return place_in_group(subjects[order])[np.argsort(order)].astype(float)


def calendar_times(table: Table, coding: Coding) -> series.Times:
    """The times as they are written, by which rows of other tables find their seasons."""
    asides = _by_name(table)
    if coding.time is None:
        return _row_numbers(_subjects(coding, asides, table.shape[0]))
    return coding.time.read(asides[coding.time.name]).values


def _times(
    table: Table, coding: Coding, asides: Mapping[str, Aside], subjects: np.ndarray
) -> np.ndarray:
    """NaN for a row that has no place in any series."""
    if coding.time is None:
        times = _row_numbers(subjects)
    else:
        times = coding.time.read(asides[coding.time.name]).elapsed
    if coding.subject is not None:
        times = np.where(asides[coding.subject.name].is_missing, np.nan, times)
    if coding.time is None:
        return times
    if np.isinf(times).any():
        raise ValueError(f"{coding.time.name!r} holds an infinite time. Correct it.")
    earlier, later = series.neighbours(subjects, times)
    if coding.lags and (is_repeated := times[earlier] == times[later]).any():
        first, second = earlier[is_repeated][0], later[is_repeated][0]
        whose = f" for one {coding.subject.name!r}" if coding.subject else ""
        remedy = (
            "" if coding.subject else ", or name the column that tells the series apart (--subject)"
        )
        raise ValueError(
            f"{coding.time.name!r} has repeated time stamps{whose}, such as "
            f"{asides[coding.time.name].strings[first]!r} in {table.place(first)} and "
            f"{table.place(second)}. Keep one row for each time, or their mean{remedy}. For a "
            "trend alone, set lags=0 (--lags 0). If that value stands for an unknown time, declare "
            "it as a marker (--missing)."
        )
    return times


def _by_name(table: Table) -> dict[str, Aside]:
    return {aside.name: aside for aside in table.asides.values()}


def _incomplete(table: Table, coding: Coding) -> dict[str, np.ndarray]:
    """Where each of the design's columns lacks a cell that it needs."""
    asides = _by_name(table)
    needed = [name for name in coding.columns if name != coding.intervention and name in asides]
    return {name: asides[name].is_missing for name in needed if asides[name].is_missing.any()}


def refuse_incomplete(table: Table, coding: Coding, remedy: str) -> None:
    """Raise if a row lacks a cell of the design."""
    if lacking := _incomplete(table, coding):
        cells = [
            f"{name!r} ({_places(table, np.flatnonzero(rows))})" for name, rows in lacking.items()
        ]
        raise ValueError(f"Missing values in the design's {', '.join(cells)}. {remedy}")


def study_of(table: Table, coding: Coding, is_set: Mask | None = None) -> Study:
    """The rows of a table that has the coding's columns. That of the targets may be absent."""
    asides, count = _by_name(table), table.shape[0]
    if coding.intervention in asides:
        is_set = named_targets(asides[coding.intervention], table.header)
    subjects = _subjects(coding, asides, count)
    times = _times(table, coding, asides, subjects)
    of_levels = (span for term, span in zip(coding.covariates, coding.spans) if term.levels)
    regressors = Regressors(
        subjects=subjects,
        subject_count=coding.subject.width if coding.subject else 1,
        covariates=covariate_rows(coding, asides, calendar_times(table, coding)),
        is_set=is_set if is_set is not None and is_set.any() else None,
        levels=max(of_levels, key=len, default=range(0)),
    )
    clock = coding.time or Clock("", NUMBERS, 1.0)
    previous = series.previous_rows(subjects, times, clock.step, clock.max_gap)
    lacking = np.any([np.zeros(count, bool), *_incomplete(table, coding).values()], axis=0)
    return Study(regressors, times, previous, coding.lags, ~lacking, coding.lagged_columns)


def _clock(table: Table, coding: Coding, design: Design) -> Clock:
    aside = table.asides[design.time]
    clock = Clock(aside.name, read_stamps(aside).notation, 1.0)
    asides = _by_name(table)
    subjects = _subjects(coding, asides, table.shape[0])
    times = _times(table, coding._replace(time=clock), asides, subjects)
    max_gap = None if design.max_gap is None else span_of(design.max_gap, "max_gap", clock.notation)
    return clock._replace(step=series.usual_step(subjects, times), max_gap=max_gap)


def _seasons(table: Table, coding: Coding, design: Design) -> Seasons:
    """Of the design's periods."""
    notation = coding.time.notation if coding.time else NUMBERS
    periods = tuple(dict.fromkeys(span_of(period, "period", notation) for period in design.period))
    times = calendar_times(table, coding)
    step = series.mean_step(_subjects(coding, _by_name(table), len(times)), times)
    if min(periods) < _SHORTEST_PERIOD * step:
        raise ValueError(
            f"A period must span at least two steps, and a step is {step_text(step, notation)}. "
            "Give a longer one, or leave it out."
        )
    return Seasons(periods, float(np.fmin.reduce(times)), step)


def changing_covariates(coding: Coding, study: Study) -> tuple[str, ...]:
    """Those whose value in the row before does not follow from a row's own, as a trend's does."""
    later = np.flatnonzero(study.previous != series.NO_ROW)
    changing = []
    for term, span in zip(coding.covariates, coding.spans):
        columns = study.regressors.covariates[:, span.start : span.stop]
        values = columns @ np.arange(1.0, term.width + 1)  # the level's number, or the number
        now, before = values[later], values[study.previous[later]]
        if term.levels:
            follows = len(set(zip(now, before))) == len(set(now))
        else:
            follows = coding.is_trend(term) or np.allclose(now - before, (now - before)[:1])
        changing += [term.name] * (not follows)
    return tuple(changing)


def _with_lagged(coding: Coding, study: Study) -> tuple[Coding, Study]:
    """With the pasts of the covariates that change, unless the rows are too few for them."""
    lagged = coding._replace(lagged=changing_covariates(coding, study))
    other = dataclasses.replace(study, lagged=lagged.lagged_columns)
    return (lagged, other) if other.fitted.degrees >= FEWEST_ROWS else (coding, study)


def resolve_design(design: Design, table: Table) -> tuple[Coding, Study]:
    """For a table that was read with the design's columns set aside."""
    asides, targets = table.asides, intervention_column(design)
    separator = design.subject_separator or ""
    coding = Coding(
        subject=None if design.subject is None else subject_term(asides[design.subject], separator),
        lags=design.lags or 0,
        intervention=None if targets is None else asides[targets].name,
    )
    if design.time is not None:
        coding = coding._replace(time=_clock(table, coding, design))
    if design.period:
        coding = coding._replace(seasons=_seasons(table, coding, design))
    terms = {
        asides[entry].name: term_of(
            coding.as_covariate(asides[entry]),
            is_categorical=entry in design.categorical,
            is_time=coding.time is not None and coding.time.name == asides[entry].name,
        )
        for entry in covariate_columns(design)
    }
    coding = coding._replace(covariates=tuple(terms.values()))
    is_set = None
    if targets is None and design.intervention is not None:
        is_set = marked_targets(design.intervention, table)
    study = study_of(table, coding, is_set)
    return _with_lagged(coding, study) if coding.lags else (coding, study)
