"""The node score that every method shares, and the log posterior of a graph."""

import math
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import check_rounding, known, positive_log
from dagw_jax.gaussian.families import data_constant, scatter_rows
from dagw_jax.gaussian.pivots import family_pivots, prior_pivots
from dagw_jax.graphs.dag import Dag, check_follows, check_single, checked_order
from dagw_jax.scoring.gram import Gram, factor_scales, open_families
from dagw_jax.scoring.graph_prior import log_graph_prior
from dagw_jax.scoring.prior import Prior, check_prior, check_shapes, in_dtype

NEVER = -1e30  # a log weight of zero that stays finite in sums


class SizeTerms(NamedTuple):
    """The parts of a node's score that depend only on its number of parents, k = 0, 1, ...

    Nodes that differ in their degrees of freedom have a row each.
    """

    constant: Float[Array, "*batch sizes"]
    prior_shape: Float[Array, " sizes"]  # the paper's a = (alpha - k) / 2 - 1
    posterior_shape: Float[Array, "*batch sizes"]  # a + n / 2, with n - 1 for an unknown mean

    @property
    def degrees(self) -> Float[Array, "*batch"]:
        """The degrees of freedom of the data."""
        return 2 * (self.posterior_shape[..., 0] - self.prior_shape[0])

    def with_graph_prior(self, counts: Any, log_odds: Any, max_parents: int) -> "SizeTerms":
        """With `log_odds` for each parent, and no weight beyond `max_parents`."""
        xp = self.constant.__array_namespace__()
        constant = xp.where(counts <= max_parents, self.constant + log_odds * counts, NEVER)
        return self._replace(constant=constant)


def size_terms(c: Any, b: Any, degrees: Any, counts: Any) -> SizeTerms:
    """The terms for the family sizes `counts`. NumPy input gives NumPy output."""
    on_host = isinstance(counts, np.ndarray)
    xp, log_gamma = (np, scipy.special.gammaln) if on_host else (jnp, gammaln)
    shape = ((c - 1) * counts + b) / 2 - 1
    # Sizes that only padding reaches may be improper; they must not put NaN into gradients.
    safe = xp.where(shape > 0, shape, 1)
    constant = log_gamma(safe + degrees / 2) - log_gamma(safe) + degrees / 2 * math.log(2)
    return SizeTerms(xp.where(shape > 0, constant, -np.inf), safe, safe + degrees / 2)


def at_count(table: Float[Array, "*batch sizes"], count: Int[Array, "batch *k"]) -> Array:
    """The entries of one of the `SizeTerms` for these numbers of parents."""
    return table[count] if table.ndim == 1 else jax.vmap(operator.getitem)(table, count)


def node_score(
    terms: SizeTerms, count: Array, log_det_ratio: Array, residual: Array, prior_residual: Array
) -> Array:
    """The log of one node's factor of `z(U + T, alpha + n) / z(U, alpha)`.

    For `count` parents S and `A = U + T`: `log_det_ratio` is `log det A[S, S] / det U[S, S]`,
    `residual` is `A[i, i | S]` and `prior_residual` is `U[i, i | S]`.
    """
    return (
        at_count(terms.constant, count)
        + terms.prior_shape[count] * positive_log(prior_residual)
        - log_det_ratio / 2
        - at_count(terms.posterior_shape, count) * positive_log(residual)
    )


def family_scores(
    grams: tuple[Gram, Gram],
    terms: SizeTerms,
    child: Int[Array, " batch"],
    parents: Int[Array, "batch width"],
    size: Any,
) -> Float[Array, " batch"]:
    """The score of each child with its row of parents, from scratch; `size` marks padding."""
    after, before = (open_families(gram, child, parents) for gram in grams)
    count = jnp.sum(parents < size, axis=1)
    return node_score(terms, count, after.log_det - before.log_det, after.residual, before.residual)


def checked_rows(x: Any, dag: Dag, prior: Prior, mean: str, spare: int = 0) -> tuple[Array, int]:
    """`scatter_rows`, once the prior suits `dag` with `spare` more parents a node."""
    check_single(dag, "A score")
    check_prior(prior, dag.size)
    if known(dag):
        most = int(np.sum(np.asarray(dag.parents) < dag.size, axis=1).max())
        check_shapes(prior, min(most + spare, dag.size - 1))
    return scatter_rows(x, dag.size, mean)


def log_marginal_likelihood(rows: Array, degrees: Any, dag: Dag, prior: Prior) -> Array:
    """The sum of the node scores: the log marginal likelihood, short of `data_constant`."""
    grams = factor_scales(rows, prior.scale, dag.size + 1)
    terms = size_terms(prior.c, prior.b, degrees, jnp.arange(dag.width + 1, dtype=rows.dtype))
    return jnp.sum(family_scores(grams, terms, jnp.arange(dag.size), dag.parents, dag.size))


@jax.jit
def _log_joint(
    rows: Array, degrees: Any, dag: Dag, prior: Prior, order: Array | None
) -> tuple[Array, Array]:
    """The sum of the node scores and the graph prior, and the rounding of each node's pivots."""
    prior, counts = in_dtype(prior, rows.dtype), dag.parent_counts
    after = family_pivots(dag, rows, prior.scale)
    before = prior_pivots(dag, prior.scale)
    terms = size_terms(prior.c, prior.b, degrees, jnp.arange(dag.width + 1, dtype=rows.dtype))
    scores = node_score(
        terms, counts, after.log_det - before.log_det, after.residual, before.residual
    )
    graph = log_graph_prior(prior, dag, order)
    return jnp.sum(scores) + graph, jnp.maximum(after.rounding, before.rounding)


def log_posterior(
    x: Any, dag: Dag, prior: Prior, mean: str = "zero", *, order: Any = None
) -> Float[Array, ""]:
    """`log p(x | dag) + log p(dag)`: the log posterior of the graph, up to the evidence.

    `x` is `(n, p)` and is used as given. `mean` is "zero", or "unknown" for a flat prior on it.

    `order` lists column indices with parents first, and matters only to a matrix of edge
    probabilities: it says which absent edges count, by default those along the column order.
    That changes the value by the same amount for every graph, and changes its gradient.
    """
    rows, degrees = checked_rows(x, dag, prior, mean)
    if order is not None:
        order = checked_order(order, dag.size)
        check_follows(dag, order)
    value, rounding = _log_joint(rows, degrees, dag, prior, order)
    check_rounding(rounding)
    return value + dag.size * data_constant(len(rows), degrees)
