"""`method="shotgun"`: the paper's algorithm DAG-W, a stochastic search from Lasso starts."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax._streams import Stream, generator
from dagw_jax.gaussian.families import data_constant
from dagw_jax.graphs.dag import Dag, adjacency_of
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.scoring.prior import Prior
from dagw_jax.scoring.score import NEVER
from dagw_jax.scoring.toggles import toggle_matrix
from dagw_jax.search.lasso import lasso_solutions, paper_kappas
from dagw_jax.search.outcome import Outcome, Retained
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target, uncoupled_edge_probability


class _Budget(NamedTuple):
    steps: int
    kappas: int  # along the Lasso path that gives the starts; the paper adds one more


_BUDGET = _Budget(steps=100, kappas=15)
_LARGE_BUDGET = _Budget(steps=50, kappas=8)
_LASSO_SHARE = 0.2  # of the time, for the progress bar
_LARGE = 500  # variables


@dataclasses.dataclass(frozen=True, eq=False)
class Shotgun:
    """DAG-W's settings, to pass as `method`. The defaults are the paper's.

    Attributes:
        steps: M, for each start: 100, or 50 from 500 variables up.
        toggles: N1, the random toggles scored at each step. None scores them all.
        gamma: The annealing parameter.
        starts: `[parent, child]` matrices, or each a `Dag`. By default 16 Lasso graphs, or 9 from
            500 variables up.
        keep: How many of the best graphs go into `Fit.top_graphs`.
    """

    steps: int | None = None
    toggles: int | None = 30
    gamma: float = 0.5
    starts: Sequence[Any] | None = None
    keep: int = 5

    def __post_init__(self) -> None:
        if (self.steps or 0) < 0 or self.keep < 1 or not 0 <= self.gamma < np.inf:
            raise ValueError("steps and gamma must be at least 0, and keep at least 1.")
        no_toggle = self.toggles is not None and self.toggles < 1
        no_start = self.starts is not None and not len(self.starts)
        if no_toggle or no_start:
            raise ValueError("Give at least one toggle and one start, or None for the default.")


class _Neighbours(NamedTuple):
    """The graphs one toggle away from each run's own."""

    toggles: Int[np.ndarray, "runs toggles"]  # coded as `child * p + parent`
    changes: Float[np.ndarray, "runs toggles"]  # in the child's score
    log_posteriors: Float[np.ndarray, "runs toggles"]

    @property
    def allowed(self) -> Bool[np.ndarray, "runs toggles"]:
        """The others exceed `max_parents`."""
        return self.changes > NEVER / 2


def _toggled(padding: Padding, rows: Parents, parent: np.ndarray) -> Parents:
    """Each row of parents without `parent` if it has it, and with it otherwise."""
    present = rows == parent[:, None]
    added = np.where(present.any(axis=1), padding.size, parent)
    return padding.tidy(np.column_stack([np.where(present, padding.size, rows), added]))


class _Runs:
    """The present graph of every start, with its node scores.

    These hold the log odds of independent edges. A beta prior is added for the whole graph.
    """

    def __init__(self, problem: Problem, prior: Prior, graphs: Parents, every_toggle: bool) -> None:
        self.problem = problem
        self.padding = problem.padding
        self.prior = prior
        self.graphs = graphs
        self._target = Target(problem, prior, uncoupled_edge_probability(prior), runs_long=True)
        child = np.tile(np.arange(problem.size), len(graphs))
        scores = self._target.scores(child, graphs.reshape(len(child), -1))
        self._scores = scores.reshape(len(graphs), -1)
        # Runs that look at every toggle keep all changes, and update those of the moved node.
        self._changes = np.stack(list(map(self._every_change, graphs))) if every_toggle else None

    def _every_change(self, graph: Parents) -> Float[np.ndarray, " p*p"]:
        problem = self.problem
        dag = Dag(graph.astype(np.int32), np.arange(problem.size))
        shared = Prior(self.prior.scale, self.prior.c, self.prior.b, self._target.edge_probability)
        changes = np.array(
            toggle_matrix(problem.data.rows, problem.data.degrees, dag, shared, None)
        )
        present = adjacency_of(graph)
        listed = problem.constraints.edge_priors
        cells = listed.parent, listed.child
        changes[cells] += np.where(present[cells], -1, 1) * self._target.extra_log_odds(*cells)
        is_full = self.padding.counts(graph) >= problem.constraints.max_parents
        changes[is_full & ~present] = -np.inf
        return changes.T.ravel()

    def _changes_of(self, run: np.ndarray, toggles: np.ndarray) -> np.ndarray:
        child, parent = np.divmod(toggles, self.problem.size)
        rows = _toggled(self.padding, self.graphs[run, child], parent)
        return self._target.scores(child, rows) - self._scores[run, child]

    def _edge_counts(self) -> Float[np.ndarray, " runs"]:
        return self.padding.counts(self.graphs).sum(axis=1).astype(float)

    def _log_constant(self, edges: Float[np.ndarray, " runs"]) -> Float[np.ndarray, " runs"]:
        """What the scores lack of the log posterior, for graphs with so many edges."""
        problem = self.problem
        of_data = problem.size * data_constant(problem.data.count, problem.data.degrees)
        if self.prior.edge_beta is not None:
            possible = np.clip(edges, 0, problem.pairs)
            return of_data + np.asarray(self.prior.log_graph_probability(possible, problem.pairs))
        shared = self._target.edge_probability
        empty_graph = problem.pairs * np.log1p(-shared)
        empty_graph += problem.constraints.edge_priors.extra_log_absence(shared)
        return np.full(len(edges), of_data + empty_graph)

    def log_posteriors(self) -> Float[np.ndarray, " runs"]:
        return self._scores.sum(axis=1) + self._log_constant(self._edge_counts())

    def neighbours(self, toggles: Int[np.ndarray, "runs toggles"]) -> _Neighbours:
        run = np.broadcast_to(np.arange(len(toggles))[:, None], toggles.shape)
        child, parent = np.divmod(toggles, self.problem.size)
        if self._changes is None:
            changes = self._changes_of(run.ravel(), toggles.ravel()).reshape(toggles.shape)
            removes = np.any(self.graphs[run, child] == parent[:, :, None], axis=2)
        else:
            changes = self._changes[run, toggles]
            removes = np.stack(list(map(adjacency_of, self.graphs)))[run, parent, child]
        scores = self._scores.sum(axis=1, keepdims=True) + changes
        one_fewer, one_more = (
            self._log_constant(self._edge_counts() + step)[:, None] for step in (-1, 1)
        )
        return _Neighbours(toggles, changes, scores + np.where(removes, one_fewer, one_more))

    def graph_after(self, run: int, toggle: int) -> Parents:
        child, parent = np.divmod([toggle], self.problem.size)
        rows = _toggled(self.padding, self.graphs[run, child], parent)
        return self.padding.assign(self.graphs[run], child, rows)

    def move(self, run: np.ndarray, toggles: np.ndarray, changes: np.ndarray) -> None:
        """Apply one toggle in each of the runs `run`."""
        size = self.problem.size
        child, parent = np.divmod(toggles, size)
        rows = _toggled(self.padding, self.graphs[run, child], parent)
        self.graphs = self.padding.assign(self.graphs, (run, child), rows)
        self._scores[run, child] += changes
        if self._changes is not None and len(run):
            index, candidate = np.nonzero(np.arange(size) < child[:, None])
            stale = run[index], child[index] * size + candidate
            self._changes[stale] = self._changes_of(*stale)


class _Leaders:
    """The best distinct graphs so far."""

    def __init__(self, padding: Padding, keep: int) -> None:
        self._padding = padding
        self._keep = keep
        self._graphs: dict[bytes, Parents] = {}
        self._scores: dict[bytes, float] = {}

    def offer(self, score: float, graph: Parents) -> None:
        graph = self._padding.tidy(graph).astype(np.int32)
        self._graphs.setdefault(graph.tobytes(), graph)
        self._scores.setdefault(graph.tobytes(), score)
        if len(self._scores) > self._keep:
            worst = min(self._scores, key=self._scores.__getitem__)
            del self._graphs[worst], self._scores[worst]

    def offer_neighbours(self, runs: _Runs, neighbours: _Neighbours) -> None:
        """Building a graph takes a while, so only those that would be kept are offered."""
        allowed = neighbours.allowed
        for run, scores in enumerate(neighbours.log_posteriors):
            count = min(self._keep, len(scores))
            for index in np.argpartition(-scores, count - 1)[:count]:
                has_room = len(self._scores) < self._keep
                if allowed[run, index] and (has_room or scores[index] > min(self._scores.values())):
                    self.offer(scores[index], runs.graph_after(run, neighbours.toggles[run, index]))

    def retained(self) -> Retained:
        ranking = sorted(self._scores, key=self._scores.__getitem__, reverse=True)
        graphs = self._padding.alike([self._graphs[key] for key in ranking])
        return Retained(np.stack(graphs), np.array([self._scores[key] for key in ranking]))


def _move_at_random(
    runs: _Runs, neighbours: _Neighbours, gamma: float, rng: np.random.Generator
) -> None:
    """Each run draws a neighbour in proportion to its posterior to the power `gamma`."""
    allowed = neighbours.allowed
    log_weights = np.full(allowed.shape, -np.inf)
    log_weights[allowed] = gamma * neighbours.log_posteriors[allowed]
    chosen = np.argmax(log_weights + rng.gumbel(size=allowed.shape), axis=1)
    moving = np.flatnonzero(allowed.any(axis=1))
    cells = moving, chosen[moving]
    runs.move(moving, neighbours.toggles[cells], neighbours.changes[cells])


def shotgun_search(problem: Problem, prior: Prior, settings: Shotgun) -> Outcome:
    """Run all starts as one batch. `settings.starts` holds padded rows of parents, if anything."""
    rng = generator(problem.run.seed, Stream.SHOTGUN)
    budget = _LARGE_BUDGET if problem.size >= _LARGE else _BUDGET
    steps = round(budget.steps * problem.run.effort) if settings.steps is None else settings.steps
    if settings.starts is None:
        with problem.run.meter.part(_LASSO_SHARE):
            starts = lasso_solutions(problem, paper_kappas(problem.size, budget.kappas)).graphs
    else:
        starts = np.stack(settings.starts)
    runs = _Runs(problem, prior, problem.padding.tidy(starts), settings.toggles is None)
    leaders = _Leaders(problem.padding, settings.keep)
    for score, graph in zip(runs.log_posteriors(), runs.graphs):
        leaders.offer(score, graph)

    possible = np.flatnonzero(problem.constraints.optional(np.arange(problem.size)))
    count = min(settings.toggles or len(possible), len(possible))
    for step in range(steps if count else 0):
        problem.run.meter("searching", step, steps)
        toggles = [rng.choice(possible, count, replace=False, shuffle=False) for _ in starts]
        neighbours = runs.neighbours(np.stack(toggles))
        leaders.offer_neighbours(runs, neighbours)
        _move_at_random(runs, neighbours, settings.gamma, rng)

    retained = leaders.retained()
    reason = f"each of {len(starts)} starts took its {steps} steps"
    return Outcome.of_graph(problem.padding.tidy(retained.top_graphs[0]), prior, reason, retained)
