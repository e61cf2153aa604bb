"""Increasing maps from a column's own units to the scale on which it is modelled."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from dagw_jax.gaussian.conditioning import Rows

Values = Float[np.ndarray, "..."]

_LEAST_EXPONENT = 1e-6  # stands in for 0, where the power family is a limit
_FEWEST_KNOTS = 8
_QUADRATURE_NODES = 32


class Log(NamedTuple):
    """The natural logarithm."""

    def forward(self, values: Values) -> Values:
        return np.log(values)

    def inverse(self, values: Values) -> Values:
        return np.exp(values)

    def log_slope(self, values: Values) -> Values:
        return -np.log(values)


class Power(NamedTuple):
    """`sinh(exponent * asinh((x - anchor) / width))`, in units that leave `pivot` and its slope be.

    It is linear within a width of the anchor, and a power of the distance from it further out. So
    an anchor below the values gives Box and Cox's family, one above them its mirror image, and one
    among them draws in both tails. Exponent 1 changes nothing, and 0 is a logarithm. Every number
    has an image, so no new row is out of range. The fields may be arrays, for many columns at once.
    """

    anchor: Any
    width: Any
    exponent: Any
    pivot: Any  # the median, near which the images are in the column's own units

    @property
    def _rate(self) -> Any:
        return np.maximum(abs(self.exponent), _LEAST_EXPONENT)

    def _angle(self, values: Values) -> Values:
        return np.arcsinh((values - self.anchor) / self.width)

    def _bent(self, values: Values) -> Values:
        return self.width * np.sinh(self._rate * self._angle(values)) / self._rate

    def _bent_slope(self, values: Values) -> Values:
        angle = self._angle(values)
        return np.cosh(self._rate * angle) / np.cosh(angle)

    def forward(self, values: Values) -> Values:
        change = self._bent(values) - self._bent(self.pivot)
        return self.pivot + change / self._bent_slope(self.pivot)

    def inverse(self, values: Values) -> Values:
        bent = self._bent(self.pivot) + (values - self.pivot) * self._bent_slope(self.pivot)
        angle = np.arcsinh(self._rate * bent / self.width) / self._rate
        return self.anchor + self.width * np.sinh(angle)

    def log_slope(self, values: Values) -> Values:
        return np.log(self._bent_slope(values) / self._bent_slope(self.pivot))


def normal_scores(column: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """The normal quantile of each cell's rank. Ties share their middle rank, and NaN stays."""
    known = np.sort(column[~np.isnan(column)])
    ranks = (np.searchsorted(known, column, "left") + np.searchsorted(known, column, "right")) / 2
    return np.where(np.isnan(column), np.nan, ndtri(ranks / len(known)))


def _slopes(values: Values, knots: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, Values]:
    segment = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    return segment, (np.diff(images) / np.diff(knots))[segment]


def _broken_line(values: Values, knots: np.ndarray, images: np.ndarray) -> Values:
    segment, slope = _slopes(values, knots, images)
    return images[segment] + slope * (values - knots[segment])


class Ranks(NamedTuple):
    """For new rows, a broken line through some of the fitted cells' normal scores.

    A line through all of them would have a slope, and so a density, that is mostly noise.
    """

    knots: Float[np.ndarray, " knots"]
    scores: Float[np.ndarray, " knots"]

    @classmethod
    def of(cls, column: Float[np.ndarray, " n"]) -> Self:
        """With knots at about even steps of the score. The column must take two values."""
        known = column[~np.isnan(column)]
        values, first = np.unique(known, return_index=True)
        scores = normal_scores(known)[first]
        count = max(round(2 * np.cbrt(len(known))), _FEWEST_KNOTS)
        if len(values) > count:
            steps = np.interp(
                np.linspace(scores[0], scores[-1], count), scores, np.arange(len(scores))
            )
            chosen = np.unique(np.round(steps).astype(int))
            values, scores = values[chosen], scores[chosen]
        return cls(values, scores)

    def forward(self, values: Values) -> Values:
        return _broken_line(values, self.knots, self.scores)

    def inverse(self, values: Values) -> Values:
        return _broken_line(values, self.scores, self.knots)

    def log_slope(self, values: Values) -> Values:
        return np.log(_slopes(values, self.knots, self.scores)[1])


Transform = Log | Power | Ranks
Transforms = Mapping[int, Transform]
"""By column. The others stay as they are."""

KINDS: dict[str, type[Transform]] = {"log": Log, "power": Power, "rank": Ranks}


def kind_of(transform: Transform) -> str:
    """Its name in `KINDS`."""
    return next(name for name, kind in KINDS.items() if isinstance(transform, kind))


def transformed(values: Rows, transforms: Transforms, fitted: bool = False) -> Rows:
    """A copy on the model's scale. The `fitted` rows themselves get their exact normal scores."""
    result = np.array(values)
    for column, transform in transforms.items():
        is_exact = fitted and isinstance(transform, Ranks)
        result[:, column] = (normal_scores if is_exact else transform.forward)(values[:, column])
    return result


def log_jacobians(values: Rows, transforms: Transforms) -> Float[np.ndarray, " n"]:
    """Of each row's known cells."""
    total = np.zeros(len(values))
    for column, transform in transforms.items():
        known = ~np.isnan(values[:, column])
        total[known] += transform.log_slope(values[known, column])
    return total


def moments_in_units(
    transform: Transform, mean: Values, deviation: Values
) -> tuple[Values, Values]:
    """The mean and the standard deviation in the column's units, of cells that are normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    weights = weights / weights.sum()
    values = transform.inverse(mean[..., None] + deviation[..., None] * nodes)
    center = values @ weights
    return center, np.sqrt((values - center[..., None]) ** 2 @ weights)
