"""The linear model that a record implies: its mean coefficients, moments and laws."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Bool, Float

from dagw_jax.fitting.averaging import Averaged
from dagw_jax.fitting.prediction import Predictive
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.stationary import stable_dynamics
from dagw_jax.fitting.whole_graphs import AveragedOverOrders
from dagw_jax.gaussian.conditioning import whitening_of, with_factors
from dagw_jax.search.blocks import regressions
from dagw_jax.search.outcome import Mixture, Outcome
from dagw_jax.search.problem import Scatter

_LEAST_SHRINKAGE = 1e-8
_LEAST_VARIANCE = 1e-12  # of its variable's; a past can be constant where that is not
_SUMMED_ROUNDING = 1e-12  # of a mean over thousands of graphs, which it could make indefinite


def _shrunk_covariance(
    scatter: Float[np.ndarray, "k k"], degrees: int, floors: Float[np.ndarray, " k"]
) -> Float[np.ndarray, "k k"]:
    """With the correlations drawn to zero by Chen, Wiesel, Eldar and Hero's rule (OAS)."""
    covariance = scatter / degrees
    variances = np.maximum(np.diagonal(covariance), floors)
    size = len(variances)
    squares = np.sum(covariance**2 / np.outer(variances, variances))
    shrinkage = (squares + size**2) / ((degrees + 1) * max(squares - size, _LEAST_VARIANCE))
    shrinkage = np.clip(shrinkage, _LEAST_SHRINKAGE, 1)
    return (1 - shrinkage) * covariance + shrinkage * np.diag(variances)


class _Equations(NamedTuple):
    """What takes a row to independent residuals, and their variances."""

    lower: scipy.sparse.csc_array
    variances: Float[np.ndarray, " p"]


def _regressed(covariance: Float[np.ndarray, "p p"], sequence: np.ndarray) -> _Equations:
    """Each node on all that come before it in the sequence."""
    ordered = covariance[np.ix_(sequence, sequence)]
    ordered[np.diag_indices_from(ordered)] *= 1 + _SUMMED_ROUNDING
    factor = np.linalg.cholesky(ordered)
    deviations, place = np.diagonal(factor), np.argsort(sequence)
    lower = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T * deviations
    return _Equations(scipy.sparse.csc_array(lower[np.ix_(place, place)]), deviations[place] ** 2)


def along_one_order(data: Scatter, outcome: Outcome) -> Averaged:
    """For the means under interventions. Of many orders, the selected graph stands for all."""
    mixture = Mixture.of_graph(outcome.selected) if outcome.averages_orders else outcome.mixture
    return Averaged(data, outcome.prior, mixture)


class Model:
    """On the standardised scale and along the order, but for `Predictive`."""

    def __init__(self, record: Record) -> None:
        self.record, self.data = record, record.statistics
        self.size = len(record.columns)
        self.node = np.argsort(record.columns)  # of each column

    @cached_property
    def averaged(self) -> Averaged:
        """The posterior over graphs and parameters."""
        outcome, data, tables = self.record.outcome, self.data.scatter, self.record.repairs.tables
        if outcome.graphs is None:
            return Averaged(data, outcome.prior, outcome.mixture, tables)
        return AveragedOverOrders(data, outcome.prior, outcome.mixture, outcome.graphs, tables)

    @cached_property
    def past_covariance(self) -> Float[np.ndarray, "roots roots"]:
        """The past has no edges within it, but is far from independent."""
        if not (roots := self.record.roots):
            return np.zeros((0, 0))
        rows = self.data.rows[:, :roots]
        variables = self.node[self.record.columns[:roots] % (self.size - roots)]
        floors = _LEAST_VARIANCE * self.data.scatter.variances[variables]
        as_seen = _shrunk_covariance(rows.T @ rows, self.data.degrees, floors)
        if self.data.omitted is None:
            return as_seen
        ordered = along_one_order(self.data.scatter, self.record.outcome)
        dynamics = stable_dynamics(
            ordered.mean_coefficients, self.record.columns, roots, self.data.count
        )
        if dynamics is None:
            return as_seen
        _, variances = ordered.mean_covariance(as_seen)
        return dynamics.past_covariance(variances[roots:])

    @cached_property
    def _undisturbed(self) -> tuple[Float[np.ndarray, "p p"], _Equations]:
        averaged, roots = self.averaged, self.record.roots
        if isinstance(averaged, AveragedOverOrders):
            covariance = averaged.covariance(self.past_covariance)
            return covariance, _regressed(covariance, np.arange(self.size))
        covariance, variances = averaged.mean_covariance(self.past_covariance)
        lower = scipy.sparse.eye_array(self.size) - averaged.mean_coefficients
        if roots:
            of_past, variances[:roots] = _regressed(self.past_covariance, np.arange(roots))
            within = scipy.sparse.triu(of_past, 1)
            within.resize(self.size, self.size)
            lower = lower + within
        return covariance, _Equations(scipy.sparse.csc_array(lower), variances)

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        """Its posterior mean, given any factors."""
        return self._undisturbed[0]

    def _intervened(self, is_set: Bool[np.ndarray, " p"]) -> _Equations:
        """The nodes that are set have no causes, and vary as much as they do when left alone."""
        set_variances = is_set * np.diagonal(self.covariance)
        if isinstance(self.averaged, AveragedOverOrders):
            covariance = self.averaged.covariance(self.past_covariance, set_variances)
            is_given = is_set | (np.arange(self.size) < self.record.roots)
            return _regressed(covariance, np.argsort(~is_given, kind="stable"))
        lower, variances = self._undisturbed[1]
        lower = lower * (1.0 - is_set) + scipy.sparse.diags_array(1.0 * is_set)
        return _Equations(lower, np.where(is_set, set_variances, variances))

    def predictive(self, is_set: Bool[np.ndarray, " p"] | None = None) -> Predictive:
        """The law of a new row. The columns that are set in it have no causes."""
        is_set = np.zeros(self.size, bool) if is_set is None else is_set[self.record.columns]
        lower, variances = self._intervened(is_set) if is_set.any() else self._undisturbed[1]
        whitening = scipy.sparse.csr_array(lower / np.sqrt(variances))[self.node]
        whitening = with_factors(whitening, self.record.repairs.loadings @ whitening * ~is_set)
        return Predictive(
            self.data.location[self.node], self.data.spread[self.node], whitening, variances
        )

    @cached_property
    def undisturbed(self) -> Predictive:
        """The law of a row in which nothing is set."""
        return self.predictive()

    def posterior_scale(self) -> Float[np.ndarray, "p p"]:
        """`U + T`. Where nodes differ in T, the matrix with each one's own selected regression."""
        data, outcome = self.data, self.record.outcome
        scale = np.asarray(outcome.prior.scale, float)
        if data.omitted is None:
            return data.rows.T @ data.rows + (
                scale if scale.ndim == 2 else scale * np.eye(self.size)
            )
        fitted = regressions(data.rows, scale, np.arange(self.size), outcome.selected, data.omitted)
        whitening = whitening_of(outcome.selected, fitted.coefficients, fitted.residual)
        root = scipy.linalg.solve_triangular(whitening.toarray(), np.eye(self.size))
        return root.T @ root
