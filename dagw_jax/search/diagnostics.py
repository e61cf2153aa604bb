"""How well several chains agree about each edge, and about each node's parents.

A chain that was moved to another's state in the warm-up would agree with it even if both were
stuck. So a node's errors are those of only as many chains as kept their own start, and its R-hat is
never below what these give alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax.graphs.padding import edge_keys, pair_keys

UNMIXED_ERROR = 0.15
UNMIXED_RHAT = 1.1
_ADVISED_TOLERANCE = 0.05
BLOCK_SLOTS = 2**23  # of draws; `edge_spread` needs a few dozen bytes for each
BATCHES = 8  # of each chain; the number of its draws is a multiple of this

Draws = Int[np.ndarray, "nodes chains draws width"]
Moved = Bool[np.ndarray, "nodes chains"]
"""Whether a chain took a node's parents from another search in the warm-up."""


class EdgeSpread(NamedTuple):
    """Every edge that was drawn at all, sorted by node and then by parent."""

    node: Int[np.ndarray, " edges"]  # a row of the draws
    parent: Int[np.ndarray, " edges"]
    error: Float[np.ndarray, " edges"]  # the standard error of its frequency
    between: Float[np.ndarray, " edges"]  # the variance of its frequency between half chains
    within: Float[np.ndarray, " edges"]  # the mean variance of its indicator within them


class Mixing(NamedTuple):
    """For each node."""

    error: Float[np.ndarray, " nodes"]  # the largest of its edges'
    rhat: Float[np.ndarray, " nodes"]  # split R-hat, pooled over its edge indicators


def _spread(
    keys: Int[np.ndarray, " found"], batch: Int[np.ndarray, " found"], draws: Draws, empty: int
) -> EdgeSpread:
    """From the key of each edge in each draw, and the batch of that draw."""
    chains = draws.shape[1]
    keys, edge = np.unique(keys, return_inverse=True)
    counts = np.bincount(edge * chains * BATCHES + batch, minlength=len(keys) * chains * BATCHES)
    by_batch = counts.reshape(len(keys), chains * BATCHES) * (BATCHES / draws.shape[2])
    by_half = by_batch.reshape(len(keys), 2 * chains, BATCHES // 2).mean(axis=2)

    between = by_half.var(axis=1, ddof=1)
    variance = np.maximum(between / (2 * chains), by_batch.var(axis=1, ddof=1) / (chains * BATCHES))
    within = np.mean(by_half * (1 - by_half), axis=1)
    return EdgeSpread(*np.divmod(keys, empty + 1), np.sqrt(variance), between, within)


def _drawn_edges(draws: Draws, empty: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parent, the node and the batch of every edge in every draw."""
    batches = draws.reshape(len(draws), draws.shape[1] * BATCHES, -1)
    node, batch, place = np.nonzero(batches < empty)
    return batches[node, batch, place], node, batch


def edge_spread(draws: Draws, empty: int) -> EdgeSpread:
    """Compare the edges' frequencies between parts of the chains.

    The error comes from the spread between half chains, which sees slow mixing. So few can agree
    by luck, so it is never put below what the eighths of the chains give.
    """
    parent, node, batch = _drawn_edges(draws, empty)
    return _spread(edge_keys(parent, node, empty), batch, draws, empty)


def adjacency_spread(draws: Draws) -> EdgeSpread:
    """The same for whole graphs, whatever an edge's direction. Its `node` is its higher end."""
    size = len(draws)
    parent, node, batch = _drawn_edges(draws, size)
    return _spread(pair_keys(parent, node, size), batch, draws, size)


def _of_independent(draws: Draws, empty: int) -> Mixing:
    """Each node's error and R-hat, if its chains are independent."""
    if draws.size > BLOCK_SLOTS and len(draws) > 1:
        halves = (_of_independent(half, empty) for half in np.array_split(draws, 2))
        return Mixing(*map(np.concatenate, zip(*halves)))
    nodes, half_length = len(draws), draws.shape[2] // 2
    edges = edge_spread(draws, empty)
    error = np.zeros(nodes)
    np.maximum.at(error, edges.node, edges.error)
    between = np.bincount(edges.node, edges.between, nodes)
    within = np.bincount(edges.node, edges.within, nodes)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (within + between) / within * (1 - 1 / half_length)
    return Mixing(error, np.sqrt(np.where(between > 0, ratio, 1)))


def _own_starts(chains: int, moved_counts: Int[np.ndarray, " nodes"]) -> Int[np.ndarray, " nodes"]:
    """How many chains count as independent. Where all were moved, they count as one."""
    return np.maximum(chains - moved_counts, 1)


def error_factors(
    chains: int, moved_counts: Int[np.ndarray, " nodes"]
) -> Float[np.ndarray, " nodes"]:
    """How many times as large each node's errors are as those of independent chains."""
    return np.sqrt(chains / _own_starts(chains, moved_counts))


def mixing(draws: Draws, empty: int, moved: Moved | None = None) -> Mixing:
    """Each node's error and R-hat."""
    error, rhat = _of_independent(draws, empty)
    if moved is None:
        return Mixing(error, rhat)
    chains, moved_counts = draws.shape[1], moved.sum(axis=1)
    starts = _own_starts(chains, moved_counts)
    unmoved_first = np.argsort(moved, axis=1, kind="stable")
    for count in np.unique(starts[starts < chains]):
        nodes = np.flatnonzero(starts == count)
        of_unmoved = _of_independent(draws[nodes[:, None], unmoved_first[nodes, :count]], empty)
        rhat[nodes] = np.maximum(rhat[nodes], of_unmoved.rhat)
    return Mixing(error * error_factors(chains, moved_counts), rhat)


def adjacency_errors(draws: Draws, moved_counts: Int[np.ndarray, " p"]) -> EdgeSpread:
    """`adjacency_spread`, in which a pair has as few independent chains as either end."""
    pairs, factors = adjacency_spread(draws), error_factors(draws.shape[1], moved_counts)
    factor = np.maximum(factors[pairs.node], factors[pairs.parent])
    return pairs._replace(error=pairs.error * factor)


def mixing_over_orders(draws: Draws, moved: Moved) -> Mixing:
    """For whole graphs. A node's error covers its parents, and its adjacencies too."""
    error, rhat = mixing(draws, len(draws), moved)
    pairs = adjacency_errors(draws, moved.sum(axis=1))
    for ends in (pairs.node, pairs.parent):
        np.maximum.at(error, ends, pairs.error)
    return Mixing(error, rhat)


def moved_clause(moved_counts: Int[np.ndarray, " p"]) -> str:
    """What a sampler's reason to stop says of the chains that were moved."""
    if not moved_counts.any():
        return ""
    return (
        f"; at {np.count_nonzero(moved_counts)} of the nodes the warm-up moved up to "
        f"{moved_counts.max()} of the chains to a better start, and those do not count as "
        "independent"
    )


def is_unmixed(
    error: Float[np.ndarray, " nodes"], rhat: Float[np.ndarray, " nodes"]
) -> Bool[np.ndarray, " nodes"]:
    """Whether a node's probabilities are too rough to be stated without a warning."""
    return (error > UNMIXED_ERROR) | (rhat > UNMIXED_RHAT)


def advised_tolerance(met: float | None) -> float:
    """The tolerance for a better answer than that of a search which `met` this one, or had none."""
    return _ADVISED_TOLERANCE if met is None else min(_ADVISED_TOLERANCE, met / 2)
