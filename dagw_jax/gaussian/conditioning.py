"""Some cells of each row given the others, under a sparse linear model, in NumPy.

A model is its whitening W: the entries of `row @ W` are independent and standard normal, so the
precision is `W @ W.T`. Rows are independent, so all their unknown cells form one sparse system.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float

from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.padding import Parents

Rows = Float[np.ndarray, "n p"]
Mask = Bool[np.ndarray, "n p"]
Whitening: TypeAlias = scipy.sparse.csr_array

_SYSTEM_ENTRIES = 2**23  # that are looked at for one system
_JITTER = 1e-13  # of the diagonal; it keeps the system of two unknown copies regular


def whitening_of(
    graph: Parents, coefficients: Float[np.ndarray, "p width"], variances: Float[np.ndarray, " p"]
) -> Whitening:
    """The model with these coefficients, laid out as `graph`, and residual variances."""
    size = len(graph)
    parent, child = edge_arrays(graph)
    nodes = np.arange(size)
    places = np.append(nodes, parent), np.append(nodes, child)
    entries = np.append(np.ones(size), -coefficients[graph < size])
    return scipy.sparse.csr_array((entries / np.sqrt(variances[places[1]]), places), (size, size))


def with_factors(whitening: Whitening, shifts: Float[np.ndarray, "k p"]) -> Whitening:
    """The model of a row followed by standard normal factors, which shift its whitened entries."""
    if not len(shifts):
        return whitening
    blocks = [
        [whitening, None],
        [scipy.sparse.coo_array(-shifts), scipy.sparse.eye_array(len(shifts))],
    ]
    return scipy.sparse.csr_array(scipy.sparse.block_array(blocks))


def cell_precision(precision: scipy.sparse.csr_array, cells: Mask) -> scipy.sparse.coo_array:
    """The joint precision of these cells given all others, in the order of `np.nonzero`."""
    row, column = np.nonzero(cells)
    number = np.cumsum(cells).reshape(cells.shape) - 1
    linked = precision[column].tocoo()
    others = row[linked.row], linked.col
    among = cells[others]
    places = linked.row[among], number[others][among]
    return scipy.sparse.coo_array((linked.data[among], places), (len(row), len(row)))


def solved(precision: scipy.sparse.coo_array, vector: np.ndarray) -> np.ndarray:
    """The solution of a sparse, positive definite system, which is used up."""
    from scipy.sparse.linalg import splu  # most fits never get here, and it is slow to import

    precision.data[precision.row == precision.col] *= 1 + _JITTER
    options = {"SymmetricMode": True}
    return splu(precision.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(
        vector
    )


def completed(
    values: Rows, unknown: Mask, whitening: Whitening, rng: np.random.Generator | None = None
) -> Rows:
    """A copy with the unknown cells at their conditional means, or with `rng` at a joint draw."""
    values = np.where(unknown, 0, values)
    precision = scipy.sparse.csr_array(whitening @ whitening.T)
    entries = np.cumsum(unknown @ np.diff(precision.indptr))
    rows = np.flatnonzero(unknown.any(axis=1))
    ends = np.flatnonzero(np.diff(entries[rows] // _SYSTEM_ENTRIES)) + 1
    for part in np.split(rows, ends) if len(rows) else []:
        block, cells = values[part], unknown[part]
        errors = block @ whitening
        if rng is not None:  # least squares towards white noise is a draw
            errors -= rng.standard_normal(errors.shape)
        block[cells] = -solved(cell_precision(precision, cells), (errors @ whitening.T)[cells])
        values[part] = block
    return values


def surprises(values: Rows, doubted: Mask, whitening: Whitening) -> Rows:
    """How many standard deviations each cell is from what the rest of its row predicts.

    NaN cells and `doubted` ones predict nothing. A NaN cell's surprise is 0.
    """
    unknown = np.isnan(values) | doubted
    filled = completed(values, unknown, whitening) if unknown.any() else values
    sharpness = np.sqrt((whitening**2).sum(axis=1))
    of_known = filled @ whitening @ whitening.T / sharpness
    return np.where(unknown, np.nan_to_num(values - filled) * sharpness, of_known)
