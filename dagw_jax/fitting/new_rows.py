"""New rows under a fit's repairs: from the data's units to the model's scale, and back."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from dagw_jax.fitting.prediction import Distances, Predictive
from dagw_jax.gaussian.conditioning import Mask, Rows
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
    ignored: Mask  # the known cells that were too wild to predict from


class NewRows(NamedTuple):
    """The law of a new row in the data's units. It takes `known_values`."""

    predictive: Predictive
    repairs: Repairs
    fitted_rows: int

    def log_density(self, values: Rows) -> Float[np.ndarray, " rows"]:
        """Of each row's known cells.

        Where rows had wild cells or were wild, as large a share of new ones gets heavy tails.
        """
        repairs = self.repairs
        distances = self.predictive.distances(transformed(values, repairs.transforms))
        density = distances.normal()
        if touched := len(np.union1d(repairs.wild_rows, repairs.wild_cells[:, 0])):
            share = touched / (self.fitted_rows + 1)
            density = np.logaddexp(np.log1p(-share) + density, np.log(share) + _student(distances))
        return density + log_jacobians(values, repairs.transforms)

    def _trusted(self, images: Rows) -> Rows:
        """In rows that need filling, cells as wild as the fit's become NaN."""
        if np.isinf(limit := self.repairs.wild_limit):
            return images
        gappy = np.flatnonzero(np.isnan(images).any(axis=1))
        standardised = self.predictive.standardised(images[gappy])
        is_judged = np.pad(self.repairs.is_judged, (0, len(self.repairs.loadings)))
        none = np.zeros(standardised.shape, bool)
        wild, _ = wild_cells(standardised, self.predictive.whitening, is_judged, none, limit)
        images[gappy] = np.where(wild[:, : images.shape[1]], np.nan, images[gappy])
        return images

    def filled(self, values: Rows, with_deviations: bool) -> Filled:
        """In the data's units."""
        transforms, is_missing = self.repairs.transforms, np.isnan(values)
        means = self._trusted(transformed(values, transforms))
        ignored = np.isnan(means) & ~is_missing
        deviations = np.zeros_like(means) if with_deviations or transforms else None
        self.predictive.fill(means, deviations)
        if deviations is not None:
            for column, transform in transforms.items():
                cells = is_missing[:, column], column
                means[cells], deviations[cells] = moments_in_units(
                    transform, means[cells], deviations[cells]
                )
            deviations *= is_missing
        np.copyto(means, values, where=~is_missing)
        return Filled(means, deviations, ignored)
