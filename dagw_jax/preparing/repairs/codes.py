"""Numbers such as -999 that stand for a missing value."""

import collections
import re
from collections.abc import Mapping

import numpy as np

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.repairs.marginals import Marginals

Codes = Mapping[int, tuple[float, ...]]
"""By column."""

_CODE = re.compile(r"-1|-?(9+|9+[78]|8{3,}|7{3,})(\.9+)?")
_MOST_CODES = 3  # at each end of a column
_FEWEST_OTHERS = 5
_GAP = 0.5  # from the other cells, in units of their own central range
_LONE_GAP = 3.0  # in units of their whole range
_OFTEN = 3  # cells
_CENTRAL = 0.05, 0.95
_DECIMALS = 4  # of a code, at most
SMALL_CODE = 10  # a lone -1 or 9 may well be a measurement


def looks_like_code(value: float) -> bool:
    """Whether its digits are those of a usual code, wherever it stands."""
    return bool(_CODE.fullmatch(f"{value:.7g}"))


def _far_ends(cells: np.ndarray) -> list[float]:
    """The values of a sorted column that look like codes, and stand far outside all others."""
    values = np.unique(cells)
    ends = np.union1d(values[:_MOST_CODES], values[-_MOST_CODES:])
    suspects = np.array([value for value in ends if looks_like_code(value)])
    others = cells[~np.isin(cells, suspects)]
    if len(others) < _FEWEST_OTHERS:
        return []
    low, high = np.quantile(others, _CENTRAL)
    gaps = np.maximum(others[0] - suspects, suspects - others[-1])
    # A skewed column reaches 99 now and then, but not again and again, nor below zero.
    is_odd = (np.sum(cells[:, None] == suspects, axis=0) >= _OFTEN) | (
        (suspects < 0) & (others[0] >= 0)
    )
    is_far = gaps > np.where(is_odd, _GAP * (high - low), _LONE_GAP * np.ptp(others))
    # Beside few values, as 0 and 1 are beside -1, a small number is just one more.
    is_telling = (abs(suspects) > SMALL_CODE) | (len(values) > _FEWEST_OTHERS)
    return suspects[is_far & is_telling & (low < high)].tolist()


def find_codes(marginals: Marginals) -> Codes:
    """The codes of each column that has any."""
    ends = marginals.quantiles(np.array([0.0, 1.0])).T
    could_be = np.isclose(ends, np.round(ends, _DECIMALS), rtol=1e-7, atol=0).any(axis=1)
    found = {}
    for column in np.flatnonzero(could_be):
        if any(map(looks_like_code, ends[column])):
            cells = marginals.ordered[: marginals.counts[column], column]
            found[int(column)] = {code: np.sum(cells == code) for code in _far_ends(cells)}
    totals: collections.Counter[float] = collections.Counter()
    for counts in found.values():
        totals.update(counts)
    kept = {
        column: tuple(code for code in counts if totals[code] > 1 or abs(code) > SMALL_CODE)
        for column, counts in found.items()
    }
    return {column: codes for column, codes in kept.items() if codes}


def distinct_codes(codes: Codes) -> list[float]:
    """Those of all columns, the largest first."""
    return sorted({code for of_column in codes.values() for code in of_column}, key=abs)[::-1]


def codes_text(codes: Codes) -> str:
    """For a message."""
    return " or ".join(f"{code:.7g}" for code in distinct_codes(codes))


def without_codes(values: Rows, codes: Codes) -> Rows:
    """The values with NaN in place of the codes: a copy, if there are any."""
    values = np.array(values) if codes else values
    for column, of_column in codes.items():
        values[np.isin(values[:, column], of_column), column] = np.nan
    return values
