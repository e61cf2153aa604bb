"""A posterior over parent sets, and the host's side of the kernels that score and walk it."""

from typing import Any

import jax
import numpy as np

from dagw_jax.runtime.batching import batch_rows, batches, launch, place, run_jobs
from dagw_jax.sampling.walk import GROUP, NEVER, STEPS, Shared, Walked, Walkers, walk
from dagw_jax.scoring.gram import factor_scales
from dagw_jax.scoring.prior import Prior
from dagw_jax.scoring.score import SizeTerms, family_scores, size_terms
from dagw_jax.search.problem import Problem

_TILE = 256
_WIDTHS = np.array([16, *(44 * 2 ** np.arange(13))])  # few, because each is compiled
_MANY = 1024  # from this many candidates on, a narrow kernel saves less than its compilation costs
_FLOAT32_ERROR = 0.05  # nats


def _score_rows(shared: Any, rows: Any) -> jax.Array:
    grams, terms, size = shared
    return family_scores(grams, terms, rows[0], rows[1], size)


class Target:
    """A problem under one prior and one edge probability, ready for the kernels."""

    def __init__(self, problem: Problem, prior: Prior, edge_probability: float) -> None:
        self.problem, self.prior, self.edge_probability = problem, prior, edge_probability
        self.tile = min(_TILE, (problem.size // GROUP + 1) * GROUP)
        self.padded = (problem.size // self.tile + 1) * self.tile
        grams = factor_scales(problem.rows, np.asarray(prior.scale), self.padded)
        self._totals = np.sum(grams[0].factor ** 2, axis=1) + grams[0].ridge
        self.grams = self._walk_grams = place(grams)
        if problem.dtype != "float64":
            self._walk_grams = place(self._cast(grams))

    def _cast(self, tree: Any) -> Any:
        return jax.tree.map(lambda leaf: np.asarray(leaf, self.problem.dtype), tree)

    def terms(self, width: int) -> SizeTerms:
        """The size terms with the graph prior, for families of up to `width + 1` parents."""
        counts = np.arange(width + 2.0)
        terms = size_terms(float(self.prior.c), float(self.prior.b), self.problem.degrees, counts)
        log_odds = np.log(self.edge_probability) - np.log1p(-self.edge_probability)
        allowed = counts <= self.problem.max_parents
        constant: Any = np.where(allowed, terms.constant + log_odds * counts, NEVER)
        return terms._replace(constant=constant)

    def width_for(self, counts: np.ndarray) -> np.ndarray:
        """The compiled width for families of these sizes, with slots to spare."""
        widths = _WIDTHS[int(self.padded > _MANY) :]
        return np.minimum(widths[np.searchsorted(widths, counts + 3)], self.problem.max_parents + 1)

    def scores(self, child: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """The score of each child with its row of parents, from scratch and in float64."""
        problem = self.problem
        parents = problem.tidy(parents)
        width = max(int(self.width_for(np.array(parents.shape[1]))), parents.shape[1])
        child, parents = child.astype(np.int32), problem.widen(parents, width).astype(np.int32)
        shared = self.grams, self.terms(width), np.int32(problem.size)
        rows = batch_rows(32 * width * (width + len(problem.rows)), max(8, 8192 // max(width, 16)))
        parts = run_jobs(
            lambda index: launch(_score_rows, shared, (child[index], parents[index])),
            batches(np.arange(len(child)), rows),
        )
        return np.concatenate(parts)[: len(child)]

    def walk(
        self,
        child: np.ndarray,
        parents: np.ndarray,
        rng: np.random.Generator,
        *,
        sampling_steps: int,
        steps: int = STEPS,
        addable: np.ndarray | None = None,
    ) -> Walked:
        """Walk each row of `parents`: first sampling, then climbing. Returns NumPy arrays.

        `addable`, of shape `(rows, padded)`, replaces the problem's rule that parents come first.
        Raises `FloatingPointError` if float32 cannot resolve a family's score.
        """
        problem = self.problem
        # Drawn as float32, so that they stay below one in either precision.
        uniforms = rng.random((len(child), STEPS, 4), np.float32)
        settings = np.array([problem.size, sampling_steps, steps], np.int32)

        def compute() -> Walked:
            return self._run(child.astype(np.int32), parents, uniforms, settings, addable)

        if problem.journal:
            inputs = problem.dtype, child, parents, settings, uniforms[:1], addable
            walked = Walked(*problem.journal.replay(inputs, compute))
        else:
            walked = compute()
        if problem.dtype == "float32":
            error = self.float32_errors(child, walked).max()
            if not error < _FLOAT32_ERROR:
                raise FloatingPointError(f"float32 could be off by {error:.2g} nats in a score")
        return walked

    def float32_errors(self, child: np.ndarray, walked: Walked) -> np.ndarray:
        """Each score's likely error: rounding follows whole columns, and scores their residuals."""
        inflation = np.max(self._totals[walked.parents] * walked.inverse_diagonal, axis=1)
        worst = np.maximum(inflation, self._totals[child] / walked.residual)
        return self.problem.degrees * worst * np.finfo(np.float32).eps

    def _run(
        self,
        child: np.ndarray,
        parents: np.ndarray,
        uniforms: np.ndarray,
        settings: np.ndarray,
        addable: np.ndarray | None,
    ) -> Walked:
        """A walk that fills its slots is rerun with more, so padding never shapes a result."""
        problem = self.problem
        parents = _required_first(parents, problem.required[child], problem.size).astype(np.int32)
        locked = problem.counts(problem.required[child]).astype(np.int32)

        def job(task: tuple[Shared, int, np.ndarray]) -> Walked:
            shared, width, index = task
            mask = problem.addable(child[index], self.padded) if addable is None else addable[index]
            rows: tuple[Any, ...] = (
                child[index],
                problem.widen(parents[index, :width], width),
                locked[index],
                mask.reshape(len(index), -1, self.tile),
                uniforms[index].astype(problem.dtype),
            )
            return launch(walk, shared, Walkers(*rows))

        counts = problem.counts(parents)
        widths = self.width_for(counts)
        # A batch pays for its last tile and for its largest family, so like goes with like.
        waiting = np.lexsort((counts, (child - 1) // self.tile))[::-1]
        done: list[tuple[np.ndarray, Walked]] = []
        while len(waiting):
            tasks = []
            for width in np.unique(widths[waiting])[::-1].tolist():
                shared = Shared(self._walk_grams, self._cast(self.terms(width)), *settings)
                per_row = 32 * (self.padded + width * (width + len(problem.rows) + self.tile))
                rows = batch_rows(per_row, 8 if width > 88 else 64 if self.padded > _MANY else 32)
                tasks += [
                    (shared, width, i) for i in batches(waiting[widths[waiting] == width], rows)
                ]
            results = list(zip((task[2] for task in tasks), run_jobs(job, tasks)))
            done += results
            full = np.concatenate([index[result.overflowed] for index, result in results])
            waiting = waiting[np.isin(waiting, full)]
            widths[waiting] = self.width_for(widths[waiting])
        return _gather(done, len(child), int(widths.max()), problem.size)


def _required_first(parents: np.ndarray, required: np.ndarray, dummy: int) -> np.ndarray:
    optional = ~np.any(parents[:, :, None] == required[:, None, :], axis=2)
    rank = np.where(parents == dummy, 2 * dummy, parents + dummy * optional)
    return np.take_along_axis(parents, np.argsort(rank, axis=1), axis=1)


def _gather(done: list[tuple[np.ndarray, Walked]], count: int, width: int, dummy: int) -> Walked:
    """Batches as one result in the caller's row order. A rerun replaces its earlier attempt."""
    padding = dict(
        parents=dummy, best_parents=dummy, draws=dummy, coefficients=0, inverse_diagonal=1
    )
    fields = []
    for name, sample in done[0][1]._asdict().items():
        shape = (*sample.shape[1:-1], width) if name in padding else sample.shape[1:]
        kind = float if sample.dtype.kind == "f" else sample.dtype
        whole = np.full((count, *shape), padding.get(name, 0), kind)
        for index, result in done:
            part = getattr(result, name)
            (whole[..., : part.shape[-1]] if name in padding else whole)[index] = part
        fields.append(whole)
    return Walked(*fields)


def join_walks(parts: list[Walked], dummy: int) -> Walked:
    """The results of several calls, one after another."""
    ends = np.cumsum([len(part.score) for part in parts])
    done = [(np.arange(end - len(part.score), end), part) for end, part in zip(ends, parts)]
    return _gather(done, ends[-1], max(part.parents.shape[1] for part in parts), dummy)
