"""The means of the whole covariance and the whole precision."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dagw_jax._numerics import einsum
from dagw_jax.gaussian.families import Regression, regress
from dagw_jax.gaussian.recursion import build_covariance, precision_from
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.nodewise import mean_variances, variance_shapes


def _parent_inverse(family: Regression, node: Array, slots: int) -> Array:
    root = family.root[node, :slots, :slots]
    return einsum("ki,kj->ij", root, root)


@jax.jit
def mean_precision(dag: Dag, scale: Float[Array, "p p"], alpha: Array) -> Float[Array, "p p"]:
    """Each node adds `E[1 / D] v v'` for its mean column v of L, and `inv(U[S, S])`."""
    family = regress(dag, scale)
    variances = family.residual / (2 * variance_shapes(dag, alpha))
    spread = functools.partial(_parent_inverse, family)
    return precision_from(dag, family.coefficients, variances, spread)


@jax.jit
def mean_covariance(dag: Dag, scale: Float[Array, "p p"], alpha: Array) -> Float[Array, "p p"]:
    """The model's recursion at the mean coefficients, with their spread added to the variances."""
    family = regress(dag, scale)
    variances = mean_variances(dag, family, alpha)

    def local(node: Array, block: Array) -> tuple[Array, Array]:
        slots = len(block)
        spread = jnp.sum(block * _parent_inverse(family, node, slots))
        return family.coefficients[node, :slots], variances[node] * (1 + spread)

    return build_covariance(dag, local, scale.dtype)[0]
