"""Slow, direct NumPy versions of the formulas, and the inputs that tests share."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import betaln, gammaln, logsumexp, softmax
from scipy.stats import bernoulli, binom

from benchmarks.common import DATA as SHARED

DATA = Path(__file__).parent / "data"
SACHS = json.loads((DATA / "sachs.json").read_text())


def shared_file(name):
    """A public data set. Only the whole folder may be absent: a file that it lacks is a failure."""
    if not SHARED.is_dir():
        pytest.skip(f"the public data sets are not in {SHARED}; DAGW_DATA names another folder")
    return SHARED / name


def standardised(x):
    return (x - x.mean(0)) / x.std(0, ddof=1)


def random_adjacency(rng, p, density=0.5, shuffle=True):
    adjacency = np.triu(rng.random((p, p)) < density, 1)
    labels = rng.permutation(p) if shuffle else np.arange(p)
    return adjacency[np.ix_(labels, labels)]


def random_scale(rng, p):
    factor = rng.standard_normal((p, p + 3))
    return factor @ factor.T / p + 0.3 * np.eye(p)


def correlated_data(rng, n, p):
    """Rows from a random model, with a common factor of random strength."""
    weights = random_adjacency(rng, p, 0.4, False) * rng.uniform(-1, 1, (p, p))
    x = rng.standard_normal((n, p)) @ np.linalg.inv(np.eye(p) - weights)
    return standardised(x + rng.choice([0, 1, 5]) * rng.standard_normal((n, 1)))


def dense_scale(prior, p):
    scale = np.asarray(prior.scale)
    return scale if scale.ndim == 2 else np.diag(np.broadcast_to(scale, p))


def log_z(matrix, alpha, node, parents):
    """The determinant-ratio form of one node's normaliser, for a set or for rows of sets."""
    parents = np.array(parents, int)
    k = parents.shape[-1]
    a = (alpha - k) / 2 - 1
    family = np.concatenate([parents, np.full((*parents.shape[:-1], 1), node)], axis=-1)
    block = matrix[family[..., :, None], family[..., None, :]]
    inner, outer = np.linalg.slogdet(block[..., :-1, :-1])[1], np.linalg.slogdet(block)[1]
    constant = gammaln(a) + (alpha / 2 - 1) * np.log(2) + k / 2 * np.log(np.pi)
    return constant + (a - 0.5) * inner - a * outer


def node_scorer(x, prior, mean="unknown"):
    """A function (node, parents) -> log marginal likelihood, up to a constant."""
    rows = x - x.mean(0) if mean == "unknown" else x
    scale = dense_scale(prior, x.shape[1])
    updated, n = scale + rows.T @ rows, len(x) - (mean == "unknown")

    def score(node, parents):
        alpha = prior.c * np.shape(parents)[-1] + prior.b
        return log_z(updated, alpha + n, node, parents) - log_z(scale, alpha, node, parents)

    return score


def subsets(items):
    return [s for k in range(len(items) + 1) for s in itertools.combinations(items, k)]


def sum_over_sets(x, prior, mean="unknown", max_parents=None):
    """For independent edges: the best graph, the edge probabilities and the log evidence."""
    p, score = x.shape[1], node_scorer(x, prior, mean)
    chance = np.broadcast_to(prior.edge_probability, (p, p))
    best, probabilities = np.zeros((p, p), bool), np.zeros((p, p))
    flat_mean = np.log(len(x)) if mean == "unknown" else 0
    evidence = -p * ((len(x) - (mean == "unknown")) * np.log(2 * np.pi) + flat_mean) / 2
    for node in range(p):
        sets = [s for s in subsets(range(node)) if max_parents is None or len(s) <= max_parents]
        member = np.array([[j in s for j in range(node)] for s in sets], bool)
        scores = bernoulli.logpmf(member, chance[:node, node]).sum(axis=1)
        scores += np.hstack([score(node, list(alike)) for _, alike in itertools.groupby(sets, len)])
        best[:node, node] = member[scores.argmax()]
        probabilities[:node, node] = softmax(scores) @ member
        evidence += logsumexp(scores)
    return best, probabilities, evidence


def enumerate_nodes(x, prior, mean="unknown", max_parents=None):
    """The best graph and the edge probabilities, for independent edges."""
    return sum_over_sets(x, prior, mean, max_parents)[:2]


def random_chances(rng, p):
    """A matrix of edge probabilities with no symmetry, in which some edges are ruled out."""
    return rng.uniform(0.02, 0.9, (p, p)) * (rng.random((p, p)) > 0.15)


def enumerate_whole_graphs(x, prior):
    """Every graph in column order with its posterior probability, under either graph prior."""
    p, score = x.shape[1], node_scorer(x, prior)
    pairs, graphs, scores = p * (p - 1) // 2, [], []
    for sets in itertools.product(*(subsets(range(node)) for node in range(p))):
        graphs.append([[j in s for s in sets] for j in range(p)])
        e, rho = sum(map(len, sets)), prior.edge_probability
        if prior.edge_beta:
            graph = betaln(prior.edge_beta[0] + e, prior.edge_beta[1] + pairs - e)
        else:
            graph = e * np.log(rho / (1 - rho))
        scores.append(graph + sum(score(i, s) for i, s in enumerate(sets)))
    return np.array(graphs), np.exp(scores - logsumexp(scores))


def assert_mean_within_error(draws, expected, sigmas=4.5):
    """The mean along the first axis is within Monte Carlo error of `expected`."""
    draws = np.asarray(draws)
    error = draws.std(0, ddof=1) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(0) - expected), sigmas * error + 1e-10)


def assert_frequencies_match(present, probabilities, level=1e-6):
    """No exact binomial test rejects, for independent draws along the first axis."""
    count, hits = len(present), np.sum(present, axis=0)
    law = binom(count, np.clip(probabilities, 0, 1))
    np.testing.assert_array_less(level, np.minimum(law.cdf(hits), law.sf(hits - 1)))


def assert_fit_matches(fit, exact):
    """Every edge frequency is within Monte Carlo error, judged from batch means."""
    pairs = np.argwhere(~np.eye(len(exact), dtype=bool))
    present = fit.graph_draws(pairs)["edge"]
    batches = present.reshape(32, -1, len(pairs)).mean(axis=1)
    expected = exact[tuple(pairs.T)]
    independent = np.sqrt((expected * (1 - expected) + 1e-3) / present[..., 0].size)
    error = np.maximum(batches.std(axis=0, ddof=1) / np.sqrt(32), independent)
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected), 4.5 * error)
    np.testing.assert_allclose(fit.edge_probabilities[tuple(pairs.T)], batches.mean(axis=0))


def conditional_normal(covariance, row, unknown):
    """The mean and the covariance of a centred normal row's unknown cells, given the others."""
    cross = covariance[np.ix_(~unknown, unknown)]
    slopes = np.linalg.solve(covariance[np.ix_(~unknown, ~unknown)], cross)
    return row[~unknown] @ slopes, covariance[np.ix_(unknown, unknown)] - cross.T @ slopes
