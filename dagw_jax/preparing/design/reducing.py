"""From the rows of a study to statistics that may differ by node."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax._numerics import scatter_root
from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.gaussian.omitted import node_degrees, node_squares
from dagw_jax.gaussian.regressors import REDUNDANT, Regressors
from dagw_jax.preparing.collinearity import collinearity_notes
from dagw_jax.preparing.design.coding import Coding
from dagw_jax.preparing.design.imputation import completion_of
from dagw_jax.preparing.design.statements import term_text
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.design.terms import Term, stem
from dagw_jax.preparing.excerpt import Excerpt, counted
from dagw_jax.preparing.statistics import FEWEST_ROWS, Statistics, check_ranges
from dagw_jax.search.study_completion import StudyCompletion

_SEPARATORS = "_-./:"
_FEWEST_DEGREES = FEWEST_ROWS - 1


class Images(NamedTuple):
    """A table on the model's scale."""

    values: Rows
    unknown: Mask  # the cells that stand at a draw
    scores: Float[np.ndarray, "n k"]  # of hidden factors


def _degrees_remedy(coding: Coding, count: int) -> str:
    subject = coding.subject or Term("")
    for separator in _SEPARATORS if subject.width > count / 2 else ():
        stems = {stem(level, separator) for level in subject.levels}
        if 1 < len(stems) <= subject.width / 2:
            return (
                f"Its labels, such as {subject.levels[0]!r}, seem to name rows. If the part before "
                f"the last {separator!r} names one of {len(stems):,} subjects, add "
                f"subject_separator={separator!r} (--subject-separator={separator})."
            )
    return (
        "Leave out a column that has about as many levels as there are rows, or merge its levels. "
        "Give dates as numbers."
    )


def check_degrees(coding: Coding, study: Study, factors: int = 0) -> None:
    """Raise unless the design leaves enough of the rows."""
    count = len(study.windows)
    if count < FEWEST_ROWS and study.lags:
        raise ValueError(
            f"Only {count} of {counted(len(study.times), 'row')} have "
            f"{counted(study.lags, 'step')} of past with no gap. Give fewer lags. If the times "
            "are uneven, say how far apart two rows may be, with max_gap (--max-gap)."
        )
    degrees = study.fitted.degrees - factors
    if degrees < _FEWEST_DEGREES:
        causes = [*map(term_text, coding.terms), *["the seasons"] * bool(coding.seasons.periods)]
        causes += [counted(factors, "factor")] * bool(factors)
        raise ValueError(
            f"After {', '.join(causes)}, the {count} rows have {max(degrees, 0)} degrees of "
            f"freedom, and a fit needs {_FEWEST_DEGREES}. {_degrees_remedy(coding, count)}"
        )


def _explainer(coding: Coding, regressors: Regressors, column: Float[np.ndarray, "n 1"]) -> str:
    """The term that leaves nothing of a column; all of them, if none does so alone."""
    covariates = regressors.covariates
    common = Regressors(np.zeros(len(column), int), 1, covariates[:, :0])
    alone = [common.with_covariates(covariates[:, span.start : span.stop]) for span in coding.spans]
    alone.append(Regressors(regressors.subjects, regressors.subject_count, common.covariates))
    for term, own in zip(coding.terms, alone):
        if np.mean(own.projected(column) ** 2) <= REDUNDANT * column.var():
            return repr(term.name)
    causes = [repr(term.name) for term in coding.terms]
    return " with ".join(causes + ["the period"] * bool(coding.seasons.periods))


def check_variables(given: Excerpt, values: Rows, coding: Coding, study: Study) -> None:
    """Raise unless something is left of every variable, in the rows that count for it."""
    present, regressors = values[study.windows[:, 0]], study.fitted
    names = np.array(given.names(range(values.shape[1])), object)
    check_ranges(present.min(axis=0), present.max(axis=0), names)
    if regressors.is_set is not None and (is_always := regressors.is_set.all(axis=0)).any():
        raise ValueError(
            f"Interventions set {given.columns_text(np.flatnonzero(is_always))} in every row, so "
            "no row shows its own causes. Leave it out of the targets, and put it first with "
            "tiers (--tiers), or make it a covariate."
        )
    present = (present - present.mean(axis=0)) / present.std(axis=0)
    left = regressors.projected(present)
    least = REDUNDANT * len(present)
    if len(copies := np.flatnonzero(node_squares(left, None) <= least)):
        raise ValueError(
            f"Nothing is left of {given.columns_text(copies)} after the design: "
            f"{_explainer(coding, regressors, present[:, copies[:1]])} determines "
            f"{names[copies[0]]!r}. Drop such a variable (--drop), or leave that out of the design."
        )
    omitted = regressors.omitted(left)
    is_rare = node_degrees(regressors.degrees, omitted, len(names)) < _FEWEST_DEGREES
    if len(spent := np.flatnonzero(is_rare | (node_squares(left, omitted) <= least))):
        raise ValueError(
            f"Too few rows, or only equal values, are left of {given.columns_text(spent)} where "
            "no intervention set it. Leave it out of the targets, or drop it (--drop)."
        )


def reduce_study(
    given: Excerpt, images: Images, coding: Coding, study: Study, standardize: bool
) -> tuple[Statistics, StudyCompletion, list[str]]:
    """The nodes are the past, earliest first, and then the columns. Also returns warnings.

    A variable and its past are standardised alike, by what the design leaves of the variable.
    """
    check_degrees(coding, study, images.scores.shape[1])
    check_variables(given, images.values, coding, study)
    location = images.values[study.windows[:, 0]].mean(axis=0)
    completion = completion_of(study, images.values - location, images.unknown, images.scores)
    summary, size = completion.summary, len(location)
    degrees = node_degrees(completion.degrees, summary.omitted, len(summary.center))
    if degrees.min() < 1:
        raise ValueError("The factors leave a target no degrees of freedom. Give fewer factors.")
    variances = node_squares(summary.rows, summary.omitted) / degrees
    spread = np.tile(np.sqrt(variances[-size:]) if standardize else np.ones(size), study.lags + 1)

    present = scatter_root(summary.rows[:, -size:])
    names = np.array(given.names(range(size)), object)
    notes = collinearity_notes(
        present / np.linalg.norm(present, axis=0), completion.degrees + 1, names
    )
    statistics = Statistics(
        rows=summary.rows / spread,
        location=np.tile(location, study.lags + 1),
        spread=spread,
        count=len(study.windows),
        degrees=completion.degrees,
        omitted=summary.omitted and summary.omitted._replace(rows=summary.omitted.rows / spread),
    )
    return statistics, dataclasses.replace(completion, table=completion.table / spread), notes
