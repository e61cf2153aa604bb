"""The prior's law over graphs, where each edge may have a probability of its own."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from dagw_jax.graphs.dag import Dag
from dagw_jax.scoring.prior import Prior, varies_by_edge


def _usable(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """With a zero diagonal, and just below 1 where a sigmoid has rounded up to it.

    A zero takes its edge out of the model, so no gradient reaches it.
    """
    matrix = jnp.where(matrix == 1, 1 - jnp.finfo(matrix.dtype).epsneg, matrix)
    return jnp.where(jnp.eye(len(matrix), dtype=bool) | (matrix == 0), 0, matrix)


def log_odds_matrix(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """The log odds of a matrix of edge probabilities. A zero gives `-inf`."""
    matrix = _usable(matrix)
    ruled_out = matrix == 0
    safe = jnp.where(ruled_out, 0.5, matrix)
    return jnp.where(ruled_out, -jnp.inf, jnp.log(safe) - jnp.log1p(-safe))


def log_empty_probability(
    matrix: Float[Array, "p p"], order: Int[Array, " p"] | None = None
) -> Float[Array, ""]:
    """The log probability that none of the edges along `order`, or the column order, is there."""
    rank = jnp.arange(len(matrix)) if order is None else jnp.argsort(order)
    admitted = rank[:, None] < rank[None]
    return jnp.sum(jnp.log1p(-jnp.where(admitted, _usable(matrix), 0)))


def log_graph_prior(prior: Prior, dag: Dag, order: Int[Array, " p"] | None) -> Float[Array, ""]:
    """`log p(dag)` among the graphs along `order`, for a prior whose settings are arrays."""
    chance = prior.edge_probability
    if varies_by_edge(prior):
        return log_empty_probability(chance, order) + jnp.sum(
            dag.from_matrix(log_odds_matrix(chance))
        )
    edges = jnp.sum(dag.parent_counts).astype(chance.dtype)
    return prior.log_graph_probability(edges, float(math.comb(dag.size, 2)))
