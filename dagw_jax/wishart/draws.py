"""Reparameterised draws from the DAG-Wishart law."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammainc, gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from dagw_jax._numerics import einsum, positive_log
from dagw_jax.gaussian.families import regress
from dagw_jax.gaussian.model import GaussianDag
from dagw_jax.gaussian.recursion import narrowed
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.nodewise import variance_shapes


def _open_uniform(key: PRNGKeyArray, like: Array) -> Array:
    return jax.random.uniform(key, like.shape, like.dtype, minval=jnp.finfo(like.dtype).tiny)


@jax.custom_jvp
def _gamma(key: PRNGKeyArray, shape: Array) -> Array:
    """Marsaglia and Tsang's rejection method on whole arrays; JAX's loops over the elements."""
    offset = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, first, second = jax.random.split(state[0], 3)
        normal = jax.random.normal(first, shape.shape, shape.dtype)
        cube = (1 + normal * lax.rsqrt(9 * offset)) ** 3
        bound = normal**2 / 2 + offset * (1 - cube + positive_log(jnp.where(cube > 0, cube, 1)))
        accepted = (cube > 0) & (positive_log(_open_uniform(second, shape)) < bound)
        return key, jnp.where(accepted & (state[1] == 0), offset * cube, state[1])

    key, last = jax.random.split(key)
    pending = jnp.where(jnp.isfinite(shape) & (shape > 0), 0, jnp.nan).astype(shape.dtype)
    _, value = lax.while_loop(lambda state: jnp.any(state[1] == 0), attempt, (key, pending))
    shrink = jnp.exp(positive_log(_open_uniform(last, shape)) / shape)
    return jnp.maximum(jnp.where(shape < 1, value * shrink, value), jnp.finfo(shape.dtype).tiny)


@_gamma.defjvp
def _gamma_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # The draw moves with the shape so that its distribution function stays as it is.
    shape, value = primals[1], _gamma(*primals)
    _, slope = jax.jvp(lambda a: gammainc(a, value), (shape,), (jnp.ones_like(shape),))
    density = jnp.exp((shape - 1) * jnp.log(value) - value - gammaln(shape))
    return value, -slope / density * tangents[1]


@functools.partial(jax.jit, static_argnames="count")
def sample(
    dag: Dag, scale: Float[Array, "p p"], alpha: Array, key: PRNGKeyArray, count: int
) -> GaussianDag:
    """`count` models: each variance from its inverse gamma law, then the coefficients given it."""
    family, counts = regress(dag, scale), dag.parent_counts
    variance_key, weight_key = jax.random.split(key)
    shapes = jnp.broadcast_to(variance_shapes(dag, alpha)[:, None], (dag.size, count))
    variances = family.residual[:, None] / 2 / _gamma(variance_key, shapes)

    def node_weights(node: Array) -> Array:
        def spread(slots: int) -> Array:
            noise = jax.random.normal(
                jax.random.fold_in(weight_key, node), (slots, count), scale.dtype
            )
            return einsum("kn,kj->nj", noise, family.root[node, :slots] * dag.mask[node][None])

        deviations = narrowed(counts[node], dag.width, spread)
        return family.coefficients[node][None] + jnp.sqrt(variances[node])[:, None] * deviations

    weights = lax.map(node_weights, jnp.arange(dag.size)).swapaxes(0, 1)
    copies = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), dag)
    return GaussianDag(copies, weights, variances.T)
