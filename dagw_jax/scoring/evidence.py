"""The marginal likelihood summed over graphs.

Given an order, the sum over graphs is a product of one sum for each node. Each parent set is
factorised once and scored for all nodes together, a chunk of sets at a time.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import check_rounding, einsum, inverse_root, root_log_det
from dagw_jax.gaussian.families import data_constant, parent_block
from dagw_jax.scoring.graph_prior import log_empty_probability, log_odds_matrix
from dagw_jax.scoring.ordered import OrderedModel, ordered_model
from dagw_jax.scoring.prior import Prior, couples_edges, varies_by_edge
from dagw_jax.scoring.score import NEVER, SizeTerms, node_score
from dagw_jax.scoring.subsets import Subsets

SCORE_LIMIT = 2**35  # parent sets times variables; it also keeps a set's rank within int32
_CHUNK_CELLS = 2**18

BySize = Float[Array, "sizes p"]
"""One number for each node and each number of parents."""


class _Scorer(NamedTuple):
    """All that the score of a parent set depends on."""

    posterior_scale: Float[Array, "p p"]  # U + T
    prior_scale: Float[Array, " p"] | Float[Array, "p p"]  # U, or its diagonal if that is all
    terms: SizeTerms
    log_odds: Float[Array, "p p"] | None  # where each edge has its own


class _Given(NamedTuple):
    """For a matrix A and each set S."""

    log_det: Float[Array, "sets 1"]  # of A[S, S]
    residual: Float[Array, "#sets p"]  # A[i, i | S] for every node i


class _Scored(NamedTuple):
    """One chunk of parent sets."""

    size: Int[Array, ""]
    scores: Float[Array, "sets p"]  # NEVER where the set does not precede the node
    rounding: Float[Array, " p"]  # the worst relative error of a node's residuals


def _scorer(model: OrderedModel) -> _Scorer:
    prior = model.prior
    scale = prior.scale if prior.scale.ndim == 2 else jnp.broadcast_to(prior.scale, model.size)
    if scale.ndim == 2:
        scale = (scale + scale.T) / 2  # which makes its gradient symmetric
    scatter = einsum("ni,nj->ij", model.rows, model.rows)
    return _Scorer(
        posterior_scale=scatter + (scale if scale.ndim == 2 else jnp.diag(scale)),
        prior_scale=scale,
        terms=model.terms(jnp.arange(model.max_parents + 1, dtype=scale.dtype)),
        log_odds=log_odds_matrix(prior.edge_probability) if varies_by_edge(prior) else None,
    )


def _rows_of(array: Array, members: Int[Array, "sets slots"]) -> Array:
    return array.at[members].get(mode="fill", fill_value=0)


def _given(matrix: Array, members: Int[Array, "sets slots"]) -> _Given:
    if matrix.ndim == 1:
        log_det = jnp.sum(_rows_of(jnp.log(matrix), members), axis=1, keepdims=True)
        return _Given(log_det, matrix[None])
    root = inverse_root(parent_block(matrix, members))
    explained = jnp.sum(einsum("sjk,ski->sji", root, _rows_of(matrix, members)) ** 2, axis=1)
    total = jnp.diagonal(matrix)[None]
    # A member of S has no residual. Its score is never used, but must not be NaN.
    residual = jnp.maximum(total - explained, jnp.finfo(matrix.dtype).eps * total)
    return _Given(root_log_det(root)[:, None], residual)


def _chunk_length(subsets: Subsets) -> int:
    """At least p sets, since the gradient adds a p x p matrix for each chunk."""
    size = subsets.items + 1
    affordable = max(_CHUNK_CELLS // (size * (subsets.largest + 1)), size)
    return min(affordable, max(subsets.counts))


def _score_chunk(subsets: Subsets, scorer: _Scorer, number: Array) -> _Scored:
    nodes = len(scorer.posterior_scale)
    size, members, real = subsets.chunk(number, _chunk_length(subsets), empty=nodes)
    in_posterior = _given(scorer.posterior_scale, members)
    in_prior = _given(scorer.prior_scale, members)
    log_det_ratio = in_posterior.log_det - in_prior.log_det
    scores = node_score(scorer.terms, size, log_det_ratio, in_posterior.residual, in_prior.residual)
    if scorer.log_odds is not None:
        scores += jnp.sum(_rows_of(scorer.log_odds, members), axis=1)

    last_member = jnp.max(jnp.where(members < nodes, members, -1), axis=1)
    admitted = real[:, None] & (last_member[:, None] < jnp.arange(nodes, dtype=jnp.int32)[None])
    least_residual = jnp.min(jnp.where(admitted, in_posterior.residual, jnp.inf), axis=0)
    rounding = jnp.finfo(scores.dtype).eps * jnp.diagonal(scorer.posterior_scale) / least_residual
    return _Scored(size, jnp.where(admitted, jnp.maximum(scores, NEVER), NEVER), rounding)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_sums(subsets: Subsets, scorer: _Scorer) -> tuple[BySize, Float[Array, " p"]]:
    """The log of each node's summed weights, by the size of the set; and its rounding."""

    def add_chunk(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, rounding = carry
        chunk = _score_chunk(subsets, scorer, number)
        total = jnp.logaddexp(sums[chunk.size], logsumexp(chunk.scores, axis=0))
        return sums.at[chunk.size].set(total), jnp.maximum(rounding, chunk.rounding)

    no_rounding = jnp.zeros_like(scorer.posterior_scale[0])
    nothing = jnp.full((subsets.largest + 1, len(no_rounding)), NEVER, no_rounding.dtype)
    chunks = subsets.chunk_count(_chunk_length(subsets))
    return lax.fori_loop(0, chunks, add_chunk, (nothing, no_rounding))


@_log_sums.defjvp
def _log_sums_jvp(
    subsets: Subsets, primals: tuple[_Scorer], tangents: tuple[_Scorer]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The derivative of a log sum is that of the sum of the weights, once they are normalised.

    That sum is linear in its running total, so a gradient stores nothing for each chunk.
    """
    log_sums, rounding = _log_sums(subsets, *primals)

    def normalised_sums(scorer: _Scorer) -> BySize:
        @jax.checkpoint
        def add_chunk(number: Array, sums: BySize) -> BySize:
            chunk = _score_chunk(subsets, scorer, number)
            weights = jnp.exp(chunk.scores - log_sums[chunk.size][None])
            return sums.at[chunk.size].add(jnp.sum(weights, axis=0))

        chunks = subsets.chunk_count(_chunk_length(subsets))
        return lax.fori_loop(0, chunks, add_chunk, jnp.zeros_like(log_sums))

    # The sums are 1 but for rounding, which the division removes.
    sums, change = jax.jvp(normalised_sums, primals, tangents)
    return (log_sums, rounding), (change / sums, jnp.zeros_like(rounding))


def _by_edge_count(log_sums: BySize, most_edges: int) -> Float[Array, " most_edges+1"]:
    """The log weight of all graphs with each number of edges: a convolution over the nodes."""
    sizes = len(log_sums)

    def add_node(so_far: Array, by_size: Array) -> tuple[Array, None]:
        padded = jnp.pad(so_far, (sizes, 0), constant_values=NEVER)
        shifted = jnp.stack([padded[sizes - size :][: len(so_far)] for size in range(sizes)])
        return logsumexp(shifted + by_size[:, None], axis=0), None

    no_node = jnp.full(most_edges + 1, NEVER, log_sums.dtype).at[0].set(0)
    return lax.scan(add_node, no_node, log_sums.T)[0]


def _with_graph_prior(model: OrderedModel, log_sums: BySize) -> Float[Array, ""]:
    prior, dtype = model.prior, log_sums.dtype
    pairs = math.comb(model.size, 2)
    if varies_by_edge(prior):  # the scores already hold the edges' log odds
        return jnp.sum(logsumexp(log_sums, axis=0)) + log_empty_probability(prior.edge_probability)
    if couples_edges(prior):
        most_edges = min(model.size * model.max_parents, pairs)
        graph = prior.log_graph_probability(jnp.arange(most_edges + 1, dtype=dtype), float(pairs))
        return logsumexp(_by_edge_count(log_sums, most_edges) + graph)
    log_absent = jnp.log1p(-prior.edge_probability)
    log_odds = jnp.log(prior.edge_probability) - log_absent
    sizes = jnp.arange(model.max_parents + 1, dtype=dtype)[:, None]
    return jnp.sum(logsumexp(log_sums + sizes * log_odds, axis=0)) + pairs * log_absent


def _parent_sets(model: OrderedModel) -> Subsets:
    return Subsets(items=model.size - 1, largest=model.max_parents)  # the last node is no parent


@jax.jit
def _log_evidence(model: OrderedModel) -> tuple[Float[Array, ""], Float[Array, " p"]]:
    """The value, and the rounding of each column's residuals."""
    log_sums, rounding = _log_sums(_parent_sets(model), _scorer(model))
    constant = model.size * data_constant(len(model.rows), model.degrees)
    return _with_graph_prior(model, log_sums) + constant, rounding[jnp.argsort(model.order)]


def log_evidence(
    x: Any, prior: Prior, mean: str = "zero", max_parents: int = 3, *, order: Any = None
) -> Float[Array, ""]:
    """The log of the sum of `exp(log_posterior)` over graphs: exact, and differentiable.

    The sum covers the graphs along `order` in which no node has more than `max_parents` parents.
    The prior is not rescaled to them, so the value rises to the whole evidence with `max_parents`,
    and its gradient in an edge's prior log odds is the edge's posterior probability minus its
    prior one. The time grows as `p ** (max_parents + 1)`, and the memory as `p ** 2`.

    Args:
        x: `(n, p)`, used as given.
        mean: "zero", or "unknown" for a flat prior on it.
        order: Column indices with parents first. By default the column order.
    """
    model = ordered_model(x, prior, mean, max_parents, order, searched=False)
    if sum(_parent_sets(model).counts) * model.size > SCORE_LIMIT:
        raise ValueError(
            f"{model.size:,} variables with max_parents={max_parents} have too many parent sets to "
            "sum over. Lower max_parents, or get the same gradient as the mean gradient of "
            "log_posterior over the draws of a GraphSampler."
        )
    value, rounding = _log_evidence(model)
    check_rounding(rounding)
    return value
