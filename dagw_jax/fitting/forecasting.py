"""A series continued, along many paths that each keep one draw of the graph and its parameters."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float

from dagw_jax._numerics import listing
from dagw_jax._streams import generator
from dagw_jax.fitting import simulating
from dagw_jax.fitting.averaging import Equation
from dagw_jax.fitting.circumstances import LONGEST_ENDING, Circumstances, Ending, ending_of
from dagw_jax.fitting.model import Model
from dagw_jax.fitting.new_data import UNTIMED_SEASONS, NewData, new_data, require_columns
from dagw_jax.fitting.outliers import wild_cells_of
from dagw_jax.fitting.simulating import ByNode
from dagw_jax.fitting.stationary import next_past
from dagw_jax.gaussian.fixed_effects import Sparse
from dagw_jax.preparing.design.coding import (
    Coding,
    calendar_times,
    covariate_rows,
    refuse_incomplete,
)
from dagw_jax.preparing.repairs.transforms import transformed
from dagw_jax.tables.names import Header
from dagw_jax.tables.reading import aligned_source, new_source
from dagw_jax.tables.table import Table


class Forecast(NamedTuple):
    """A row for each step ahead, and a column for each variable of the table, in its units."""

    mean: Float[np.ndarray, "steps present"]
    lower: Float[np.ndarray, "steps present"]
    upper: Float[np.ndarray, "steps present"]


class Request(NamedTuple):
    """The arguments of `Fit.forecast` with these names."""

    data: Any
    steps: int | None
    level: float
    future: Any
    do: Any
    draws: int
    seed: int


def _new_ending(model: Model, circumstances: Circumstances, data: NewData) -> Ending | None:
    """That of new rows, which reaches back beyond any wild cells."""
    table, values, study, _ = data
    if not len(values):
        raise ValueError("The data have no row to go on from. Give at least one.")
    if study is None or not study.lags:
        raise ValueError("A forecast goes on from a series. Give it without columns of the past.")
    coding, size = circumstances.coding, table.shape[1]
    if coding.seasons.periods and coding.time is None:
        warnings.warn(UNTIMED_SEASONS, stacklevel=5)
    is_recent = np.zeros(values.shape, bool)
    is_recent[study.sequence[-LONGEST_ENDING:]] = True
    values = np.where(wild_cells_of(model, data, is_recent), np.nan, values)
    return ending_of(circumstances, values[:, :size], study, calendar_times(table, coding))


def _ending(model: Model, circumstances: Circumstances, data: Any) -> Ending:
    record, ending = model.record, circumstances.ending
    if isinstance(data, int | np.integer):
        raise ValueError(f"The first argument is the series so far. Write forecast(steps={data}).")
    if data is not None:
        ending = _new_ending(model, circumstances, new_data(record, data, with_design=False))
    if ending is None:
        subject = circumstances.coding.subject
        whose = f" of one {subject.name!r}" if subject else ""
        raise ValueError(
            f"A forecast goes on from one series. Give the rows{whose} as data, with all of the "
            "design's cells."
        )
    return ending


def _steps_of(do: Any) -> int:
    return max([1, *map(np.size, simulating.as_mapping(do).values())])


def _future_table(coding: Coding, request: Request) -> Table:
    """The covariates of the steps ahead, and their times if the model has seasons and they do."""
    names = [term.name for term in coding.covariates]
    wanted = names + ([coding.time.name] if coding.seasons.periods and coding.time else [])
    if not wanted:
        raise ValueError(
            "future gives covariates, and this model has none. To set variables, use do."
        )
    source = new_source(request.future, Header(()))
    if not source.header.named:
        raise ValueError(f"future must be a frame or a dict with the columns {listing(wanted)}.")
    table = aligned_source(source, Header(()), list(dict.fromkeys(wanted)))
    require_columns(table, names or wanted, "which future must give for each step")
    refuse_incomplete(table, coding._replace(subject=None), "Fill them in.")
    if request.steps not in (None, table.shape[0]) or not table.shape[0]:
        raise ValueError(f"future has {table.shape[0]} rows. Give it one for each step.")
    return table


def _own_covariates(
    circumstances: Circumstances, ending: Ending, request: Request
) -> Float[np.ndarray, "steps own"]:
    """The regressors of each step ahead, without those of its past."""
    coding = circumstances.coding
    table = None if request.future is None else _future_table(coding, request)
    steps = table.shape[0] if table else request.steps or _steps_of(request.do)
    times = ending.time + coding.seasons.step * np.arange(1, steps + 1)
    if table is not None:
        if coding.time is not None and coding.time.name in table.asides:
            times = calendar_times(table, coding)
        return covariate_rows(coding, table.asides, times).toarray()
    if circumstances.have_varied:
        names = [term.name for term in coding.covariates]
        raise ValueError(
            f"The covariates change with time. Give {listing(names)} for each step "
            "ahead, as the table `future`."
        )
    unchanged = ending.covariates[-1, : coding.width - coding.seasons.width]
    return np.hstack([np.tile(unchanged, (steps, 1)), coding.seasons.at(times)])


def _with_past_covariates(
    coding: Coding, ending: Ending, own: Float[np.ndarray, "steps own"]
) -> Float[np.ndarray, "steps q"]:
    """Each step's lagged covariates are the last step's, moved back by one."""
    rows, lagged = [ending.covariates[-1]], coding.lagged_columns
    for covariates in own:
        past = np.append(rows[-1][lagged], rows[-1][coding.width :])
        rows.append(np.append(covariates, past[: len(lagged) * coding.lags]))
    return np.array(rows[1:])


class _Paths:
    """Pairs of paths with opposite noise, which cancels in their mean."""

    def __init__(self, model: Model, subject: int, pairs: int, seed: int) -> None:
        self.model, self.subject, self.pairs = model, subject, pairs
        self.rng, record = generator(seed), model.record
        drawn = model.averaged.equations(record.roots, pairs, self.rng)
        self.equations = [
            Equation(*(np.concatenate([part, part]) for part in one)) for one in drawn
        ]
        # Those of the fitted means are the same at every step.
        self.level_errors = self._noise(len(self.equations))

    def _noise(self, count: int) -> Float[np.ndarray, "count draws"]:
        noise = self.rng.standard_normal((count, self.pairs))
        return np.hstack([noise, -noise])

    def after(
        self, row: ByNode | None, covariates: np.ndarray, fixed: Mapping[int, np.ndarray]
    ) -> ByNode:
        """The next row of each path; with no `row`, one after any past."""
        model, record = self.model, self.model.record
        around = simulating.surroundings(model, self.subject, covariates)
        factors = self._noise(len(record.repairs.loadings))
        means = simulating.means_with_factors(model, around.offsets, factors)
        if row is None:
            spread = np.linalg.cholesky(model.past_covariance)
            past = means[: record.roots] + spread @ self._noise(record.roots)
        else:
            past = _one_step_later(model, row)
        noise = self._noise(len(self.equations)) + np.sqrt(around.leverage) * self.level_errors
        return simulating.propagated(means, past, self.equations, noise, fixed)


def _one_step_later(model: Model, row: ByNode) -> Float[np.ndarray, "roots draws"]:
    """The past of the row that follows."""
    data, later = model.data, next_past(model.record.columns, model.record.roots)
    images = data.location[later, None] + data.spread[later, None] * row[later]
    return (images - data.location[: len(later), None]) / data.spread[: len(later), None]


def _joint_whitening(model: Model, count: int) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """Of `count` rows that follow each other, and the number in it of each one's nodes."""
    record, whitening = model.record, model.undisturbed.whitening
    roots, width = record.roots, whitening.shape[0]
    by_node = whitening[np.append(record.columns, np.arange(model.size, width))]  # factors last
    numbers = np.arange(count * width).reshape(count, width)
    for row in range(1, count):
        numbers[row, :roots] = numbers[row - 1, next_past(record.columns, roots)]
    numbers = np.unique(numbers, return_inverse=True)[1].reshape(count, width)
    placing = scipy.sparse.eye_array(numbers.max() + 1, format="csc")
    parts = [placing[:, numbers[0]] @ by_node]
    parts += [placing[:, own] @ by_node[:, roots:] for own in numbers[1:]]
    return scipy.sparse.hstack(parts, "csr"), numbers[:, : model.size]


def _last_row(paths: _Paths, ending: Ending) -> ByNode:
    """Paths are drawn freely, and then moved onto the known cells (Matheron's rule)."""
    from scipy.sparse.linalg import splu  # it is slow to import

    model, record = paths.model, paths.model.record
    images = transformed(ending.values, record.repairs.transforms)[:, record.columns]
    known = ((images - model.data.location) / model.data.spread)[:, :, None]
    has_gaps = np.isnan(known[0]).any()
    drawn = [paths.after(None, ending.covariates[0], {}) if has_gaps else known[0]]
    for covariates in ending.covariates[1:]:
        drawn.append(paths.after(drawn[-1], covariates, {}))
    if not np.isnan(known[-1]).any():
        return known[-1]

    joint, numbers = _joint_whitening(model, len(drawn))
    moves = np.full((joint.shape[0], 2 * paths.pairs), np.nan)
    for own, cells, row in zip(numbers, known, drawn):
        moves[own] = cells - row
    is_unknown = np.isnan(moves[:, 0])
    part, errors = joint[is_unknown], joint[~is_unknown].T @ moves[~is_unknown]
    moves[is_unknown] = -splu((part @ part.T).tocsc()).solve(part @ errors)
    return drawn[-1] + moves[numbers[-1]]


def forecast_series(model: Model, request: Request) -> Forecast:
    """`Fit.forecast`."""
    record, circumstances = model.record, model.record.circumstances
    if circumstances is None or not record.roots:
        raise ValueError(
            "Only a model with lags can forecast. Fit with design=Design(time=..., lags=1)."
        )
    ending = _ending(model, circumstances, request.data)
    own = _own_covariates(circumstances, ending, request)
    circumstances.refuse_unfitted(np.array([ending.subject]), Sparse(own))
    covariates = _with_past_covariates(circumstances.coding, ending, own)
    size, steps = len(record.present.names), len(covariates)
    chosen = simulating.set_values(model, simulating.as_mapping(request.do), steps, "step")
    if any(column >= size for column in chosen):
        raise ValueError("do cannot set the past of a forecast. Change it in the data.")

    paths = _Paths(model, ending.subject, -(-request.draws // 2), request.seed)
    row = _last_row(paths, ending)
    found, tails = [], [(1 - request.level) / 2, (1 + request.level) / 2]
    for step in range(steps):
        fixed = {
            model.node[at]: simulating.standardised(model, at, values[step])
            for at, values in chosen.items()
        }
        row = paths.after(row, covariates[step], fixed)
        with np.errstate(over="ignore"):
            cells = simulating.in_units(model, row)[:, :size]
        if not np.isfinite(cells).all():
            raise ValueError(
                f"Some paths grow beyond any number by step {step + 1}. Forecast fewer steps, or "
                "fit the changes of a series that grows."
            )
        found.append([cells.mean(axis=0), *np.quantile(cells, tails, axis=0)])
    return Forecast(*np.swapaxes(found, 0, 1))
