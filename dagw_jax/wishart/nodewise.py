"""The DAG-Wishart law node by node: an inverse gamma variance and a normal regression."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from dagw_jax._numerics import einsum
from dagw_jax.gaussian.families import Regression, parent_block, regress
from dagw_jax.gaussian.model import GaussianDag, per_draw
from dagw_jax.gaussian.pivots import Pivots, family_pivots
from dagw_jax.graphs.dag import Dag


def variance_shapes(dag: Dag, alpha: Float[Array, " p"]) -> Float[Array, " p"]:
    """The paper's a: the shape of each residual variance's inverse gamma law."""
    return (alpha - dag.parent_counts.astype(alpha.dtype)) / 2 - 1


def _log_normalizers(dag: Dag, family: Regression | Pivots, alpha: Array) -> Float[Array, " p"]:
    shape = variance_shapes(dag, alpha)
    value = (
        (alpha / 2 - 1) * math.log(2)
        + dag.parent_counts.astype(alpha.dtype) / 2 * math.log(math.pi)
        + gammaln(shape)
        - family.log_det / 2
        - shape * jnp.log(family.residual)
    )
    return jnp.where(shape > 0, value, jnp.inf)


@jax.jit
def log_normalizers(dag: Dag, scale: Float[Array, "p p"], alpha: Array) -> Float[Array, " p"]:
    """The log of each node's factor of z(U, alpha); infinite where the shape is improper."""
    return _log_normalizers(dag, regress(dag, scale), alpha)


@jax.jit
def log_normalizer_gains(
    dag: Dag, scale: Float[Array, "p p"], alpha: Array, rows: Array, degrees: int
) -> tuple[Float[Array, " p"], Float[Array, " p"]]:
    """How much `rows` raise each of the `log_normalizers`, and the rounding of its pivots."""
    after = family_pivots(dag, rows, scale)
    gains = _log_normalizers(dag, after, alpha + degrees) - log_normalizers(dag, scale, alpha)
    return gains, after.rounding


def parent_inverses(dag: Dag, family: Regression) -> Float[Array, "p width width"]:
    """`inv(U[S, S])` for each node, zero in the padding."""
    root = family.root * dag.mask[:, None, :]
    return einsum("ikj,ikl->ijl", root, root)


def mean_variances(dag: Dag, family: Regression, alpha: Array) -> Float[Array, " p"]:
    """The mean of each residual variance; infinite where `alpha <= parents + 4`."""
    excess = 2 * variance_shapes(dag, alpha) - 2
    return jnp.where(excess > 0, family.residual / jnp.where(excess > 0, excess, 1), jnp.inf)


def _departure(dag: Dag, scale: Array, family: Regression, weights: Array) -> Array:
    """`(beta - m)' U[S, S] (beta - m)` for each node, where m is the centre of beta's law."""
    gap = jnp.where(dag.mask, weights - family.coefficients, 0)
    return einsum("ij,ijk,ik->i", gap, parent_block(scale, dag.parents), gap)


@per_draw
def log_densities(model: GaussianDag, scale: Array, alpha: Array) -> Float[Array, " p"]:
    """Each node's term of the log density in Cholesky coordinates."""
    family = regress(model.dag, scale)
    squares = family.residual + _departure(model.dag, scale, family, model.weights)
    kernel = -squares / (2 * model.variances) - alpha / 2 * jnp.log(model.variances)
    return kernel - log_normalizers(model.dag, scale, alpha)


@per_draw
def log_variance_densities(model: GaussianDag, scale: Array, alpha: Array) -> Float[Array, " p"]:
    """The marginal log density of each residual variance: an inverse gamma law."""
    shape, rate = variance_shapes(model.dag, alpha), regress(model.dag, scale).residual / 2
    kernel = -(shape + 1) * jnp.log(model.variances) - rate / model.variances
    return shape * jnp.log(rate) - gammaln(shape) + kernel


@per_draw
def log_column_densities(model: GaussianDag, scale: Array, alpha: Array) -> Float[Array, " p"]:
    """The marginal log density of each column of L: a multivariate t law; zero without parents."""
    family, power = regress(model.dag, scale), alpha / 2 - 1
    squares = family.residual + _departure(model.dag, scale, family, model.weights)
    return gammaln(power) - power * jnp.log(squares / 2) - log_normalizers(model.dag, scale, alpha)
