"""What every node is regressed on beside its parents, under flat priors, and on which rows.

Integrating those coefficients out leaves the residuals of a least-squares fit, with one degree of
freedom less for each independent regressor. Leaving a row out is the same as regressing on its
indicator, so it takes a term of rank one from the scatter matrix of those residuals.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from dagw_jax._numerics import scatter_root
from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.gaussian.fixed_effects import (
    Covariates,
    Effects,
    Groups,
    Index,
    Leverage,
    Sparse,
    indicators,
    side_by_side,
    without_columns,
)
from dagw_jax.gaussian.omitted import Omitted

REDUNDANT = 1e-10  # the share of a regressor's sum of squares that the others may leave of it


class _Omission(NamedTuple):
    """Some rows that some nodes leave out, and the share of the basis that goes with them."""

    nodes: Index
    rows: Index
    by_row: Float[np.ndarray, "rows some"]  # the singular vectors of that share
    by_basis: Float[np.ndarray, "rank some"]
    inflation: Float[np.ndarray, " some"]  # of their variances; 0 where no other row has any
    lost: int  # degrees of freedom


def _averaging(labels: Index, count: int) -> Sparse:
    """The matrix that takes rows to the mean of each of `count` groups."""
    shares = 1 / np.bincount(labels, minlength=count)[labels]
    return Sparse((shares, (labels, np.arange(len(labels)))), (count, len(labels)))


def _groups(labels: Index, count: int, columns: Sparse) -> Groups:
    centres = _averaging(labels, count) @ columns
    return Groups(np.bincount(labels, minlength=count), centres.toarray())


def _whitening(columns: Sparse, groups: Groups) -> Float[np.ndarray, "columns rank"]:
    """The map that takes the columns, less their groups' means, to an orthonormal basis."""
    gram = (columns.T @ columns).toarray()
    squares = gram.diagonal().copy()
    variation = squares - columns.sum(axis=0) ** 2 / max(columns.shape[0], 1)
    lengths = np.sqrt(np.where(variation > REDUNDANT * squares, variation, np.inf))
    gram -= groups.centres.T * groups.sizes @ groups.centres
    gram /= np.outer(lengths, lengths)
    shares, directions = np.linalg.eigh(gram)
    kept = shares > REDUNDANT
    return directions[:, kept] / np.sqrt(shares[kept]) / lengths[:, None]


@dataclasses.dataclass(frozen=True, eq=False)
class Regressors:
    """A mean for each subject, and the covariates."""

    subjects: Int[np.ndarray, " n"]  # all 0 for one common mean
    subject_count: int  # some may have no row
    covariates: Sparse  # they need not be independent
    is_set: Mask | None = None  # the rows that each column leaves out
    levels: range = range(0)  # the columns of the widest covariate that has a level in every row

    def take_rows(self, rows: Index) -> Self:
        """For some of the rows."""
        return dataclasses.replace(
            self,
            subjects=self.subjects[rows],
            covariates=self.covariates[rows],
            is_set=None if self.is_set is None else self.is_set[rows],
        )

    def take_columns(self, columns: Index) -> Self:
        """For a table with these columns."""
        return self if self.is_set is None else self.leaving_out(self.is_set[:, columns])

    def leaving_out(self, is_set: Mask | None) -> Self:
        """With other rows left out for each column. The fit to all rows is not made again."""
        other = dataclasses.replace(self, is_set=is_set)
        vars(other)["leverage"] = self.leverage
        return other

    def with_covariates(self, more: Covariates) -> Self:
        """With further ones at the end."""
        if not more.shape[1]:
            return self
        return dataclasses.replace(self, covariates=side_by_side([self.covariates, more]))

    @cached_property
    def design(self) -> Sparse:
        """An indicator for each subject, followed by the covariates."""
        return side_by_side([indicators(self.subjects, self.subject_count), self.covariates])

    @property
    def _absorbed(self) -> slice:
        """The design's widest set of indicators."""
        if len(self.levels) <= self.subject_count:
            return slice(0, self.subject_count)
        return slice(self.subject_count + self.levels.start, self.subject_count + self.levels.stop)

    @cached_property
    def groups(self) -> Int[np.ndarray, " n"]:
        """Each row's group, among those whose means are absorbed."""
        return self.design[:, self._absorbed].indices if self._absorbed.start else self.subjects

    @cached_property
    def others(self) -> Sparse:
        """The columns of the design that are not absorbed."""
        if not self._absorbed.start:
            return self.covariates
        return without_columns(self.design, self._absorbed)

    @cached_property
    def _group_means(self) -> Sparse:
        return _averaging(self.groups, self._absorbed.stop - self._absorbed.start)

    def _within(self, table: Rows) -> Rows:
        return table - (self._group_means @ table)[self.groups]

    @cached_property
    def leverage(self) -> Leverage:
        """Of a fit to all rows."""
        span = self._absorbed
        absorbed = subjects = _groups(self.groups, span.stop - span.start, self.others)
        if span.start:
            subjects = _groups(self.subjects, self.subject_count, self.covariates)
        return Leverage(subjects, absorbed, span.start, _whitening(self.others, absorbed))

    def basis(self, rows: Index) -> Float[np.ndarray, "rows rank"]:
        """Some rows of an orthonormal basis of the `others`, within groups."""
        centres, root = self.leverage.absorbed.centres, self.leverage.root
        return (self.others[rows].toarray() - centres[self.groups[rows]]) @ root

    def combined(self, coordinates: Float[np.ndarray, "rank p"]) -> Rows:
        """The columns that have these coordinates in the `basis`."""
        return self._within(self.others @ (self.leverage.root @ coordinates))

    def _coordinates(self, within: Rows) -> Float[np.ndarray, "rank p"]:
        """Those in the `basis`, of columns that sum to zero in each group."""
        return self.leverage.root.T @ (self.others.T @ within)

    @property
    def degrees(self) -> int:
        """Of freedom, of all rows."""
        return len(self.subjects) - self.leverage.rank

    def projected(self, table: Rows) -> Rows:
        """The residuals of a fit to all rows."""
        within = self._within(table)
        if not self.leverage.root.size:
            return within
        return within - self.combined(self._coordinates(within))

    def _leaving(self, within: Rows, rows: Index) -> Rows:
        """A root of what the scatter within groups loses with these rows, whose means move too."""
        present, which, leaving = np.unique(
            self.groups[rows], return_inverse=True, return_counts=True
        )
        sizes = self.leverage.absorbed.sizes[present]
        growth = np.sqrt(sizes / np.maximum(sizes - leaving, 1)) - 1
        means = _averaging(which, len(present)) @ within
        return within + (growth[:, None] * means)[which]

    def _omission(self, nodes: Index, rows: Index) -> _Omission:
        by_row, sizes, by_basis = np.linalg.svd(
            self._leaving(self.basis(rows), rows), full_matrices=False
        )
        remaining = 1 - sizes**2
        is_gone = remaining < REDUNDANT
        inflation = 1 / np.where(is_gone, np.inf, remaining)
        group_sizes = self.leverage.absorbed.sizes
        leaving = np.bincount(self.groups[rows], minlength=len(group_sizes))
        whole_groups = np.sum((leaving > 0) & (leaving == group_sizes))
        lost = len(rows) - int(whole_groups + is_gone.sum())
        return _Omission(nodes, rows, by_row, by_basis.T, inflation, lost)

    @cached_property
    def _omissions(self) -> list[_Omission]:
        if self.is_set is None:
            return []
        alike: dict[bytes, list[int]] = {}
        by_node = np.ascontiguousarray(self.is_set.T)
        for node in np.flatnonzero(by_node.any(axis=1)).tolist():
            alike.setdefault(by_node[node].tobytes(), []).append(node)
        return [
            self._omission(np.array(nodes), np.flatnonzero(by_node[nodes[0]]))
            for nodes in alike.values()
        ]

    def omitted(self, projected: Rows) -> Omitted | None:
        """What each node's scatter matrix lacks of that of these residuals."""
        size = projected.shape[1]
        spans, lost = np.zeros((size, 2), int), np.zeros(size, int)
        parts, total = [], 0
        for omission in self._omissions:
            if not omission.lost:  # the regressors fit such rows exactly anyway
                continue
            rows, vectors = self._leaving(projected[omission.rows], omission.rows), omission.by_row
            rows += vectors * (np.sqrt(omission.inflation) - 1) @ (vectors.T @ rows)
            parts.append(scatter_root(rows))
            spans[omission.nodes] = total, total + len(parts[-1])
            lost[omission.nodes] = omission.lost
            total += len(parts[-1])
        return Omitted(np.concatenate(parts), spans, lost) if parts else None

    def _own_levels(self, table: Rows) -> Float[np.ndarray, "groups p"]:
        """A group with no row for a column gets the mean of the others' rows."""
        counted = np.ones((len(table), 1)) if self.is_set is None else 1.0 - self.is_set
        table = table * counted
        sums, counts = self._group_means @ table, self._group_means @ counted
        overall = table.sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        return np.where(counts > 0, sums / np.where(counts > 0, counts, 1), overall)

    def effects(self, table: Rows) -> Effects:
        """The least-squares fit of each column to its own rows. What they cannot show is zero."""
        within = table - self._own_levels(table)[self.groups]
        along_basis = self._coordinates(within if self.is_set is None else within * ~self.is_set)
        for omission in self._omissions:
            vectors, own = omission.by_basis, along_basis[:, omission.nodes]
            along_basis[:, omission.nodes] += vectors * (omission.inflation - 1) @ (vectors.T @ own)
        slopes = self.leverage.root @ along_basis
        levels, first = self._own_levels(table - self.others @ slopes), self._absorbed.start
        by_column = np.vstack([slopes[:first], levels, slopes[first:]])
        return Effects(*np.split(by_column, [self.subject_count]))

    def fitted(self, table: Rows) -> Rows:
        """The values of the `effects` at all rows, also at those that a column leaves out."""
        return self.effects(table).at(self.subjects, self.covariates)
