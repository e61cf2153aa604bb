"""Scores in NumPy, for jobs that are done sooner than a kernel is compiled."""

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.padding import Parents
from dagw_jax.search.blocks import families_by_size, log_pivots
from dagw_jax.search.target import Target


def host_scores(
    target: Target, child: Int[np.ndarray, " rows"], parents: Parents
) -> Float[np.ndarray, " rows"]:
    """`Target.scores`, for rows of parents that have their empty slots last."""
    scale = np.asarray(target.prior.scale, float)
    terms = target.terms(parents.shape[1])
    scores = target.extra_log_odds(parents, child[:, None]).sum(axis=1)
    for alike in families_by_size(target.problem.data.rows, scale, child, parents):
        count = alike.parent_count
        after = log_pivots(alike.posterior)
        if scale.ndim == 2:
            before = log_pivots(alike.prior)
        else:
            before = np.log(np.diagonal(alike.prior, axis1=1, axis2=2))
        scores[alike.index] += (
            terms.constant[count]
            + terms.prior_shape[count] * before[:, -1]
            - np.sum(after[:, :-1] - before[:, :-1], axis=1) / 2
            - terms.posterior_shape[count] * after[:, -1]
        )
    return scores
