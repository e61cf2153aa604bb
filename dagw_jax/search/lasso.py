"""`method="lasso"`: LassoDAG, by following every node's exact, piecewise linear Lasso path."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from dagw_jax.runtime.batching import Job, run_jobs
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.lasso_kernel import Regressors, Shared, follow_paths
from dagw_jax.search.outcome import Outcome
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import NEUTRAL_PROBABILITY, Target

_RIDGE = 1e-12  # of a column's sum of squares: keeps exactly collinear active sets solvable
_LEAST_QUANTILE = 1e-10  # a path must end above a penalty of zero


@dataclasses.dataclass(frozen=True)
class Lasso:
    """LassoDAG's setting, to pass as `method`. A larger `kappa` gives a weaker penalty."""

    kappa: float = 0.1


def paper_kappas(size: int, count: int = 15) -> list[float]:
    """The paper's path: `(k / count)^4 p` for k up to `count`, then 0.1."""
    return [(k / count) ** 4 * size for k in range(1, count + 1)] + [0.1]


class Paths(NamedTuple):
    """Every node's solution at each kappa."""

    graphs: Int[np.ndarray, "kappas p width"]
    coefficients: Float[np.ndarray, "kappas p width"]
    stalled: Int[np.ndarray, " nodes"]  # whose path stopped at the limit on parents


def _penalties(problem: Problem, kappas: Sequence[float]) -> Float[np.ndarray, "p kappas"]:
    """n times half of the paper's tau, which is scikit-learn's alpha."""
    if not len(kappas) or not all(0 < kappa < np.inf for kappa in kappas):
        raise ValueError(f"Every kappa must be a positive number, unlike {kappas}.")
    candidates = np.maximum(np.arange(problem.size), 1)
    tails = np.array(kappas) / (2 * problem.size * candidates[:, None])
    quantiles = -ndtri(np.minimum(tails, 0.5))
    return np.sqrt(problem.data.count) * np.maximum(quantiles, _LEAST_QUANTILE)


def lasso_solutions(problem: Problem, kappas: Sequence[float]) -> Paths:
    """Follow every node's path; again with more slots, where it runs out of them."""
    size, padding, constraints = problem.size, problem.padding, problem.constraints
    levels = _penalties(problem, kappas)
    target = Target(
        problem, Prior(_RIDGE * np.sum(problem.data.rows**2, axis=0)), NEUTRAL_PROBABILITY
    )
    gram, _ = target.scales()
    shared = Shared(gram, np.int32(size), np.int32(constraints.max_parents))

    def regressors(width: int, child: np.ndarray) -> Regressors:
        required = padding.widen(constraints.required[child], width)
        return Regressors(child, required, target.optional(child), levels[child])

    sets = np.full((size, len(kappas), 1), size, np.int32)
    coefficients = np.zeros(sets.shape)
    waiting = np.arange(size, dtype=np.int32)
    width = constraints.required.shape[1]
    while True:
        problem.run.meter("lasso", size - len(waiting), size)
        width = int(target.width_for(width))
        rows = functools.partial(regressors, width)
        (found,) = run_jobs([Job(follow_paths, shared, rows, waiting, target.batch_size(width))])
        sets = padding.assign(sets, waiting, found.sets)
        coefficients = np.pad(coefficients, ((0, 0), (0, 0), (0, width - coefficients.shape[2])))
        coefficients[waiting] = found.coefficients
        waiting = waiting[found.stalled]
        if not len(waiting) or width > constraints.max_parents:
            return Paths(sets.swapaxes(0, 1), coefficients.swapaxes(0, 1), waiting)


def select_by_lasso(problem: Problem, prior: Prior, settings: Lasso) -> Outcome:
    """The graph of the coefficients that are not zero. `prior` only serves the estimates."""
    paths = lasso_solutions(problem, [settings.kappa])
    reason = f"the Lasso path reached kappa={settings.kappa:g}"
    if len(paths.stalled):
        reason += f", but stopped short at {len(paths.stalled)} nodes, at the limit on parents"
    return Outcome.of_graph(problem.padding.tidy(paths.graphs[0]), prior, reason)
