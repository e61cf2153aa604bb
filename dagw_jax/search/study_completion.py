"""The completion of a table whose rows have covariates, subjects, a past or set cells."""

import dataclasses
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from dagw_jax._numerics import scatter_root
from dagw_jax.gaussian.conditioning import Mask, Rows, Whitening, solved
from dagw_jax.gaussian.fixed_effects import Effects
from dagw_jax.gaussian.regressors import Regressors
from dagw_jax.search.completion import Completed, Completion, Drawn

_LEAST_VARIANCE = 1e-12  # a past can be constant where its variable is not


class _Anchors(NamedTuple):
    """The normal prior of each unknown that no node's equation explains."""

    means: Float[np.ndarray, " unknowns"]
    precisions: Float[np.ndarray, " unknowns"]  # zero for the others


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class StudyCompletion(Completion):
    """Each cell has an equation, unless it was set or is of the past."""

    known: Regressors
    roots: int = 0  # the first columns, which are the past
    # A cell of a series stands in the table once for each lag, under one number.
    cell_numbers: Int[np.ndarray, "n p"] | None = None

    @cached_property
    def _unit_scores(self) -> Float[np.ndarray, "n k"]:
        """Orthogonal to each other and to the known regressors, and as large as standard ones."""
        if not self.factors:
            return self.scores
        basis, _ = np.linalg.qr(self.known.projected(self.scores))
        return basis * np.sqrt(self.known.degrees + 1)

    @cached_property
    def regressors(self) -> Regressors:
        """The known ones, and the factors as the last covariates."""
        return self.known.with_covariates(self._unit_scores)

    @property
    def degrees(self) -> int:
        """Of freedom, of a node that is never set."""
        return self.known.degrees - self.factors

    @property
    def free_share(self) -> float:
        """As `Completion.free_share`."""
        return self.known.degrees / (len(self.table) - 1)

    def projected(self, table: Rows) -> Rows:
        """As `Completion.projected`."""
        return self.regressors.projected(table)

    @cached_property
    def explained(self) -> Rows:
        """The part of the table that all regressors give."""
        return self.table - self.projected(self.table)

    @cached_property
    def summary(self) -> Completed:
        """The sufficient statistics. The means and loadings wait for the graph: see `restored`."""
        left, size = self.projected(self.table), self.table.shape[1]
        return Completed(
            rows=scatter_root(left),
            center=np.zeros(size),
            loadings=np.zeros((self.factors, size)),
            omitted=self.regressors.omitted(left),
            drawn=Drawn(self.table[self.unknown], self.scores),
        )

    def restored(self, drawn: Drawn) -> Self:
        """As it stood at another draw."""
        table = self.table.copy()
        table[self.unknown] = drawn.cells
        return dataclasses.replace(self, table=table, scores=drawn.scores)

    def take_rows(self, rows: Int[np.ndarray, " some"]) -> Self:
        """As `Completion.take_rows`."""
        numbers = None if self.cell_numbers is None else self.cell_numbers[rows]
        some = super().take_rows(rows)
        return dataclasses.replace(some, known=self.known.take_rows(rows), cell_numbers=numbers)

    def renamed(self, labels: Int[np.ndarray, " p"]) -> Self:
        """As `Completion.renamed`."""
        numbers = None if self.cell_numbers is None else self.cell_numbers[:, labels]
        other = super().renamed(labels)
        return dataclasses.replace(
            other, known=self.known.take_columns(labels), cell_numbers=numbers
        )

    def _has_equation(self) -> Mask:
        is_present = np.broadcast_to(np.arange(self.table.shape[1]) >= self.roots, self.table.shape)
        return is_present if self.known.is_set is None else is_present & ~self.known.is_set

    def _unknown_of_cells(self) -> Int[np.ndarray, " cells"]:
        """For each unknown cell, in the order of `np.nonzero`, which of the unknowns it is."""
        if self.cell_numbers is None:
            return np.arange(self.unknown.sum())
        return np.unique(self.cell_numbers[self.unknown], return_inverse=True)[1]

    def _like_past(self, rng: np.random.Generator) -> tuple[Rows, Float[np.ndarray, " p"]]:
        """A draw of the regressors' fit to each column, and the variances that they leave."""
        variances = np.sum(self.projected(self.table) ** 2, axis=0) / self.degrees
        noisy = self.table + np.sqrt(variances) * rng.standard_normal(self.table.shape)
        return noisy - self.projected(noisy), np.maximum(variances, _LEAST_VARIANCE)

    def _like_column(self) -> tuple[Float[np.ndarray, " p"], Float[np.ndarray, " p"]]:
        """The mean and a generous variance of each column's known cells."""
        is_known = ~self.unknown
        counts = np.maximum(is_known.sum(axis=0), 1)
        means = np.sum(self.table * is_known, axis=0) / counts
        variances = np.sum((self.table - means) ** 2 * is_known, axis=0) / counts
        return means, np.maximum(variances, 1)

    def _anchors(
        self, which: np.ndarray, is_explained: Bool[np.ndarray, " cells"], rng: np.random.Generator
    ) -> _Anchors:
        """A set cell is taken to be like its column, and a factor as standard.

        A cell before a series' first window is like the past in its own circumstances. Drawn from
        all subjects' range, it would be an outlier that flattens every slope on its column.
        """
        _, first = np.unique(which, return_index=True)
        row, column = (index[first] for index in np.nonzero(self.unknown))
        is_anchored = np.bincount(which, is_explained) == 0
        means, variances = (moment[column] for moment in self._like_column())
        is_past = np.bincount(which, np.nonzero(self.unknown)[1] >= self.roots) == 0
        if is_past.any():
            fitted, left = self._like_past(rng)
            means = np.where(is_past, fitted[row, column], means)
            variances = np.where(is_past, left[column], variances)
        return _Anchors(
            means=np.append(means, np.zeros(self.scores.size)),
            precisions=np.append(is_anchored / variances, np.ones(self.scores.size)),
        )

    def _slopes(
        self, which: np.ndarray, whitening: Whitening, effects: Effects, has_equation: Mask
    ) -> scipy.sparse.csr_array:
        """Of every whitened residual in every unknown: first the cells, then the factors."""
        count, size = self.table.shape
        row, column = np.nonzero(self.unknown)
        linked = whitening[column].tocoo()
        places = row[linked.row] * size + linked.col, which[linked.row]
        shape = count * size, which.max(initial=-1) + 1
        parts = [scipy.sparse.csr_array((linked.data, places), shape)]
        if self.factors:
            loadings = scipy.sparse.csr_array(-effects.slopes[-self.factors :].T)
            parts.append(scipy.sparse.kron(scipy.sparse.eye_array(count), loadings, "csr"))
        kept = scipy.sparse.diags_array(has_equation.ravel().astype(float))
        return scipy.sparse.csr_array(kept @ scipy.sparse.hstack(parts, "csr"))

    def redrawn(self, whitening: Whitening, rng: np.random.Generator) -> Self:
        """Draw the regressors' effects under this model, and then all unknowns together.

        Least squares towards white noise is a draw, both times.
        """
        if self.is_settled:
            return self
        regressors, has_equation = self.regressors, self._has_equation()
        whitened = self.table @ whitening
        effects = regressors.effects(whitened + rng.standard_normal(whitened.shape))
        errors = whitened - effects.at(regressors.subjects, regressors.covariates)
        errors -= rng.standard_normal(errors.shape)

        which = self._unknown_of_cells()
        cells = np.zeros(which.max(initial=-1) + 1)
        cells[which] = self.table[self.unknown]
        unknowns = np.append(cells, self._unit_scores)
        slopes = self._slopes(which, whitening, effects, has_equation)
        means, precisions = self._anchors(which, has_equation[self.unknown], rng)
        pull = slopes.T @ errors.ravel() + precisions * (unknowns - means)
        pull -= np.sqrt(precisions) * rng.standard_normal(len(unknowns))
        system = slopes.T @ slopes + scipy.sparse.diags_array(precisions)
        cells, scores = np.split(unknowns - solved(system.tocoo(), pull), [len(cells)])
        return self.restored(Drawn(cells[which], scores.reshape(self.scores.shape)))
