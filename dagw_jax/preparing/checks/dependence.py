"""Findings about rows that are not independent draws."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from dagw_jax._numerics import listing
from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.excerpt import Index, counted
from dagw_jax.preparing.pictures import MOST_DOTS, Picture, along_rows, scatter
from dagw_jax.preparing.repairs.copies import alike_rows, independent_columns, unit_columns
from dagw_jax.preparing.repairs.discoveries import SURE, discoveries
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED

_LEAST_MEAN_CORRELATION = 0.15  # with the row before; less changes the standard errors by 2%
_SURE_MEAN = 4.0  # standard errors
_STRONG_CORRELATION, _FEWEST_STRONG = 0.6, 3  # sorting by one column makes that column strong
_RAREST_COLUMNS = 4  # whose ties are taken as independent, for the chance of an equal row
_TIMES_CHANCE = 100
_EFFECT = "Such rows hold less than their number says, so false edges seem sure."


def _following_columns(table: Rows) -> tuple[Index, float] | None:
    """If rows follow their neighbours: the columns that show it, and their usual correlation."""
    unit = unit_columns(table)
    count, size = unit.shape
    correlations = np.einsum("ij,ij->j", unit[1:], unit[:-1]) + 1 / count
    ranking = np.argsort(-abs(correlations))
    is_sure = discoveries(2 * ndtr(-abs(correlations) * np.sqrt(count)), SURE)
    mean = correlations[ranking[1:]].sum() / max(size - 1, 1)
    error = 1 / np.sqrt(count * independent_columns(unit))
    if abs(mean) > max(_LEAST_MEAN_CORRELATION, _SURE_MEAN * error):
        columns = ranking[abs(correlations[ranking]) > _LEAST_MEAN_CORRELATION]
    else:
        columns = ranking[(is_sure & (abs(correlations) > _STRONG_CORRELATION))[ranking]]
        if len(columns) < _FEWEST_STRONG:
            return None
    return columns, float(np.median(correlations[columns]))


def _equal_rows(look: Look) -> Index:
    """The later ones of rows that are the same, unless the columns' ties explain so many."""
    count, size = look.whole.cells.shape
    multipliers = np.random.default_rng(0).integers(0, 2**64, size, np.uint64) | np.uint64(1)
    digests = np.empty(count, np.uint64)
    for first, block in look.whole.numbered_blocks():
        bits = np.ascontiguousarray(block).view(np.uint64)
        digests[first : first + len(block)] = (bits ^ (bits >> np.uint64(32))) @ multipliers
    ordered = np.sort(digests)
    repeats = np.count_nonzero(ordered[1:] == ordered[:-1])
    marginals = look.survey.plain.marginals
    unknown = 1 - marginals.counts / len(marginals.ordered)
    shares = np.sort(np.maximum(marginals.commonest_share, unknown))[:_RAREST_COLUMNS]
    if repeats <= _TIMES_CHANCE * count**2 / 2 * shares.prod():
        return np.arange(0)
    later = np.setdiff1d(np.arange(count), np.unique(digests, return_index=True)[1])
    later = later[digests[later] != 0]  # rows of zeros, in which nothing was counted
    is_empty = np.isnan(
        look.whole.cells.take_rows(later).take_columns([0, size - 1]).block(slice(None))
    )
    return later[~is_empty.all(axis=1)]


def _repeated_rows(look: Look, original: Look) -> Finding | None:
    """Rows that are copies or near-copies of earlier ones, wherever they stand."""
    excerpt, rows, how = original.whole, _equal_rows(original), "an exact copy"
    is_judged = look.survey.scaled.marginals.is_judged[: look.working.wild.shape[1]]
    if not len(rows) and is_judged.sum() > 1:
        excerpt, how = look.tame, "nearly a copy"
        rows = alike_rows(look.working.completion.table[:, is_judged])
    if not len(rows):
        return None
    fault = (
        f"Each of {counted(len(rows), 'row')} is {how} of an earlier one: "
        f"{excerpt.rows_text(rows)}. {_EFFECT}"
    )
    remedy = (
        "Remove copies. For repeated measures, name whose rows they are with "
        "design=dw.Design(subject=...) (--subject)."
    )
    is_copy = np.isin(np.arange(excerpt.cells.shape[0]), rows)
    panel = along_rows(
        "Where the copies are", excerpt, ("copies so far", is_copy.cumsum()), is_copy
    )
    picture = Picture("Each mark is a row. Crosses repeat an earlier one.", (panel,))
    table_rows = tuple(excerpt.table_rows(rows).tolist())
    return Finding.of("dependent rows", fault, remedy, picture, rows=table_rows)


def _following_picture(look: Look, column: int) -> Picture:
    completion = look.with_factors
    left = completion.projected(completion.table)[:, column]
    left = np.where(completion.unknown[:, column], np.nan, left / (left.std() or 1))
    (name,) = look.tame.names([column])
    panels = (
        along_rows("Residuals along the rows", look.tame, (name, left[:MOST_DOTS])),
        scatter("Each row against the last", ("the row before", left[:-1]), (name, left[1:])),
    )
    caption = (
        f"What means and factors leave of {name!r}, in standard deviations. Independent rows would "
        "show no runs, and no slope."
    )
    return Picture(caption, panels)


def _remedy(study: Study | None, text_columns: Sequence[str]) -> str:
    """The next thing to declare."""
    if study is not None and study.lags:
        return (
            f"Try design=dw.Design(lags={study.lags + 1}) (--lags {study.lags + 1}), or the time "
            "as a covariate (--covariate) for a trend. If the columns follow a season, give its "
            "period (--period) instead."
        )
    if study is not None and study.regressors.subject_count > 1:
        return (
            "If a subject's rows are replicates or dilutions, fit one row of means for each "
            "subject (--subject-means), which gives the graph between subjects. Only if they are "
            "steps in time, add design=dw.Design(lags=1) (--lags 1)."
        )
    remedy = (
        "For repeated measures, name whose rows they are with design=dw.Design(subject=...) "
        "(--subject). For a series, set design=dw.Design(time=..., lags=1) (--time or --lags). "
        "If the table is sorted by a group, name that (--covariate); other sorting does no harm."
    )
    if text_columns:
        remedy += f" The columns of text may hold the subject or a group: {listing(text_columns)}."
    return remedy


def dependent_rows(look: Look, original: Look, study: Study | None) -> Finding | None:
    """Rows that follow their neighbours beyond what batches explain, or that are repeated."""
    completion = look.with_factors
    found = len(completion.table) >= FEWEST_JUDGED and _following_columns(completion.table)
    if not found or not _following_columns(completion.projected(completion.table)):
        return _repeated_rows(look, original)
    columns, correlation = found
    fault = (
        f"Rows depend on their neighbours, with a correlation of about {correlation:.2f} in "
        f"{look.tame.columns_text(columns)}. {_EFFECT}"
    )
    picture = _following_picture(look, int(columns[0]))
    remedy = _remedy(study, look.tame.table.text_columns)
    return Finding.of("dependent rows", fault, remedy, picture, look.tame.names(columns))
