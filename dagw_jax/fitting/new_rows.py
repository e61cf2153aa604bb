"""New rows under a fit's repairs and design: from the data's units to the model's, and back."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from dagw_jax.fitting.model import Model
from dagw_jax.fitting.prediction import Distances, Predictive
from dagw_jax.fitting.record import Record
from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.gaussian.fixed_effects import Sparse
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.repairs.codes import SMALL_CODE, Codes, distinct_codes, without_codes
from dagw_jax.preparing.repairs.record import Repairs
from dagw_jax.preparing.repairs.transforms import Log, log_jacobians, moments_in_units, transformed
from dagw_jax.preparing.repairs.wild import wild_cells
from dagw_jax.tables.table import Table

_FAR = 10  # standard deviations
_WILD_FREEDOM = 3  # of the t law of a row that has something wild in it


def codes_of_new_rows(repairs: Repairs, mean: np.ndarray, spread: np.ndarray) -> Codes:
    """A column's own codes, and those of other columns where they lie far outside its range."""
    large = [code for code in distinct_codes(repairs.codes) if abs(code) > SMALL_CODE]
    if not large:
        return repairs.codes
    codes = {}
    for column, ends in enumerate(mean[:, None] + spread[:, None] * [-_FAR, _FAR]):
        low, high = (
            repairs.transforms[column].inverse(ends) if column in repairs.transforms else ends
        )
        far = [code for code in large if not low <= code <= high]
        codes[column] = (*repairs.codes.get(column, ()), *far)
    return codes


def known_values(table: Table, repairs: Repairs, codes: Codes) -> Rows:
    """The cells of a table that is aligned with the model, with NaN for the codes."""
    codes = {column: own for column, own in codes.items() if column < table.shape[1]}
    values = without_codes(table.values, codes)
    is_logged = np.array(
        [isinstance(repairs.transforms.get(at), Log) for at in range(table.shape[1])]
    )

    def has_no_log(block: Rows) -> np.ndarray:
        return (without_codes(block, codes) <= 0) & is_logged

    if is_logged.any() and (cells := table.describe(has_no_log)):
        raise ValueError(
            f"The model is of logs, which the values in {cells} do not have. Mark them as missing, "
            "or fit again with the transform 'power'."
        )
    return values


def _student(distances: Distances) -> Float[np.ndarray, " rows"]:
    """The log density of the t law with the same centre and scale."""
    squares, log_determinant, counts = distances
    shape = (_WILD_FREEDOM + counts) / 2
    constant = (
        gammaln(shape) - gammaln(_WILD_FREEDOM / 2) - counts / 2 * np.log(_WILD_FREEDOM * np.pi)
    )
    return constant - log_determinant / 2 - shape * np.log1p(squares / _WILD_FREEDOM)


class Filled(NamedTuple):
    """Rows with the conditional mean for each NaN."""

    values: Rows
    deviations: Rows | None  # zero where a cell was known


class Setting(NamedTuple):
    """What a design does to each of some rows, on the model's scale."""

    offsets: Rows
    widths: Float[np.ndarray, "rows 1"]  # above 1 for the doubt about the offsets
    is_set: Mask | None = None


def setting_at(record: Record, subjects: np.ndarray, covariates: Sparse) -> Setting:
    """For rows in which nothing is set."""
    circumstances, statistics = record.circumstances, record.statistics
    assert circumstances is not None
    spread = statistics.spread[np.argsort(record.columns)]
    # The doubt about one common mean is neglected, as it is without a design.
    doubt = circumstances.leverage.at(subjects, covariates) - 1 / statistics.count
    offsets = circumstances.effects.at(subjects, covariates) * spread
    return Setting(offsets, np.sqrt(1 + np.maximum(doubt, 0))[:, None])


def setting_of(record: Record, study: Study) -> Setting:
    """For a study's rows."""
    assert record.circumstances is not None
    covariates = record.circumstances.covariates_of(study)
    setting = setting_at(record, study.regressors.subjects, covariates)
    if study.is_set is None:
        return setting
    return setting._replace(is_set=np.pad(study.is_set, ((0, 0), (0, record.roots))))


class _Alike(NamedTuple):
    """Rows in which the same variables are set."""

    rows: Int[np.ndarray, " rows"] | slice
    predictive: Predictive
    is_set: Bool[np.ndarray, " p"]


class NewRows:
    """The law of a new row in the data's units. It takes `known_values`."""

    def __init__(self, model: Model) -> None:
        self._model, self._repairs = model, model.record.repairs
        self._mean = model.data.location[model.node]

    def _alike(self, setting: Setting | None) -> Iterator[_Alike]:
        if setting is None or setting.is_set is None:
            yield _Alike(slice(None), self._model.undisturbed, np.zeros(self._model.size, bool))
            return
        patterns, which = np.unique(
            np.packbits(setting.is_set, axis=1), axis=0, return_inverse=True
        )
        for rows in (np.flatnonzero(which.ravel() == number) for number in range(len(patterns))):
            is_set = setting.is_set[rows[0]]
            yield _Alike(rows, self._model.predictive(is_set), is_set)

    def _as_usual(self, images: Rows, setting: Setting | None) -> Rows:
        """As they would be in the circumstances of the fit's mean."""
        if setting is None:
            return images
        return self._mean + (images - setting.offsets - self._mean) / setting.widths

    def _log_law(self, predictive: Predictive, images: Rows) -> Float[np.ndarray, " rows"]:
        """Where rows had wild cells or were wild, as large a share of new ones gets heavy tails."""
        repairs, distances = self._repairs, predictive.distances(images)
        if not (touched := len(np.union1d(repairs.wild_rows, repairs.wild_cells[:, 0]))):
            return distances.normal()
        rows = self._model.data.count + len(repairs.wild_rows)
        share = min(touched, rows) / (rows + 1)
        return np.logaddexp(
            np.log1p(-share) + distances.normal(), np.log(share) + _student(distances)
        )

    def log_density(self, values: Rows, setting: Setting | None) -> Float[np.ndarray, " rows"]:
        """Of each row's known cells, given its past and those that were set."""
        images = self._as_usual(transformed(values, self._repairs.transforms), setting)
        is_past = self._model.node < self._model.record.roots
        density, explained = np.zeros(len(values)), values.copy()
        for rows, predictive, is_set in self._alike(setting):
            density[rows] = self._log_law(predictive, images[rows])
            if (is_given := is_past | is_set).any():
                density[rows] -= self._log_law(predictive, np.where(is_given, images[rows], np.nan))
                explained[rows] = np.where(is_given, np.nan, values[rows])
        if setting is not None:
            density -= np.sum(~np.isnan(explained), axis=1) * np.log(setting.widths[:, 0])
        return density + log_jacobians(explained, self._repairs.transforms)

    def wild(self, values: Rows, setting: Setting | None, among: Bool[np.ndarray, " rows"]) -> Mask:
        """In the rows `among` them, the cells that are as wild as the fit would have set aside."""
        found = np.zeros(values.shape, bool)
        if np.isinf(limit := self._repairs.wild_limit):
            return found
        images = self._as_usual(transformed(values, self._repairs.transforms), setting)
        for alike in self._alike(setting):
            rows = np.arange(len(values))[alike.rows][among[alike.rows]]
            standardised = alike.predictive.standardised(images[rows])
            is_judged = np.pad(
                self._repairs.is_judged & ~alike.is_set, (0, len(self._repairs.loadings))
            )
            none = np.zeros(standardised.shape, bool)
            wild, _ = wild_cells(standardised, alike.predictive.whitening, is_judged, none, limit)
            found[rows] = wild[:, : values.shape[1]]
        return found

    def _on_model_scale(
        self, images: Rows, setting: Setting | None, with_deviations: bool
    ) -> Filled:
        """`filled`, from and to the transformed scale."""
        means = np.array(self._as_usual(images, setting))
        deviations = np.zeros_like(means) if with_deviations else None
        for alike in self._alike(setting):
            rows = alike.rows
            part = np.array(means[rows])
            of_part = None if deviations is None else np.zeros_like(part)
            alike.predictive.fill(part, of_part)
            means[rows] = part
            if deviations is not None:
                deviations[rows] = of_part
        if setting is not None:
            means = self._mean + setting.offsets + (means - self._mean) * setting.widths
            deviations = None if deviations is None else deviations * setting.widths
        return Filled(means, deviations)

    def filled(self, values: Rows, setting: Setting | None, with_deviations: bool) -> Filled:
        """In the data's units."""
        transforms, is_missing = self._repairs.transforms, np.isnan(values)
        means, deviations = self._on_model_scale(
            transformed(values, transforms), setting, with_deviations or bool(transforms)
        )
        if deviations is not None:
            for column, transform in transforms.items():
                cells = is_missing[:, column], column
                means[cells], deviations[cells] = moments_in_units(
                    transform, means[cells], deviations[cells]
                )
            deviations *= is_missing
        np.copyto(means, values, where=~is_missing)
        return Filled(means, deviations)
