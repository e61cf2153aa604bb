"""Residuals that are independent, each close to its own row's (Theil's BLUS).

Least-squares residuals depend on each other: those of a pair are opposite. Reflections turn them
into independent rows, at the price of one row for each regressor. Which rows are spent must not
depend on their sizes, or the rest would be no random sample.
"""

import numpy as np
import scipy.linalg
from jaxtyping import Bool

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.gaussian.fixed_effects import Index
from dagw_jax.gaussian.regressors import Regressors
from dagw_jax.graphs.padding import place_in_group

_CANDIDATE_CELLS = 2**20  # of the basis, among whose rows the spent ones are chosen
_SPARED_WEIGHT = 0.01


def _candidates(regressors: Regressors, rows: Index) -> Index:
    """Places among `rows`: evenly spaced ones, and the first that has each covariate or level."""
    rank = regressors.leverage.root.shape[1]
    wanted = max(_CANDIDATE_CELLS // rank, rank)
    by_column = regressors.others[rows].tocsc()
    firsts = by_column.indices[by_column.indptr[:-1][np.diff(by_column.indptr) > 0]]
    return np.union1d(firsts, np.arange(0, len(rows), max(len(rows) // wanted, 1)))


def independent_residuals(
    regressors: Regressors, residuals: Rows, is_spared: Bool[np.ndarray, " n"]
) -> tuple[Index, Rows]:
    """The rows that are kept, one for each degree of freedom, and their residuals.

    A spared row is spent only if no other will do.
    """
    groups, sizes = regressors.groups, regressors.leverage.absorbed.sizes
    by_group = np.lexsort((is_spared, groups))
    is_first = place_in_group(groups[by_group]) == 0
    first_rows = np.zeros(len(sizes), int)
    first_rows[groups[by_group[is_first]]] = by_group[is_first]
    rows = np.sort(by_group[~is_first])
    spent = first_rows[groups[rows]]
    weights = 1 / (1 + np.sqrt(sizes[groups[rows]]))[:, None]

    def reflected(table: Rows) -> Rows:
        return table[rows] - weights * table[spent]

    residuals = reflected(residuals)
    if not (rank := regressors.leverage.root.shape[1]):
        return rows, residuals

    places = _candidates(regressors, rows)
    basis = regressors.basis(rows[places]) - weights[places] * regressors.basis(spent[places])
    preference = np.where(is_spared[rows[places]], _SPARED_WEIGHT, 1)
    _, pivots = scipy.linalg.qr(basis.T * preference, mode="r", pivoting=True)
    base = places[pivots[:rank]]
    left, shares, right = np.linalg.svd(basis[pivots[:rank]])
    correction = right.T / (1 + shares) @ (left.T @ residuals[base])
    residuals -= reflected(regressors.combined(correction))
    return np.delete(rows, base), np.delete(residuals, base, axis=0)
