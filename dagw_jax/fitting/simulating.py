"""New rows and futures. Each has a graph and parameters of its own, drawn from the posterior."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax._numerics import listing
from dagw_jax._streams import generator
from dagw_jax.fitting.averaging import Equation
from dagw_jax.fitting.model import Model
from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.gaussian.fixed_effects import Sparse
from dagw_jax.preparing.design.coding import Coding
from dagw_jax.preparing.design.terms import level_numbers, term_columns
from dagw_jax.preparing.repairs.transforms import Log
from dagw_jax.tables.asides import aside_of_column
from dagw_jax.tables.names import check_distinct, name_of
from dagw_jax.tables.table import Aside

ByNode = Float[np.ndarray, "p draws"]
"""Standardised values."""


class Surroundings(NamedTuple):
    """What one row's subject and covariates do."""

    offsets: Float[np.ndarray, " p"]  # standardised, by node
    leverage: float


def surroundings(model: Model, subject: int | None, covariates: np.ndarray) -> Surroundings:
    """Without a subject, those of an average one."""
    record = model.record
    if (circumstances := record.circumstances) is None:
        has_mean = record.settings.mean == "unknown"
        return Surroundings(np.zeros(model.size), has_mean / model.data.count)
    effects, leverage = circumstances.effects, circumstances.leverage
    if subject is None:
        change = covariates - circumstances.usual
        contrast = Sparse(np.append(np.zeros(len(effects.levels)), change)[None])
        doubt = 1 / model.data.count + leverage.of(contrast)[0]
        return Surroundings((change @ effects.slopes)[record.columns], float(doubt))
    row = np.array([subject]), covariates[None]
    return Surroundings(effects.at(*row)[0, record.columns], float(leverage.at(*row)[0]))


def _chosen_covariates(
    coding: Coding, asides: Mapping[str, Aside], usual: Float[np.ndarray, " q"]
) -> Float[np.ndarray, " q"]:
    """A row's own regressors: the `usual` ones, but for those of these columns of one cell."""
    own = np.array(usual)
    for term, span in zip(coding.covariates, coding.spans):
        if term.name in asides:
            own[span] = term_columns(term, coding.as_covariate(asides[term.name])).toarray()[0]
    if coding.seasons.periods and coding.time is not None and coding.time.name in asides:
        times = coding.time.read(asides[coding.time.name]).values
        own[-coding.seasons.width :] = coding.seasons.at(times)[0]
    return own


def _chosen_surroundings(model: Model, do: Mapping[Any, Any]) -> Surroundings:
    """With the covariates and the subject that `do` names."""
    coding, circumstances = model.record.coding, model.record.circumstances
    asides = {name: aside_of_column(name, [value]) for name, value in do.items()}
    if odd := [name for name, value in do.items() if np.ndim(value) or asides[name].is_missing[0]]:
        raise ValueError(f"do must give {listing(odd)} one value, for all rows.")
    if circumstances is None:
        return surroundings(model, None, np.zeros(0))
    subject, covariates = None, circumstances.usual
    if coding.subject is not None and coding.subject.name in asides:
        subject = int(level_numbers(coding.subject, asides[coding.subject.name], True)[0])
        covariates = circumstances.leverage.subjects.centres[subject]
    own = _chosen_covariates(coding, asides, covariates[: coding.width])
    of_past = (own - covariates[: coding.width]) @ circumstances.expected_past.slopes
    covariates = np.append(own, covariates[coding.width :] + of_past)
    subjects = np.array([] if subject is None else [subject], int)
    circumstances.refuse_unfitted(subjects, Sparse(own[None]))
    return surroundings(model, subject, covariates)


def standardised(model: Model, column: int, values: np.ndarray) -> np.ndarray:
    """A column's values, from the data's units."""
    node, transform = model.node[column], model.record.repairs.transforms.get(column)
    images = values if transform is None else transform.forward(values)
    return (images - model.data.location[node]) / model.data.spread[node]


def in_units(model: Model, values: ByNode) -> Rows:
    """The draws as rows, in column order."""
    rows = (model.data.location[:, None] + model.data.spread[:, None] * values)[model.node].T
    for column, transform in model.record.repairs.transforms.items():
        rows[:, column] = transform.inverse(rows[:, column])
    return rows


def set_values(
    model: Model, do: Mapping[Any, Any], length: int, unit: str
) -> dict[int, np.ndarray]:
    """The `length` values of each column that `do` sets. `unit` says what they are for."""
    record = model.record
    columns = record.header.locate(list(do), "do").tolist()
    check_distinct([record.names[column] for column in columns], "do")
    found = {}
    for column, value in zip(columns, do.values()):
        name = record.names[column]
        if isinstance(value, str) and value in (levels := list(record.header.levels.get(name, ()))):
            value = levels.index(value)
        try:
            found[column] = np.broadcast_to(np.asarray(value, float), length)
        except (TypeError, ValueError):
            found[column] = np.array([np.nan])
        if not np.isfinite(found[column]).all():
            raise ValueError(f"do must give {name!r} a finite number, or one for each {unit}.")
        if isinstance(record.repairs.transforms.get(column), Log) and np.any(found[column] <= 0):
            raise ValueError(f"The model is of the logs of {name!r}. Set it to a positive value.")
    return found


def as_mapping(do: Any) -> Mapping[Any, Any]:
    """The argument with that name."""
    if do is not None and not hasattr(do, "items"):
        raise ValueError("do must be a dict from variables to their values, such as {'dose': 2.0}.")
    return {} if do is None else dict(do.items())


def means_with_factors(
    model: Model, offsets: np.ndarray, factors: Float[np.ndarray, "k draws"]
) -> ByNode:
    """What the nodes would be without any noise."""
    return offsets[:, None] + model.record.repairs.loadings[:, model.record.columns].T @ factors


def propagated(
    means: ByNode,
    past: Float[np.ndarray, "roots draws"],
    equations: Iterable[Equation],
    noise: Float[np.ndarray, "present draws"],
    fixed: Mapping[int, np.ndarray],
) -> ByNode:
    """Each present node from its parents and its standard noise, unless it is `fixed`."""
    gaps = np.zeros((len(means) + 1, means.shape[1]))  # from the means; the last is the padding's
    gaps[: len(past)] = past - means[: len(past)]
    for node, values in fixed.items():
        gaps[node] = values - means[node]
    is_fixed = np.isin(np.arange(len(means)), list(fixed))
    for equation in equations:
        child, draw = equation.cells
        caused = equation.fitted(gaps) + equation.deviation * noise[child - len(past), draw]
        gaps[child, draw] = np.where(is_fixed[child], gaps[child, draw], caused)
    return means + gaps[:-1]


def sample_rows(model: Model, count: int, seed: int, do: Any) -> Rows:
    """`Fit.sample`."""
    record, rng, do = model.record, generator(seed), as_mapping(do)
    terms = {term.name for term in record.coding.terms}
    if record.coding.seasons.periods and record.coding.time is not None:
        terms.add(record.coding.time.name)
    around = _chosen_surroundings(
        model, {name_of(key): do[key] for key in do if name_of(key) in terms}
    )
    chosen = set_values(
        model, {key: do[key] for key in do if name_of(key) not in terms}, count, "row"
    )
    past_root = np.linalg.cholesky(model.past_covariance)
    rows = np.empty((count, model.size))
    most = model.averaged.draws_at_once
    for first in range(0, count, most):
        block, length = slice(first, first + most), min(most, count - first)
        factors = rng.standard_normal((len(record.repairs.loadings), length))
        means = means_with_factors(model, around.offsets, factors)
        noise = rng.standard_normal(means.shape) * np.sqrt(1 + around.leverage)
        past = means[: record.roots] + past_root @ noise[: record.roots]
        equations = model.averaged.equations(record.roots, length, rng)
        fixed = {
            model.node[at]: standardised(model, at, values[block]) for at, values in chosen.items()
        }
        rows[block] = in_units(
            model, propagated(means, past, equations, noise[record.roots :], fixed)
        )
    for column, values in chosen.items():
        rows[:, column] = values  # free of rounding
    return rows
