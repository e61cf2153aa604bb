"""Where a series settles if nothing is set any more.

An intervention lingers, so after one no row of a series shows the undisturbed means and covariance.
They follow from the fitted equations instead, if those are stable. Nodes are along the order.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Float, Int

# That the series must be long. A random walk seldom seems to forget faster (Dickey and Fuller).
_FEWEST_MEMORIES = 20


class Dynamics(NamedTuple):
    """What the past and the noise do to a whole row, and which of its nodes are the next past."""

    of_past: Float[np.ndarray, "roots p"]
    of_noise: Float[np.ndarray, "present p"]
    next_past: Int[np.ndarray, " roots"]

    @property
    def transition(self) -> Float[np.ndarray, "roots roots"]:
        """From one past to the next."""
        return self.of_past[:, self.next_past]

    def settled_means(self, means: Float[np.ndarray, "k p"]) -> Float[np.ndarray, "k p"]:
        """With each row's past moved to where it repeats itself, and its present along with it."""
        roots = len(self.next_past)
        gaps = means[:, self.next_past] - means[:, :roots]
        shifts = np.linalg.solve(np.eye(roots) - self.transition.T, gaps.T).T
        return means + shifts @ self.of_past

    def past_covariance(self, variances: Float[np.ndarray, " present"]) -> np.ndarray:
        """For noise with these variances."""
        noise = self.of_noise[:, self.next_past]
        # Columns in very different units would make the equations seem singular.
        balanced, (units, _) = scipy.linalg.matrix_balance(
            self.transition.T, permute=False, separate=True
        )
        products = np.outer(units, units)
        added = noise.T * variances @ noise / products
        settled = scipy.linalg.solve_discrete_lyapunov(balanced, added) * products
        return (settled + settled.T) / 2


def next_past(columns: Int[np.ndarray, " p"], roots: int) -> Int[np.ndarray, " roots"]:
    """For each node of the past, that of the same variable one step later."""
    return np.argsort(columns)[columns[:roots] - (len(columns) - roots)]


def stable_dynamics(
    coefficients: scipy.sparse.csc_array, columns: Int[np.ndarray, " p"], roots: int, count: int
) -> Dynamics | None:
    """None unless the `count` rows show clearly that the series settles."""
    identity = np.eye(len(columns))
    paths = scipy.linalg.solve_triangular(identity - coefficients.toarray(), identity)
    dynamics = Dynamics(paths[:roots], paths[roots:], next_past(columns, roots))
    forgetting = 1 - abs(np.linalg.eigvals(dynamics.transition)).max()
    return dynamics if forgetting * count > _FEWEST_MEMORIES else None
