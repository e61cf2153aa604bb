"""The Monte Carlo error of every edge's probability, from the draws that a fit keeps."""

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.padding import edge_keys
from dagw_jax.search.diagnostics import BLOCK_SLOTS, adjacency_errors, edge_spread, error_factors
from dagw_jax.search.outcome import Outcome, WeightedEdges


def probability_errors(
    outcome: Outcome, parent: Int[np.ndarray, " edges"], child: Int[np.ndarray, " edges"]
) -> Float[np.ndarray, " edges"]:
    """Standard errors, which are zero for an edge that was never drawn or was not sampled."""
    errors = np.zeros(len(child))
    if outcome.sampled is None:
        return errors
    draws, sets = outcome.sampled.draws, outcome.mixture.parents
    size = len(draws)
    if outcome.averages_orders and outcome.sampled.steps.any():
        pairs = adjacency_errors(sets[draws], outcome.sampled.moved)
        of_pairs = WeightedEdges(pairs.parent, pairs.node, pairs.error)
        return of_pairs.probabilities(np.minimum(parent, child), np.maximum(parent, child))
    wanted = edge_keys(parent, child, size)
    nodes = np.unique(child[outcome.sampled.steps[child] > 0])
    per_block = max(BLOCK_SLOTS // (draws[0].size * sets.shape[1]), 1)
    keys, found = [], []
    for first in range(0, len(nodes), per_block):
        block = nodes[first : first + per_block]
        spread = edge_spread(sets[draws[block]], size)
        keys.append(edge_keys(spread.parent, block[spread.node], size))
        found.append(spread.error)
    if keys and len(drawn := np.concatenate(keys)):
        index = np.minimum(np.searchsorted(drawn, wanted), len(drawn) - 1)
        errors = np.where(drawn[index] == wanted, np.concatenate(found)[index], 0)
    return errors * error_factors(draws.shape[1], outcome.sampled.moved)[child]
