"""The linear model that a record implies: its mean coefficients, moments and laws."""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Bool, Float

from dagw_jax.fitting.averaging import Averaged
from dagw_jax.fitting.prediction import Predictive
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.stationary import stable_dynamics
from dagw_jax.gaussian.conditioning import whitening_of, with_factors
from dagw_jax.gaussian.omitted import node_degrees
from dagw_jax.search.blocks import regressions

_LEAST_SHRINKAGE = 1e-8
_LEAST_VARIANCE = 1e-12  # of its variable's; a past can be constant where that is not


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


class Model:
    """On the standardised scale and along the order, but for `Predictive`."""

    def __init__(self, record: Record) -> None:
        self.record, self.data = record, record.statistics
        self.size = len(record.columns)
        self.node = np.argsort(record.columns)  # of each column

    @cached_property
    def averaged(self) -> Averaged:
        """The posterior over graphs and parameters."""
        outcome = self.record.outcome
        return Averaged(
            self.data.scatter, outcome.prior, outcome.mixture, self.record.repairs.tables
        )

    @cached_property
    def mean_coefficients(self) -> scipy.sparse.csc_array:
        """`[parent, child]`, in which an absent edge counts as zero."""
        return self.averaged.mean_coefficients()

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
        dynamics = stable_dynamics(
            self.mean_coefficients, self.record.columns, roots, self.data.count
        )
        if dynamics is None:
            return as_seen
        _, variances = self.averaged.mean_covariance(self.mean_coefficients, as_seen)
        return dynamics.past_covariance(variances[roots:])

    @cached_property
    def moments(self) -> tuple[Float[np.ndarray, "p p"], Float[np.ndarray, " p"]]:
        """The posterior mean of the covariance given any factors, and its residual variances."""
        return self.averaged.mean_covariance(self.mean_coefficients, self.past_covariance)

    @cached_property
    def _equations(self) -> tuple[scipy.sparse.csc_array, Float[np.ndarray, " p"]]:
        """What takes a row to independent residuals, and their variances."""
        lower = scipy.sparse.eye_array(self.size) - self.mean_coefficients
        variances = self.moments[1].copy()
        if roots := self.record.roots:
            factor = np.linalg.cholesky(self.past_covariance)
            variances[:roots] = np.diagonal(factor) ** 2
            of_past = scipy.linalg.solve_triangular(factor, np.eye(roots), lower=True).T
            within = scipy.sparse.coo_array(np.triu(of_past * np.diagonal(factor), 1))
            within.resize(self.size, self.size)
            lower = lower + within
        return scipy.sparse.csc_array(lower), variances

    def predictive(self, is_set: Bool[np.ndarray, " p"] | None = None) -> Predictive:
        """The law of a new row. The columns that are set in it have no causes."""
        lower, variances = self._equations
        is_caused = np.ones(self.size) if is_set is None else 1.0 - is_set[self.record.columns]
        if is_set is not None:
            lower = lower * is_caused + scipy.sparse.diags_array(1 - is_caused)
            variances = np.where(is_caused, variances, np.diagonal(self.moments[0]))
        whitening = scipy.sparse.csr_array(lower / np.sqrt(variances))[self.node]
        whitening = with_factors(whitening, self.record.repairs.loadings @ whitening * is_caused)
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

    @property
    def degrees(self) -> np.ndarray:
        """Of freedom, of each node."""
        return node_degrees(self.data.degrees, self.data.omitted, self.size)
