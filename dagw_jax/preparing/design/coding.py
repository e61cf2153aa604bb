"""From the columns that a design names to a `Study`, for the fitted rows and for new ones."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax._numerics import listing
from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.gaussian.regressors import Leverage, Regressors
from dagw_jax.preparing.design import series
from dagw_jax.preparing.design.labels import UNKNOWN, level_places, levels_of
from dagw_jax.preparing.design.stamps import Stamps, read_stamps, trend_notation
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.design.targets import marked_targets, named_targets
from dagw_jax.preparing.excerpt import SHOWN, abridged
from dagw_jax.tables.design import Design, covariate_columns, intervention_column
from dagw_jax.tables.table import Aside, Table

_MOST_COVARIATE_CELLS = 2**28


class Term(NamedTuple):
    """A covariate, or the subject."""

    name: str
    levels: tuple[str, ...] = ()  # none for numbers
    centre: float = 0.0
    spread: float = 1.0
    # With levels: if any, a level is what stands before the last one in a cell. Else `notation`.
    separator: str = ""

    @property
    def notation(self) -> str:
        """That of its dates or durations, if it is a trend in them; else empty."""
        return "" if self.levels else self.separator

    @property
    def width(self) -> int:
        """Its number of regressors."""
        return len(self.levels) or 1

    def level_text(self, place: int) -> str:
        """One level, for a message."""
        return f"{self.levels[place]!r} in {self.name!r}"


class Clock(NamedTuple):
    """The column of times."""

    name: str
    notation: str
    step: float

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

    def by_covariate(self, values: np.ndarray) -> list[np.ndarray]:
        """Each covariate's part of an array whose last axis is that of the regressors."""
        ends = np.cumsum([term.width for term in self.covariates], dtype=int)
        return np.split(values, ends, axis=-1)[:-1]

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


def stem(label: str, separator: str) -> str:
    """The part before the last separator, or all of a label that has none."""
    return label.rpartition(separator)[0] or label


def _with_stems(aside: Aside, separator: str, levels: Container[str] = ()) -> Aside:
    """A label whose stem is none of the `levels` may name one of them whole."""
    if not separator:
        return aside
    stems = [stem(label, separator) for label in aside.strings]
    pairs = zip(aside.strings, stems)
    chosen = [label if label in levels and cut not in levels else cut for label, cut in pairs]
    return aside._replace(strings=np.array(chosen, object), numbers=None)


def level_numbers(term: Term, aside: Aside, is_subject: bool = False) -> Int[np.ndarray, " n"]:
    """Each cell's place among the levels. A missing cell gets 0."""
    aside = _with_stems(aside, term.separator, set(term.levels))
    found = level_places(term.levels, aside)
    if unseen := list(dict.fromkeys(aside.strings[found == UNKNOWN])):
        reason = (
            "A new subject's means are unknown" if is_subject else "A new level's effect is unknown"
        )
        raise ValueError(
            f"{term.name!r} holds {listing(unseen)}, but the model knows only "
            f"{listing(term.levels)}. {reason}, so correct those cells, or fit again with "
            "some of those rows."
        )
    return found


def term_columns(term: Term, aside: Aside) -> Float[np.ndarray, "n width"]:
    """A covariate's regressors: an indicator for each level, or its standardised numbers."""
    if term.levels:
        return (level_numbers(term, aside)[:, None] == np.arange(term.width)).astype(float)
    if term.notation:
        aside = aside._replace(numbers=read_stamps(aside, term.notation).values)
    if aside.numbers is None or np.isinf(aside.numbers).any():
        raise ValueError(
            f"The covariate {term.name!r} must hold finite numbers. Correct its cells."
        )
    return np.nan_to_num((aside.numbers[:, None] - term.centre) / term.spread)


def _term(aside: Aside, is_categorical: bool, is_time: bool = False) -> Term:
    if aside.is_missing.all():
        raise ValueError(f"{aside.name!r} is empty. Fill it, or leave it out of the design.")
    if aside.stray_text and not is_categorical:
        raise ValueError(
            f"The covariate {aside.name!r} holds numbers, but also {aside.stray_text!r}. Correct "
            "that, declare it as a marker (--missing), or list the column as categorical "
            "(--categorical)."
        )
    is_levels = is_categorical or aside.is_category
    if notation := "" if is_levels or is_time else trend_notation(aside):
        aside = aside._replace(numbers=read_stamps(aside, notation).values)
    if is_levels or aside.numbers is None:
        return Term(aside.name, levels_of(aside))
    known = aside.numbers[np.isfinite(aside.numbers)]
    if not len(known):
        return Term(aside.name)
    return Term(aside.name, (), float(known.mean()), float(known.std()) or 1.0, notation)


def _subject(aside: Aside, separator: str) -> Term:
    if separator and not any(separator in label for label in aside.strings):
        raise ValueError(
            f"No cell of {aside.name!r} holds {separator!r}. Correct subject_separator "
            "(--subject-separator), or leave it out."
        )
    return _term(_with_stems(aside, separator), True)._replace(separator=separator)


def covariate_rows(
    coding: Coding, asides: Mapping[str, Aside], count: int
) -> Float[np.ndarray, "n q"]:
    """The regressors of all covariates."""
    width = sum(term.width for term in coding.covariates)
    if count * width > _MOST_COVARIATE_CELLS:
        widest = max(coding.covariates, key=lambda term: term.width)
        raise ValueError(
            f"{widest.name!r} has {widest.width:,} levels, too many for a covariate of so many "
            "rows. Give it as the subject (--subject), which has no such limit."
        )
    parts = [
        term_columns(term, coding.as_covariate(asides[term.name])) for term in coding.covariates
    ]
    return np.hstack([np.zeros((count, 0)), *parts])


def level_names(coding: Coding) -> list[str | None]:
    """In words, for each of the covariates' regressors that is a level's."""
    return [
        term.level_text(place) if term.levels else None
        for term in coding.covariates
        for place in range(term.width)
    ]


def unfitted_levels(
    coding: Coding, fitted: Leverage, subjects: np.ndarray, covariates: np.ndarray
) -> list[str]:
    """The subjects and levels of these rows that no fitted row has, in words."""
    is_new = covariates.any(axis=0) & (fitted.sizes @ fitted.centres == 0)
    found = [name for name, new in zip(level_names(coding), is_new) if name and new]
    if (term := coding.subject) is not None:
        new = np.unique(subjects[fitted.sizes[subjects] == 0])
        found += map(term.level_text, new.tolist())
    return found


def _subjects(coding: Coding, asides: Mapping[str, Aside], count: int) -> Int[np.ndarray, " n"]:
    if coding.subject is None:
        return np.zeros(count, int)
    return level_numbers(coding.subject, asides[coding.subject.name], is_subject=True)


def _times(
    table: Table, coding: Coding, asides: Mapping[str, Aside], subjects: np.ndarray
) -> np.ndarray:
    """NaN for a row that has no place in any series."""
    if coding.time is None:
        order = np.argsort(subjects, kind="stable")
        times = np.argsort(order).astype(float)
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
            "trend alone, set lags=0 (--lags 0)."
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
    regressors = Regressors(
        subjects=subjects,
        subject_count=coding.subject.width if coding.subject else 1,
        covariates=covariate_rows(coding, asides, count),
        is_set=is_set if is_set is not None and is_set.any() else None,
    )
    previous = series.previous_rows(subjects, times, coding.time.step if coding.time else 1)
    lacking = np.any([np.zeros(count, bool), *_incomplete(table, coding).values()], axis=0)
    return Study(regressors, times, previous, coding.lags, ~lacking)


def _clock(table: Table, coding: Coding, entry: Any) -> Clock:
    aside = table.asides[entry]
    clock = Clock(aside.name, read_stamps(aside).notation, 1.0)
    asides = _by_name(table)
    subjects = _subjects(coding, asides, table.shape[0])
    times = _times(table, coding._replace(time=clock), asides, subjects)
    _, once = np.unique(np.column_stack([subjects, times]), axis=0, return_index=True)
    return clock._replace(step=series.usual_step(subjects[once], times[once]))


def resolve_design(design: Design, table: Table) -> tuple[Coding, Study]:
    """For a table that was read with the design's columns set aside."""
    asides, targets = table.asides, intervention_column(design)
    separator = design.subject_separator or ""
    coding = Coding(
        subject=None if design.subject is None else _subject(asides[design.subject], separator),
        lags=design.lags or 0,
        intervention=None if targets is None else asides[targets].name,
    )
    if design.time is not None:
        coding = coding._replace(time=_clock(table, coding, design.time))
    terms = {
        asides[entry].name: _term(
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
    return coding, study_of(table, coding, is_set)
