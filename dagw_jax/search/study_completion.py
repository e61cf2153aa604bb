"""The completion of a table whose rows have covariates, subjects, a past or set cells."""

import dataclasses
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from dagw_jax._numerics import scatter_root
from dagw_jax.gaussian.conditioning import Mask, Rows, Whitening, solved
from dagw_jax.gaussian.fixed_effects import Effects, indicators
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
        """Not where a subject's other cells were all set: its level then absorbs the equation."""
        is_present = np.broadcast_to(np.arange(self.table.shape[1]) >= self.roots, self.table.shape)
        if self.known.is_set is None:
            return is_present
        subjects, is_unset = self.known.subjects, is_present & ~self.known.is_set
        unset_counts = indicators(subjects, self.known.subject_count).T @ is_unset
        is_alone = self.known.is_set.any(axis=0) & (unset_counts == 1)
        return is_unset & ~is_alone[subjects]

    def _unknown_of_cells(self) -> Int[np.ndarray, " cells"]:
        """For each unknown cell, in the order of `np.nonzero`, which of the unknowns it is."""
        if self.cell_numbers is None:
            return np.arange(self.unknown.sum())
        return np.unique(self.cell_numbers[self.unknown], return_inverse=True)[1]

    def _drawn_fit(self, rng: np.random.Generator) -> tuple[Rows, Float[np.ndarray, " p"]]:
        """A draw of the regressors' fit to each column, and the variances that they leave."""
        variances = np.sum(self.projected(self.table) ** 2, axis=0) / self.degrees
        noisy = self.table + np.sqrt(variances) * rng.standard_normal(self.table.shape)
        return noisy - self.projected(noisy), np.maximum(variances, _LEAST_VARIANCE)

    def _anchors(
        self, which: np.ndarray, is_explained: Bool[np.ndarray, " cells"], rng: np.random.Generator
    ) -> _Anchors:
        """A factor is standard, and a cell is like its column in its own circumstances.

        That is for the cells with no equation. Drawn from all subjects' range, or with no prior at
        all, they would be outliers that flatten every slope on their column.
        """
        _, first = np.unique(which, return_index=True)
        row, column = (index[first] for index in np.nonzero(self.unknown))
        is_anchored = np.bincount(which, is_explained) == 0
        means, precisions = np.zeros((2, len(first)))
        if is_anchored.any():
            fitted, variances = self._drawn_fit(rng)
            means, precisions = fitted[row, column], is_anchored / variances[column]
        return _Anchors(
            means=np.append(means, np.zeros(self.scores.size)),
            precisions=np.append(precisions, np.ones(self.scores.size)),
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
