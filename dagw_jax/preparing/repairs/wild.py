"""Rows and cells that the rest of a table cannot account for."""

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float
from scipy.special import ndtr, stdtr

from dagw_jax._numerics import scatter_root
from dagw_jax.gaussian.conditioning import (
    Mask,
    Rows,
    Whitening,
    cell_precision,
    completed,
    surprises,
)
from dagw_jax.preparing.repairs.discoveries import once_sure
from dagw_jax.preparing.repairs.marginals import (
    FEWEST_JUDGED,
    MEDIAN_DEVIATION,
    Marginals,
    is_short_and_wide,
    misshapen,
)
from dagw_jax.preparing.repairs.sketch import WINDOW, sketch
from dagw_jax.preparing.repairs.transforms import normal_scores

_LEAST_SURPRISE = 3.5  # standard deviations
_FALSE_SHARE = 0.05  # of the cells or rows that are called wild
_SPREAD_EFFICIENCY = 0.7  # of a standard deviation that leaves out the far cells
_CELL_ROUNDS = 3
_LINKED = 0.1  # the partial correlation at which one wild cell can make another look so
# In squared standard deviations, by which one account of a large residual beats the other:
_CLEAR_LEAD, _SURE_LEAD = 9.0, 36.0
_BEYOND_REAL = 1.5  # times the largest error that other columns have followed
_MINORITY = 0.2  # of one account's cells for the other's; fewer come from two faults in one row
_FEWEST_FOLLOWED = 3
_FOLLOWING = 2.5  # standard deviations, of the closest column in the row of a far cell
_FOLLOWED_BY_CHANCE = 0.1  # of the far cells, at most

_CLIPPED_VALUE, _CLIPPED_RESIDUAL = 4.0, 3.0  # so that no single cell makes its row wild
_ROW_ROUNDS = 2
_LEAST_ROW_RATIO = 2.0  # of a wild row's mean squared residual to the median row's
_MOSTLY = 0.5  # of a row's cells


def surprise_limit(sizes: Float[np.ndarray, "n p"]) -> float:
    """The least of these absolute surprises that counts as wild; infinite if none does."""
    large = sizes[sizes > _LEAST_SURPRISE]
    p_values = 2 * stdtr(_SPREAD_EFFICIENCY * len(sizes), -large)
    return float(large[once_sure(p_values, _FALSE_SHARE, sizes.size)].min(initial=np.inf))


def _worst_among_linked(cells: Mask, sizes: Rows, whitening: Whitening) -> Mask:
    """Of cells that predict each other, only the most surprising one."""
    links = cell_precision(scipy.sparse.csr_array(whitening @ whitening.T), cells)
    sharpness, size = np.sqrt(links.diagonal()), sizes[cells]
    is_linked = abs(links.data) > _LINKED * sharpness[links.row] * sharpness[links.col]
    is_beaten = np.zeros(len(size), bool)
    is_beaten[links.row[is_linked & (size[links.col] > size[links.row])]] = True
    worst = np.zeros_like(cells)
    worst[cells] = ~is_beaten
    return worst


def whitened_residuals(values: Rows, whitening: Whitening) -> Rows:
    """Each node's residual in standard deviations, with NaN cells at their predictions."""
    return completed(values, np.isnan(values), whitening) @ whitening


def _largest_in_family(residuals: Rows, whitening: Whitening, cells: Mask) -> Rows:
    """For these cells, the largest absolute residual of their own node and of its children."""
    rows, columns = np.nonzero(cells)
    entered = whitening[columns].tocoo()
    of_cells, largest = np.zeros(len(rows)), np.zeros(cells.shape)
    np.maximum.at(of_cells, entered.row, abs(residuals[rows[entered.row], entered.col]))
    largest[cells] = of_cells
    return largest


def _misshapen_nodes(residuals: Rows, counted: Mask) -> Bool[np.ndarray, " p"]:
    return misshapen(Marginals(np.where(counted, residuals, np.nan)).shapes())


def _real_extremes(values: Rows, whitening: Whitening, is_judged: Mask) -> tuple[Mask, float]:
    """The cells that are real however they surprise, and the size that real errors may reach.

    A node's children follow a large error of it, and ignore a cell that was only recorded wrongly:
    these are the innovation and additive outliers of a time series. The first is one large
    residual, and the second a large surprise. Where the two fit alike, as in a node without
    children, the table's other cells decide.
    """
    sizes = abs(surprises(values, np.zeros(values.shape, bool), whitening))
    is_large = (sizes > _LEAST_SURPRISE) & is_judged
    if not is_large.any():
        return is_large, 0.0
    residuals = whitened_residuals(values, whitening)
    if is_short_and_wide(values) and _misshapen_nodes(residuals, is_judged).mean() < _MINORITY:
        return np.zeros_like(is_large), 0.0
    errors = _largest_in_family(residuals, whitening, is_judged)
    leads = sizes**2 - errors**2
    is_followed, is_ignored = leads < -_CLEAR_LEAD, leads > _CLEAR_LEAD
    votes = _worst_among_linked(is_large, sizes, whitening)
    followed, ignored = is_followed[votes].sum(), is_ignored[votes].sum()
    are_most = np.clip(leads[votes], -_CLEAR_LEAD, _CLEAR_LEAD).sum() <= -_CLEAR_LEAD
    if not are_most and followed < _FEWEST_FOLLOWED + _MINORITY * ignored:
        return np.zeros_like(is_large), 0.0
    reach = _BEYOND_REAL * errors[votes & (is_followed if followed else leads < 0)].max()
    is_gross = is_ignored if ignored > _MINORITY * followed else leads > _SURE_LEAD
    return is_followed | ((sizes < reach) & ~is_gross), float(reach)


def followed_reach(standardised: Rows, far_cells: Mask) -> float:
    """The size that real extremes reach, if many far cells are followed; else 0.

    This needs no graph, which very few rows cannot give without their extremes. A far cell counts
    as followed if the column that is closest to its own in the other rows departs with it.
    """
    values, far_cells = np.nan_to_num(standardised[:, :WINDOW]), far_cells[:, :WINDOW]
    rows, columns = np.nonzero(far_cells)
    tame = np.where(far_cells, 0, np.clip(values, -_FOLLOWING, _FOLLOWING))
    products = tame[:, columns].T @ tame
    products[np.arange(len(rows)), columns] = 0
    closest = abs(products).argmax(axis=1)
    signs = np.sign(products[np.arange(len(rows)), closest] * values[rows, columns])
    is_followed = signs * values[rows, closest] > _FOLLOWING
    if is_followed.sum() < _FEWEST_FOLLOWED + _FOLLOWED_BY_CHANCE * len(rows):
        return 0.0
    return _BEYOND_REAL * float(abs(values[rows, columns])[is_followed].max())


def wild_cells(
    values: Rows,
    whitening: Whitening,
    is_judged: Bool[np.ndarray, "*n p"],
    wild: Mask,
    limit: float | None = None,
) -> tuple[Mask, float]:
    """Revise which cells are `wild`, by what the rest of each row predicts for them.

    Also returns the limit on their surprise, which is chosen from the data unless it is given.
    If no cell is wild, that is only the size which real errors may reach.
    """
    used, reach = np.inf, 0.0
    if limit is None:
        is_real, reach = _real_extremes(values, whitening, np.broadcast_to(is_judged, wild.shape))
        is_judged = is_judged & ~is_real
    for _ in range(_CELL_ROUNDS):
        sizes = abs(surprises(values, wild, whitening)) * is_judged
        used = surprise_limit(sizes) if limit is None else limit
        is_surprising = sizes >= used
        revised = wild & is_surprising
        if (new := is_surprising & ~wild).any():
            revised |= _worst_among_linked(new, sizes, whitening)
        if np.array_equal(revised, wild):
            break
        wild = revised
    return wild, max(used, reach) if wild.any() else reach


def mostly_wild(wild: Mask, known: Mask) -> Bool[np.ndarray, " n"]:
    """The rows in which most of several known cells are wild."""
    counts = wild.sum(axis=1)
    return (counts > _MOSTLY * known.sum(axis=1)) & (counts > 1)


def _ratios(residuals: Rows, counted: Mask) -> Float[np.ndarray, " n"]:
    counts = counted.sum(axis=1)
    squares = np.minimum(residuals**2, _CLIPPED_RESIDUAL**2)
    sizes = np.sum(squares * counted, axis=1) / np.maximum(counts, 1)
    return sizes / (np.median(sizes[counts > 0]) or 1)


def row_ratios(standardised: Rows, counted: Mask) -> Float[np.ndarray, " n"]:
    """Each row's mean squared residual in its `counted` cells, over the median row's.

    The model is fitted with large rows scaled down, and not left out: a greedy model fits the rows
    that it has not seen so much worse that they would all look wild.
    """
    counted = counted[:, :WINDOW]
    if counted.any(axis=1).sum() < FEWEST_JUDGED:
        return np.ones(len(counted))
    values = np.clip(np.nan_to_num(standardised[:, :WINDOW]), -_CLIPPED_VALUE, _CLIPPED_VALUE)
    ratio = _ratios(values, counted)
    for _ in range(_ROW_ROUNDS):
        tamed = values / np.sqrt(np.maximum(ratio, 1))[:, None]
        center = tamed.mean(axis=0)
        model = sketch(scatter_root(tamed - center), len(values) - 1)
        ratio = _ratios((values - center) @ model.whitening, counted)
        if ratio.max() < _LEAST_ROW_RATIO:
            break
    return ratio


def wild_rows(ratio: Float[np.ndarray, " n"], known: Mask) -> Bool[np.ndarray, " n"]:
    """The rows whose residuals are large throughout, by their `row_ratios`."""
    if ratio.max() <= _LEAST_ROW_RATIO:
        return np.zeros(len(ratio), bool)
    counts = known[:, :WINDOW].sum(axis=1)
    excess = np.cbrt(ratio) - 1  # the cube root of a chi-square is nearly normal
    seen = np.median(abs(excess[counts > 0])) / MEDIAN_DEVIATION
    expected = np.sqrt(2 / 9 / np.maximum(counts, 1))
    p_values = ndtr(-excess / np.maximum(seen, expected))
    return once_sure(np.where(ratio > _LEAST_ROW_RATIO, p_values, 1), _FALSE_SHARE)


def still_wild(
    is_wild: Bool[np.ndarray, " n"], residuals: Rows, counted: Mask
) -> Bool[np.ndarray, " n"]:
    """The wild rows that stay so when each node's errors may have a law of their own.

    Skewed or heavy-tailed errors are often large in a few nodes of a row, so their ranks count.
    """
    if not is_wild.any():
        return is_wild
    residuals = np.where(counted, residuals, np.nan)
    for node in np.flatnonzero(_misshapen_nodes(residuals[~is_wild], counted[~is_wild])):
        residuals[:, node] = normal_scores(residuals[:, node])
    return is_wild & wild_rows(_ratios(np.nan_to_num(residuals), counted), counted)
