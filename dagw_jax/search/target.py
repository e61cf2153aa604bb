"""A posterior over parent sets, and the host's side of the kernels that score and walk it."""

import copy
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax.graphs.padding import Parents
from dagw_jax.runtime.batching import Job, place, rows_per_device, run_jobs
from dagw_jax.runtime.environment import on_cpu
from dagw_jax.sampling import tiling
from dagw_jax.sampling.families import TOLERABLE_ERROR
from dagw_jax.sampling.walk import Schedule, Walked
from dagw_jax.scoring.gram import Gram, factor_scales
from dagw_jax.scoring.prior import Prior, varies_by_edge
from dagw_jax.scoring.score import SizeTerms, family_scores
from dagw_jax.scoring.tiled import Whole
from dagw_jax.search.blocks import regressions
from dagw_jax.search.host_scores import host_scores, terms_with_graph_prior
from dagw_jax.search.launching import (
    END_ONLY,
    Shared,
    Wanted,
    join_walks,
    unmoved,
    walk_batch,
    with_real_draws,
)
from dagw_jax.search.packing import Packer, Request, cast
from dagw_jax.search.problem import Problem
from dagw_jax.search.scales import omitted_table, walk_scales

NEUTRAL_PROBABILITY = 0.5  # of an edge: it leaves the graph prior out of the scores
SPARE_SLOTS = 3  # that a family has to grow into, at least

# Slots in a row. Each width is compiled, so there are few; 44 holds nearly every family of the
# paper's largest design, whose last nodes have 20 parents on average.
_WIDTHS = np.array([16, *(44 * 2 ** np.arange(13))])
# Between these numbers of variables, a narrow kernel saves less than its compilation costs. Fewer
# seldom need the wide one, and more take long anyway.
_ONE_WIDTH = 256, 3072
_MANY = 1024  # candidates
_WIDE = 88  # slots; few nodes need more, and a CPU takes those in small batches
_WIDE_BATCH = 8
_FEW_OMITTED = 16  # rows
_FEWEST_USUAL_ROWS = 128  # a small problem has several rows a node
_SCORED_SLOTS = 128  # times a walk's batch: the slots in a batch that is only scored
_BYTES_PER_CELL = 32  # about four arrays of float64


def uncoupled_edge_probability(prior: Prior) -> float:
    """The probability that all edges share, or else the neutral one.

    A beta prior is then left to the caller, and a matrix to the problem's `EdgePriors`.
    """
    if prior.edge_beta or varies_by_edge(prior):
        return NEUTRAL_PROBABILITY
    return float(prior.edge_probability)


def edge_probability_given(problem: Problem, prior: Prior, graph: Parents) -> float:
    """The edge probability, or under a beta prior its posterior mean given the graph."""
    if prior.edge_beta is None:
        return uncoupled_edge_probability(prior)
    a, b = map(float, prior.edge_beta)
    return (a + problem.padding.counts(graph).sum()) / (a + b + problem.pairs)


def _score_batch(
    shared: tuple[tuple[Gram, Gram], SizeTerms, np.int32], families: tuple[jax.Array, jax.Array]
) -> jax.Array:
    scales, terms, size = shared
    child, parents = families
    return family_scores(scales, terms, child, parents, size)


class Target:
    """A problem under one prior and one shared edge probability, with its data on the devices.

    For a search that `runs_long` at any size, narrow rows are always worth their compilation.
    """

    def __init__(
        self, problem: Problem, prior: Prior, edge_probability: float, runs_long: bool = False
    ) -> None:
        self.problem = problem
        self.prior = prior
        self.edge_probability = edge_probability
        self.tiling = tiling.CPU if on_cpu() else tiling.ACCELERATOR
        self.padded = self.tiling.padded(problem.size)
        smallest, largest = _ONE_WIDTH
        skips_narrow = smallest < self.padded <= largest and not runs_long
        self._widths = _WIDTHS[1:] if skips_narrow else _WIDTHS
        self._placed: dict[str, Any] = {}

    def with_edge_probability(self, edge_probability: float) -> Self:
        """Another target, which shares this one's data on the devices."""
        other = copy.copy(self)
        other.edge_probability = edge_probability
        return other

    def scales(self) -> tuple[Gram, Gram]:
        """The posterior's scale and the prior's. They are sent to the devices once."""
        if "factored" not in self._placed:
            scales = factor_scales(
                self.problem.data.rows, np.asarray(self.prior.scale), self.padded
            )
            self._placed["factored"] = place(scales)
        return self._placed["factored"]

    def _walk_scales(self) -> tuple[Whole, Whole]:
        if "tiled" not in self._placed:
            scale = np.asarray(self.prior.scale, float)
            self._placed["tiled"] = walk_scales(self.problem, scale, self.tiling)
        return self._placed["tiled"]

    def _omitted_table(self) -> Any:
        if "omitted" not in self._placed:
            self._placed["omitted"] = omitted_table(self.problem, self.tiling)
        return self._placed["omitted"]

    def terms(self, width: int) -> SizeTerms:
        """The size terms of the whole table, with the graph prior."""
        degrees = self.problem.data.degrees
        return terms_with_graph_prior(
            self.problem, self.prior, self.edge_probability, degrees, width
        )

    def width_for(self, counts: np.ndarray | int) -> np.ndarray:
        """The compiled width for families of these sizes."""
        roomy = self._widths[np.searchsorted(self._widths, counts + SPARE_SLOTS)]
        return np.minimum(roomy, self.problem.constraints.max_parents + 1)

    def batch_size(self, width: int) -> int:
        """How many families of this width a device moves at once."""
        most = self.tiling.most_nodes
        if on_cpu() and width > _WIDE:
            most = _WIDE_BATCH
        elif on_cpu() and self.padded <= _MANY:
            most //= 2  # so that a small problem has batches for several cores
        tile = self.tiling.tile(self.problem.size)
        cells = self.padded + width * (width + len(self.problem.data.rows) + tile)
        usual_rows = max(self.problem.size, _FEWEST_USUAL_ROWS)
        return rows_per_device(usual_rows, _BYTES_PER_CELL * cells, most)

    def optional(self, child: Int[np.ndarray, " rows"]) -> Bool[np.ndarray, "rows padded"]:
        """`Constraints.optional`, continued over the dummy variables."""
        mask = self.problem.constraints.optional(child)
        return np.pad(mask, ((0, 0), (0, self.padded - self.problem.size)))

    def scores(
        self, child: Int[np.ndarray, " rows"], parents: Parents
    ) -> Float[np.ndarray, " rows"]:
        """The score of each child with its row of parents, from scratch and in float64."""
        problem = self.problem
        parents = problem.padding.tidy(parents)
        if problem.data.omitted is not None:
            return self.host_scores(child, parents)
        width = max(int(self.width_for(parents.shape[1])), parents.shape[1])
        parents = problem.padding.widen(parents, width).astype(np.int32)
        child = child.astype(np.int32)
        most = max(self.tiling.most_nodes * _SCORED_SLOTS // max(width, _WIDTHS[0]), _WIDE_BATCH)
        cells = width * (width + len(problem.data.rows))
        usual_rows = tiling.ACCELERATOR.most_nodes
        job = Job(
            kernel=_score_batch,
            shared=(self.scales(), self.terms(width), np.int32(problem.size)),
            rows=lambda index: (child[index], parents[index]),
            members=np.arange(len(child)),
            rows_per_device=rows_per_device(usual_rows, _BYTES_PER_CELL * cells, int(most)),
        )
        (scores,) = run_jobs([job])
        return scores + self.extra_log_odds(parents, child[:, None]).sum(axis=1)

    def host_scores(self, child: Int[np.ndarray, " rows"], parents: Parents) -> np.ndarray:
        """`scores` with nothing to compile, for rows that have their empty slots last."""
        return host_scores(self.problem, self.prior, self.edge_probability, child, parents)

    def extra_log_odds(self, parent: np.ndarray, child: np.ndarray) -> np.ndarray:
        """What each edge's own prior adds to a score."""
        edge_priors = self.problem.constraints.edge_priors
        return edge_priors.extra_log_odds(parent, child, self.edge_probability)

    def walk(
        self,
        child: Int[np.ndarray, " rows"],
        parents: Parents,
        rng: np.random.Generator,
        schedule: Schedule,
        wanted: Wanted = END_ONLY,
        *,
        banned: Parents | None = None,
        shift: Float[np.ndarray, " rows"] | None = None,
    ) -> Walked:
        """Walk a chain from each row of `parents`. The result holds NumPy arrays.

        No chain may add what is in its row of `banned`. `shift` is added to the log odds of each
        of a chain's edges. Raises `FloatingPointError` if float32 cannot resolve a family's score.
        """
        run = self.problem.run
        request = Request(
            child=child.astype(np.int32),
            parents=self._required_first(child, parents).astype(np.int32),
            seeds=rng.integers(0, 2**32, (len(child), 2), np.uint32),
            banned=banned,
            shift=(np.zeros(len(child)) if shift is None else shift).astype(run.dtype),
        )

        def compute() -> list[np.ndarray]:
            walked = self._walk_with_room(request, schedule, wanted)
            return jax.tree.leaves(with_real_draws(walked, schedule, self.problem.padding))

        inputs = run.dtype, run.rough_scans, *request, schedule, wanted
        walked = wanted.assemble(run.journal.replay(inputs, compute) if run.journal else compute())
        error = walked.end.score_error.max() * self.problem.data.cancellation
        if run.dtype == "float32" and not error < TOLERABLE_ERROR:
            raise FloatingPointError(f"float32 could be off by {error:.2g} nats in a score")
        return cast(walked, "float64")

    def _required_first(self, child: np.ndarray, parents: Parents) -> Parents:
        """Each row as its required parents, its other parents and then its empty slots."""
        required = self.problem.constraints.required[child]
        is_optional = ~np.any(parents[:, :, None] == required[:, None, :], axis=2)
        is_empty = parents == self.problem.size
        return np.take_along_axis(parents, np.lexsort((parents, is_optional, is_empty)), axis=1)

    def _walk_with_room(self, request: Request, schedule: Schedule, wanted: Wanted) -> Walked:
        """A chain that fills its slots is rerun with more, so padding never shapes a result."""
        padding = self.problem.padding
        counts = padding.counts(request.parents)
        widths = self.width_for(counts)
        # A batch pays for its last tile and for its largest family, so like goes with like.
        last_tile = (request.child - 1) // self.tiling.tile(self.problem.size)
        waiting = np.lexsort((counts, last_tile, self._omits_many(request.child)))[::-1]
        parts: list[Walked] = []
        part_row = np.empty(len(counts), int)  # of each chain's last attempt, among all parts
        is_root = request.child < self.problem.constraints.roots
        if is_root.any():
            part_row[is_root] = np.arange(is_root.sum())
            parts.append(wanted.of(self._unmoved(request.child[is_root])))
            waiting = waiting[~is_root[waiting]]
        while len(waiting):
            needed = np.unique(widths[waiting])[::-1].tolist()
            jobs = [
                self._walk_job(request, schedule, waiting[widths[waiting] == width], width)
                for width in needed
            ]
            is_full = np.zeros(len(counts), bool)
            results = run_jobs(jobs, wanted.of, self.problem.run.meter.within_chunk)
            for width, job, part in zip(needed, jobs, results):
                earlier_rows = sum(len(earlier.end.score) for earlier in parts)
                part_row[job.members] = earlier_rows + np.arange(len(job.members))
                is_full[job.members] = part.end.most_parents == width
                parts.append(part)
            waiting = waiting[is_full[waiting]]
            widths[waiting] = self.width_for(widths[waiting])
        return jax.tree.map(lambda leaf: leaf[part_row], join_walks(parts, padding))

    def _omits_many(self, child: Int[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
        """Whether subtracting its rows would slow down a batch of others."""
        omitted = self.problem.data.omitted
        if omitted is None or self._omitted_table() is None:
            return np.zeros(len(child), bool)
        return omitted.lengths[child] > _FEW_OMITTED

    def _unmoved(self, child: Int[np.ndarray, " rows"]) -> Walked:
        data, scale = self.problem.data, np.asarray(self.prior.scale, float)
        parents = self.problem.padding.empty_graph()[child]
        fitted = regressions(data.rows, scale, child, parents, data.omitted)
        return unmoved(parents, self.host_scores(child, parents), fitted)

    def _walk_job(self, request: Request, schedule: Schedule, index: np.ndarray, width: int) -> Job:
        dtype = self.problem.run.dtype
        shared = Shared(
            scales=self._walk_scales(),
            terms=cast(self.terms(width), dtype),
            size=np.int32(self.problem.size),
            schedule=jax.tree.map(np.int32, schedule),
            omitted=self._omitted_table(),
        )
        packer = Packer(
            self.problem, self.prior, self.edge_probability, self.tiling, request, width
        )
        return Job(walk_batch, shared, packer.batch, index, self.batch_size(width))
