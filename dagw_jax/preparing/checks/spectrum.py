"""Lines in the spectrum of a series: frequencies with far more power than those on either side.

Memory gives a spectrum slopes and hills, so each ordinate is judged by its neighbours alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammaln

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.design.series import Times
from dagw_jax.preparing.repairs.discoveries import once_sure
from dagw_jax.preparing.repairs.marginals import Marginals

_OVERSAMPLING = 2  # ordinates for each one of Fourier's, so that no line falls between two
_TICKS_PER_STEP = 8  # of the grid for times that are not whole steps apart
_FEWEST_CYCLES = 2.75
_NEIGHBOURS = np.arange(2, 18)  # on each side, in independent ordinates; the first shares the line
_LEAST_PEAK = 5.0  # times the median ordinate of its column
_FALSE_SHARE = 0.01
_FINE = np.linspace(-0.5, 0.5, 201)  # of the resolution, around a line
_ERRORS, _LEAKAGE = 1.6, 0.05  # the doubt about a frequency, from the noise and from other lines


class Line(NamedTuple):
    """One frequency, in cycles a step."""

    frequency: float
    doubt: float  # it is off by less than this
    has_line: Bool[np.ndarray, " p"]


def _periodogram(steps: Times, values: Rows) -> tuple[Float[np.ndarray, " f"], np.ndarray]:
    """The frequencies up to one half, and each column's power at them."""
    ticks_per_step = 1 if np.allclose(steps, np.round(steps)) else _TICKS_PER_STEP
    ticks = np.round(steps * ticks_per_step).astype(int)
    length = _OVERSAMPLING * (ticks.max() + 1)
    grid = np.zeros((length, values.shape[1]))
    np.add.at(grid, ticks, values)
    frequencies = np.fft.rfftfreq(length, 1 / ticks_per_step)
    is_seen = frequencies <= 0.5
    return frequencies[is_seen], abs(np.fft.rfft(grid, axis=0)[is_seen]) ** 2


def _p_values(ratios: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """That an exponential variable is so many times the median of `counts` others."""
    above = counts // 2 + 1
    of_counts = gammaln(counts + 1) - gammaln(above)
    return np.exp(of_counts + gammaln(above + ratios) - gammaln(counts + 1 + ratios))


def _local_ratios(
    power: np.ndarray, place: np.ndarray, column: np.ndarray, spacing: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each peak over the median of its louder side, and the number of neighbours on both."""
    levels, counts = np.zeros(len(place)), np.zeros(len(place), int)
    for side in -1, 1:
        around = place + side * spacing * _NEIGHBOURS[:, None]
        is_inside = (around > 0) & (around < len(power))
        neighbours = Marginals(np.where(is_inside, power[around * is_inside, column], np.nan))
        levels = np.fmax(levels, neighbours.quantiles(np.array([0.5]))[0])
        counts += neighbours.counts
    # The last ordinate has a cosine alone, and so twice the spread.
    peaks = power[place, column] / np.where(place == len(power) - 1, 2, 1)
    return peaks / np.maximum(levels, np.finfo(float).eps * peaks), counts


def _refined(steps: Times, values: Rows, frequency: float) -> float:
    """The frequency near this one at which the columns together have the most power."""
    nearby = np.minimum(frequency + _FINE / np.ptp(steps), 0.5)
    power = [np.sum(abs(np.exp(2j * np.pi * each * steps) @ values) ** 2) for each in nearby]
    return float(nearby[np.argmax(power)])


def spectral_lines(steps: Times, values: Rows, usual: list[float], most: int) -> list[Line]:
    """The `most` strongest lines of centred columns, whose rows are at these steps from zero.

    The `usual` periods together weigh as much as all others, so that a short series can show them.
    """
    frequencies, power = _periodogram(steps, values)
    span = np.ptp(steps) + 1
    padded = np.pad(power, ((1, 1), (0, 0)))
    is_peak = (power >= padded[:-2]) & (power > padded[2:])
    is_peak &= power > _LEAST_PEAK * np.median(power, axis=0)
    place, column = np.nonzero(is_peak & (frequencies * span >= _FEWEST_CYCLES)[:, None])
    spacing = round(_OVERSAMPLING * span / len(np.unique(np.round(steps))))
    ratios, counts = _local_ratios(power, place, column, max(spacing, _OVERSAMPLING))
    is_usual = np.isin(place, np.round(1 / np.array(usual) / frequencies[1]))
    weights = np.where(is_usual, len(frequencies) / len(usual), 1)
    is_line = once_sure(_p_values(ratios, counts) / weights, _FALSE_SHARE, power.size)

    lines: list[Line] = []
    while is_line.any() and len(lines) < most:
        strongest = np.argmax(np.where(is_line, ratios, 0))
        is_same = is_line & (abs(place - place[strongest]) <= spacing)
        has_line = np.isin(np.arange(values.shape[1]), column[is_same])
        frequency = _refined(steps, values[:, has_line], frequencies[place[strongest]])
        doubt = (_ERRORS / np.sqrt(ratios[is_same].sum()) + _LEAKAGE) / span
        lines.append(Line(frequency, doubt, has_line))
        is_line &= ~is_same
    return lines
