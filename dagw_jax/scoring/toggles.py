"""The change in log posterior from every single addition and removal of an edge."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dagw_jax._numerics import check_rounding, einsum, known, narrowed, positive_log
from dagw_jax.gaussian.pivots import family_pivots
from dagw_jax.graphs.dag import Dag, check_follows, checked_order
from dagw_jax.scoring.gram import Family, Gram, factor_scales, open_families
from dagw_jax.scoring.graph_prior import log_odds_matrix
from dagw_jax.scoring.prior import Prior, edge_log_odds, in_dtype, varies_by_edge
from dagw_jax.scoring.score import SizeTerms, checked_rows, node_score, size_terms

# Blocks small enough for the cache, and for skipping most of the padding.
_NODES, _CANDIDATES = 40, 400


class Candidates(NamedTuple):
    """For a matrix A, each node i with its parents S, and each variable j that could join them."""

    variance: Float[Array, "batch candidates"]  # A[j, j | S]
    residual: Float[Array, "batch candidates"]  # A[i, i | S + j]


def addition_scores(
    terms: SizeTerms,
    count: Array,
    log_det_ratio: Array,
    in_posterior: Candidates,
    in_prior: Candidates,
) -> Float[Array, "batch candidates"]:
    """Each node's score with each candidate added to its `count` parents."""
    ratio = log_det_ratio[:, None] + positive_log(in_posterior.variance / in_prior.variance)
    return node_score(terms, count[:, None] + 1, ratio, in_posterior.residual, in_prior.residual)


def with_candidate(
    variance: Array, covariance: Array, residual: Array, ridge: Array, child_ridge: Array
) -> Candidates:
    """From the Schur complements `A[j, j | S]`, `A[i, j | S]` and `A[i, i | S]`.

    Neither result can be below its ridge. The floors keep rounding, and candidates that are already
    parents, from reaching a logarithm with a value that is not positive.
    """
    limits = jnp.finfo(variance.dtype)
    variance = jnp.maximum(variance, jnp.maximum(ridge, limits.tiny**0.25))
    floor = jnp.maximum(child_ridge, limits.eps * residual)
    remaining = residual[:, None] - covariance**2 / variance
    return Candidates(variance, jnp.maximum(remaining, floor[:, None]))


class _Tiles(NamedTuple):
    """The candidates of a `Gram` A in tiles. The last tile overlaps its neighbour."""

    ridge: Float[Array, "tiles tile"]
    totals: Float[Array, "tiles tile"]  # the diagonal of A
    columns: Float[Array, "tiles m tile"]
    products: Float[Array, "tiles padded tile"]  # A without its ridge


def _tiles(gram: Gram, tile: int, size: int) -> _Tiles:
    members = np.minimum(np.arange(0, size, tile), size - tile)[:, None] + np.arange(tile)
    ridge, columns = gram.ridge[members], gram.factor[members].mT
    rows = jnp.broadcast_to(gram.factor, (len(members), *gram.factor.shape))
    products = einsum("tim,tmj->tij", rows, columns)
    return _Tiles(ridge, ridge + jnp.sum(columns**2, axis=1), columns, products)


def _candidates(
    gram: Gram, tiles: _Tiles, family: Family, child: Array, parents: Array, index: Array
) -> Candidates:
    ridge = tiles.ridge[index][None]
    if gram.is_diagonal:
        return Candidates(ridge, family.residual[:, None])

    def explained(slots: int) -> Array:
        root, crossed = family.root[:, :slots, :slots], tiles.products[index, parents[:, :slots]]
        return jnp.sum(einsum("bjk,bkt->bjt", root, crossed) ** 2, axis=1)

    most = jnp.max(jnp.sum(parents < len(gram.ridge) - 1, axis=1))
    variance = tiles.totals[index][None] - narrowed(most, parents.shape[1], explained)
    covariance = einsum("bm,mj->bj", family.errors, tiles.columns[index])
    return with_candidate(variance, covariance, family.residual, ridge, gram.ridge[child])


def _open_narrowly(gram: Gram, child: Array, parents: Array, most: Array) -> Family:
    """`open_families`, skipping the slots that no node of the batch uses."""
    width = parents.shape[1]

    def narrow(slots: int) -> Family:
        family, spare = open_families(gram, child, parents[:, :slots]), (0, width - slots)
        padding = jnp.diag((jnp.arange(width) >= slots).astype(family.root.dtype))
        return family._replace(
            root=jnp.pad(family.root, ((0, 0), spare, spare)) + padding,
            basis=jnp.pad(family.basis, ((0, 0), spare, (0, 0))),
            coefficients=jnp.pad(family.coefficients, ((0, 0), spare)),
        )

    return narrow(width) if gram.is_diagonal else narrowed(most, width, narrow)


def _without_parent(family: Family) -> tuple[Array, Array]:
    inverse = jnp.sum(family.root**2, axis=1)
    log_det = family.log_det[:, None] + jnp.log(inverse)
    return log_det, family.residual[:, None] + family.coefficients**2 / inverse


def _shared_log_odds(prior: Prior, dag: Dag) -> tuple[Any, Any]:
    """The prior log odds of one more edge and of the last one, if all edges have the same."""
    if varies_by_edge(prior):
        return 0.0, 0.0
    edges = jnp.sum(dag.parent_counts).astype(prior.edge_probability.dtype)
    pairs = math.comb(dag.size, 2)
    return edge_log_odds(prior, edges, pairs), edge_log_odds(prior, edges - 1, pairs)


@jax.jit
def toggle_matrix(rows: Any, degrees: Any, dag: Dag, prior: Prior, order: Array | None) -> Array:
    """`toggle_scores` for the scatter matrix `rows.T @ rows`, with no checks."""
    size, prior = dag.size, in_dtype(prior, rows.dtype)
    nodes, tile = min(_NODES, size), min(_CANDIDATES, size)
    scale, parents = prior.scale, dag.parents
    if order is not None:
        rank = jnp.append(jnp.argsort(order), size)
        rows, parents = rows[:, order], rank[parents[order]]
        scale = scale[jnp.ix_(*[order] * scale.ndim)]
    grams = factor_scales(rows, scale, size + 1)
    tiles = [_tiles(gram, tile, size) for gram in grams]
    terms = size_terms(prior.c, prior.b, degrees, jnp.arange(dag.width + 2, dtype=rows.dtype))
    odds_in, odds_out = _shared_log_odds(prior, dag)

    def score_batch(batch: Array, out: Array) -> Array:
        # The last batch and tile overlap their neighbours, so that every block has one shape.
        first = jnp.minimum(batch * nodes, size - nodes)
        child = first + jnp.arange(nodes)
        slots = parents[child]
        count = jnp.sum(slots < size, axis=1)
        after, before = families = [
            _open_narrowly(gram, child, slots, count.max()) for gram in grams
        ]
        ratio = after.log_det - before.log_det
        current = node_score(terms, count, ratio, after.residual, before.residual)[:, None]

        def score_tile(index: Array, out: Array) -> Array:
            start = jnp.minimum(index * tile, size - tile)

            def additions() -> Array:
                sides = [
                    _candidates(*side, child, slots, index) for side in zip(grams, tiles, families)
                ]
                gain = addition_scores(terms, count, ratio, *sides) - current + odds_in
                earlier = (start + jnp.arange(tile))[None] < child[:, None]
                return jnp.where(earlier, gain, -jnp.inf).astype(out.dtype).T

            nothing = jnp.full((tile, nodes), -jnp.inf, out.dtype)
            block = lax.cond(start < child[-1], additions, lambda: nothing)
            return lax.dynamic_update_slice(out, block, (start, first))

        out = lax.fori_loop(0, -(-size // tile), score_tile, out)
        (det, residual), (prior_det, prior_residual) = map(_without_parent, families)
        fewer = jnp.maximum(count - 1, 0)[:, None]
        gain = node_score(terms, fewer, det - prior_det, residual, prior_residual) - current
        return out.at[slots, child[:, None]].set((gain - odds_out).astype(out.dtype), mode="drop")

    out = lax.fori_loop(0, -(-size // nodes), score_batch, jnp.empty((size, size), rows.dtype))
    if order is not None:
        out = out[jnp.ix_(rank[:-1], rank[:-1])]
    if varies_by_edge(prior):
        own_odds = log_odds_matrix(prior.edge_probability)
        out += jnp.where(dag.adjacency(), -own_odds, own_odds)
    return out


def toggle_scores(
    x: Any, dag: Dag, prior: Prior, mean: str = "zero", *, order: Any = None
) -> Float[Array, "p p"]:
    """Entry `[j, i]` is the change in `log_posterior` from adding or removing `j -> i`.

    It is `-inf` unless j comes before i in `order`, which lists column indices with parents
    first and is the column order by default. The edges of `dag` must follow that order.
    """
    rows, degrees = checked_rows(x, dag, prior, mean, spare=1)
    order = None if order is None else checked_order(order, dag.size)
    check_follows(dag, order)
    scores = toggle_matrix(rows, degrees, dag, prior, order)
    if known(scores) and (rows.dtype != jnp.float64 or np.isnan(scores).any()):
        # Toggles work from products of columns, which doubles the digits that a pivot loses.
        pivots = family_pivots(dag, rows, jnp.asarray(prior.scale, rows.dtype))
        check_rounding(pivots.rounding**2 / jnp.finfo(rows.dtype).eps)
    return scores
