"""Pairs of columns that are seldom known in the same row.

Whatever joins such a pair is mostly drawn, and each draw only confirms the last. So the chains
look sure of it, whatever they began with.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from dagw_jax.gaussian.conditioning import Mask
from dagw_jax.preparing.excerpt import SHOWN, Index, abridged, counted

_FEW = 0.2  # of the known cells of the sparser column
_BLOCK_CELLS = 2**22

REMEDY = "Add rows that have both, or fit each set of columns on its own rows."


def seldom_together(known: Mask) -> Int[np.ndarray, "pairs 3"]:
    """Each such pair of columns with the number of its rows, the fewest first."""
    counts = known.sum(axis=0)
    # Two columns that are both known in more rows than this must share enough of them.
    is_sparse = counts < len(known) / (2 - _FEW)
    sparse = np.flatnonzero(is_sparse)
    found = [np.zeros((0, 3), int)]
    cells = known.astype(np.float32) if len(sparse) else known
    step = max(_BLOCK_CELLS // known.shape[1], 1)
    for columns in (sparse[first : first + step] for first in range(0, len(sparse), step)):
        shared = cells[:, columns].T @ cells
        is_few = shared < _FEW * np.minimum(counts[columns, None], counts)
        is_first = ~is_sparse | (columns[:, None] < np.arange(len(is_sparse)))
        place, other = np.nonzero(is_few & is_first)
        found.append(np.column_stack([columns[place], other, shared[place, other].astype(int)]))
    pairs = np.concatenate(found)
    return pairs[np.argsort(pairs[:, 2], kind="stable")]


def overlap_text(pairs: Int[np.ndarray, "pairs 3"], names: Sequence[str]) -> str:
    """What is wrong with the pairs of `seldom_together`."""
    shown = [
        f"{names[first]!r} and {names[second]!r} ({counted(rows, 'row')})"
        for first, second, rows in pairs[:SHOWN].tolist()
    ]
    return (
        f"Few or no rows have both of {abridged(shown, len(pairs), '; ')}. The table hardly says "
        "how such a pair is related, so rely neither on an edge between them nor on its absence, "
        "nor on their covariance, nor on one's values as filled from the other."
    )


def least_half_widths(
    known: Mask, first: Index, second: Index, level: float
) -> Float[np.ndarray, " pairs"]:
    """For intervals of standardised effects within these pairs of columns; zero for most.

    A pair's few shared rows tell no more than they would of a correlation, and none leave it open.
    """
    counts, shared = known.sum(axis=0), np.sum(known[:, first] & known[:, second], axis=0)
    is_few = shared < _FEW * np.minimum(counts[first], counts[second])
    quantile = ndtri((1 + level) / 2)
    return is_few * quantile / np.sqrt(np.maximum(shared - 3, quantile**2))
