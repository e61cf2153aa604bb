"""Several Markov chains for every node, as the host keeps them between walks."""

import numpy as np
from jaxtyping import Int
from scipy.special import logit

from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.walk import DRAWS, ROUND, History, Schedule, Walked
from dagw_jax.search.launching import Wanted, join_walks
from dagw_jax.search.target import Target
from dagw_jax.search.tuner import Tuner

Nodes = Int[np.ndarray, " nodes"]

_CHANCE_RANGE = 1e-300, 1 - 1e-12  # keeps the log odds of a drawn edge probability finite
_LAG = 4  # nats by which a chain of a node without parents may trail the best one


def _history(walked: Walked) -> History:
    assert walked.history is not None
    return walked.history


class Chains:
    """The chains' present parents, and the best parents that any has seen."""

    def __init__(self, tuner: Tuner, starts: list[Parents], rng: np.random.Generator) -> None:
        self.tuner = tuner
        self.problem = tuner.problem
        self.padding = tuner.problem.padding
        self.rng = rng
        self.count = len(starts)
        self.parents = np.concatenate(self.padding.alike(starts))  # one whole graph after another
        self.forget_best()

    def forget_best(self) -> None:
        """Start the record of best parents again, as a change of the prior requires."""
        self.best = self.parents[: self.problem.size].copy()
        self._best_scores = np.full(self.problem.size, -np.inf)
        self._common_log_odds = logit(self.tuner.target(self.best).edge_probability)

    def advance(self, nodes: Nodes, schedule: Schedule, regressions: bool = False) -> Walked:
        """One walk of every chain of these nodes. The result has one chain after another."""
        rows = np.arange(self.count)[:, None] * self.problem.size + nodes
        wanted = Wanted(history=True, regressions=regressions)
        target = self.tuner.target(self.best)
        if self.tuner.prior.edge_beta is None:
            walked = self._walk(target, rows.ravel(), schedule, wanted)
        else:
            walked = self._walk_with_beta_prior(target, rows, schedule, wanted)
        self.parents = self.padding.assign(self.parents, rows.ravel(), walked.end.parents)
        self._keep_best(nodes, _history(walked))
        return walked

    def _walk(self, target: Target, rows: np.ndarray, schedule: Schedule, wanted: Wanted) -> Walked:
        child = rows % self.problem.size
        return target.walk(child, self.parents[rows], self.rng, schedule, wanted)

    def _walk_with_beta_prior(
        self, target: Target, rows: np.ndarray, schedule: Schedule, wanted: Wanted
    ) -> Walked:
        """A Gibbs draw of each chain's edge probability, then its steps given that.

        The constraints only cut graphs out of the prior, so required and forbidden edges count.
        """
        a, b = map(float, target.prior.edge_beta or ())
        edge_counts = self.padding.counts(self.parents).reshape(self.count, -1).sum(axis=1)
        parts = []
        for chain_rows, edges in zip(rows, edge_counts):
            chance = self.rng.beta(a + edges, b + self.problem.pairs - edges)
            chance = np.clip(chance, *_CHANCE_RANGE)
            part = self._walk(target.with_edge_probability(chance), chain_rows, schedule, wanted)
            parts.append(part._replace(history=self._comparable(_history(part), chance)))
        return join_walks(parts, self.padding)

    def _comparable(self, history: History, chance: float) -> History:
        """Scores under the edge probability `chance`, moved to the one that all chains share."""
        shift = self._common_log_odds - logit(chance)
        return history._replace(
            best_score=history.best_score + shift * self.padding.counts(history.best_parents),
            draw_scores=history.draw_scores + shift * self.padding.counts(history.draws),
        )

    def _keep_best(self, nodes: Nodes, history: History) -> None:
        best_chain = history.best_score.reshape(self.count, -1).argmax(axis=0)
        row = best_chain * len(nodes) + np.arange(len(nodes))
        better = history.best_score[row] > self._best_scores[nodes]
        self.best = self.padding.assign(self.best, nodes[better], history.best_parents[row[better]])
        self._best_scores[nodes[better]] = history.best_score[row[better]]

    def regroup(self, walked: Walked) -> None:
        """Move chains that lag far behind their node's best chain to that one. Warm-up only."""
        size = self.problem.size
        scores = _history(walked).draw_scores.reshape(self.count, size, -1).mean(axis=2)
        leader = scores.argmax(axis=0) * size + np.arange(size)
        # A draw's score varies by itself, and more so the more parents it has.
        allowance = _LAG + np.sqrt(self.padding.counts(self.parents[leader]))
        chain, node = np.nonzero(scores < scores.max(axis=0) - allowance)
        self.parents[chain * size + node] = self.parents[leader[node]]

    def record(
        self, nodes: Nodes, count: int, thinning: int, stage: str
    ) -> Int[np.ndarray, "nodes chains count width"]:
        """`count` draws of each chain, `thinning` steps apart.

        The chains stay on the devices until a walk has as many draws as it can hold.
        """
        per_walk = DRAWS
        if self.tuner.prior.edge_beta is not None:  # the host draws the edge probability
            per_walk = int(np.clip(ROUND // thinning, 1, DRAWS))
        kept = []
        firsts = range(0, count, per_walk)
        for done, first in enumerate(firsts):
            self.problem.run.progress(stage, done, len(firsts))
            wanted = min(per_walk, count - first)
            walked = self.advance(nodes, Schedule(wanted * thinning, thinning=thinning))
            kept.append(self.padding.tidy(_history(walked).draws[:, :wanted]))
        draws = np.concatenate(self.padding.alike(kept), axis=1)
        return draws.reshape(self.count, len(nodes), count, -1).swapaxes(0, 1)
