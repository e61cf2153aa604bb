"""Reparameterised draws from the DAG-Wishart law."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammainc, gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from dagw_jax._numerics import einsum, narrowed, positive_log
from dagw_jax.gaussian.families import batches_by_size, regress
from dagw_jax.gaussian.model import GaussianDag
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.nodewise import variance_shapes


def _open_uniform(key: PRNGKeyArray, like: Array) -> Array:
    return jax.random.uniform(key, like.shape, like.dtype, minval=jnp.finfo(like.dtype).tiny)


def _normal(key: PRNGKeyArray, like: Array) -> Array:
    """Box and Muller's method in plain arithmetic, which vectorises; JAX's calls the C library."""
    radius, angle = _open_uniform(key, jnp.stack([like, like]))
    angle, sine = math.pi * (angle - 0.5), jnp.ones_like(like)
    for power in range(21, 1, -2):
        sine = 1 - sine * angle**2 * (1 / (power * (power - 1)))
    return jnp.sqrt(-2 * positive_log(radius)) * angle * sine


@jax.custom_jvp
def _gamma(key: PRNGKeyArray, shape: Array) -> Array:
    """Marsaglia and Tsang's rejection method on whole arrays; JAX's loops over the elements."""
    offset = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, first, second = jax.random.split(state[0], 3)
        normal = _normal(first, shape)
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

    def add_batch(weights: Array, nodes: Array) -> tuple[Array, None]:
        def spread(slots: int) -> Array:
            like = jnp.empty((len(nodes), slots, count), scale.dtype)
            noise = _normal(jax.random.fold_in(weight_key, nodes[0]), like)
            return einsum("ikn,ikj->inj", noise, family.root[nodes, :slots] * dag.mask[nodes, None])

        deviations = narrowed(counts[nodes].max(), dag.width, spread)
        values = family.coefficients[nodes, None] + jnp.sqrt(variances[nodes, :, None]) * deviations
        once = jnp.where(jnp.diff(nodes, prepend=-1) != 0, nodes, dag.size)  # the last row repeats
        return weights.at[:, once].set(values.swapaxes(0, 1), mode="drop"), None

    blank = jnp.zeros((count, *dag.parents.shape), scale.dtype)
    weights, _ = lax.scan(add_batch, blank, batches_by_size(dag)[0])
    copies = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), dag)
    return GaussianDag(copies, weights, variances.T)
