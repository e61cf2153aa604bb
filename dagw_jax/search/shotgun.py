"""`method="shotgun"`: the paper's algorithm DAG-W, a stochastic search from Lasso starts."""

import dataclasses
import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from dagw_jax.gaussian.families import data_constant
from dagw_jax.graphs.dag import Dag, edge_arrays
from dagw_jax.scoring.prior import Prior, edge_log_odds
from dagw_jax.scoring.toggles import toggle_matrix
from dagw_jax.search.lasso import lasso_solutions, paper_kappas
from dagw_jax.search.problem import Outcome, Problem
from dagw_jax.search.target import Target


@dataclasses.dataclass(frozen=True, eq=False)
class Shotgun:
    """DAG-W's settings, to pass as `method`. The defaults are the paper's.

    Attributes:
        steps: M, for each start: 100, or 50 from 500 variables up.
        toggles: N1, the random toggles scored at each step. None scores them all.
        gamma: The annealing parameter.
        starts: `[parent, child]` matrices or `Dag`s. By default 16 Lasso graphs, or 9 from 500
            variables up.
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
        if (self.toggles is not None and self.toggles < 1) or (
            self.starts is not None and not len(self.starts)
        ):
            raise ValueError("Give at least one toggle and one start, or None for the default.")


def _toggled(problem: Problem, rows: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Each row of parents without `parent` if it has it, and with it otherwise."""
    present = rows == parent[:, None]
    added = np.where(present.any(axis=1), problem.size, parent)
    return problem.tidy(np.column_stack([np.where(present, problem.size, rows), added]))


class _Runs:
    """The present graph of every start, with its node scores."""

    def __init__(self, problem: Problem, prior: Prior, graphs: np.ndarray, whole: bool) -> None:
        self.problem, self.prior, self.graphs = problem, prior, graphs
        self.target, size = Target(problem, prior, 0.5), problem.size
        child = np.tile(np.arange(size), len(graphs))
        self.scores = self.target.scores(child, graphs.reshape(len(child), -1)).reshape(-1, size)
        self.free = np.flatnonzero(problem.addable(np.arange(size), size + 1)[:, :size])
        self.changes = np.stack([self._all_changes(graph) for graph in graphs]) if whole else None

    def _all_changes(self, graph: np.ndarray) -> np.ndarray:
        problem, likelihood = self.problem, Prior(self.prior.scale, self.prior.c, self.prior.b)
        arrays: Any = graph.astype(np.int32), np.arange(problem.size)
        changes = np.array(
            toggle_matrix(problem.rows, problem.degrees, Dag(*arrays), likelihood, None)
        )
        changes[(problem.counts(graph) >= problem.max_parents) & ~self._present(graph)] = -np.inf
        return changes.T.ravel()

    def _present(self, graph: np.ndarray) -> np.ndarray:
        present = np.zeros((self.problem.size,) * 2, bool)
        present[edge_arrays(graph)] = True
        return present

    def _rescored(self, run: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        child, parent = np.divmod(pairs, self.problem.size)
        rows = _toggled(self.problem, self.graphs[run, child], parent)
        return self.target.scores(child, rows) - self.scores[run, child]

    def totals(self) -> np.ndarray:
        """Each run's log posterior."""
        problem, edges = self.problem, self.problem.counts(self.graphs).sum(axis=1)
        graph = np.asarray(self.prior.log_graph_probability(edges.astype(float), problem.pairs))
        return (
            self.scores.sum(axis=1)
            + graph
            + problem.size * data_constant(problem.count, problem.degrees)
        )

    def neighbours(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For toggles coded `child * p + parent`: the changes in likelihood, and the new totals."""
        run = np.broadcast_to(np.arange(len(pairs))[:, None], pairs.shape)
        child, parent = np.divmod(pairs, self.problem.size)
        if self.changes is None:
            changes = self._rescored(run.ravel(), pairs.ravel()).reshape(pairs.shape)
            removal = np.any(self.graphs[run, child] == parent[:, :, None], axis=2)
        else:
            changes = self.changes[run, pairs]
            removal = np.stack([self._present(graph) for graph in self.graphs])[run, parent, child]
        edges = self.problem.counts(self.graphs).sum(axis=1, keepdims=True).astype(float)
        gained, lost = (
            np.asarray(edge_log_odds(self.prior, e, self.problem.pairs)) for e in (edges, edges - 1)
        )
        return changes, self.totals()[:, None] + changes + np.where(removal, -lost, gained)

    def move(self, run: np.ndarray, pairs: np.ndarray, changes: np.ndarray) -> None:
        """Apply one toggle in each of the runs `run`."""
        size = self.problem.size
        child, parent = np.divmod(pairs, size)
        rows = _toggled(self.problem, self.graphs[run, child], parent)
        self.graphs = self.problem.assign(self.graphs, (run, child), rows)
        self.scores[run, child] += changes
        if self.changes is not None and len(run):  # only the moved node's toggles are out of date
            index, other = np.nonzero(np.arange(size) < child[:, None])
            stale = run[index], child[index] * size + other
            self.changes[stale] = self._rescored(*stale)


def shotgun_search(problem: Problem, prior: Prior, settings: Shotgun) -> Outcome:
    """Run all starts as one batch. `settings.starts` holds padded rows of parents, if anything."""
    rng, large = np.random.default_rng([problem.seed, 2]), problem.size >= 500
    steps = (
        round((50 if large else 100) * problem.effort) if settings.steps is None else settings.steps
    )
    if settings.starts is None:
        starts = lasso_solutions(problem, paper_kappas(problem.size, 8 if large else 15))[0]
    else:
        starts = np.stack(settings.starts)
    runs = _Runs(problem, prior, problem.tidy(starts), settings.toggles is None)
    retained: dict[bytes, tuple[float, np.ndarray]] = {}

    def retain(total: float, graph: np.ndarray) -> None:
        graph = problem.tidy(graph).astype(np.int32)
        retained.setdefault(graph.tobytes(), (total, graph))
        if len(retained) > settings.keep:
            del retained[min(retained, key=lambda key: retained[key][0])]

    for total, graph in zip(runs.totals(), runs.graphs):
        retain(total, graph)
    count = min(settings.toggles or len(runs.free), len(runs.free))
    for step in range(steps if count else 0):
        problem.progress("searching", step, steps)
        pairs = np.stack(
            [rng.choice(runs.free, count, replace=False, shuffle=False) for _ in starts]
        )
        changes, totals = runs.neighbours(pairs)
        allowed = changes > -1e29  # the others exceed max_parents
        for run, row in enumerate(totals):
            for index in np.argpartition(-row, min(settings.keep, count) - 1)[: settings.keep]:
                full = len(retained) == settings.keep
                if allowed[run, index] and not (
                    full and row[index] <= min(t for t, _ in retained.values())
                ):
                    child, parent = np.divmod(pairs[run, index : index + 1], problem.size)
                    rows = _toggled(problem, runs.graphs[run, child], parent)
                    retain(row[index], problem.assign(runs.graphs[run], child, rows))
        logits = np.where(allowed, settings.gamma * np.where(allowed, totals, 0), -np.inf)
        chosen = np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
        moving = np.flatnonzero(allowed.any(axis=1))
        runs.move(moving, pairs[moving, chosen[moving]], changes[moving, chosen[moving]])

    scores, graphs = zip(
        *heapq.nlargest(settings.keep, retained.values(), key=lambda item: item[0])
    )
    top = np.stack([problem.widen(graph, max(g.shape[1] for g in graphs)) for graph in graphs])
    reason = f"each of {len(starts)} starts took its {steps} steps"
    return Outcome.of_graph(graphs[0], prior, reason, top_graphs=top, top_scores=np.array(scores))
