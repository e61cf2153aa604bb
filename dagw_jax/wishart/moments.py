"""The means of the whole covariance and the whole precision."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dagw_jax._numerics import einsum
from dagw_jax.gaussian.families import regress
from dagw_jax.gaussian.recursion import build_covariance, sum_family_blocks
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.nodewise import mean_variances, parent_inverses, variance_shapes


@jax.jit
def mean_precision(dag: Dag, scale: Float[Array, "p p"], alpha: Array) -> Float[Array, "p p"]:
    """Each node adds `E[1 / D] v v'` for its mean column v of L, and `inv(U[S, S])` for the rest."""
    family = regress(dag, scale)
    columns = jnp.pad(-family.coefficients, ((0, 0), (1, 0)), constant_values=1)
    weight = 2 * variance_shapes(dag, alpha) / family.residual
    spread = jnp.pad(parent_inverses(dag, family), ((0, 0), (1, 0), (1, 0)))
    return sum_family_blocks(dag, spread + einsum("i,ij,ik->ijk", weight, columns, columns))


@jax.jit
def mean_covariance(dag: Dag, scale: Float[Array, "p p"], alpha: Array) -> Float[Array, "p p"]:
    """The model's recursion at the mean coefficients, with their spread added to the variances."""
    family = regress(dag, scale)
    inverses, variances = parent_inverses(dag, family), mean_variances(dag, family, alpha)

    def local(node: Array, block: Array) -> tuple[Array, Array]:
        slots = len(block)
        spread = jnp.sum(block * inverses[node, :slots, :slots])
        return family.coefficients[node, :slots], variances[node] * (1 + spread)

    return build_covariance(dag, local, scale.dtype)[0]
