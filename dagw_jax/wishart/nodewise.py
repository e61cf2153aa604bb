"""The DAG-Wishart law node by node: an inverse gamma variance and a normal regression."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from dagw_jax.gaussian.families import regress
from dagw_jax.graphs.dag import Dag


def variance_shapes(dag: Dag, alpha: Float[Array, " p"]) -> Float[Array, " p"]:
    """The paper's a: the shape of each residual variance's inverse gamma law."""
    return (alpha - dag.parent_counts.astype(alpha.dtype)) / 2 - 1


@jax.jit
def log_normalizers(dag: Dag, scale: Float[Array, "p p"], alpha: Array) -> Float[Array, " p"]:
    """The log of each node's factor of z(U, alpha); infinite where the shape is improper."""
    family, shape = regress(dag, scale), variance_shapes(dag, alpha)
    value = (
        (alpha / 2 - 1) * math.log(2)
        + dag.parent_counts.astype(alpha.dtype) / 2 * math.log(math.pi)
        + gammaln(shape)
        - family.log_det / 2
        - shape * jnp.log(family.residual)
    )
    return jnp.where(shape > 0, value, jnp.inf)
