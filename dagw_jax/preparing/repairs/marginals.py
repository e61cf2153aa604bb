"""Each column's distribution by itself, in measures that a few wild cells do not move."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtr, ndtri

from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.preparing.repairs.discoveries import once_sure

MEDIAN_DEVIATION = 0.6745  # of a standard normal
FEWEST_JUDGED = 20  # cells; the shape of a shorter column cannot be told

_LEVELS = np.linspace(0.05, 0.95, 19)  # of the quantiles that a shape is read from
_NORMAL = ndtri(_LEVELS)
_HERMITE = np.polynomial.hermite_e.hermevander(_NORMAL, 3)
# Smaller coefficients do a graph no harm. They are about those of a skewness of 0.6, and of
# Student's t with five degrees of freedom.
_LEAST_SKEW, _LEAST_TAILS = 0.1, 0.05
_NEEDLESS_SHARE = 0.2  # of the columns that get a first power; tuning takes those back
_SHORT, _ROWS_PER_COLUMN = 300, 5
_FEW_VALUES = 7
_TIED_SHARE = 0.2  # of a column's cells at one value
_COMMON_SHARE, _COMMON_COUNT = 0.05, 10  # of a column's cells, at a level that is never wild
_CORE = 3.0  # standard deviations, beyond which a cell does not count for its column's spread
_CORE_SPREAD = 0.9866  # of a standard normal within that
_QUARTILE_RANGE = 1.349  # of a standard normal


class Shapes(NamedTuple):
    """How each column's quantiles bend against the normal's."""

    skew: Float[np.ndarray, " p"]  # the second Hermite coefficient over the slope
    p_value: Float[np.ndarray, " p"]  # of skew or heavy tails; 1 where both are harmless
    is_skewed: Bool[np.ndarray, " p"]  # more than heavy-tailed


def is_short_and_wide(table: Rows) -> bool:
    """Whether the extremes of two columns often share a row by chance, and so make a false edge.

    Such a table gains by taming even real extremes, and has too few rows to show a slight bend.
    """
    return len(table) < min(_SHORT, _ROWS_PER_COLUMN * table.shape[1])


def misshapen(shapes: Shapes) -> Bool[np.ndarray, " p"]:
    """The columns that are skewed or heavy-tailed."""
    return once_sure(shapes.p_value, _NEEDLESS_SHARE)


class Marginals:
    """The sorted columns of a table, in which NaN cells do not count."""

    def __init__(self, values: Rows) -> None:
        self.ordered = np.sort(values, axis=0)
        self.counts = np.sum(~np.isnan(values), axis=0)

    def quantiles(self, levels: Float[np.ndarray, " levels"]) -> Float[np.ndarray, "levels p"]:
        """Of each column."""
        last = np.maximum(self.counts - 1, 0)
        position = np.clip(levels[:, None] * self.counts - 0.5, 0, last)
        below = position.astype(int)
        low = np.take_along_axis(self.ordered, below, axis=0)
        high = np.take_along_axis(self.ordered, np.minimum(below + 1, last), axis=0)
        return low + (position - below) * (high - low)

    @cached_property
    def _repeats(self) -> Bool[np.ndarray, "gaps p"]:
        return self.ordered[1:] == self.ordered[:-1]

    @cached_property
    def distinct(self) -> Int[np.ndarray, " p"]:
        """How many values each column takes."""
        return self.counts - self._repeats.sum(axis=0)

    @cached_property
    def commonest_share(self) -> Float[np.ndarray, " p"]:
        """Of each column's cells, at its commonest value."""
        longest = np.ones(len(self.counts))
        tied = np.flatnonzero(self.distinct < self.counts)
        place = np.arange(1, len(self.ordered))[:, None]
        run_start = np.maximum.accumulate(np.where(self._repeats[:, tied], 0, place), axis=0)
        longest[tied] += (place - run_start).max(axis=0, initial=0)
        return longest / np.maximum(self.counts, 1)

    @cached_property
    def is_discrete(self) -> Bool[np.ndarray, " p"]:
        """Whether a column has few values, or many cells at one."""
        return (self.distinct <= _FEW_VALUES) | (self.commonest_share > _TIED_SHARE)

    @cached_property
    def is_judged(self) -> Bool[np.ndarray, " p"]:
        """Whether a column has enough different cells for any to be called wild."""
        return (self.counts >= FEWEST_JUDGED) & ~self.is_discrete

    def is_common(self, values: Rows) -> Mask:
        """Whether each of these cells is at a level that many rows of its column have."""
        found = np.zeros(values.shape, bool)
        for column in np.flatnonzero(self.commonest_share >= _COMMON_SHARE):
            levels, counts = np.unique(self.ordered[:, column], return_counts=True)
            is_level = counts >= max(_COMMON_SHARE * self.counts[column], _COMMON_COUNT)
            found[:, column] = np.isin(values[:, column], levels[is_level])
        return found

    def shapes(self) -> Shapes:
        """Generalised least squares of the quantiles on the normal's, to the third degree."""
        density = np.exp(-(_NORMAL**2) / 2) / np.sqrt(2 * np.pi)
        bridge = np.minimum.outer(_LEVELS, _LEVELS) - np.outer(_LEVELS, _LEVELS)
        weighted = np.linalg.solve(bridge / np.outer(density, density), _HERMITE).T
        covariance = np.linalg.inv(weighted @ _HERMITE)

        quantiles = self.quantiles(_LEVELS)
        quantiles = quantiles - quantiles[len(_LEVELS) // 2]
        slope = _NORMAL @ quantiles / (_NORMAL @ _NORMAL)
        bends = (covariance @ weighted @ quantiles)[2:] / np.where(slope > 0, slope, np.inf)
        skew, tails = np.nan_to_num(bends)
        errors = np.sqrt(np.diagonal(covariance)[2:, None] / np.maximum(self.counts, 1))
        of_skew = np.where(abs(skew) > _LEAST_SKEW, 2 * ndtr(-abs(skew) / errors[0]), 1)
        of_tails = np.where((tails > _LEAST_TAILS) & self.is_judged, ndtr(-tails / errors[1]), 1)
        p_value = np.minimum(2 * np.minimum(of_skew, of_tails), 1)
        has_shape = (self.counts >= FEWEST_JUDGED) & (self.distinct > 2)
        return Shapes(skew, np.where(has_shape, p_value, 1), of_skew <= of_tails)

    def core(self, trims: bool) -> tuple[Float[np.ndarray, " p"], Float[np.ndarray, " p"]]:
        """The mean and the standard deviation of each column; if it `trims`, without far cells."""
        is_trimmed = self.is_judged & trims
        low, center, high = self.quantiles(np.array([0.25, 0.5, 0.75]))
        reach = np.where(is_trimmed, _CORE * (high - low) / _QUARTILE_RANGE, np.inf)
        for _ in range(3):
            gaps = self.ordered - center
            inside = abs(gaps) <= reach
            count = np.maximum(inside.sum(axis=0), 2)
            gaps = np.where(inside, gaps, 0)
            shift = gaps.sum(axis=0) / count
            squares = np.einsum("ij,ij->j", gaps, gaps) - count * shift**2
            center = center + shift
            spread = np.sqrt(np.maximum(squares, 0) / (count - 1)) / _CORE_SPREAD
            reach = np.where(is_trimmed, _CORE * spread, np.inf)
        return np.nan_to_num(center), np.where(spread > 0, spread, 1)
