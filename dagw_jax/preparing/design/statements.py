"""What a design does to a fit, in words, and where it may not be what was meant."""

import dataclasses

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.gaussian.fixed_effects import indicators, side_by_side
from dagw_jax.preparing.design import series
from dagw_jax.preparing.design.coding import (
    Clock,
    Coding,
    changing_covariates,
    level_names,
    unfitted_levels,
)
from dagw_jax.preparing.design.series import NO_ROW
from dagw_jax.preparing.design.spans import rounded_up, span_value
from dagw_jax.preparing.design.stamps import NUMBERS, step_text
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.design.terms import Term
from dagw_jax.preparing.excerpt import Excerpt, abridged, counted
from dagw_jax.tables.table import Table

_LABEL_COUNTS = 3, 12  # consecutive whole numbers, that could as well be the names of batches
_NOTABLE_BIAS = 2  # standard errors


def term_text(term: Term) -> str:
    """Its name, with its number of levels, or with the word that its dates are a trend."""
    if term.levels:
        return f"{term.name!r} ({counted(len(term.levels), 'level')})"
    return f"{term.name!r} (a trend)" if term.notation else repr(term.name)


def _step_text(clock: Clock | None) -> str:
    if clock is None:
        return "one row"
    if clock.max_gap is None:
        return f"{step_text(clock.step, clock.notation)} in {clock.name!r}"
    return f"any interval of up to {step_text(clock.max_gap, clock.notation)} in {clock.name!r}"


def _of_seasons(coding: Coding) -> str:
    notation = coding.time.notation if coding.time else NUMBERS
    lengths = " and ".join(step_text(period, notation) for period in coding.seasons.periods)
    unit = f"in {coding.time.name!r}" if coding.time else "rows"
    return f"Every variable is adjusted for its seasons, with a period of {lengths} {unit}."


def _of_time(coding: Coding, study: Study) -> str:
    step = _step_text(coding.time)
    only_past = len(study.times) - len(study.windows)
    return (
        f"Parents may be up to {counted(study.lags, 'step')} back, where a step is {step}. "
        f"Rows whose own past is unknown ({only_past:,}) serve only as the past of later ones."
    )


def constant_within_subjects(coding: Coding, study: Study) -> list[str]:
    """The covariates that are so in the complete rows. Without subjects, all rows are one's."""
    study = study.take_rows(np.flatnonzero(study.is_complete))
    subjects, covariates = study.regressors.subjects, study.regressors.covariates
    _, first, which = np.unique(subjects, return_index=True, return_inverse=True)
    changes = abs(covariates - covariates[first[which]]).sum(axis=0) > 0
    return [
        term.name for term, span in zip(coding.covariates, coding.spans) if not any(changes[span])
    ]


def design_statements(coding: Coding, study: Study, fitted: Excerpt) -> tuple[str, ...]:
    """For the rows that were not left out."""
    statements = []
    if coding.covariates:
        terms = ", ".join(map(term_text, coding.covariates))
        statements.append(f"Every variable is adjusted for {terms}.")
    if coding.seasons.periods:
        statements.append(_of_seasons(coding))
    if coding.subject:
        count = len(np.unique(study.regressors.subjects))
        statements.append(
            f"This is the graph within {counted(count, 'subject')} of {coding.subject.name!r}. "
            "For the one between them, fit one row of means for each subject (--subject-means)."
        )
    if coding.subject and (constant := constant_within_subjects(coding, study)):
        statements.append(
            f"{listing(constant)} never changes within a subject, so it has no effect of its own."
        )
    if study.lags:
        statements.append(_of_time(coding, study))
    if coding.lagged:
        statements.append(f"The past is adjusted for its own rows' {listing(coding.lagged)}.")
    if study.is_set is not None and study.is_set.any():
        targets = np.flatnonzero(study.is_set.any(axis=0))
        disturbed = study.is_set.any(axis=1).sum()
        statements.append(
            f"Interventions set {counted(len(targets), 'variable')} "
            f"({fitted.columns_text(targets)}) in {counted(disturbed, 'row')}. "
            "Coefficients, means and covariances are those of the undisturbed system."
        )
    return tuple(statements)


def memory_statements(memory: float) -> tuple[str, ...]:
    """For a search that has filtered it out."""
    statement = (
        f"The noise of all variables follows its last value by {memory:.2f}. So each has its own "
        "last value as a parent, and each edge a -> b comes with a[t-1] -> b."
    )
    return (statement,) if memory else ()


def _label_notes(coding: Coding, table: Table) -> list[str]:
    numeric = {term.name for term in coding.covariates if not term.levels}
    suspects = set()
    for aside in table.asides.values():
        if aside.name in numeric - {coding.time and coding.time.name} and aside.numbers is not None:
            values = np.unique(aside.numbers[~aside.is_missing])
            is_counted = values[0] in (0, 1) and np.all(np.diff(values) == 1)
            if is_counted and _LABEL_COUNTS[0] <= len(values) <= _LABEL_COUNTS[1]:
                suspects.add(aside.name)
    if not suspects:
        return []
    return [
        f"The covariate {listing(sorted(suspects))} was given a straight-line effect. If its "
        "numbers are only labels, list it in Design(categorical=...) (--categorical)."
    ]


def _lone_notes(coding: Coding, study: Study) -> list[str]:
    regressors = study.fitted
    is_lone = regressors.covariates.sum(axis=0) == 1
    lone = [name for name, is_so in zip(level_names(coding), is_lone) if name and is_so]
    if (term := coding.subject) is not None:
        subjects = np.flatnonzero(np.bincount(regressors.subjects) == 1)
        lone += map(term.level_text, subjects.tolist())
    if not lone:
        return []
    return [
        f"Only one fitted row has {abridged(lone, len(lone))}, so it says nothing of "
        "the graph. Check the spelling, or merge rare levels."
    ]


def _uneven_note(clock: Clock, given: Study) -> str:
    subjects, times = given.regressors.subjects, given.times
    limit = rounded_up(series.longest_usual_interval(subjects, times), clock.notation)
    longest = span_value(limit, clock.notation)
    joined = series.previous_rows(subjects, times, clock.step, limit)
    kept = len(dataclasses.replace(given, previous=joined).windows)
    return (
        f"The times in {clock.name!r} are uneven, so only {len(given.windows):,} of "
        f"{counted(len(times), 'row')} have their past in steps of "
        f"{step_text(clock.step, clock.notation)}. To fit {kept:,} rows and cross no longer break, "
        "take each interval up to a limit for one step, with "
        f"design=dw.Design(max_gap={longest!r}) (--max-gap {longest})."
    )


def _gap_notes(clock: Clock, given: Study) -> list[str]:
    is_timed = ~np.isnan(given.times)
    starts = len(np.unique(given.regressors.subjects[is_timed]))
    gaps = int(np.sum(given.previous[is_timed] == NO_ROW)) - starts
    if not gaps or clock.max_gap is not None:  # the user has said where the series breaks
        return []
    if not series.are_even(given.regressors.subjects, given.times, clock.step):
        return [_uneven_note(clock, given)]
    return [
        f"{clock.name!r} has {counted(gaps, 'gap')} in its steps of "
        f"{step_text(clock.step, clock.notation)}, and no lag crosses one. To join the rows "
        "across short ones, as over weekends, give the longest with max_gap (--max-gap)."
    ]


def nickell_bias(study: Study) -> float:
    """By how much the fixed effects lower the slope of white noise on its last value.

    A row's fitted value holds a share of the next row's noise: one over T, in a group of T rows.
    The bias is the sum of those shares over the degrees of freedom.
    """
    fitted, rows = study.fitted, study.windows[:, 0]
    place = np.full(len(study.times), NO_ROW)
    place[rows] = np.arange(len(rows))
    before = place[study.previous[rows]]
    later, earlier = fitted.design[before != NO_ROW], fitted.design[before[before != NO_ROW]]
    shares = (fitted.leverage.of(later + earlier) - fitted.leverage.of(later - earlier)) / 4
    return float(shares.sum() / fitted.degrees)


def _bias_notes(coding: Coding, study: Study) -> list[str]:
    bias = nickell_bias(study)
    if bias * np.sqrt(len(study.windows)) <= _NOTABLE_BIAS:
        return []
    leverage = study.fitted.leverage
    length = len(study.windows) / np.count_nonzero(leverage.absorbed.sizes)
    if coding.subject and not leverage.first:
        cause = f"With {length:.2g} fitted rows a subject, the subjects' own means lower"
        remedy = "Use longer series, or give each subject one row with a column for each time."
    else:
        names = [term.name for term in coding.terms] + ["the period"] * bool(coding.seasons.periods)
        cause = f"Neighbouring rows share the effects of {listing(names)}, and fitting those lowers"
        remedy = "Merge levels into longer spells, or use the time as a covariate for a trend."
    return [
        f"{cause} each variable's coefficient on its past by {bias:.2g} or more (Nickell's bias), "
        f"which can pass for an edge. {remedy}"
    ]


def _series_notes(coding: Coding, given: Study, study: Study) -> list[str]:
    notes = _gap_notes(coding.time, given) if coding.time else []
    if not coding.lagged and (changing := changing_covariates(coding, given)):
        notes.append(
            f"Too few rows are left to adjust the past for its own rows' {listing(changing)}, so "
            "lagged edges may stand in for that. Merge levels, or give fewer lags."
        )
    return notes + _bias_notes(coding, study)


def _unfitted_notes(coding: Coding, given: Study, study: Study) -> list[str]:
    rows = given.regressors.take_rows(np.flatnonzero(given.is_complete))
    fitted = study.fitted.leverage
    if not (levels := unfitted_levels(coding, fitted, rows.subjects, rows.covariates)):
        return []
    return [
        f"No row with {abridged(levels, len(levels))} was fitted, since each was left out "
        "or has no past. The model cannot predict such rows."
    ]


def unknown_level_notes(coding: Coding, study: Study, kept: Excerpt, unknown: Mask) -> list[str]:
    """A warning for the variables that are missing in all rows of some subject or level."""
    regressors = study.regressors
    levels = np.flatnonzero([name is not None for name in level_names(coding)])
    subjects = indicators(regressors.subjects, regressors.subject_count)
    groups = side_by_side([subjects, regressors.covariates[:, levels]])
    has_none = (groups.T @ ~unknown == 0) & (groups.sum(axis=0)[:, None] > 0)
    lacking = np.flatnonzero(has_none.any(axis=0))
    if not len(lacking):
        return []
    return [
        f"Some subject or level has no value at all of {kept.columns_text(lacking)}. The edges are "
        "not affected. But the filled values of those cells are guesses, with deviations that are "
        "too small; for better ones, fit without that part of the design."
    ]


def design_notes(coding: Coding, given: Study, study: Study, table: Table) -> list[str]:
    """Warnings. `study` is what was kept of the `given` rows."""
    notes = _label_notes(coding, table) + _lone_notes(coding, study)
    notes += _unfitted_notes(coding, given, study)
    if coding.intervention and not np.any(study.is_set):
        notes.append(f"{coding.intervention!r} names no target in any row that was fitted.")
    return notes + (_series_notes(coding, given, study) if study.lags else [])
