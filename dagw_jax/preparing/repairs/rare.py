"""Groups of rows that all depart from the others in one way, and so are no errors.

Gross errors are scattered over columns and signs, or lie far outside a single column, or spoil
most of their row. People who began to smoke late do none of this, and a fit should keep them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import pdtrc

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.repairs.discoveries import SURE
from dagw_jax.preparing.repairs.marginals import Marginals

_LARGE_RESIDUAL = 3.0  # standard deviations, as are the next three
_DISPLACED, _FAR, _ABSURD = 2.0, 3.5, 12.0  # a group's median cell in a column
_FEWEST_ROWS = 5
_TIMES_OTHERS = 3  # as many rows as depart in the opposite way, or in the usual other column
_LEAST_BACKGROUND = 0.25  # rows
_FEW_COLUMNS = 3  # that a kind may displace in any table; in a wider one, up to half
_MOST = 0.5  # of a group's rows
_MARKED = 0.5  # the correlation of a group with a column of levels that accounts for it

Members = Bool[np.ndarray, " n"]


class RareKind(NamedTuple):
    """Rows that are unusual together."""

    rows: Int[np.ndarray, " members"]
    columns: Int[np.ndarray, " some"]  # in which they stand out, the most first
    is_level: bool  # whether a discrete column marks them, so that an edge can explain them


def _concentrated(is_large: Bool[np.ndarray, "n sides"], side: int) -> bool:
    """Whether more rows depart on this side of a column than scattered errors would give."""
    members, size = is_large[:, side], is_large.shape[1] // 2
    opposite = is_large[:, side - size].sum()
    background = max(is_large[~members].sum() / size, _LEAST_BACKGROUND)
    is_sure = pdtrc(members.sum() - 1, background) < SURE / size
    return bool(is_sure and members.sum() >= _TIMES_OTHERS * max(opposite, background))


def _is_marked(members: Members, levels: Rows) -> bool:
    levels, group = np.nan_to_num(levels), members - members.mean()
    lengths = np.linalg.norm(levels - levels.mean(axis=0), axis=0) * np.linalg.norm(group)
    return bool(np.any(abs(group @ levels) > _MARKED * lengths + np.finfo(float).eps))


def _medians(cells: Rows) -> Float[np.ndarray, " p"]:
    return np.nan_to_num(Marginals(cells).quantiles(np.array([0.5]))[0])


def _are_errors(cells: Rows) -> bool:
    """Whether a group's standardised cells look like a slip of units, a code or spoilt rows."""
    sizes = _medians(abs(cells))
    displaced = np.flatnonzero(sizes > _DISPLACED)
    if np.any(abs(cells[:, sizes <= _DISPLACED]) > _FAR, axis=1).mean() > _MOST:
        return True  # each has an error of its own, in one parent or another of the same node
    if sizes.max(initial=0) < _FAR and len(displaced) <= _FEW_COLUMNS:
        return False
    is_broad = len(displaced) > max(_FEW_COLUMNS, len(sizes) / 2)
    is_code = np.all(Marginals(cells[:, displaced]).distinct == 1)
    return bool(len(displaced) == 1 or is_broad or is_code or sizes.max() > _ABSURD)


def rare_kinds(
    standardised: Rows, residuals: Rows, is_suspect: Members, is_judged: Bool[np.ndarray, " p"]
) -> tuple[RareKind, ...]:
    """Among the rows that seem wild or hold a wild cell, by their whitened `residuals`."""
    sides = np.hstack([residuals * is_judged, -residuals * is_judged])
    is_large = (sides > _LARGE_RESIDUAL) & is_suspect[:, None]
    counts, kinds = is_large.sum(axis=0), []
    for side in np.argsort(-counts, kind="stable")[: np.sum(counts >= _FEWEST_ROWS)]:
        members = is_large[:, side].copy()
        if members.sum() < _FEWEST_ROWS:
            continue
        is_level = _is_marked(members, standardised[:, ~is_judged])
        if is_level or (
            _concentrated(is_large, side) and not _are_errors(standardised[members][:, is_judged])
        ):
            values, errors = (abs(_medians(part[members])) for part in (standardised, residuals))
            sizes = np.where((values > _DISPLACED) | (errors > _LARGE_RESIDUAL), values, -1)
            columns = np.argsort(-sizes, kind="stable")[: np.sum(sizes >= 0)]
            kinds.append(RareKind(np.flatnonzero(members), columns, is_level))
            is_large[members] = False
    return tuple(kinds)
