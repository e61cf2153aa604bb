"""The prior of a search over orders, which must give equivalent graphs equal scores."""

import math

import numpy as np

from dagw_jax.graphs.padding import Parents
from dagw_jax.scoring.bound import ANCHORS
from dagw_jax.scoring.prior import Prior
from dagw_jax.scoring.score import size_terms
from dagw_jax.search.blocks import families_by_size, log_pivots
from dagw_jax.search.orders.matrices import Tiers
from dagw_jax.search.problem import Problem
from dagw_jax.search.tuner import tuned_edge_probability

_FIRST_SCALE = 0.3
_FIRST_NEIGHBOURS, _DENSEST_START = 3, 0.3  # give the edge probability before any tuning
_SMALLEST_SCALE = 1e-11  # for each row; below it, rounding would outweigh the ridge
_REACH = 4.0  # of one round, on the log scale: its graph may still be poor
# A normal prior on coefficients expects many tiny edges, which a long table then seems to show. Any
# false edge can orient its neighbours wrongly, so beyond so many rows the edge probability is cut.
_LONG_TABLE, _MOST_CAUTIOUS = 200, 0.25
_DIGITS = 2  # so that the rounding of the data does not reach the search


def first_prior(problem: Problem) -> Prior:
    """For standardised columns, before any graph is known."""
    chance = min(_DENSEST_START, _FIRST_NEIGHBOURS / problem.size)
    return Prior(_FIRST_SCALE, 2.0, edge_probability=chance)


class _Spectra:
    """The eigenvalues of a graph's blocks of data, which give its score under any one scale."""

    def __init__(self, problem: Problem, graph: Parents) -> None:
        data, child = problem.data, problem.children
        parents = problem.padding.tidy(graph[child])
        self.counts = problem.padding.counts(parents).astype(float)
        self.degrees = data.node_degrees[child]
        self.of_parents = np.zeros(parents.shape)
        self.of_families = np.zeros((len(child), parents.shape[1] + 1))
        self.log_variances = -np.log(self.degrees)  # of the residuals of least squares
        for alike in families_by_size(data.rows, np.array(0.0), child, parents, data.omitted):
            count, blocks = alike.parent_count, alike.posterior
            self.of_parents[alike.index, :count] = np.linalg.eigvalsh(blocks[:, :-1, :-1])
            self.of_families[alike.index, : count + 1] = np.linalg.eigvalsh(blocks)
            self.log_variances[alike.index] += log_pivots(blocks)[:, -1]

    def score(self, scale: float, b: float) -> float:
        """The sum of the node scores."""
        of_parents, of_families = (
            np.log1p(np.maximum(values, 0) / scale).sum(axis=1)
            for values in (self.of_parents, self.of_families)
        )
        terms = size_terms(2.0, b, self.degrees, self.counts)
        scores = terms.constant - self.degrees / 2 * math.log(scale) - of_parents / 2
        return float(np.sum(scores - terms.posterior_shape * (of_families - of_parents)))


def tuned(problem: Problem, tiers: Tiers, prior: Prior, graph: Parents) -> Prior:
    """One scale, b and the edge probability. A scale for each node would favour its direction."""
    from scipy.optimize import minimize  # it is slow to import

    spectra = _Spectra(problem, graph)
    centre, deviation = ANCHORS["b"]

    def settings(point: np.ndarray) -> tuple[float, float]:
        return max(math.exp(point[0]), _SMALLEST_SCALE * problem.data.degrees), 2 + math.exp(
            point[1]
        )

    def loss(point: np.ndarray) -> float:
        return ((point[1] - centre) / deviation) ** 2 / 2 - spectra.score(*settings(point))

    start = np.log([float(prior.scale), float(prior.b) - 2])
    bounds = start[:, None] + [-_REACH, _REACH]
    # Where most columns are near copies, the few rounds would never get down to their residuals.
    bounds[0, 0] = min(bounds[0, 0], np.median(spectra.log_variances) + _REACH)
    found = minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=bounds)
    scale, b = settings(found.x.round(_DIGITS))
    # A pair within a tier can be joined in both directions, which therefore share its prior mass.
    sizes = np.bincount(tiers[problem.children]).tolist()
    possible = problem.pairs + sum(math.comb(size, 2) for size in sizes)
    caution = np.clip(math.sqrt(_LONG_TABLE / problem.data.degrees), _MOST_CAUTIOUS, 1)
    return Prior(scale, 2.0, b, caution * tuned_edge_probability(problem, graph, possible))
