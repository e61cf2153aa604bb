"""`fit`: check, repair, standardise, search, and return to the data's units."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dagw_jax._forks import refuse_fork
from dagw_jax._numerics import require_known
from dagw_jax.fitting.concluding import Studied, with_circumstances
from dagw_jax.fitting.notes import (
    Notes,
    knowledge_notes,
    outcome_notes,
    rounding_notes,
    table_notes,
)
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.result import Fit
from dagw_jax.fitting.resuming import journal_of
from dagw_jax.fitting.settings import (
    Settings,
    adjust_settings,
    check_adjust,
    check_choices,
    check_design,
    check_numbers,
    check_tolerance,
    method_name,
    method_numbers,
    resolve_method,
)
from dagw_jax.fitting.storage import read_record
from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.preparing.adjusting import Centring, Prepared, adjust_table, pooled
from dagw_jax.preparing.checks.examining import Examination
from dagw_jax.preparing.design.coding import Coding, resolve_design
from dagw_jax.preparing.design.memory import with_memory
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.knowledge import Knowledge, resolve_knowledge, resolve_starts
from dagw_jax.preparing.ordering import resolve_ordering
from dagw_jax.preparing.overlap import REMEDY, overlap_text, seldom_together
from dagw_jax.preparing.repairs.adjust import Adjust, Wishes, as_adjust, wishes_of
from dagw_jax.preparing.repairs.record import Repairs
from dagw_jax.preparing.statistics import (
    MOST_VARIABLES,
    check_size,
    summarise,
    summarise_covariance,
)
from dagw_jax.preparing.studying import prepare_study
from dagw_jax.runtime.checkpoint import reserved
from dagw_jax.runtime.progress import Progress, metered
from dagw_jax.scoring.prior import Prior, check_shapes, relabel_prior
from dagw_jax.search.lasso import Lasso
from dagw_jax.search.methods import Found, Method, Plan, search
from dagw_jax.search.problem import Problem, Run
from dagw_jax.search.shotgun import Shotgun
from dagw_jax.tables.design import Design, as_design, design_columns, with_past
from dagw_jax.tables.names import Header
from dagw_jax.tables.reading import as_table
from dagw_jax.tables.table import Table


def fit(
    data: Any,
    order: Sequence[Any] | str | None = None,
    method: str | Lasso | Shotgun = "average",
    prior: Prior | None = None,
    mean: str = "unknown",
    standardize: bool = True,
    max_parents: int | None = None,
    tiers: Sequence[Sequence[Any]] | None = None,
    forbidden: Any = (),
    required: Any = (),
    seed: int = 0,
    *,
    effort: float = 1.0,
    n: int | None = None,
    drop_missing: bool = False,
    dtype: str = "float64",
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | bool | None = None,
    edge_priors: Any = (),
    tolerance: float | None = None,
    adjust: Adjust | str | None = None,
    design: Design | None = None,
) -> Fit:
    """Learn a graph and its Gaussian model from a table.

    Args:
        data: One row an observation: an array, a sparse matrix, a data frame, an AnnData or what
            `read_table` returns. With `n`, a covariance matrix or one triangle of it.
        order: Names or indices with parents first. By default the columns' own order.
            "learn" leaves it open, within the tiers if there are any: "average" and "exact" then
            average over all orders, and "map" searches among them.
        method: "average" samples graphs, "map" searches for the best, "exact" enumerates.
            "shotgun" and "lasso" are the paper's; a `Shotgun` or a `Lasso` changes their settings.
        prior: Used as given, on the standardised columns. By default it is estimated from the
            data during the warm-up and then held fixed (empirical Bayes), except that the paper's
            methods take the paper's prior.
        mean: "unknown" spends one degree of freedom on the means; "zero" does not.
        standardize: Centre the columns and scale them to unit variance first.
        max_parents: The most parents of a variable. Without it, reaching 127 gives a warning.
        tiers: Groups of columns; no edge leads to an earlier group. Columns that none lists come
            first, or where `...` stands among the groups.
        forbidden: Edges to leave out: `(parent, child)` pairs, a fit's edges, a data frame, a
            networkx graph or the path of a file.
        required: Edges to keep in, in the same forms. One that is not `oriented` joins its pair
            in either direction.
        seed: One seed gives one result.
        effort: Multiplies the work of the search.
        n: Says that `data` is the sample covariance (divisor n - 1) of n rows with zero means.
        drop_missing: Leave out rows with missing values, with a warning, instead of raising.
        dtype: "float32" for a GPU with slow float64. Where that is too coarse for the data, the
            search starts again in float64 and warns. Moves over orders are always in float64.
        checkpoint: A folder that keeps the work done. The same call again resumes from it.
        progress: True shows one bar for the whole fit, with the time left. A function is called
            with each stage's name, the work done and the work in all.
        edge_priors: `(parent, child, probability)` entries, or a frame or a file of them.
            Each gives one edge a prior probability in place of the tuned one or the prior's.
            0 forbids the edge.
        tolerance: Sample on until no edge's probability has a larger Monte Carlo error, or for at
            most 128 times the work of the first pass, with a warning.
        adjust: Repairs for skew, wild rows and cells, missing cells and hidden factors: an
            `Adjust`, or "auto" for those that the evidence supports. `Fit.checks` says where they
            are needed, and `Fit.adjustments` what they did.
        design: A `Design` says what the rows are: their covariates, subjects, times and
            interventions. With lags, `order` and `tiers` are about one time step.
    """
    refuse_fork()
    require_known("fit", "Inside, use log_posterior and toggle_scores.", prior, seed, effort, order)
    method, prior = resolve_method(method, prior)
    check_choices(method, order, mean, standardize, dtype)
    check_numbers(max_parents, seed, n, effort)
    check_tolerance(tolerance, method)
    adjust = as_adjust(adjust)
    check_adjust(adjust, method, n)
    design = as_design(design)
    check_design(design, method, mean, n)

    # Read the table, and what the user knows of its graph.
    table = as_table(data, design=design_columns(design))
    check_size(table.shape[0] if n is None else n, table.shape[1])
    coding, study = resolve_design(design, table) if design else (Coding(), None)
    header = _with_past(table, coding.lags)
    present = resolve_ordering(table.header, order, tiers, past=header.names[table.shape[1] :])
    ordering = present.with_past(coding.lags)
    knowledge = resolve_knowledge(
        header,
        ordering,
        prior,
        required=required,
        forbidden=forbidden,
        edge_priors=edge_priors,
        max_parents=max_parents,
    )
    plan = _plan(method, prior, knowledge)
    wishes = wishes_of(adjust, table.header).reordered(present.columns) if adjust else None
    settings = Settings(
        method=method_name(method),
        order=ordering.origin,
        prior="tuned" if prior is None else "fixed",
        mean=mean,
        standardize=bool(standardize),
        max_parents=None if max_parents is None else int(max_parents),
        required=knowledge.required_count,
        forbidden=knowledge.forbidden_count,
        effort=float(effort),
        seed=int(seed),
        dtype=dtype,
        of_method=method_numbers(method, tolerance) | adjust_settings(adjust),
    )

    # Reduce the table to its sufficient statistics. Doubts come first: they may explain an error.
    notes = Notes()
    notes.give(table_notes(table, is_covariance=n is not None))
    notes.give(knowledge_notes(knowledge, method, prior, header))
    folder = None if checkpoint is None else Path(checkpoint)
    with reserved(folder) if folder else contextlib.nullcontext(), metered(progress) as meter:
        meter("preparing", 0, 1)
        given = Excerpt.of(table, present.columns)
        if study is None:
            studied, prepared = None, _prepared(given, n, wishes, settings, drop_missing)
        else:
            options = dict(standardize=standardize, drop_missing=drop_missing)
            of_study = prepare_study(given, coding, study, wishes, seed=seed, **options)
            studied, prepared = Studied(table, coding, of_study), of_study.prepared
        if coding.lags and prior is None:
            knowledge, memory = with_memory(knowledge, prepared)
            plan = plan._replace(memory=memory)
        overlap, of_overlap = _overlap(prepared, header, ordering.columns)
        notes.give([*prepared.notes, *of_overlap])
        examination = Examination(given, prepared.left) if n is None else None

        # Search.
        journal = None
        if folder is not None:
            journal = journal_of(
                folder, table, prepared.statistics, knowledge, plan, settings, wishes, study
            )
        run = Run(effort, seed, dtype, meter, journal, tolerance)
        problem = Problem(
            prepared.statistics.scatter, knowledge.constraints, run, prepared.completion
        )
        found = search(problem, plan)

    # Return to the table's columns.
    columns = ordering.columns[found.order]
    names = np.array(header.names, object)[columns]
    notes.give([*found.notes, *outcome_notes(found.outcome, names, settings, tolerance)])
    statistics, repairs = prepared.statistics.reordered(found.order), prepared.repairs
    if found.outcome.completed and studied is None:
        statistics, repairs = pooled(statistics, repairs, found.outcome.completed, columns)
    record = Record(
        header=header,
        columns=columns,
        statistics=statistics,
        outcome=dataclasses.replace(found.outcome, completed=()),
        edge_priors=knowledge.listed_priors.renamed(columns),
        settings=settings.over_orders() if found.outcome.averages_orders else settings,
        warnings=notes.given,
        checks=examination.with_graph(*_of_present(found, ordering.roots)) if examination else (),
        repairs=dataclasses.replace(repairs, statements=table.statements + repairs.statements),
        was_checked=examination is not None and examination.has_judged,
        overlap=overlap,
    )
    notes.give(rounding_notes(record))
    record = dataclasses.replace(record, warnings=notes.given)
    if studied is not None:
        record = with_circumstances(record, studied, found, plan.memory)
    return Fit(record)


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit that `Fit.save` wrote to `path`, with this or any earlier release."""
    with open(path, "rb") as stream:
        return Fit(read_record(stream, str(path)))


def _with_past(table: Table, lags: int) -> Header:
    count, size = table.shape
    if lags and (lags >= count or size * (lags + 1) > MOST_VARIABLES):
        raise ValueError(
            f"lags={lags} is too many for {count:,} rows of {size:,} variables. Give fewer."
        )
    return with_past(table.header, lags)


def _overlap(
    prepared: Prepared, header: Header, columns: np.ndarray
) -> tuple[Mask | None, list[str]]:
    """`Record.overlap` and its warning. Node i is the header's `columns[i]`."""
    if prepared.completion is None:
        return None, []
    known = ~prepared.completion.unknown[:, np.argsort(columns)]
    if not len(pairs := seldom_together(known)):
        return None, []
    return known, [f"{overlap_text(pairs, header.names)} {REMEDY}"]


def _of_present(found: Found, roots: int) -> tuple[np.ndarray, Parents]:
    """The order and the selected graph within one time step."""
    graph, size = found.outcome.selected[roots:], len(found.order) - roots
    return found.order[roots:] - roots, Padding(size).tidy(
        np.where(graph < roots, size, graph - roots)
    )


def _plan(method: Method, prior: Prior | None, knowledge: Knowledge) -> Plan:
    """The method and the prior, checked and moved from the table's columns to the nodes."""
    ordering = knowledge.ordering
    if prior is not None:
        check_shapes(prior, knowledge.constraints.max_parents)
        prior = relabel_prior(jax.device_get(prior), ordering.columns)
    if isinstance(method, Shotgun) and method.starts is not None:
        method = dataclasses.replace(method, starts=resolve_starts(method.starts, knowledge))
    return Plan(method, prior, ordering.tiers[ordering.columns] if ordering.learned else None)


def _prepared(
    given: Excerpt, n: int | None, wishes: Wishes | None, settings: Settings, drop_missing: bool
) -> Prepared:
    centring = Centring(settings.mean, settings.standardize)
    if wishes is not None:
        return adjust_table(given, wishes, centring, drop_missing, settings.seed)
    if n is None:
        statistics, notes = summarise(given.table, given.columns, *centring, drop_missing)
    else:
        statistics, notes = summarise_covariance(given.table, given.columns, n, *centring)
    return Prepared(statistics, None, Repairs.none(len(given.columns)), None, notes)
