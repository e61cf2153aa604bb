"""From a table with a design, and any repairs, to what a search is given."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax._streams import Stream, generator
from dagw_jax.preparing.adjusting import Prepared
from dagw_jax.preparing.checks.examining import levelled
from dagw_jax.preparing.design.coding import Coding, refuse_incomplete, study_of
from dagw_jax.preparing.design.imputation import imputed
from dagw_jax.preparing.design.levelling import Levelling
from dagw_jax.preparing.design.reducing import Images, check_degrees, check_variables, reduce_study
from dagw_jax.preparing.design.statements import (
    design_notes,
    design_statements,
    unknown_level_notes,
)
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.excerpt import Excerpt, counted
from dagw_jax.preparing.mending import NOTHING_DONE, mend, usable_rows
from dagw_jax.preparing.repairs.adjust import Wishes
from dagw_jax.preparing.repairs.covariates import WildCovariates, wild_covariates
from dagw_jax.preparing.repairs.record import Repairs
from dagw_jax.preparing.statistics import dropped_rows_notes
from dagw_jax.search.study_completion import StudyCompletion


class PreparedStudy(NamedTuple):
    """Its nodes are the past, earliest first, and then the columns along the order."""

    prepared: Prepared
    completion: StudyCompletion  # also if it has nothing to draw
    statements: tuple[str, ...]
    study: Study  # of the table's rows and columns, with no wild cell of the design


def _of_rows(study: Study, excerpt: Excerpt) -> Study:
    return study if excerpt.rows is None else study.take_rows(excerpt.rows)


def _with_scores(study: Study, scores: Float[np.ndarray, "n k"]) -> Study:
    """With hidden factors as further covariates."""
    if not scores.shape[1]:
        return study
    return dataclasses.replace(study, regressors=study.regressors.with_covariates(scores))


def _with_wild_rows(repairs: Repairs, wild: WildCovariates) -> tuple[Repairs, str]:
    """With the rows whose covariates or times are wild, and the statement that says so."""
    statement = f"Gave no weight to {counted(len(wild.rows), 'row')}, for {wild}."
    others = [said for said in repairs.statements if said != NOTHING_DONE]
    wild_rows = np.union1d(repairs.wild_rows, wild.rows)
    repairs = dataclasses.replace(repairs, wild_rows=wild_rows, statements=(statement, *others))
    return repairs, statement


def prepare_study(
    given: Excerpt,
    coding: Coding,
    study: Study,
    wishes: Wishes | None,
    *,
    standardize: bool,
    drop_missing: bool,
    seed: int,
) -> PreparedStudy:
    """`study` has the table's rows and columns."""
    table, size = given.table, len(given.columns)
    if not drop_missing:
        remedy = "Fill them in, or leave out those rows with drop_missing=True (--drop-missing)."
        refuse_incomplete(table, coding, remedy)
    lacking, wild = int(np.sum(~study.is_complete)), None
    if wishes is not None and wishes.outliers:
        wild = wild_covariates(given, coding, study.take_columns(given.columns))
    whole = study if wild is None else study_of(wild.blanked(table), coding, study.is_set)
    study = whole.take_columns(given.columns)
    complete = given.take_rows(np.flatnonzero(study.is_complete))
    kept = usable_rows(complete, wishes or Wishes(np.full(size, ""), False, False, 0), drop_missing)
    lacking += complete.cells.shape[0] - kept.cells.shape[0]
    notes = dropped_rows_notes(table.shape[0] - lacking, table.shape[0])

    values, of_kept = kept.cells.block(slice(None)), _of_rows(study, kept)
    images = Images(values, np.zeros(values.shape, bool), values[:, :0])
    repairs = Repairs.none(size)
    if wishes is not None:
        check_degrees(coding, of_kept, wishes.factors or 0)
        check_variables(
            kept, np.where(np.isnan(values), np.nanmean(values, 0), values), coding, of_kept
        )
        mended = mend(kept, wishes, seed, Levelling.of(of_kept, values))
        kept, repairs, of_kept = mended.kept, mended.repairs, _of_rows(study, mended.kept)
        images = Images(mended.images, mended.unknown, mended.working.scores)
        notes += mended.notes
    if wild is not None:
        repairs, statement = _with_wild_rows(repairs, wild)
        notes.append(statement)
    with_factors = _with_scores(of_kept, images.scores)
    if study.lags and images.unknown.any():  # the repairs have drawn each row by itself
        check_degrees(coding, of_kept, images.scores.shape[1])
        rng = generator(seed, Stream.SERIES)
        images = images._replace(values=imputed(with_factors, images.values, images.unknown, rng))
    statistics, completion, collinear = reduce_study(kept, images, coding, of_kept, standardize)

    known_images = np.where(images.unknown, np.nan, images.values)
    left = levelled(kept, known_images, coding, with_factors)._replace(
        outliers=bool(wishes and wishes.outliers),
        transforms=repairs.shown(table.names).transforms,
        factors=completion.factors,
        chose_factors=bool(wishes and wishes.factors is None),
        study=study,
    )
    notes += [*design_notes(coding, study, of_kept, table), *collinear]
    if images.unknown.any():
        notes += unknown_level_notes(coding, of_kept, kept, images.unknown)
    to_draw = None if completion.is_settled else completion
    prepared = Prepared(statistics, to_draw, repairs.with_past(study.lags), left, notes)
    return PreparedStudy(prepared, completion, design_statements(coding, of_kept, kept), whole)
