"""Finding the high-scoring region of each node's parent sets, and tuning the prior on the way.

A greedy search treats the parents that it has not found yet as white noise. They are not: they
look like the candidates, so among collinear columns wrong candidates explain them best. The
climbs here therefore run on rows that are whitened against a background in which many columns
have a small effect, as in mixed-model association studies. The background fades from the
strongest columns to the weakest, and then goes. It only supplies starting points.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import digamma

from dagw_jax.sampling.walk import STEPS, Walked
from dagw_jax.scoring import tuning
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.best_graph import edge_probability_given
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target

_BACKGROUND_SHARES = (1.0, 0.8, 0.65, 0.5, 0.35, 0.2)
_TUNING_STEPS = 80
# The edge probability's beta hyperprior counts this many absent edges for each pair. The likelihood
# alone can hardly tell no edge from a tiny one, and would overstate the probabilities of all.
_EXTRA_GAPS = 0.1
_SMALLEST_SCALE = 1e-10  # of a column's variance; below it rounding would outweigh the ridge


@jax.jit
def _maximise_bound(start: Any, sums: tuning.Expectations, shapes: Any) -> tuple[Any, Prior, Any]:
    """The hyperprior, with b and c if `shapes`, and then the scales' posterior means."""

    def objective(point: tuning.Coordinates) -> jax.Array:
        held = {name: jnp.where(shapes, point[name], start[name]) for name in ("b", "c")}
        return tuning.bound_objective(point | held, Prior(), sums)

    end, _ = tuning.ascend(objective, tuning.default_optimizer(_TUNING_STEPS), _TUNING_STEPS, start)
    _, shape, rate = tuning.scale_posterior(end, Prior(), sums)
    return end, tuning.prior_at(end, Prior()), shape / rate


class Tuner:
    """The prior of a search: the user's as it stands, or one that follows the graphs seen."""

    def __init__(self, problem: Problem, prior: Prior | None) -> None:
        self.problem, self.active = problem, prior is None
        self.variances = np.sum(problem.rows**2, axis=0) / problem.degrees
        # A scale that is too small costs a few edges at first; one too large hides residuals.
        chance = min(0.2, 4 / problem.size)
        self.prior = prior or Prior(0.1 * self.variances, 1.0, 6.0, chance)
        self._point: tuning.Coordinates = {}

    def target(self, parents: np.ndarray, rows: np.ndarray | None = None) -> Target:
        """The posterior under the present prior, on other `rows` if they are given."""
        problem = self.problem if rows is None else dataclasses.replace(self.problem, rows=rows)
        return Target(problem, self.prior, edge_probability_given(problem, self.prior, parents))

    def update(self, walked: Walked, sampled: bool = True) -> None:
        """One EM step from the final states of whole chains, stacked one after another.

        A graph that was not `sampled` from the posterior is too sparse. It moves the scales only,
        since fitting the rest to it can end in the empty graph, from which no edge returns.
        """
        problem, prior = self.problem, self.prior
        size, counts = problem.size, problem.counts(walked.parents)
        chains = len(counts) // size
        shape = ((prior.c - 1) * counts + prior.b + problem.degrees) / 2 - 1
        precision = 2 * shape / walked.residual
        squares = walked.coefficients**2 * precision[:, None] + walked.inverse_diagonal

        def by_child(values: np.ndarray) -> np.ndarray:
            return values.reshape(chains, size).mean(axis=0)

        def by_parent(values: np.ndarray) -> np.ndarray:
            return np.bincount(walked.parents.ravel(), values.ravel(), size + 1)[:size] / chains

        sums: Any = (
            by_child(counts),
            by_parent(np.ones_like(squares)),
            by_child(np.log(walked.residual / 2) - digamma(shape)),
            by_child(precision) + by_parent(squares),
        )
        if not self._point:
            self._point = tuning.coordinates_of(prior, ("scale", "b", "c"))
            self._point["level"] = np.log(np.mean(4 / sums[3]))
            del self._point["scale"]
        start = jax.tree.map(np.asarray, self._point)
        result = _maximise_bound(start, tuning.Expectations(*sums), sampled)
        self._point, tuned, scale = jax.device_get(result)
        edges = counts.sum() / chains - problem.counts(problem.required).sum()
        chance = (edges + 0.5) / ((1 + _EXTRA_GAPS) * problem.free_pairs + 1)
        chance = chance if sampled else max(chance, prior.edge_probability)
        scale = np.maximum(scale, _SMALLEST_SCALE * self.variances)
        self.prior = Prior(scale, tuned.c, tuned.b, chance)


def _whitened(problem: Problem, prior: Prior, share: float, rng: np.random.Generator) -> np.ndarray:
    """The rows, whitened against the `share` of the columns whose effects the prior keeps least."""
    scale = np.asarray(prior.scale)
    scale = np.diagonal(scale) if scale.ndim == 2 else np.broadcast_to(scale, problem.size)
    effects = problem.rows / np.sqrt(scale)
    strength = np.sum(effects**2, axis=0) * rng.lognormal(0, 0.3, problem.size)
    background = effects[:, strength <= np.quantile(strength, share)]
    values, vectors = np.linalg.eigh(background @ background.T)
    values = np.maximum(values, 1e-12 * values[-1])
    noise = np.quantile(values[-min(background.shape) :], 0.2) / 2
    gains = 1 / (1 + values / noise)
    return (vectors * np.sqrt(gains / gains.mean())).T @ problem.rows  # white noise keeps its size


def sweep_steps(problem: Problem, parents: np.ndarray) -> int:
    """Enough steps for most nodes to visit each of their slots about twice, and at most 20."""
    return int(np.clip(2 * np.quantile(problem.counts(parents), 0.8) + 2, 6, 20))


def explore(
    tuner: Tuner, rng: np.random.Generator, tune: bool, start: np.ndarray | None = None
) -> np.ndarray:
    """Climb from `start` or the required edges to a good graph, updating the prior if `tune`."""
    problem = tuner.problem
    nodes, parents = np.arange(problem.size), problem.required if start is None else start
    shares = _BACKGROUND_SHARES if start is None else _BACKGROUND_SHARES[2:]
    for done, share in enumerate((*shares, 0.0)):
        problem.progress("exploring", done, len(shares) + 1)
        # With rows to spare, the data separate the candidates by themselves.
        scarce = problem.degrees < share * problem.size
        if scarce or tune or not share:
            rows = _whitened(problem, tuner.prior, share, rng) if scarce else None
            heat = sweep_steps(problem, parents) * bool(done and share)
            # One short climb follows another, and sampling follows them all. A lone climb is long.
            lone = not share and parents is problem.required
            steps = heat + 8 if heat else STEPS if lone else 16
            target = tuner.target(parents, rows)
            walked = target.walk(nodes, parents, rng, sampling_steps=heat, steps=steps)
            parents = walked.parents
            if tune:
                tuner.update(walked, sampled=False)
    return problem.tidy(parents)
