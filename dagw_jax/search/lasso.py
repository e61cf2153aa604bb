"""`method="lasso"`: LassoDAG, by following every node's exact, piecewise linear Lasso path."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from scipy.special import ndtri

from dagw_jax._numerics import einsum
from dagw_jax.runtime.batching import batch_rows, batches, launch, run_jobs
from dagw_jax.scoring.gram import Gram, open_families
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.problem import Outcome, Problem
from dagw_jax.search.target import Target

_RIDGE = 1e-12  # of a column's sum of squares: keeps exactly collinear active sets solvable


@dataclasses.dataclass(frozen=True)
class Lasso:
    """LassoDAG's setting, to pass as `method`. A larger `kappa` gives a weaker penalty."""

    kappa: float = 0.1


def paper_kappas(size: int, count: int = 15) -> list[float]:
    """The paper's path: `(k / count)^4 p` for k up to `count`, then 0.1."""
    return [(k / count) ** 4 * size for k in range(1, count + 1)] + [0.1]


class _Path(NamedTuple):
    parents: Array
    signs: Array  # zero for padding and for required parents, which have no penalty
    level: Array  # the penalty down to which the path is known; -1 when it is finished
    steps: Array
    stalled: Array
    sets: Array
    coefficients: Array


def follow_paths(
    shared: tuple[Gram, Any, Any],
    nodes: tuple[
        Int[Array, " batch"], Int[Array, "batch width"], Bool[Array, "batch padded"], Array
    ],
) -> tuple[Int[Array, "batch levels width"], Float[Array, "batch levels width"], Array]:
    """Minimise `|y - X b|^2 / 2 + level |b|_1` at each of a node's levels, from kink to kink.

    Returns the active sets, their coefficients, and which nodes ran out of slots or steps.
    """
    (gram, dummy, most), (child, required, addable, levels) = shared, nodes
    (batch, width), rows = required.shape, jnp.arange(len(child))

    def to_next_kink(path: _Path) -> _Path:
        # Between kinks the coefficients are `base - level * slope`, and the candidates'
        # correlations with the errors are `offset + level * drift`.
        family = open_families(gram, child, path.parents)
        whitened = einsum("bjk,bk->bj", family.root, path.signs)
        base, slope = family.coefficients, einsum("bj,bjk->bk", whitened, family.root)
        both = jnp.concatenate([family.errors, einsum("bj,bjm->bm", whitened, family.basis)])
        offset, drift = jnp.split(einsum("bm,jm->bj", both, gram.factor), 2)
        closing = 1 - jnp.sign(offset) * drift
        outside = addable.at[rows[:, None], path.parents].set(False) & (closing > 1e-9)
        entries = jnp.where(outside, jnp.abs(offset) / closing, 0)
        exits = jnp.where(path.signs * slope < 0, base / slope, 0)
        entering, leaving = entries.argmax(axis=1), exits.argmax(axis=1)
        adding = entries[rows, entering] > exits[rows, leaving]
        kink = jnp.maximum(entries[rows, entering], exits[rows, leaving])
        kink = jnp.clip(kink, 0, jnp.maximum(path.level, 0))

        count = jnp.sum(path.parents != dummy, axis=1)
        last = kink <= levels.min(axis=1)
        blocked = adding & (count >= jnp.minimum(most, width))
        stalled = ~last & (blocked | (path.steps > 50 * width))
        reached = (levels <= path.level[:, None]) & ((levels >= kink[:, None]) | stalled[:, None])
        values = base[:, None] - jnp.maximum(levels, kink[:, None])[:, :, None] * slope[:, None]
        slot = jnp.where(adding, jnp.argmax(path.parents == dummy, axis=1), leaving)
        slot = jnp.where(last | stalled, width, slot)
        newcomer = jnp.where(adding, entering, dummy).astype(path.parents.dtype)
        sign = jnp.where(adding, jnp.sign(offset[rows, entering]), 0)
        return _Path(
            path.parents.at[rows, slot].set(newcomer, mode="drop"),
            path.signs.at[rows, slot].set(sign, mode="drop"),
            jnp.where(last | stalled, -1, kink),
            path.steps + 1,
            path.stalled | stalled,
            jnp.where(reached[:, :, None], path.parents[:, None], path.sets),
            jnp.where(reached[:, :, None], values, path.coefficients),
        )

    sets = jnp.repeat(required[:, None], levels.shape[1], axis=1)
    blank, top = jnp.zeros(sets.shape, levels.dtype), jnp.full(batch, jnp.inf, levels.dtype)
    start = _Path(required, blank[:, 0], top, jnp.int32(0), jnp.zeros(batch, bool), sets, blank)
    end = lax.while_loop(lambda path: jnp.any(path.level >= 0), to_next_kink, start)
    return end.sets, end.coefficients, end.stalled


def lasso_solutions(
    problem: Problem, kappas: Sequence[float]
) -> tuple[Int[np.ndarray, "kappas p width"], Float[np.ndarray, "kappas p width"], np.ndarray]:
    """Parents and coefficients at each kappa, and the nodes whose path stopped at the limit."""
    if not len(kappas) or not all(0 < kappa < np.inf for kappa in kappas):
        raise ValueError(f"Every kappa must be a positive number, unlike {kappas}.")
    size, nodes = problem.size, np.arange(problem.size, dtype=np.int32)
    tails = np.array(kappas) / (2 * size * np.maximum(nodes, 1)[:, None])
    # n times half of the paper's tau, which is scikit-learn's alpha.
    levels = np.sqrt(problem.count) * np.maximum(-ndtri(np.minimum(tails, 0.5)), 1e-10)
    target = Target(problem, Prior(_RIDGE * np.sum(problem.rows**2, axis=0)), 0.5)
    shared = target.grams[0], np.int32(size), np.int32(problem.max_parents)
    sets, values = np.full((size, len(kappas), 1), size, np.int32), np.zeros((size, len(kappas), 1))
    waiting, width = nodes, problem.required.shape[1]

    def job(child: np.ndarray) -> Any:
        start = problem.widen(problem.required[child], width)
        return launch(
            follow_paths,
            shared,
            (child, start, problem.addable(child, target.padded), levels[child]),
        )

    while True:
        problem.progress("lasso", size - len(waiting), size)
        width = int(target.width_for(np.array(width)))
        rows = batch_rows(48 * target.padded, 32)
        found = [
            np.concatenate(part)[: len(waiting)]
            for part in zip(*run_jobs(job, batches(waiting, rows)))
        ]
        sets = problem.assign(sets, waiting, found[0])
        values = np.pad(values, ((0, 0), (0, 0), (0, width - values.shape[2])))
        values[waiting], waiting = found[1], waiting[found[2]]
        if not len(waiting) or width > problem.max_parents:
            return sets.swapaxes(0, 1), values.swapaxes(0, 1), waiting


def select_by_lasso(problem: Problem, prior: Prior, settings: Lasso) -> Outcome:
    """The graph of the coefficients that are not zero. `prior` only serves the estimates."""
    sets, _, stalled = lasso_solutions(problem, [settings.kappa])
    reason = f"the Lasso path reached kappa={settings.kappa:g}"
    if len(stalled):
        reason += f", but stopped short at {len(stalled)} nodes, at the limit on parents"
    return Outcome.of_graph(problem.tidy(sets[0]), prior, reason)
