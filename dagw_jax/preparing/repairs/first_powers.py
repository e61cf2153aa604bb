"""A first member of the power family for each column, from its own quantiles."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from dagw_jax.preparing.repairs.marginals import Marginals
from dagw_jax.preparing.repairs.transforms import Power

_QUANTILES = 48
_CENTRAL = 0.1, 0.9  # the levels between which they give the mean and the spread
_ENDS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_FARTHEST_END = 50  # quartile ranges from the median; in a short column an end may be a wild cell
# A skewed column's anchor lies beyond its short end, by these shares of the way from the median.
_OFFSETS = 0.01, 0.03, 0.1, 0.25, 0.6, 1.5, 4.0
_WIDTH_PER_OFFSET = 0.25
_CENTRAL_WIDTHS = 0.03, 0.1, 0.25, 0.5  # of the range between the ends, for heavy tails
_EXPONENTS = 0.05, 0.3, 0.55
_WILD_SHARE = 0.01  # of the cells, which a wide law explains
_LEAST_GAP = 1e-3  # of the range between the ends
_CLEAR_GAIN = 2.0  # nats over no transform


def _candidates(
    low: np.ndarray, median: np.ndarray, high: np.ndarray, span: np.ndarray
) -> Iterator[Power]:
    for exponent in _EXPONENTS:
        for end, side in (low, -1), (high, 1):
            gap = np.maximum(abs(end - median), _LEAST_GAP * span)
            for offset in _OFFSETS:
                reach = offset * gap
                yield Power(end + side * reach, _WIDTH_PER_OFFSET * reach, exponent, median)
        for width in _CENTRAL_WIDTHS:
            yield Power(median, width * span, exponent, median)


def first_powers(values: Float[np.ndarray, "n p"]) -> Power:
    """For each column the best of a grid, under a normal law with a few wild cells."""
    marginals = Marginals(values)
    count = min(_QUANTILES, len(values))
    levels = (np.arange(count) + 0.5) / count
    quantiles = marginals.quantiles(levels)
    is_central = (levels > _CENTRAL[0]) & (levels < _CENTRAL[1])
    normal = ndtri(levels[is_central])

    low, lower, median, upper, high = marginals.quantiles(_ENDS)
    reach = np.where(upper > lower, _FARTHEST_END * (upper - lower), np.inf)
    low, high = np.clip([low, high], median - reach, median + reach)
    span = np.where(high > low, high - low, np.ptp(marginals.quantiles(np.arange(2.0)), axis=0))
    of_wild = np.log(_WILD_SHARE / np.pi / span) - np.log1p(((quantiles - median) / span) ** 2)

    def log_likelihood(power: Power) -> Float[np.ndarray, " p"]:
        images = power.forward(quantiles)
        images -= images[is_central].mean(axis=0)
        spread = normal @ images[is_central] / (normal @ normal)
        spread = np.where(spread > 0, spread, images.std(axis=0) + np.finfo(float).eps)
        of_normal = -((images / spread) ** 2 + np.log(2 * np.pi * spread**2)) / 2
        of_cells = np.logaddexp(of_normal + power.log_slope(quantiles), of_wild)
        return marginals.counts * of_cells.mean(axis=0)

    best = Power(median, span, np.ones(len(span)), median)
    highest = log_likelihood(best) + _CLEAR_GAIN
    for power in _candidates(low, median, high, span):
        found = log_likelihood(power)
        best = Power(*(np.where(found > highest, new, old) for new, old in zip(power, best)))
        highest = np.maximum(found, highest)
    return best
