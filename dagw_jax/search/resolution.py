"""Which columns others determine so closely that float64 cannot score their edges.

Rounding is relative to whole columns, while a score depends on what a regression leaves of them.
The ratio of the two sums of squares is a column's variance inflation.
"""

import numpy as np
from jaxtyping import Float

from dagw_jax.graphs.padding import Padding
from dagw_jax.search.blocks import families_by_size, log_pivots
from dagw_jax.search.outcome import Outcome
from dagw_jax.search.problem import Scatter

# Limits on the inflation. The walk's rank-one updates fail from about ten times the first.
ROUGH = 1e9
ROUGH_OVER_ORDERS = 1e7  # where one scale serves all columns, and cannot follow a few that far
SINGULAR = 1e14  # a family's matrix may have no Cholesky factor
_LIKELY = 0.01  # the weight of a family; a diffuse posterior has too many others to look at


def inflations(data: Scatter, outcome: Outcome) -> Float[np.ndarray, " p"]:
    """Each column's largest, in the best graph and in the likely families."""
    size, mixture = len(outcome.best), outcome.mixture
    is_likely = mixture.weight >= _LIKELY
    child = np.append(np.arange(size), mixture.child[is_likely])
    parents = np.concatenate(Padding(size).alike([outcome.best, mixture.parents[is_likely]]))
    scale, largest = np.asarray(outcome.prior.scale, float), np.ones(size)
    for alike in families_by_size(data.rows, scale, child, parents, data.omitted):
        squares = np.diagonal(alike.posterior, axis1=1, axis2=2)
        np.maximum.at(largest, alike.members, squares / np.exp(log_pivots(alike.posterior)))
    return largest


def singular_message(columns: str) -> str:
    """The error for a given prior under which these `columns` pass `SINGULAR`."""
    return (
        f"The prior's scale is too small for these data: other columns determine {columns}, and "
        "rounding outweighs what they leave. Drop collinear columns, give a larger scale, or "
        "give no prior."
    )
