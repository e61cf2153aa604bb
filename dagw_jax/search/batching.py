"""The one place that cuts nodes into batches of fixed shape and runs kernels on them."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from dagw_jax.scoring.gram import Gram, factor_scales
from dagw_jax.scoring.prior import Prior
from dagw_jax.scoring.score import SizeTerms, family_scores, size_terms
from dagw_jax.search import walk
from dagw_jax.search.problem import Problem
from dagw_jax.search.walk import Walked

_TILE = 256
_NARROWEST = 16
_MOST_THREADS = 8


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@functools.cache
def compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """`kernel` under `jit`, free to use the widest vectors that the CPU has."""
    options = {"xla_cpu_prefer_vector_width": 512} if _on_cpu() else None
    return jax.jit(kernel, compiler_options=options)


def batch_rows(bytes_per_row: int, on_cpu: int) -> int:
    """Rows in a batch: `on_cpu` suits a cache, and an accelerator gives an eighth of its memory."""
    if _on_cpu():
        return on_cpu
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
    return 2 ** int(np.clip(np.log2(memory / 8 / bytes_per_row), 0, 11))


def run_jobs(job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Run jobs that call kernels side by side: one batch is too small to occupy several cores."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS, len(items)) if _on_cpu() else 1
    if threads <= 1:
        return [job(item) for item in items]

    def with_float64(item: Any) -> Any:
        with jax.enable_x64(True):  # the setting belongs to a thread
            return job(item)

    return list(_pool().map(with_float64, items))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))


def batches(index: np.ndarray, rows: int) -> list[np.ndarray]:
    """`index` in pieces of exactly `rows`; the last is filled with repeats of its end."""
    return list(np.pad(index, (0, -len(index) % rows), mode="edge").reshape(-1, rows))


class Target:
    """A problem under one prior and one edge probability, ready for the kernels."""

    def __init__(self, problem: Problem, prior: Prior, edge_probability: float) -> None:
        self.problem, self.prior, self.edge_probability = problem, prior, edge_probability
        self.tile = min(_TILE, (problem.size // walk.GROUP + 1) * walk.GROUP)
        self.padded = (problem.size // self.tile + 1) * self.tile
        grams = factor_scales(problem.rows, np.asarray(prior.scale), self.padded)
        self.grams: tuple[Gram, Gram] = jax.device_put(grams)

    def terms(self, width: int) -> SizeTerms:
        """The size terms with the graph prior, for families of up to `width + 1` parents."""
        counts = np.arange(width + 2.0)
        terms = size_terms(float(self.prior.c), float(self.prior.b), self.problem.degrees, counts)
        log_odds = np.log(self.edge_probability) - np.log1p(-self.edge_probability)
        constant: Any = np.where(
            counts <= self.problem.max_parents, terms.constant + log_odds * counts, walk.NEVER
        )
        return terms._replace(constant=constant)

    def width_for(self, counts: np.ndarray) -> np.ndarray:
        """The compiled width for families of these sizes: a power of two with slots to spare."""
        doubled = 2 ** np.ceil(np.log2(np.maximum(counts + 3, _NARROWEST))).astype(int)
        return np.minimum(doubled, self.problem.max_parents + 1)

    def scores(self, child: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """The score of each child with its row of parents, from scratch."""
        problem = self.problem
        parents = problem.tidy(parents)
        width = int(self.width_for(np.array(parents.shape[1])))
        parents, terms = problem.widen(parents, width).astype(np.int32), self.terms(width)

        def job(index: np.ndarray) -> np.ndarray:
            arguments = child[index].astype(np.int32), parents[index], problem.size
            return np.asarray(family_scores(self.grams, terms, *arguments))

        rows = batch_rows(32 * width * (width + len(problem.rows)), max(8, 4096 // max(width, 16)))
        return np.concatenate(run_jobs(job, batches(np.arange(len(child)), rows)))[: len(child)]

    def walk(
        self,
        child: np.ndarray,
        parents: np.ndarray,
        rng: np.random.Generator,
        *,
        sampling_steps: int,
        steps: int = walk.STEPS,
        coldness: float | np.ndarray = 1.0,
    ) -> Walked:
        """Walk each row of `parents`: first sampling, then climbing. Returns NumPy arrays.

        A walk that fills its slots is rerun with more and the same random numbers, so the
        padding never shapes a result.
        """
        problem = self.problem
        required = problem.required[child]
        parents = _required_first(parents, required, problem.size)
        locked = problem.counts(required).astype(np.int32)
        uniforms = rng.random((len(child), walk.STEPS, 4))
        coldness = np.broadcast_to(np.asarray(coldness, float), child.shape)

        def job(task: tuple[int, np.ndarray]) -> Walked:
            width, index = task
            walkers: tuple[Any, ...] = (
                child[index].astype(np.int32),
                problem.widen(parents[index, :width], width).astype(np.int32),
                locked[index],
                problem.addable(child[index], self.padded).reshape(len(index), -1, self.tile),
                coldness[index],
                uniforms[index],
            )
            settings = np.array([problem.size, sampling_steps, steps], np.int32)
            shared = walk.Shared(self.grams, self.terms(width), *settings)
            return jax.device_get(compiled(walk.walk)(shared, walk.Walkers(*walkers)))

        widths = self.width_for(problem.counts(parents))
        waiting = np.argsort(child, kind="stable")[::-1]  # neighbours need the same tiles
        done: list[tuple[np.ndarray, Walked]] = []
        while len(waiting):
            tasks = [
                (int(width), index)
                for width in np.unique(widths[waiting])[::-1]
                for index in batches(waiting[widths[waiting] == width], self._walk_rows(width))
            ]
            results = list(zip((index for _, index in tasks), run_jobs(job, tasks)))
            done += results
            full = np.concatenate([index[result.overflowed] for index, result in results])
            waiting = waiting[np.isin(waiting, full)]
            widths[waiting] = self.width_for(widths[waiting])
        return _gather(done, len(child), int(widths.max()), problem.size)

    @staticmethod
    def join(parts: list[Walked], dummy: int) -> Walked:
        """The results of several calls, one after another."""
        ends = np.cumsum([len(part.score) for part in parts])
        done = [(np.arange(end - len(part.score), end), part) for end, part in zip(ends, parts)]
        return _gather(done, ends[-1], max(part.parents.shape[1] for part in parts), dummy)

    def _walk_rows(self, width: int) -> int:
        per_row = 32 * (self.padded + width * (width + len(self.problem.rows) + self.tile))
        return batch_rows(per_row, 32 if width <= 64 else 8)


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
        whole = np.full((count, *shape), padding.get(name, 0), sample.dtype)
        for index, result in done:
            part = getattr(result, name)
            (whole[..., : part.shape[-1]] if name in padding else whole)[index] = part
        fields.append(whole)
    return Walked(*fields)
