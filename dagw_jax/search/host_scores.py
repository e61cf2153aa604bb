"""Scores in NumPy, for jobs that are done sooner than a kernel is compiled."""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logit

from dagw_jax.graphs.padding import Parents
from dagw_jax.scoring.prior import Prior
from dagw_jax.scoring.score import SizeTerms, size_terms
from dagw_jax.search.blocks import families_by_size, log_pivots
from dagw_jax.search.problem import Problem


def terms_with_graph_prior(
    problem: Problem, prior: Prior, edge_probability: float, degrees: np.ndarray | int, width: int
) -> SizeTerms:
    """For families of up to `width + 1` parents, with a row for each of several `degrees`."""
    counts = np.arange(width + 2.0)
    terms = size_terms(float(prior.c), float(prior.b), np.asarray(degrees)[..., None], counts)
    return terms.with_graph_prior(counts, logit(edge_probability), problem.constraints.max_parents)


def host_scores(
    problem: Problem,
    prior: Prior,
    edge_probability: float,
    child: Int[np.ndarray, " rows"],
    parents: Parents,
) -> Float[np.ndarray, " rows"]:
    """The score of each child with its row of parents, which has its empty slots last."""
    data, scale = problem.data, np.asarray(prior.scale, float)
    degrees, row_of_node = np.unique(data.node_degrees, return_inverse=True)
    terms = terms_with_graph_prior(problem, prior, edge_probability, degrees, parents.shape[1])
    edge_priors = problem.constraints.edge_priors
    scores = edge_priors.extra_log_odds(parents, child[:, None], edge_probability).sum(axis=1)
    for alike in families_by_size(data.rows, scale, child, parents, data.omitted):
        count = alike.parent_count
        entry = row_of_node[child[alike.index]], count
        after = log_pivots(alike.posterior)
        if scale.ndim == 2:
            before = log_pivots(alike.prior)
        else:
            before = np.log(np.diagonal(alike.prior, axis1=1, axis2=2))
        scores[alike.index] += (
            terms.constant[entry]
            + terms.prior_shape[count] * before[:, -1]
            - np.sum(after[:, :-1] - before[:, :-1], axis=1) / 2
            - terms.posterior_shape[entry] * after[:, -1]
        )
    return scores
