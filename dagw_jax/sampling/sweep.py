"""One walk of every node of a graph, inside a single compiled program.

`fit` does the same from the host, where it can sort nodes into batches and give them more slots.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from dagw_jax.sampling import tiling
from dagw_jax.sampling.posterior import ParentPosterior
from dagw_jax.sampling.walk import End, Schedule, walk
from dagw_jax.scoring.gram import Gram
from dagw_jax.scoring.graph_prior import log_odds_matrix
from dagw_jax.scoring.ordered import OrderedModel
from dagw_jax.scoring.prior import varies_by_edge
from dagw_jax.scoring.score import SizeTerms
from dagw_jax.scoring.tiled import Factored

Graph = Int[Array, "p width"]
"""A row of parents for each node, padded with p."""


def admitted_parents(
    model: OrderedModel, child: Int[Array, " batch"] | None = None
) -> Bool[Array, "batch p"]:
    """For each child, or every node: the variables before it that the prior does not rule out."""
    nodes = jnp.arange(model.size, dtype=jnp.int32)
    child = nodes if child is None else child
    earlier = nodes[None] < child[:, None]
    if varies_by_edge(model.prior):
        return earlier & (model.prior.edge_probability.T[child] != 0)
    return earlier


def _shared_log_odds(model: OrderedModel, graph: Graph, key: PRNGKeyArray) -> Float[Array, ""]:
    """The prior log odds that all edges share. Under a beta prior, a Gibbs draw given the graph."""
    prior, dtype = model.prior, model.rows.dtype
    if varies_by_edge(prior):
        return jnp.zeros((), dtype)
    if prior.edge_beta is None:
        return jnp.log(prior.edge_probability) - jnp.log1p(-prior.edge_probability)
    a, b = prior.edge_beta
    edges = jnp.sum(graph < model.size).astype(dtype)
    absent = float(math.comb(model.size, 2)) - edges
    # The odds of a beta variable are a ratio of gamma variables, whose logarithms cannot overflow.
    log_gammas = jax.random.loggamma(key, jnp.stack([a + edges, b + absent]), dtype=dtype)
    return log_gammas[0] - log_gammas[1]


def _batch_posterior(
    model: OrderedModel,
    scales: Sequence[Factored],
    terms: SizeTerms,
    child: Int[Array, " batch"],
    pieces: tiling.Tiling,
) -> ParentPosterior:
    padded = pieces.padded(model.size)

    def by_tile(by_variable: Array) -> Array:
        with_dummies = jnp.pad(by_variable, ((0, 0), (0, padded - model.size)))
        return with_dummies.reshape(len(child), -1, pieces.tile(model.size))

    optional = admitted_parents(model, child)
    extra_log_odds = None
    if varies_by_edge(model.prior):
        log_odds = log_odds_matrix(model.prior.edge_probability).T[child]
        extra_log_odds = by_tile(jnp.where(optional, log_odds, 0))
    posterior_scale, prior_scale = scales
    return ParentPosterior(
        child=child,
        posterior_scale=posterior_scale,
        prior_scale=prior_scale,
        terms=terms,
        empty=jnp.int32(model.size),
        required_count=jnp.zeros_like(child),
        optional=by_tile(optional),
        extra_log_odds=extra_log_odds,
    )


def _batches(size: int, pieces: tiling.Tiling) -> Int[np.ndarray, "batches batch"]:
    """The nodes in batches of one length; the last node fills the last batch."""
    count = math.ceil(size / pieces.most_nodes)
    nodes = np.arange(size, dtype=np.int32)
    return np.pad(nodes, (0, -size % count), mode="edge").reshape(count, -1)


def sweep(
    model: OrderedModel, scales: tuple[Gram, Gram], key: PRNGKeyArray, graph: Graph, updates: int
) -> End:
    """Give each node `updates` Gibbs steps. `graph` has one slot more than `max_parents`."""
    odds_key, walk_key = jax.random.split(key)
    counts = jnp.arange(graph.shape[1] + 1, dtype=model.rows.dtype)
    log_odds = _shared_log_odds(model, graph, odds_key)
    terms = model.terms(counts).with_graph_prior(counts, log_odds, model.max_parents)
    seeds = jax.random.bits(walk_key, (model.size, 2), jnp.uint32)

    def walk_all(pieces: tiling.Tiling) -> End:
        padded, tile = pieces.padded(model.size), pieces.tile(model.size)
        tiled = [Factored.of(scale.padded_to(padded), tile) for scale in scales]

        def walk_batch(child: Int[Array, " batch"]) -> End:
            posterior = _batch_posterior(model, tiled, terms, child, pieces)
            return walk(posterior, graph[child], seeds[child], Schedule(updates)).end

        by_batch = lax.map(walk_batch, _batches(model.size, pieces))
        return jax.tree.map(lambda leaf: jnp.concatenate(leaf)[: model.size], by_batch)

    if model.size <= tiling.CPU.most_nodes:  # one batch and one tile, on any hardware
        return walk_all(tiling.CPU)
    return lax.platform_dependent(
        cpu=lambda: walk_all(tiling.CPU), default=lambda: walk_all(tiling.ACCELERATOR)
    )
