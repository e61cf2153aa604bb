"""Shares of a whole: columns that are never negative, and whose sum is fixed but for rounding.

Each part of many is only weakly related to each other one, so a greedy graph misses their sum.
Here sets of columns are guessed whole, and then changed until their sum varies least.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.repairs.discoveries import SURE
from dagw_jax.preparing.repairs.sketch import WINDOW

_FEWEST_PARTS = 3
_FEWEST_ROWS = 10  # in which all parts are known
# The variance of a fixed sum, over that of its parts without the two largest, may always be the
# first of these, and up to the second if the rounding of the parts accounts for it.
_NEARLY_FIXED, _ROUGHLY_FIXED = 0.01, 0.3
_TIMES_ROUNDING = 2.0
_PREDICTED = 0.5  # the share of its variance that earlier parts leave of the last one, at most
_SLOPE_TOLERANCE = 0.5  # around -1, of the last part on the others
_RIDGE = 1e-9
_MOST_RUNS = 8
_LARGEST_SEARCH = 2048  # columns; a wider table is only asked whether all its parts add up

Parts = Bool[np.ndarray, " p"]
Covariance = Float[np.ndarray, "p p"]


def has_steady_sum(cells: Rows) -> bool:
    """Whether the sum of these columns varies much less than they do."""
    cells = cells[~np.isnan(cells).any(axis=1)]
    if len(cells) < _FEWEST_ROWS:
        return False
    return bool(cells.sum(axis=1).var() < _ROUGHLY_FIXED * np.sort(cells.var(axis=0))[:-2].sum())


def _is_fixed(values: Rows, parts: Parts) -> bool:
    """Whether these columns have a fixed sum, more nearly than any set of their size by chance."""
    cells = values[:, parts]
    cells = cells[~np.isnan(cells).any(axis=1)]
    count, size = cells.shape
    if size < _FEWEST_PARTS or count < _FEWEST_ROWS:
        return False
    variances, of_sum = np.sort(cells.var(axis=0)), cells.sum(axis=1).var()
    gaps = np.diff(np.sort(cells, axis=0), axis=0)
    steps = np.min(gaps, axis=0, where=gaps > 0, initial=np.inf)
    rounding = np.sum(steps[np.isfinite(steps)] ** 2) / 12
    lesser = variances[:-2].sum()
    allowed = np.clip(_TIMES_ROUNDING * rounding, _NEARLY_FIXED * lesser, _ROUGHLY_FIXED * lesser)
    if of_sum >= allowed:
        return False
    ratio = max(of_sum / variances.sum(), np.finfo(float).eps)
    log_chance = (count - 1) / 2 * (1 - ratio + np.log(ratio))  # Chernoff's, for independent parts
    log_sets = gammaln(len(parts) + 1) - gammaln(size + 1) - gammaln(len(parts) - size + 1)
    return bool(log_chance + log_sets < np.log(SURE / len(parts)))


def _steadied(covariance: Covariance, parts: Parts) -> Parts:
    """After adding or removing single columns, while that lowers the variance of the sum."""
    parts, variances = parts.copy(), np.diagonal(covariance)
    with_sum = covariance @ parts
    for _ in range(2 * len(parts)):
        signs = np.where(parts, -1, 1)
        changes = 1 + 2 * signs * with_sum / variances  # in units of the column's own variance
        if changes[best := changes.argmin()] >= 0:
            break
        with_sum += signs[best] * covariance[best]
        parts[best] = ~parts[best]
    return parts


def _by_regression(covariance: Covariance, count: int) -> Iterator[Parts]:
    """The last part of a sum has a slope of -1 on each other part, and of 0 on the rest."""
    size = min(len(covariance), count // 2, WINDOW)
    spread = np.sqrt(np.diagonal(covariance))[:size]
    correlation = covariance[:size, :size] / np.outer(spread, spread)
    root = np.linalg.cholesky(correlation + _RIDGE * np.eye(size))
    weights = scipy.linalg.solve_triangular(root, np.eye(size), lower=True) / spread
    for last in np.flatnonzero(np.diagonal(root) ** 2 < _PREDICTED):
        is_part = abs(weights[last] / weights[last, last] - 1) < _SLOPE_TOLERANCE
        yield np.pad(is_part, (0, len(covariance) - size))


def _by_position(covariance: Covariance) -> Iterator[Parts]:
    """The runs of neighbouring columns whose sums vary least, for their parts."""
    sums = np.pad(covariance.cumsum(axis=0).cumsum(axis=1), (1, 0))
    of_parts = np.append(0, np.diagonal(covariance).cumsum())
    first, end = np.triu_indices(len(sums), _FEWEST_PARTS)
    of_runs = sums[first, first] + sums[end, end] - 2 * sums[first, end]
    ratios = of_runs / np.maximum(of_parts[end] - of_parts[first], np.finfo(float).tiny)
    steady = np.flatnonzero(ratios < _ROUGHLY_FIXED)
    places = np.arange(len(covariance))
    for run in steady[np.argsort(ratios[steady])[:_MOST_RUNS]]:
        yield (first[run] <= places) & (places < end[run])


def _guesses(values: Rows) -> Iterator[Parts]:
    yield (everything := np.ones(values.shape[1], bool))
    if len(everything) > _LARGEST_SEARCH:
        return
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    covariance = centred.T @ centred / len(values)
    for parts in everything, *_by_position(covariance), *_by_regression(covariance, len(values)):
        if parts.sum() >= _FEWEST_PARTS:
            yield parts
            yield _steadied(covariance, parts)


def fixed_sums(values: Rows, positions: Int[np.ndarray, " p"]) -> list[tuple[int, ...]]:
    """Groups of shares that have no column in common. `positions` are the columns' in the file."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    columns = np.flatnonzero((low >= 0) & (high > low))
    if len(columns) < _FEWEST_PARTS:
        return []
    columns = columns[np.argsort(positions[columns])]
    values = values[:, columns] / high[columns].max()
    guesses = {parts.tobytes(): parts for parts in _guesses(values)}.values()
    found = [parts for parts in guesses if _is_fixed(values, parts)]

    groups, is_taken = [], np.zeros(len(columns), bool)
    for parts in sorted(found, key=lambda parts: np.nanvar(values[:, parts].sum(axis=1))):
        # Two fixed sums together are fixed too, so the smallest one within these parts counts.
        inner = (other for other in found if other.sum() <= parts.sum() / 2 and parts[other].all())
        if not is_taken[parts].any() and next(inner, None) is None:
            groups.append(tuple(sorted(columns[parts].tolist())))
            is_taken |= parts
    return groups
