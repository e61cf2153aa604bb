"""What a least-squares fit to subjects and covariates leaves for new rows: effects and leverage.

A row's design is an indicator for each subject, followed by its covariates. The widest set of
indicators is absorbed, by subtracting each of its groups' means. So the memory grows with the
square of the other columns only.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from dagw_jax.gaussian.conditioning import Rows

Index = Int[np.ndarray, " some"]
Sparse: TypeAlias = scipy.sparse.csr_array
Covariates: TypeAlias = Sparse | Float[np.ndarray, "n q"]

_BLOCK_CELLS = 2**20


def indicators(labels: Index, count: int) -> Sparse:
    """A row for each label, with a one in that of its `count` columns."""
    return Sparse((np.ones(len(labels)), labels, np.arange(len(labels) + 1)), (len(labels), count))


def side_by_side(parts: list[Covariates]) -> Sparse:
    """Dense and sparse columns of the same rows, as one sparse matrix."""
    return scipy.sparse.hstack([Sparse(part) for part in parts], "csr")


def without_columns(design: Sparse, span: slice) -> Sparse:
    """The columns before and after a span."""
    return side_by_side([design[:, : span.start], design[:, span.stop :]])


class Effects(NamedTuple):
    """The regressors' coefficients for each column."""

    levels: Float[np.ndarray, "subjects p"]
    slopes: Float[np.ndarray, "q p"]

    def at(self, subjects: Index, covariates: Covariates) -> Rows:
        """The fitted values of these rows."""
        return self.levels[subjects] + covariates @ self.slopes


class Groups(NamedTuple):
    """The number of rows in each group, and their means of some columns."""

    sizes: Int[np.ndarray, " groups"]
    centres: Float[np.ndarray, "groups columns"]


class Leverage(NamedTuple):
    """How unsure the fitted values are, in units of the residual variance."""

    subjects: Groups  # with their mean covariates
    absorbed: Groups  # with their means of the design's other columns
    first: int  # the first of the absorbed columns in the design
    root: Float[np.ndarray, "others rank"]  # takes the centred others to an orthonormal basis

    @property
    def rank(self) -> int:
        """The number of independent columns of the design."""
        return int(np.count_nonzero(self.absorbed.sizes)) + self.root.shape[1]

    def design(self, subjects: Index, covariates: Covariates) -> Sparse:
        """The design of these rows."""
        return side_by_side([indicators(subjects, len(self.subjects.sizes)), covariates])

    def of(self, design: Sparse) -> Float[np.ndarray, " n"]:
        """The variance of the fitted value at each row of a design, or at a contrast of rows."""
        sizes, centres = self.absorbed
        span = slice(self.first, self.first + len(sizes))
        groups, others = design[:, span], without_columns(design, span)
        variances = groups.power(2) @ (1 / np.maximum(sizes, 1))
        group_roots = centres @ self.root
        step = max(_BLOCK_CELLS // max(self.root.shape[1], 1), 1)
        for first in range(0, design.shape[0], step):
            rows = slice(first, first + step)
            within = others[rows] @ self.root - groups[rows] @ group_roots
            variances[rows] += np.sum(within**2, axis=1)
        return variances

    def at(self, subjects: Index, covariates: Covariates) -> Float[np.ndarray, " n"]:
        """The variance of the fitted value of each of these rows."""
        return self.of(self.design(subjects, covariates))
