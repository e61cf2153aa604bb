"""Tuning the prior during a search, by expectation maximisation on the graphs that it meets."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import digamma

from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.walk import Walked
from dagw_jax.scoring import tuning
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target, edge_probability_given

_OPTIMISER_STEPS = 80
# The edge probability's beta hyperprior counts this many absent edges for each pair. The likelihood
# alone can hardly tell no edge from a tiny one, and would overstate the probabilities of all.
_EXTRA_ABSENT_EDGES = 0.1
_SMALLEST_SCALE = 1e-10  # of a column's variance; below it rounding would outweigh the ridge

# The first prior. Too small a scale costs a few edges at first; too large a one hides residuals.
_FIRST_SCALE = 0.1  # of a column's variance
_FIRST_B = 6.0
_FIRST_NEIGHBOURS = 4  # of a node, on average
_DENSEST_START = 0.2


class _Maximised(NamedTuple):
    point: tuning.Coordinates
    prior: Prior  # for its b and c
    scale: Float[Array, " p"]  # posterior means


@jax.jit
def _maximise_bound(
    start: tuning.Coordinates, sums: tuning.Expectations, move_shapes: bool
) -> _Maximised:
    """Fit the scales' hyperprior, and b and c too if `move_shapes`."""

    def objective(point: tuning.Coordinates) -> jax.Array:
        shapes = {name: jnp.where(move_shapes, point[name], start[name]) for name in ("b", "c")}
        return tuning.bound_objective(point | shapes, Prior(), sums)

    optimizer = tuning.default_optimizer(_OPTIMISER_STEPS)
    end, _ = tuning.ascend(objective, optimizer, _OPTIMISER_STEPS, start)
    _, shape, rate = tuning.scale_posterior(end, Prior(), sums)
    return _Maximised(end, tuning.prior_at(end, Prior()), shape / rate)


def _expectations(problem: Problem, prior: Prior, walked: Walked) -> tuning.Expectations:
    """Means over the parameters' posterior, and over the chains' final graphs."""
    assert walked.regressions is not None
    coefficients, inverse_diagonal, residual = walked.regressions
    parents = walked.end.parents
    size = problem.size
    chains = len(parents) // size
    counts = problem.padding.counts(parents)
    shape = ((prior.c - 1) * counts + prior.b + problem.data.degrees) / 2 - 1
    precision = 2 * shape / residual
    squares = coefficients**2 * precision[:, None] + inverse_diagonal

    def by_child(values: np.ndarray) -> np.ndarray:
        return values.reshape(chains, size).mean(axis=0)

    def by_parent(values: np.ndarray) -> np.ndarray:
        return np.bincount(parents.ravel(), values.ravel(), size + 1)[:size] / chains

    return tuning.Expectations(
        parents=by_child(counts),
        children=by_parent(np.ones_like(squares)),
        log_variance=by_child(np.log(residual / 2) - digamma(shape)),
        load=by_child(precision) + by_parent(squares),
    )


def _first_point(prior: Prior, sums: tuning.Expectations) -> tuning.Coordinates:
    """The scales are integrated out, so only their hyperprior has coordinates."""
    point = tuning.coordinates_of(prior, ("scale", "b", "c"))
    del point["scale"]
    return point | {"level": np.log(np.mean((_FIRST_B - 2) / sums.load))}


def tuned_edge_probability(problem: Problem, graphs: Parents, possible_edges: int) -> float:
    """The posterior mean of the probability that the edges without a prior of their own share.

    `graphs` holds whole graphs, one after another. Half an edge and half an absent one keep the
    result off 0 and 1.
    """
    count = len(graphs) // problem.size
    child = np.tile(np.arange(problem.size), count)
    edges = problem.constraints.count_unknown(child, graphs) / count
    trials = (1 + _EXTRA_ABSENT_EDGES) * (possible_edges - problem.constraints.known_edges)
    return (edges + 0.5) / (trials + 1)


class Tuner:
    """The prior of a search: the user's as it stands, or one that follows the graphs seen."""

    def __init__(self, problem: Problem, prior: Prior | None) -> None:
        self.problem = problem
        self.active = prior is None
        self._variances = np.sum(problem.data.rows**2, axis=0) / problem.data.degrees
        self.prior = prior or Prior(
            scale=_FIRST_SCALE * self._variances,
            b=_FIRST_B,
            edge_probability=min(_DENSEST_START, _FIRST_NEIGHBOURS / problem.size),
        )
        self._point: tuning.Coordinates | None = None
        self._target: Target | None = None

    def target(self, graph: Parents) -> Target:
        """The posterior under the present prior. A beta prior takes its mean given `graph`."""
        chance = edge_probability_given(self.problem, self.prior, graph)
        if self._target is None or self._target.prior is not self.prior:
            self._target = Target(self.problem, self.prior, chance)
        return self._target.with_edge_probability(chance)

    def update(self, walked: Walked, sampled: bool = True) -> None:
        """One EM step from the ends and regressions of whole chains, one after another.

        A graph that was not `sampled` from the posterior is too sparse. It moves the scales only,
        since fitting the rest to it can end in the empty graph, from which no edge returns.
        """
        sums = _expectations(self.problem, self.prior, walked)
        start = jax.tree.map(np.asarray, self._point or _first_point(self.prior, sums))
        found = jax.device_get(_maximise_bound(start, sums, sampled))
        self._point = found.point
        chance = tuned_edge_probability(self.problem, walked.end.parents, self.problem.pairs)
        if not sampled:
            chance = max(chance, self.prior.edge_probability)
        scale = np.maximum(found.scale, _SMALLEST_SCALE * self._variances)
        self.prior = Prior(scale, found.prior.c, found.prior.b, chance)
