"""The Laplace transform in Cholesky coordinates."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float

from dagw_jax._numerics import einsum
from dagw_jax.gaussian.families import regress
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.nodewise import variance_shapes

_POINTS = 1024
_DEPTH = 45.0  # the integrand is cut where it has fallen by this many nats


def _log_bessel_factor(order: Array, q: Array) -> Array:
    """`log(2 q^(order/2) K_order(2 sqrt(q)) / Gamma(order))` for one `q > 0`.

    JAX has no Bessel K. This is its integral `exp(order t - e^t - q e^-t) dt`, on which the
    trapezoid rule converges geometrically and which can be differentiated in both arguments.
    """

    def exponent(t: Array) -> Array:
        return order * t - jnp.exp(t) - jnp.exp(jnp.log(q) - t)

    peak = jnp.log((order + jnp.sqrt(order**2 + 4 * q)) / 2)
    distances = 2 ** jnp.linspace(-20, 10, 121, dtype=q.dtype)

    def edge(sign: int) -> Array:
        beyond = exponent(peak + sign * distances) < exponent(peak) - _DEPTH
        return lax.stop_gradient(peak + sign * distances[jnp.argmax(beyond)])

    grid, step = jnp.linspace(edge(-1), edge(1), _POINTS, retstep=True)
    return logsumexp(exponent(grid)) + jnp.log(step) - gammaln(order)


@jax.jit
def log_cholesky_transform(
    dag: Dag, scale: Array, alpha: Array, xi: Float[Array, " p"], z: Float[Array, "p width"]
) -> Float[Array, ""]:
    """`log E exp(-sum(xi D) - sum(z L))`, with z by parent slot; infinite outside its domain."""
    family, order = regress(dag, scale), variance_shapes(dag, alpha)
    needed = jnp.sum(einsum("ijk,ik->ij", family.root, z) ** 2, axis=1) / 2
    slack = xi - needed
    rounding = 64 * jnp.finfo(scale.dtype).eps * needed
    inside, q = slack > rounding, slack * family.residual / 2
    interior = jax.vmap(_log_bessel_factor)(order, jnp.where(inside, q, 1))
    # On the boundary the factor is one, and its slope from inside is minus the variance's mean.
    slope = jnp.where(order > 1, -1 / jnp.where(order > 1, order - 1, 1), 0)
    factor = jnp.where(inside, interior, jnp.where(slack < -rounding, jnp.inf, slope * q))
    return jnp.sum(factor) + jnp.sum(z * family.coefficients)
