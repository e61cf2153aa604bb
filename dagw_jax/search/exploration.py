"""Finding the high-scoring region of each node's parent sets, and tuning the prior on the way.

A greedy search treats the parents that it has not found yet as white noise. They are not: they
look like the candidates, so among collinear columns wrong candidates explain them best. The
climbs here therefore run on rows that are whitened against a background in which many columns
have a small effect, as in mixed-model association studies. The background fades from the
strongest columns to the weakest, and then goes. It only supplies starting points.
"""

from typing import NamedTuple

import numpy as np

from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.walk import ROUND, Schedule
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.launching import Wanted
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target
from dagw_jax.search.tuner import Tuner


class Stage(NamedTuple):
    """One walk of every node."""

    background: float  # the share of the columns that the rows are whitened against
    sweeps_first: bool  # a sweep of sampling shakes the last stage's optimum loose
    climbing_steps: int


# The climbs are short: another follows each, and sampling follows them all.
_FROM_NOTHING = (
    Stage(background=1.0, sweeps_first=False, climbing_steps=16),
    Stage(background=0.8, sweeps_first=True, climbing_steps=8),
    Stage(background=0.65, sweeps_first=True, climbing_steps=8),
    Stage(background=0.5, sweeps_first=True, climbing_steps=8),
    Stage(background=0.35, sweeps_first=True, climbing_steps=8),
    Stage(background=0.2, sweeps_first=True, climbing_steps=8),
    Stage(background=0.0, sweeps_first=False, climbing_steps=16),
)
_FROM_A_GRAPH = (
    Stage(background=0.65, sweeps_first=False, climbing_steps=16),
    *_FROM_NOTHING[3:],
)
_ONE_LONG_CLIMB = (Stage(background=0.0, sweeps_first=False, climbing_steps=ROUND),)

_STRENGTH_JITTER = 0.3  # on the log scale, so that two explorations take different backgrounds
_NOISE_QUANTILE = 0.2  # of the background's eigenvalues; half of that is taken for white noise
_LEAST_EIGENVALUE = 1e-12  # of the largest
_SWEPT_SHARE = 0.8  # of the nodes, whose parents a sweep visits twice
_SWEEP_STEPS = 6, 20  # the fewest and the most


def _whitened(problem: Problem, prior: Prior, share: float, rng: np.random.Generator) -> np.ndarray:
    """The rows, whitened against the `share` of the columns whose effects the prior keeps least."""
    rows = problem.data.rows
    scale = np.asarray(prior.scale)
    scale = np.diagonal(scale) if scale.ndim == 2 else np.broadcast_to(scale, problem.size)
    effects = rows / np.sqrt(scale)
    strength = np.sum(effects**2, axis=0) * rng.lognormal(0, _STRENGTH_JITTER, problem.size)
    background = effects[:, strength <= np.quantile(strength, share)]
    values, vectors = np.linalg.eigh(background @ background.T)
    values = np.maximum(values, _LEAST_EIGENVALUE * values[-1])
    noise = np.quantile(values[-min(background.shape) :], _NOISE_QUANTILE) / 2
    gains = 1 / (1 + values / noise)
    return (vectors * np.sqrt(gains / gains.mean())).T @ rows  # white noise keeps its size


def sweep_steps(problem: Problem, graph: Parents) -> int:
    """Enough steps for most nodes to visit each of their slots about twice."""
    slots = np.quantile(problem.padding.counts(graph), _SWEPT_SHARE) + 1
    return int(np.clip(2 * slots, *_SWEEP_STEPS))


def _needs_whitening(problem: Problem, stage: Stage) -> bool:
    """With rows to spare, the data separate the candidates by themselves."""
    return problem.data.degrees < stage.background * problem.size


def _stages(problem: Problem, tune: bool, has_start: bool) -> tuple[Stage, ...]:
    *earlier, last = _FROM_A_GRAPH if has_start else _FROM_NOTHING
    useful = [stage for stage in earlier if tune or _needs_whitening(problem, stage)]
    return (*useful, last) if useful or has_start else _ONE_LONG_CLIMB


def explore(
    tuner: Tuner, rng: np.random.Generator, *, tune: bool = False, start: Parents | None = None
) -> Parents:
    """Climb from `start` or the required edges to a good graph, updating the prior if `tune`."""
    problem = tuner.problem
    nodes = np.arange(problem.size)
    graph = problem.constraints.required if start is None else start
    stages = _stages(problem, tune, has_start=start is not None)
    for done, stage in enumerate(stages):
        problem.run.progress("exploring", done, len(stages))
        target = tuner.target(graph)
        if _needs_whitening(problem, stage):
            rows = _whitened(problem, tuner.prior, stage.background, rng)
            target = Target(problem.with_rows(rows), target.prior, target.edge_probability)
        sampling_steps = sweep_steps(problem, graph) if stage.sweeps_first else 0
        schedule = Schedule(sampling_steps, stage.climbing_steps)
        walked = target.walk(nodes, graph, rng, schedule, Wanted(regressions=tune))
        graph = walked.end.parents
        if tune:
            tuner.update(walked, sampled=False)
    return problem.padding.tidy(graph)
