"""The posterior over all DAGs on a few variables, by listing every one of them."""

import functools
import itertools

import numpy as np
from scipy.special import betaln, logit, logsumexp, softmax

from tests import oracles


@functools.cache
def every_dag(size):
    """As `[dag, parent, child]`."""
    pairs = list(itertools.combinations(range(size), 2))
    signs = np.array(list(itertools.product([0, 1, -1], repeat=len(pairs))))
    graphs = np.zeros((len(signs), size, size), int)
    for (a, b), sign in zip(pairs, signs.T):
        graphs[:, a, b], graphs[:, b, a] = sign == 1, sign == -1
    return graphs[~np.linalg.matrix_power(graphs, size).any(axis=(1, 2))].astype(bool)


def weigh(score, size, past=0, of_graphs=0.0):
    """Each DAG's probability, and each edge's. Any node may also have parents in the past."""
    graphs, total = every_dag(size), size + past
    masks = np.einsum("gpc,p->gc", graphs, 2 ** np.arange(size))
    earlier = oracles.subsets(range(size, total))
    holds = np.array([np.isin(np.arange(size, total), extra) for extra in earlier])
    scores = np.full((size, 2**size, len(earlier)), -np.inf)
    for node in range(size):
        for parents in oracles.subsets([other for other in range(size) if other != node]):
            mask = sum(2**parent for parent in parents)
            scores[node, mask] = [score(node, parents + extra) for extra in earlier]
    weights = softmax(logsumexp(scores, axis=2)[np.arange(size), masks].sum(axis=1) + of_graphs)
    edges = np.zeros((total, total))
    edges[:size, :size] = np.tensordot(weights, graphs, 1)
    for node in range(size * bool(past)):
        edges[size:, node] = weights @ softmax(scores[node, masks[:, node]], axis=1) @ holds
    return weights, edges


def posterior(x, prior, required=(), forbidden=(), tiers=(), max_parents=None, edge_priors=()):
    """`weigh` under the stated prior: a DAG has the product of its edges' odds."""
    size, graphs = x.shape[1], every_dag(x.shape[1])
    chances = np.array(np.broadcast_to(prior.edge_probability, (size, size)))
    for parent, child, chance in edge_priors:
        chances[parent, child] = chance
    is_possible = chances > 0
    for edge in forbidden:
        is_possible[edge] = False
    for earlier, later in itertools.combinations(tiers, 2):
        is_possible[np.ix_(later, earlier)] = False
    is_kept = ~np.any(graphs & ~is_possible, axis=(1, 2))
    is_kept &= graphs.sum(axis=1).max(axis=1) <= (max_parents or size)
    for parent, child in required:
        is_kept &= graphs[:, parent, child]

    log_prior = np.sum(graphs * logit(np.where(is_possible, chances, 0.5)), axis=(1, 2))
    if prior.edge_beta:
        (a, b), edges = prior.edge_beta, graphs.sum(axis=(1, 2))
        log_prior = betaln(a + edges, b + size * (size - 1) / 2 - edges)
    score = oracles.node_scorer(oracles.standardised(x), prior)
    return weigh(score, size, of_graphs=np.where(is_kept, log_prior, -np.inf))


def drawn_adjacency(fit):
    """`[chain, draw, parent, child]`."""
    parents = fit.graph_draws()["parents"]
    return np.any(parents[:, :, None] == np.arange(len(fit.names))[:, None, None], axis=4)


def assert_directions_match(fit, exact):
    assert_draws_match(drawn_adjacency(fit), exact)


def assert_draws_match(drawn, exact, sigmas=5):
    """Every direction's frequency is within Monte Carlo error, judged from batch means."""
    count = drawn.size // exact.size
    batches = drawn.reshape(32, -1, *exact.shape).mean(axis=1)
    independent = np.sqrt((exact * (1 - exact) + 2e-3) / count)
    error = np.maximum(batches.std(axis=0, ddof=1) / np.sqrt(32), independent)
    assert error.max() < 0.04
    np.testing.assert_array_less(abs(batches.mean(axis=0) - exact), sigmas * error)
