"""The paper's two losses for an estimated covariance or precision."""

from typing import Any

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from dagw_jax._numerics import as_float, known
from dagw_jax.gaussian.completion import checked_matrix, edge_entries
from dagw_jax.graphs.dag import Dag


def stein_loss(estimate: Any, truth: Any) -> Float[Array, ""]:
    """`trace(R) - log det R - p` for `R = estimate @ inv(truth)`; both are positive definite."""
    estimate, truth = as_float(estimate), as_float(truth)
    if estimate.shape != truth.shape or truth.ndim != 2:
        raise ValueError(f"Give two matrices of one shape, not {estimate.shape} and {truth.shape}.")
    ratio = solve_triangular(jnp.linalg.cholesky(truth), jnp.linalg.cholesky(estimate), lower=True)
    loss = jnp.sum(ratio**2) - 2 * jnp.sum(jnp.log(jnp.diagonal(ratio))) - len(truth)
    if known(loss) and jnp.isnan(loss):
        raise ValueError("Stein's loss needs two positive definite matrices.")
    return loss


def edge_squared_loss(dag: Dag, estimate: Any, truth: Any) -> Float[Array, ""]:
    """The sum of squared errors over the diagonal and each edge of `dag`, counted once."""
    error = checked_matrix(dag, estimate) - checked_matrix(dag, truth)
    return jnp.sum(jnp.diagonal(error) ** 2) + jnp.sum(edge_entries(dag, error) ** 2)
