"""Tuning the prior during a search, by expectation maximisation on the graphs that it meets."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float
from scipy.special import digamma

from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.families import Regressions
from dagw_jax.scoring import bound
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target, edge_probability_given

# The edge probability's beta hyperprior counts this many absent edges for each pair. The likelihood
# alone can hardly tell no edge from a tiny one, and would overstate the probabilities of all.
_EXTRA_ABSENT_EDGES = 0.1
# An edge is faint if its t statistic is this far below the typical edge's. So where all edges are
# weak, none is faint.
_FAINT_GAP = 1.7
_NEVER_FAINT = 3.0
_PAIRS_TO_SHOW_FAINT = 900  # with this many, a faint edge counts half
_SMALLEST_SCALE = 1e-10  # of a column's variance; below it rounding would outweigh the ridge
_SMALLEST_IN_LONG_TABLES = 1e-13  # of its sum of squares, which keeps a copy's family regular

# The first prior. Too small a scale costs a few edges at first; too large a one hides residuals.
_FIRST_SCALE = 0.1  # of a column's variance
_FIRST_B = 6.0
_FIRST_C = 1.1  # the first graphs are scored with 1, which has no coordinate
_FIRST_POOLING = 2.0
_FIRST_NEIGHBOURS = 4  # of a node, on average
_DENSEST_START = 0.2


def _variance_shape(problem: Problem, prior: Prior, graphs: Parents) -> np.ndarray:
    """Of the inverse gamma posterior of each family's residual variance."""
    degrees = np.resize(problem.data.node_degrees, len(graphs))
    return ((prior.c - 1) * problem.padding.counts(graphs) + prior.b + degrees) / 2 - 1


def _edge_weights(
    problem: Problem, prior: Prior, graphs: Parents, regressions: Regressions
) -> Float[np.ndarray, "rows width"]:
    """How much each edge counts for tuning: fully, unless it is faint and the table is small.

    Many edges that are too small to see explain a table about as well as none do. Left to itself,
    EM counts them, then expects more and smaller ones, and so on up to the complete graph. It takes
    many pairs of columns to show that faint edges are really there.
    """
    coefficients, inverse_diagonal, residual = regressions
    precision = 2 * _variance_shape(problem, prior, graphs) / residual
    is_edge = graphs < problem.size
    t_squares = coefficients**2 * precision[:, None] / np.where(is_edge, inverse_diagonal, 1)
    typical = np.sqrt(t_squares[is_edge].sum() / max(is_edge.sum(), 1))
    is_faint = t_squares < np.clip(typical - _FAINT_GAP, 0, _NEVER_FAINT) ** 2
    return np.where(is_faint, problem.pairs**2 / (problem.pairs**2 + _PAIRS_TO_SHOW_FAINT**2), 1.0)


def _expectations(
    problem: Problem, prior: Prior, graphs: Parents, regressions: Regressions, weights: np.ndarray
) -> bound.Expectations:
    """Means over the parameters' posterior, and over the graphs with their edges' `weights`."""
    coefficients, inverse_diagonal, residual = regressions
    size = problem.size
    count = len(graphs) // size
    counts = problem.padding.counts(graphs)
    shape = _variance_shape(problem, prior, graphs)
    precision = 2 * shape / residual
    squares = coefficients**2 * precision[:, None] + inverse_diagonal

    def by_child(values: np.ndarray) -> np.ndarray:
        return values.reshape(count, size).mean(axis=0)

    def by_parent(values: np.ndarray) -> np.ndarray:
        return np.bincount(graphs.ravel(), values.ravel(), size + 1)[:size] / count

    return bound.Expectations(
        parents=by_child(counts),
        children=by_parent(weights),
        log_variance=by_child(np.log(residual / 2) - digamma(shape)),
        load=by_child(precision) + by_parent(weights * squares),
    )


def _least_scales(problem: Problem) -> Float[np.ndarray, " p"]:
    data = problem.data
    return max(_SMALLEST_SCALE, _SMALLEST_IN_LONG_TABLES * data.degrees) * data.variances


def _first_point(sums: bound.Expectations) -> bound.Point:
    return bound.Point(
        b=math.log(_FIRST_B - 2),
        c=math.log(_FIRST_C - 1),
        level=math.log(np.mean((_FIRST_B - 2) / sums.load)),
        pooling=math.log(_FIRST_POOLING),
    )


def tuned_edge_probability(
    problem: Problem, graphs: Parents, possible_edges: int, weights: np.ndarray | float = 1.0
) -> float:
    """The posterior mean of the probability that the edges without a prior of their own share.

    `graphs` holds whole graphs, one after another. Half an edge and half an absent one keep the
    result off 0 and 1.
    """
    count = len(graphs) // problem.size
    child = np.tile(np.arange(problem.size), count)
    edges = np.sum(weights * problem.constraints.is_unknown(child, graphs)) / count
    trials = (1 + _EXTRA_ABSENT_EDGES) * (possible_edges - problem.constraints.known_edges)
    return (edges + 0.5) / (trials + 1)


class Tuner:
    """The prior of a search: the user's as it stands, or one that follows the graphs seen."""

    def __init__(self, problem: Problem, prior: Prior | None) -> None:
        self.problem = problem
        self.active = prior is None
        self.prior = prior or Prior(
            scale=_FIRST_SCALE * problem.data.variances,
            b=_FIRST_B,
            edge_probability=min(_DENSEST_START, _FIRST_NEIGHBOURS / problem.size),
        )
        self._point: bound.Point | None = None
        self._target: Target | None = None

    def target(self, graph: Parents) -> Target:
        """The posterior under the present prior. A beta prior takes its mean given `graph`."""
        chance = edge_probability_given(self.problem, self.prior, graph)
        if self._target is None or self._target.prior is not self.prior:
            self._target = Target(self.problem, self.prior, chance)
        return self._target.with_edge_probability(chance)

    def start_from(self, residual_variances: np.ndarray) -> None:
        """Before any update, take the first scales from a guess at the residual variances."""
        scale = np.maximum(_FIRST_SCALE * residual_variances, _least_scales(self.problem))
        self.prior = Prior(scale, self.prior.c, self.prior.b, self.prior.edge_probability)

    def use_precise_scans(self) -> None:
        """From now on, scan candidates in the walk's own precision."""
        if not self.problem.run.rough_scans:
            return
        run = dataclasses.replace(self.problem.run, rough_scans=False)
        self.problem = self.problem.with_run(run)
        self._target = None

    def update(self, graphs: Parents, regressions: Regressions, sampled: bool = True) -> None:
        """One EM step from whole graphs, one after another, and their regressions.

        A graph that was not `sampled` from the posterior is too sparse. It moves the scales only,
        since fitting the rest to it can end in the empty graph, from which no edge returns.
        """
        problem = self.problem
        weights = _edge_weights(problem, self.prior, graphs, regressions)
        sums = _expectations(problem, self.prior, graphs, regressions, weights)
        free = bound.Point._fields if sampled else ("level", "pooling")
        self._point = point = bound.maximise(self._point or _first_point(sums), sums, free)
        chance = tuned_edge_probability(problem, graphs, problem.pairs, weights)
        if not sampled:
            chance = max(chance, self.prior.edge_probability)
        _, shape, rate = bound.scale_posterior(point, sums)
        scale = np.maximum(shape / rate, _least_scales(problem))
        self.prior = Prior(scale, 1 + math.exp(point.c), 2 + math.exp(point.b), chance)
