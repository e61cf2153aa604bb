"""Several Markov chains for every node, as the host keeps them between walks."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betainc, betaincinv, logit, ndtr, ndtri

from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.walk import DRAWS, History, Schedule, Walked
from dagw_jax.search.diagnostics import Draws, Mixing, Moved, mixing
from dagw_jax.search.jumps import Jump, Modes, make_jumps
from dagw_jax.search.launching import Wanted, join_walks
from dagw_jax.search.target import Target
from dagw_jax.search.tuner import Tuner

Nodes = Int[np.ndarray, " nodes"]

_CHANCE_RANGE = 1e-300, 1 - 1e-12  # keeps the log odds of a drawn edge probability finite
_OVERRELAXATION = 0.8
_LEAST_SHAPE = 0.5  # of a beta law, below which draws are clipped too often to give their quantile
# Many nodes pin the edge probability down, and make it costly to rebuild the chains.
_MANY_NODES, _DRAWS_PER_CHANCE = 256, 4
_MOST_MISLED, _FEW_MISLED = 0.25, 4  # a share of a walk's steps, and a number that is no matter


def _history(walked: Walked) -> History:
    assert walked.history is not None
    return walked.history


class Chains:
    """The chains' present parents, and the best parents that any has seen."""

    def __init__(self, tuner: Tuner, starts: list[Parents], rng: np.random.Generator) -> None:
        self.tuner = tuner
        self.size = tuner.problem.size
        self.padding = tuner.problem.padding
        self.rng = rng
        self.parents = np.concatenate(self.padding.alike(starts))  # one whole graph after another
        self.moved: Moved = np.zeros((self.size, len(starts)), bool)
        self.jumps: list[Jump] = []
        self._chances: Float[np.ndarray, " chains"] | None = None  # under a beta prior
        self.forget_best()

    @property
    def count(self) -> int:
        """The number of chains of each node."""
        return len(self.parents) // self.size

    @property
    def are_coupled(self) -> bool:
        """Whether the nodes depend on each other, through a beta prior's edge probability."""
        return self.tuner.prior.edge_beta is not None

    def add(self, starts: list[Parents]) -> None:
        """Start further chains."""
        self.parents = np.concatenate(self.padding.alike([self.parents, *starts]))
        self.moved = np.pad(self.moved, ((0, 0), (0, len(starts))))
        self._chances = None

    def forget_best(self) -> None:
        """Start the record of best parents again, as a change of the prior requires."""
        self.best = self.parents[: self.size].copy()
        self._best_scores = np.full(self.size, -np.inf)
        self._reference = self.best  # sets the edge probability under which scores are compared

    def target(self) -> Target:
        """The posterior under which the scores of all chains are stated."""
        return self.tuner.target(self._reference)

    def advance(self, nodes: Nodes, schedule: Schedule, regressions: bool = False) -> Walked:
        """One walk of every chain of these nodes, with the jumps after each draw.

        The result has one chain after another. Its end and its best sets are from before the jumps.
        """
        rows = (np.arange(self.count)[:, None] * self.size + nodes).ravel()
        child = rows % self.size
        target = self.target()
        shift = np.repeat(self._log_odds_shifts(target), len(nodes))
        wanted = Wanted(history=True, regressions=regressions)
        parts, draws = [], []
        for own, group in self._targets(target):
            starts = self.parents[rows[group]]
            parts.append(
                own.walk(child[group], starts, self.rng, schedule, wanted, shift=shift[group])
            )
            draws.append(self._jumped(own, child[group], _history(parts[-1]).draws, shift[group]))
        walked = parts[0] if len(parts) == 1 else join_walks(parts, self.padding)
        if walked.end.misled.max() > max(_MOST_MISLED * schedule.sampling_steps, _FEW_MISLED):
            self.tuner.use_precise_scans()

        history = _history(walked)
        history = history._replace(
            best_score=history.best_score - shift * self.padding.counts(history.best_parents),
            draws=np.concatenate(self.padding.alike(draws)),
        )
        self.parents = self.padding.assign(self.parents, rows, history.draws[:, -1])
        self._keep_best(nodes, history)
        return walked._replace(history=history)

    def _targets(self, shared: Target) -> Iterator[tuple[Target, slice]]:
        """The posteriors of the next walk, each with its rows. Here all chains have the same."""
        yield shared, slice(None)

    def _jumped(
        self, target: Target, child: np.ndarray, draws: Parents, shift: np.ndarray
    ) -> Int[np.ndarray, "rows count width"]:
        """A draw from the posterior stays one after a jump, though only the last is walked on."""
        rows, count, width = draws.shape
        child, shift = np.repeat(child, count), np.repeat(shift, count)
        moved = make_jumps(self.jumps, target, child, draws.reshape(-1, width), shift, self.rng)
        return moved.reshape(rows, count, -1)

    def _log_odds_shifts(self, target: Target) -> Float[np.ndarray, " chains"]:
        """Under a beta prior, draw each chain's edge probability given its graph.

        The constraints only cut graphs out of the prior, so required and forbidden edges count.
        """
        if target.prior.edge_beta is None:
            return np.zeros(self.count)
        a, b = map(float, target.prior.edge_beta)
        edges = self.padding.counts(self.parents).reshape(self.count, -1).sum(axis=1)
        shapes = a + edges, b + target.problem.pairs - edges
        normal = self.rng.standard_normal(self.count)
        if self._chances is not None:
            # Plain Gibbs draws and the edge count would hold each other back. Adler's
            # over-relaxation, on the quantile's normal score, lands across the mean instead.
            before = ndtri(np.clip(betainc(*shapes, self._chances), *_CHANCE_RANGE))
            pull = np.where(np.minimum(*shapes) < _LEAST_SHAPE, 0, _OVERRELAXATION)
            normal = np.sqrt(1 - pull**2) * normal - pull * before
        self._chances = np.clip(betaincinv(*shapes, ndtr(normal)), *_CHANCE_RANGE)
        return logit(self._chances) - logit(target.edge_probability)

    def _keep_best(self, nodes: Nodes, history: History) -> None:
        best_chain = history.best_score.reshape(self.count, -1).argmax(axis=0)
        row = best_chain * len(nodes) + np.arange(len(nodes))
        better = history.best_score[row] > self._best_scores[nodes]
        self.best = self.padding.assign(self.best, nodes[better], history.best_parents[row[better]])
        self._best_scores[nodes[better]] = history.best_score[row[better]]

    def modes(self, walked: Walked) -> Modes:
        """The best set of each chain in a walk of all nodes."""
        history = _history(walked)
        parents = history.best_parents.reshape(self.count, self.size, -1)
        return Modes(self.padding.tidy(parents), history.best_score.reshape(self.count, -1))

    def regroup(self, modes: Modes) -> None:
        """Move chains that lag far behind their node's best set to that. Warm-up only.

        The first of the `modes` are the chains' own.
        """
        chain, node = np.nonzero(modes.lagging(self.padding)[: self.count])
        rows = chain * self.size + node
        self.parents = self.padding.assign(self.parents, rows, modes.leaders()[node])
        self.moved[node, chain] = True

    def mixing(self, nodes: Nodes, draws: Draws) -> Mixing:
        """How well the chains agree in these `draws` of theirs."""
        return mixing(draws, self.size, self.moved[nodes])

    def _draws_per_walk(self, thinning: int) -> int:
        if self.tuner.prior.edge_beta is None:
            return DRAWS
        return 1 if self.size <= _MANY_NODES else _DRAWS_PER_CHANCE  # the host draws the chance

    def record(self, nodes: Nodes, count: int, thinning: int, stage: str) -> Draws:
        """`count` draws of each chain, `thinning` steps apart.

        The chains stay on the devices until a walk has as many draws as it can hold.
        """
        per_walk = self._draws_per_walk(thinning)
        kept = []
        firsts = range(0, count, per_walk)
        for done, first in enumerate(firsts):
            self.tuner.problem.run.meter(stage, done, len(firsts))
            wanted = min(per_walk, count - first)
            walked = self.advance(nodes, Schedule(wanted * thinning, thinning=thinning))
            kept.append(_history(walked).draws)
        draws = np.concatenate(self.padding.alike(kept), axis=1)
        return draws.reshape(self.count, len(nodes), count, -1).swapaxes(0, 1)
