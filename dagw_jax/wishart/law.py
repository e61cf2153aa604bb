"""The DAG-Wishart distribution on one graph."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from dagw_jax._numerics import as_float, check_rounding, einsum, known, listing
from dagw_jax.gaussian.completion import checked_matrix, complete_covariance, project
from dagw_jax.gaussian.families import (
    check_scale,
    data_constant,
    regress,
    regression_rounding,
    scatter_rows,
)
from dagw_jax.gaussian.model import GaussianDag
from dagw_jax.gaussian.recursion import precision_from
from dagw_jax.graphs.dag import Dag, check_single
from dagw_jax.wishart import draws, moments, nodewise, transforms

_IMPROPER = "The DAG-Wishart law is improper"


class DagWishart(eqx.Module):
    """The conjugate law of a `GaussianDag`, with one shape a node.

    Its density in the Cholesky parameters is proportional to
    `exp(-trace(precision @ scale) / 2) * prod(variances ** (-alpha / 2))`.

    Attributes:
        dag: The graph.
        scale: The paper's U, a rate. A number or a vector is expanded to a diagonal matrix.
        alpha: The shapes. The law is proper exactly when `alpha > parent_counts + 2`.

    Values that can be read are checked, and a violated condition is a `ValueError`. Traced values
    cannot be checked: ask `is_proper`, `has_mean_columns` or `has_mean_covariance` for a status.
    """

    dag: Dag
    scale: Float[Array, "p p"]
    alpha: Float[Array, " p"]

    def __init__(self, dag: Dag, scale: Any, alpha: Any) -> None:
        check_single(dag, "DagWishart")
        scale = as_float(scale)
        check_scale(scale, dag.size)
        if jnp.shape(alpha := jnp.asarray(alpha, scale.dtype)) not in ((), (dag.size,)):
            raise ValueError(f"alpha has shape {alpha.shape}; give 1 or {dag.size} numbers.")
        self.dag = dag
        self.scale = scale if scale.ndim == 2 else jnp.diag(jnp.broadcast_to(scale, dag.size))
        self.alpha = jnp.broadcast_to(alpha, dag.size)
        if known(dag, alpha):
            self._require(2, _IMPROPER, shapes=np.asarray(alpha))

    def _require(
        self, margin: int, problem: str, shapes: Any = None, skip_roots: bool = False
    ) -> None:
        shapes = self.alpha if shapes is None else shapes
        if known(self.dag, shapes):
            counts = np.sum(np.asarray(self.dag.parents) < self.dag.size, axis=-1)
            valid = (np.asarray(shapes) > counts + margin) & np.isfinite(shapes)
            if len(nodes := np.flatnonzero(~valid & ~(skip_roots & (counts == 0)))):
                raise ValueError(
                    f"{problem}: alpha must exceed the number of parents plus {margin}, which "
                    f"fails at node {listing(nodes)}. Raise alpha there."
                )

    def _check_scale(self) -> None:
        """An update, an optimiser's step or a lower precision can spoil a scale that was valid."""
        check_single(self.dag, "A method of DagWishart")
        if known(self.dag, self.scale):
            check_rounding(regression_rounding(self.dag, self.scale))

    def _check(self) -> None:
        self._check_scale()
        self._require(2, _IMPROPER)

    def _with(self, scale: Array, alpha: Array) -> Self:
        return eqx.tree_at(lambda law: (law.scale, law.alpha), self, (scale, alpha))

    def log_normalizer(self, *, per_node: bool = False) -> Array:
        """`log z(U, alpha)`, or its terms for each node."""
        self._check_scale()
        terms = nodewise.log_normalizers(self.dag, self.scale, self.alpha)
        return terms if per_node else jnp.sum(terms)

    def update(self, x: Any, mean: str = "zero") -> Self:
        """The posterior after the rows `x`, whose `mean` is "zero" or "unknown" (flat prior)."""
        rows, degrees = scatter_rows(x, self.dag.size, mean)
        scale = self.scale + einsum("ni,nj->ij", rows, rows)
        return self._with(scale, (self.alpha + degrees).astype(scale.dtype))

    def log_marginal_likelihood(
        self, x: Any, mean: str = "zero", *, per_node: bool = False
    ) -> Array:
        """`log p(x)` with the parameters integrated out, or its terms for each node."""
        rows, degrees = scatter_rows(x, self.dag.size, mean)
        self._check()
        dtype = jnp.result_type(rows, self.scale)
        scale, alpha, rows = (jnp.asarray(a, dtype) for a in (self.scale, self.alpha, rows))
        gains, rounding = nodewise.log_normalizer_gains(self.dag, scale, alpha, rows, degrees)
        check_rounding(rounding)
        terms = gains + data_constant(len(rows), degrees)
        return terms if per_node else jnp.sum(terms)

    @classmethod
    def compatible(cls, dag: Dag, scale: Any, degrees: Any) -> Self:
        """The shapes `2 parents + degrees - p + 3`, under which equivalent DAGs score alike.

        On a complete DAG the covariance is then inverse Wishart with these `degrees` and `scale`.
        On a perfect DAG it is hyper inverse Wishart with `delta = degrees - p + 1`.
        """
        return cls(dag, scale, 2 * dag.parent_counts + degrees - dag.size + 3)

    def identifiable(self) -> Self:
        """The law whose scale is the covariance on `dag` with this scale's free entries.

        Such scales and their laws are one to one. On a perfect DAG it is the same law; otherwise
        the entries between unjoined co-parents may change, and the law with them.
        """
        return self._with(complete_covariance(self.dag, self.scale), self.alpha)

    def natural_parameter(self) -> Float[Array, "p p"]:
        """`-U / 2` on the diagonal and the moral graph, and zero elsewhere.

        For fixed shapes the laws form an exponential family whose statistic is the precision:
        the density depends on U through `sum(natural_parameter() * model.precision())`.
        """
        ones = jnp.ones_like(self.alpha)
        moral = precision_from(self.dag, -self.dag.mask.astype(ones.dtype), ones) > 0
        return jnp.where(moral, -self.scale / 2, 0)

    # Densities and draws

    def _supported(self, model: GaussianDag) -> tuple[GaussianDag, Bool[Array, "*draws p"]]:
        """The model with harmless stand-ins for variances that are not positive, and where."""
        self._check()
        same = model.dag.size == self.dag.size
        if same and known(self.dag, model.dag):
            own, other = (np.asarray(dag.parents) for dag in (self.dag, model.dag))
            width, padding = min(self.dag.width, model.dag.width), self.dag.size
            same = bool(np.all(own[:, :width] == other[..., :width])) and all(
                np.all(parents[..., width:] == padding) for parents in (own, other)
            )
        if not same:
            raise ValueError("The model is on another graph than this law. Build it on law.dag.")
        outside = model.variances <= 0
        variances = jnp.where(outside, 1, model.variances)
        return eqx.tree_at(lambda model: model.variances, model, variances), outside

    def log_prob(self, model: GaussianDag, coordinates: str = "cholesky") -> Float[Array, "*draws"]:
        """The log density of `model` in the `coordinates` that `GaussianDag.log_jacobian` lists."""
        model, outside = self._supported(model)
        terms = nodewise.log_densities(model, self.scale, self.alpha)
        value = jnp.sum(terms, axis=-1) - model.log_jacobian("cholesky", coordinates)
        return jnp.where(outside.any(axis=-1), -jnp.inf, value)

    def log_prob_variances(self, model: GaussianDag) -> Float[Array, "*draws p"]:
        """The marginal log density of each residual variance, an inverse gamma law."""
        model, outside = self._supported(model)
        terms = nodewise.log_variance_densities(model, self.scale, self.alpha)
        return jnp.where(outside, -jnp.inf, terms)

    def log_prob_columns(self, model: GaussianDag) -> Float[Array, "*draws p"]:
        """The marginal log density of each column of L, a t law with `alpha - k - 2` degrees."""
        return nodewise.log_column_densities(self._supported(model)[0], self.scale, self.alpha)

    def sample(self, key: PRNGKeyArray, count: int) -> GaussianDag:
        """`count` draws along a leading axis, differentiable in the scale and the shapes."""
        self._check()
        return draws.sample(self.dag, self.scale, self.alpha, key, count)

    # Moments and estimators

    def is_proper(self) -> Bool[Array, ""]:
        """Whether `alpha > parent_counts + 2` and the scale's families are positive definite."""
        return jnp.isfinite(nodewise.log_normalizers(self.dag, self.scale, self.alpha)).all()

    def has_mean_columns(self) -> Bool[Array, ""]:
        """Whether `alpha > parent_counts + 3` at every node that has parents."""
        return jnp.all((self.alpha > self.dag.parent_counts + 3) | (self.dag.parent_counts == 0))

    def has_mean_covariance(self) -> Bool[Array, ""]:
        """Whether `alpha > parent_counts + 4`, which the means of D and the covariance need."""
        return jnp.all(self.alpha > self.dag.parent_counts + 4)

    def mean_variances(self) -> Float[Array, " p"]:
        """The mean of the diagonal of D. It exists if `has_mean_covariance`."""
        self._check_scale()
        self._require(4, "The mean of D does not exist")
        return nodewise.mean_variances(self.dag, regress(self.dag, self.scale), self.alpha)

    def mean_columns(self) -> Float[Array, "p p"]:
        """The mean of L, whose edge entries are minus the coefficients, if `has_mean_columns`."""
        self._require(3, "The mean of L does not exist", skip_roots=True)
        return jnp.where(self.has_mean_columns(), self.mode().cholesky()[1], jnp.nan)

    def column_covariances(self) -> Float[Array, "p width width"]:
        """The covariance of each column of L by parent slot, where `alpha > parent_counts + 4`."""
        self._check_scale()
        self._require(4, "The variance of L does not exist", skip_roots=True)
        family = regress(self.dag, self.scale)
        variances = nodewise.mean_variances(self.dag, family, self.alpha)
        variances = jnp.where(self.dag.parent_counts > 0, variances, 0)
        return variances[:, None, None] * nodewise.parent_inverses(self.dag, family)

    def mean_covariance(self) -> Float[Array, "p p"]:
        """The mean of the whole covariance, if `has_mean_covariance`. It need not lie on `dag`."""
        self._check_scale()
        self._require(4, "The mean of the covariance does not exist")
        return moments.mean_covariance(self.dag, self.scale, self.alpha)

    def mean_precision(self) -> Float[Array, "p p"]:
        """The mean of the whole precision, which always exists. It need not lie on `dag`."""
        self._check()
        return moments.mean_precision(self.dag, self.scale, self.alpha)

    def stein_covariance(self) -> Float[Array, "p p"]:
        """The Bayes estimate of the covariance under Stein's loss: `inv(mean_precision())`."""
        return jnp.linalg.inv(self.mean_precision())

    def stein_precision(self) -> Float[Array, "p p"]:
        """The Bayes estimate of the precision under Stein's loss: `inv(mean_covariance())`."""
        return jnp.linalg.inv(self.mean_covariance())

    def completed_precision_model(self) -> GaussianDag:
        """The model on `dag` whose precision has the mean diagonal and edge entries.

        Completion is not linear, so this model's precision is not the mean precision.
        """
        return GaussianDag.from_precision(self.dag, self.mean_precision())

    def mode(self) -> GaussianDag:
        """The mode in Cholesky coordinates. Its covariance is a plug-in, not a covariance mode."""
        self._check_scale()
        family = regress(self.dag, self.scale)
        return GaussianDag(self.dag, family.coefficients, family.residual / self.alpha)

    # Laplace transforms

    def log_laplace_precision(self, argument: Any) -> Float[Array, ""]:
        """`log E exp(-trace(K @ precision))` for a symmetric K; `inf` where the mean diverges."""
        shifted = self.scale + 2 * checked_matrix(self.dag, argument)
        tilted = jnp.sum(nodewise.log_normalizers(self.dag, shifted, self.alpha))
        value = tilted - self.log_normalizer()
        return jnp.where(jnp.isnan(value) & jnp.isfinite(shifted).all(), jnp.inf, value)

    def log_laplace_edges(self, argument: Any) -> Float[Array, ""]:
        """As `log_laplace_precision`, pairing only the diagonal and each edge entry, once."""
        free = project(self.dag, argument)
        return self.log_laplace_precision((free + jnp.diag(jnp.diagonal(free))) / 2)

    def log_laplace_cholesky(self, xi: Any, z: Any) -> Float[Array, ""]:
        """`log E exp(-sum(xi * D) - sum(z * L))` over the edge entries of the matrix `z`.

        It is finite exactly when `xi[i] >= z[S, i] @ inv(U[S, S]) @ z[S, i] / 2` at every node.
        """
        self._check()
        slots = self.dag.from_matrix(checked_matrix(self.dag, z, symmetric=False))
        xi = jnp.broadcast_to(as_float(xi), self.dag.size)
        return transforms.log_cholesky_transform(self.dag, self.scale, self.alpha, xi, slots)
