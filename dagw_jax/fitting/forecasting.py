"""A series continued, along many paths that each keep one draw of the graph and its parameters."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax._numerics import listing
from dagw_jax.fitting import simulating
from dagw_jax.fitting.averaging import Equation
from dagw_jax.fitting.circumstances import Circumstances, Ending, ending_of
from dagw_jax.fitting.model import Model
from dagw_jax.fitting.new_data import new_data, require_columns
from dagw_jax.fitting.new_rows import NewRows, setting_at
from dagw_jax.fitting.simulating import ByNode
from dagw_jax.preparing.design.coding import covariate_rows, refuse_incomplete
from dagw_jax.preparing.repairs.transforms import transformed
from dagw_jax.tables.names import Header
from dagw_jax.tables.reading import aligned_source, new_source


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


def _ending(model: Model, circumstances: Circumstances, data: Any) -> Ending:
    record, ending = model.record, circumstances.ending
    if isinstance(data, int | np.integer):
        raise ValueError(f"The first argument is the series so far. Write forecast(steps={data}).")
    if data is not None:
        table, values, study, _ = new_data(record, data)
        if not len(values):
            raise ValueError("The data have no row to go on from. Give at least one.")
        if study is None or not study.lags:
            raise ValueError(
                "A forecast goes on from a series. Give it without columns of the past."
            )
        ending = ending_of(values[:, : len(record.present.names)], study)
    if ending is None:
        subject = circumstances.coding.subject and circumstances.coding.subject.name
        raise ValueError(
            f"A forecast goes on from one series. Give the rows of one {subject!r} as data."
        )
    return ending


def _future_covariates(
    circumstances: Circumstances, ending: Ending, request: Request
) -> np.ndarray:
    coding = circumstances.coding._replace(subject=None)
    names = [term.name for term in coding.covariates]
    if request.future is None:
        if not ending.is_steady:
            raise ValueError(
                f"The covariates change along this series. Give {listing(names)} for each step "
                "ahead, as the table `future`."
            )
        return np.tile(ending.covariates, (request.steps or 1, 1))
    if not names:
        raise ValueError(
            "future gives covariates, and this model has none. To set variables, use do."
        )
    table = aligned_source(new_source(request.future, Header(())), Header(()), names)
    require_columns(table, names, "which future must give for each step")
    refuse_incomplete(table, coding, "Fill them in.")
    if request.steps not in (None, table.shape[0]) or not table.shape[0]:
        raise ValueError(f"future has {table.shape[0]} rows. Give it one for each step.")
    return covariate_rows(coding, table.asides, table.shape[0])


def _paired(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Standard noise for pairs of paths. Opposite noise cancels in the mean."""
    noise = rng.standard_normal(shape)
    return np.hstack([noise, -noise])


def _last_row(model: Model, ending: Ending, pairs: int, rng: np.random.Generator) -> ByNode:
    """With a draw for each unknown cell, by itself."""
    record = model.record
    setting = setting_at(record, np.array([ending.subject]), ending.covariates[None])
    images = transformed(ending.values[None], record.repairs.transforms)
    means, deviations, ignored = NewRows(model).on_model_scale(images, setting, True)
    assert deviations is not None
    if ignored.any():  # a forecast takes the series as it is
        means, deviations = np.where(ignored, images, means), deviations * ~ignored
    noise = _paired((model.size, pairs), rng)
    drawn = means[0, record.columns, None] + deviations[0, record.columns, None] * noise
    return (drawn - model.data.location[:, None]) / model.data.spread[:, None]


def _one_step_later(model: Model, row: ByNode) -> Float[np.ndarray, "roots draws"]:
    """The past of the row that follows."""
    columns = model.record.columns[: model.record.roots]
    later = model.node[columns - len(model.record.present.names)]
    data = model.data
    images = data.location[later, None] + data.spread[later, None] * row[later]
    return (images - data.location[: len(later), None]) / data.spread[: len(later), None]


def forecast_series(model: Model, request: Request) -> Forecast:
    """`Fit.forecast`."""
    record, circumstances = model.record, model.record.circumstances
    if circumstances is None or not record.roots:
        raise ValueError(
            "Only a model with lags can forecast. Fit with design=Design(time=..., lags=1)."
        )
    ending = _ending(model, circumstances, request.data)
    covariates = _future_covariates(circumstances, ending, request)
    size, steps, pairs = len(record.present.names), len(covariates), -(-request.draws // 2)
    chosen = simulating.set_values(model, simulating.as_mapping(request.do), steps, "step")
    if any(column >= size for column in chosen):
        raise ValueError("do cannot set the past of a forecast. Change it in the data.")

    rng = np.random.default_rng(request.seed)
    drawn = (model.averaged.drawn(node, pairs, rng) for node in range(record.roots, model.size))
    equations = [Equation(*(np.concatenate([part, part]) for part in one)) for one in drawn]
    level_errors = _paired((size, pairs), rng)  # of the fitted means, so the same at every step
    row, found = _last_row(model, ending, pairs, rng), []
    for step in range(steps):
        around = simulating.surroundings(model, ending.subject, covariates[step])
        factors = _paired((len(record.repairs.loadings), pairs), rng)
        means = simulating.means_with_factors(model, around.offsets, factors)
        noise = _paired((size, pairs), rng) + np.sqrt(around.leverage) * level_errors
        fixed = {
            model.node[at]: simulating.standardised(model, at, values[step])
            for at, values in chosen.items()
        }
        row = simulating.propagated(means, _one_step_later(model, row), equations, noise, fixed)
        with np.errstate(over="ignore"):
            paths = simulating.in_units(model, row)[:, :size]
        if not np.isfinite(paths).all():
            raise ValueError(
                f"Some paths grow beyond any number by step {step + 1}. Forecast fewer steps, or "
                "fit the changes of a series that grows."
            )
        tails = [(1 - request.level) / 2, (1 + request.level) / 2]
        found.append([paths.mean(axis=0), *np.quantile(paths, tails, axis=0)])
    return Forecast(*np.swapaxes(found, 0, 1))
