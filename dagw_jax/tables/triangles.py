"""A symmetric matrix from a table that holds all of it, or one triangle."""

import numpy as np
from jaxtyping import Float

from dagw_jax.tables.names import Header
from dagw_jax.tables.table import Table


def _filled(matrix: np.ndarray) -> np.ndarray:
    """`matrix` with an empty triangle filled from the other."""
    if matrix.shape[0] != matrix.shape[1]:
        return matrix
    missing, below = np.isnan(matrix), np.tri(len(matrix), k=-1, dtype=bool)
    if np.array_equal(missing, below[:, ::-1]):  # an upper triangle with no cells to its left
        matrix = np.array([np.roll(row, place) for place, row in enumerate(matrix)])
        missing = below
    if np.array_equal(missing, below) or np.array_equal(missing, below.T):
        return np.where(missing, matrix.T, matrix)
    return matrix


def _is_symmetric(matrix: np.ndarray) -> bool:
    return matrix.shape[0] == matrix.shape[1] and np.allclose(matrix, matrix.T, 1e-6, 0)


def square_matrix(table: Table) -> Float[np.ndarray, "p p"]:
    """The matrix. Row labels pick and order its rows, if they do not match as they stand."""
    matrix = _filled(table.values)
    if not _is_symmetric(matrix) and table.row_labels is not None:
        rows = Header.of(table.row_labels)
        if all(len(rows.find(name)) == 1 for name in table.names):
            matrix = _filled(table.values[rows.locate(table.names, "the row labels")])
    if matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(
            f"The covariance matrix has {matrix.shape[0]} rows, {matrix.shape[1]} columns and "
            f"{np.sum(~np.isfinite(matrix))} missing or infinite entries. It must be square, with "
            "every entry or one whole triangle and the diagonal."
        )
    return matrix
