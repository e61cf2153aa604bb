"""From the outcome of a search on a study to its means, effects and loadings."""

import dataclasses
from typing import NamedTuple

import numpy as np

from dagw_jax.fitting.circumstances import (
    Circumstances,
    ending_of,
    expected_past,
    undisturbed_effects,
    usual_rows,
    with_own_past,
)
from dagw_jax.fitting.model import Model, along_one_order
from dagw_jax.fitting.new_rows import NewRows, setting_of
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.stationary import stable_dynamics
from dagw_jax.gaussian.fixed_effects import Effects
from dagw_jax.preparing.adjusting import pooled
from dagw_jax.preparing.design.coding import Coding, calendar_times
from dagw_jax.preparing.design.statements import constant_within_subjects, memory_statements
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.studying import PreparedStudy
from dagw_jax.search.methods import Found
from dagw_jax.tables.table import Table

_NEVER_SETTLES = (
    "But these rows do not show where the series would settle if left alone, so its past has their "
    "mean and covariance."
)


class Studied(NamedTuple):
    """A table's design, from its declaration to the search."""

    table: Table
    coding: Coding
    prepared: PreparedStudy


def _with_filled_table(record: Record, study: Study) -> Record:
    """The fitted rows' circumstances are not kept, so their gaps are filled now."""
    gapped = record.repairs.gapped
    if not len(gapped):
        return record
    setting = setting_of(record, study)
    filled, _ = NewRows(Model(record)).filled(with_own_past(gapped, study), setting, False)
    repairs = dataclasses.replace(record.repairs, gapped=filled[:, : gapped.shape[1]])
    return dataclasses.replace(record, repairs=repairs)


def with_circumstances(record: Record, studied: Studied, search: Found, memory: float) -> Record:
    """`record` is as yet of the first table. `memory` is what the search filtered out."""
    tables = search.outcome.completed
    table, coding, (_, completion, statements, study) = studied
    completion = completion.renamed(search.order)
    statistics, repairs = record.statistics, record.repairs
    if tables:
        statistics, _ = pooled(statistics, repairs, tables, record.columns)
    averaged = None
    if completion.known.is_set is not None:
        averaged = along_one_order(statistics.scatter, record.outcome)
    completions = (completion.restored(table.drawn) for table in tables if table.drawn)
    found = undisturbed_effects(completions if tables else [completion], averaged)

    known, rows = completion.known, usual_rows(completion)
    width = known.covariates.shape[1]
    levels = np.mean([effects.levels for effects in found], axis=0)
    slopes = np.mean([effects.slopes[:width] for effects in found], axis=0)
    if averaged is not None and completion.roots:
        dynamics = stable_dynamics(
            averaged.mean_coefficients, record.columns, completion.roots, statistics.count
        )
        if dynamics is None:
            statements += (_NEVER_SETTLES,)
        else:
            of_covariates = known.leverage.subjects.centres @ slopes
            levels = dynamics.settled_means(levels + of_covariates) - of_covariates
    usual = known.covariates[rows].sum(axis=0) / len(rows)
    center = (
        np.bincount(known.subjects[rows], minlength=len(levels)) @ levels / len(rows)
        + usual @ slopes
    )
    if tables:
        with_loadings = [
            table._replace(loadings=effects.slopes[width:]) for table, effects in zip(tables, found)
        ]
        _, repairs = pooled(statistics, repairs, with_loadings, record.columns)

    node = np.argsort(record.columns)
    counts = np.zeros(0) if known.is_set is None else known.is_set.sum(axis=0)[node]
    targets = np.flatnonzero(counts[: table.shape[1]])
    circumstances = Circumstances(
        coding=coding,
        effects=Effects((levels - center)[:, node], slopes[:, node]),
        leverage=known.leverage,
        usual=usual,
        targets=tuple(record.names[column] for column in targets),
        statements=statements + memory_statements(memory),
        have_varied=len(constant_within_subjects(coding, study)) < len(coding.covariates),
        expected_past=expected_past(known, coding.width),
    )
    values = np.array(repairs.gapped if len(repairs.gapped) else table.values)
    values[repairs.wild_rows] = np.nan
    ending = ending_of(circumstances, values, study, calendar_times(table, coding))
    circumstances = dataclasses.replace(circumstances, ending=ending)
    statistics = statistics._replace(location=statistics.location + statistics.spread * center)
    record = dataclasses.replace(
        record, statistics=statistics, repairs=repairs, circumstances=circumstances
    )
    return _with_filled_table(record, study)
