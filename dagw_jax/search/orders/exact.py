"""The exact posterior over all DAGs. Tiers are independent, so each is summed by itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int
from scipy.special import betaln, logit, softmax

from dagw_jax.graphs.padding import Parents
from dagw_jax.scoring.prior import Prior
from dagw_jax.search import enumeration, few_sets
from dagw_jax.search.host_scores import host_scores
from dagw_jax.search.orders import tuning
from dagw_jax.search.orders.matrices import Tiers, admitted
from dagw_jax.search.orders.sums import DagSums, LogWeights, best_masks
from dagw_jax.search.outcome import Mixture
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import uncoupled_edge_probability

LARGEST_TIER = 16
_CHEAP_TERMS = 3**14 + 3**12  # up to here, the sums are done before the sampler is compiled
_MOST_TERMS = 2**32  # enough for the largest tier under a beta prior
_TERMS_PER_TIER = 3**9  # take as long as its fixed cost
_TUNING_ROUNDS = 3
_NEGLIGIBLE = 1e-13  # a probability that the sums' rounding could give

Scores = Float[np.ndarray, " sets"]


def _tier_sizes(problem: Problem, tiers: Tiers) -> list[int]:
    return np.unique(tiers[problem.children], return_counts=True)[1].tolist()


def _set_count(problem: Problem, tiers: Tiers) -> int:
    constraints, nodes = problem.constraints, np.arange(problem.size)
    optional = constraints.optional(nodes, admitted(tiers, nodes)).sum(axis=1)
    rooms = constraints.max_parents - problem.padding.counts(constraints.required)
    return enumeration.subset_count(optional, rooms)


def _is_within(problem: Problem, tiers: Tiers, prior: Prior | None, sets: int, terms: int) -> bool:
    """Whether there are at most so many parent sets, and at most so many terms in all sums."""
    sizes = _tier_sizes(problem, tiers)
    if max(sizes) > LARGEST_TIER or (count := _set_count(problem, tiers)) > sets:
        return False
    repeats = 1 if prior is None or prior.edge_beta is None else _quadrature_size(problem)
    return repeats * (sum(3**size + _TERMS_PER_TIER for size in sizes) + count) <= terms


def is_possible(problem: Problem, tiers: Tiers, prior: Prior | None) -> bool:
    """Whether the problem is within the limits of `method="exact"`."""
    return _is_within(problem, tiers, prior, enumeration.SUBSET_LIMIT, _MOST_TERMS)


def is_cheap(problem: Problem, tiers: Tiers, prior: Prior | None) -> bool:
    """Whether the other methods had better be exact too."""
    is_small = _is_within(problem, tiers, prior, few_sets.MOST_SETS, _CHEAP_TERMS)
    return is_small and problem.completion is None


def _quadrature_size(problem: Problem) -> int:
    return problem.pairs // 2 + 1


def _quadrature(problem: Problem, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Log odds of an edge, and their log weights, that stand for a beta prior with no error.

    The evidence is a polynomial in the edge probability, which Gauss and Jacobi's rule integrates
    exactly. SciPy's overflows for sparse priors, so the points come from Jacobi's matrix.
    """
    if prior.edge_beta is None:
        return np.zeros(1), np.zeros(1)
    a, b = map(float, prior.edge_beta)
    steps = np.arange(1.0, _quadrature_size(problem))
    total = 2 * steps + a + b
    odd = np.append(a / (a + b), (steps + a) * (steps + a + b - 1) / (total * (total - 1)))
    even = steps * (steps + b - 1) / ((total - 1) * (total - 2))
    chances = scipy.linalg.eigvalsh_tridiagonal(odd + np.append(0, even), np.sqrt(odd[:-1] * even))
    chances = np.clip(chances, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
    gaps = abs(chances[:, None] - chances) + np.eye(len(chances))
    log_weights = -np.log(chances * (1 - chances)) - 2 * np.log(gaps).sum(axis=1)
    return logit(chances), log_weights + problem.pairs * np.log1p(-chances)


class Weighed(NamedTuple):
    """A posterior over the sets of an `AllSets`."""

    weights: Float[np.ndarray, " sets"]
    graphs: Int[np.ndarray, "p draws"]  # independent ones, as sets


class AllSets:
    """Every parent set of every node, sorted by node and then by its mask in the node's tier."""

    def __init__(self, problem: Problem, tiers: Tiers) -> None:
        self.problem, self.tiers = problem, tiers
        nodes, children = np.arange(problem.size), problem.children
        self._tiers = [children[tiers[children] == tier] for tier in np.unique(tiers[children])]
        sets = [
            enumeration.parent_sets(problem, node, admitted(tiers, nodes[[node]]))
            for node in range(problem.size)
        ]
        child = np.repeat(nodes, list(map(len, sets)))
        parents = np.concatenate(problem.padding.alike(sets))

        bit = np.zeros(problem.size + 1, np.int32)
        for members in self._tiers:
            bit[members] = 1 << np.arange(len(members))
        tier = np.append(tiers, -1)
        masks = sum(bit[slot] * (tier[slot] == tiers[child]) for slot in parents.T)
        keys = child << LARGEST_TIER | masks
        by_key = np.argsort(keys, kind="stable")
        self.child, self.parents = child, parents[by_key]
        self._counts = problem.padding.counts(self.parents)
        # A group holds the sets of one node that differ only in earlier tiers.
        self._keys, self._firsts, self._group = np.unique(
            keys[by_key], return_index=True, return_inverse=True
        )

    def scores(self, problem: Problem, prior: Prior) -> Scores:
        """On this draw of the table. A beta prior is left out."""
        chance = uncoupled_edge_probability(prior)
        return host_scores(problem, prior, chance, self.child, self.parents)

    def _cells(self, members: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """A tier's groups, and their places in its `LogWeights`."""
        child, masks = np.divmod(self._keys, 2**LARGEST_TIER)
        groups = np.flatnonzero(np.isin(child, members))
        return groups, (np.searchsorted(members, child[groups]), masks[groups])

    def _by_mask(self, of_groups: np.ndarray, members: np.ndarray) -> LogWeights:
        groups, cells = self._cells(members)
        log_weights = np.full((len(members), 2 ** len(members)), -np.inf)
        log_weights[cells] = of_groups[groups]
        return log_weights

    def _groups(self, masks: Sequence[np.ndarray]) -> Int[np.ndarray, "p draws"]:
        """From each tier's masks."""
        keys = np.tile(np.arange(self.problem.size)[:, None] << LARGEST_TIER, masks[0].shape[1])
        for members, of_tier in zip(self._tiers, masks):
            keys[members] |= of_tier
        return np.searchsorted(self._keys, keys)

    def _best_sets(self, scores: Scores) -> Int[np.ndarray, " p"]:
        tops = np.maximum.reduceat(scores, self._firsts)
        masks = [best_masks(self._by_mask(tops, members))[:, None] for members in self._tiers]
        winners = np.flatnonzero(scores == tops[self._group])
        return winners[np.searchsorted(self._group[winners], self._groups(masks)[:, 0])]

    def best(self, prior: Prior, scores: Scores) -> Parents:
        """The best graph.

        A beta prior is convex in the number of edges. So the best graph is also the best under the
        fixed odds of the prior's step to its count, and under those of the step from it.
        """
        if prior.edge_beta is None:
            return self.problem.padding.tidy(self.parents[self._best_sets(scores)])
        (a, b), pairs = map(float, prior.edge_beta), self.problem.pairs

        def log_posterior(sets: np.ndarray) -> float:
            edges = self._counts[sets].sum()
            return scores[sets].sum() + betaln(a + edges, b + (pairs - edges))

        steps = np.append(np.arange(0, pairs, 2), max(pairs - 1, 0))
        log_odds = np.log((a + steps) / (b + np.maximum(pairs - 1 - steps, 0)))
        rivals = [self._best_sets(scores + shift * self._counts) for shift in log_odds]
        return self.problem.padding.tidy(self.parents[max(rivals, key=log_posterior)])

    def _sums(self, scores: Scores) -> tuple[np.ndarray, list[DagSums]]:
        totals = np.logaddexp.reduceat(scores, self._firsts)
        return totals, [DagSums(self._by_mask(totals, members)) for members in self._tiers]

    def _uncoupled(self, scores: Scores, draws: int, rng: np.random.Generator) -> Weighed:
        totals, sums = self._sums(scores)
        of_groups = np.ones(len(totals))  # the roots have one set each
        for members, of_tier in zip(self._tiers, sums):
            groups, cells = self._cells(members)
            of_groups[groups] = of_tier.probabilities()[cells]
        shares = np.exp(scores - totals[self._group])

        groups = self._groups([of_tier.draws(draws, rng) for of_tier in sums])
        found = np.searchsorted(np.cumsum(shares), groups + rng.random(groups.shape))
        lasts = np.append(self._firsts[1:], len(scores)) - 1
        graphs = np.clip(found, self._firsts[groups], lasts[groups])
        return Weighed(of_groups[self._group] * shares, graphs)

    def posterior(
        self, prior: Prior, scores: Scores, draws: int, rng: np.random.Generator
    ) -> Weighed:
        """With so many graphs."""
        log_odds, log_weights = _quadrature(self.problem, prior)
        if len(log_odds) == 1:
            return self._uncoupled(scores + log_odds * self._counts, draws, rng)
        for point, shift in enumerate(log_odds):
            self.problem.run.meter("enumerating", point, 2 * len(log_odds))
            _, sums = self._sums(scores + shift * self._counts)
            log_weights[point] += sum(of_tier.log_total for of_tier in sums)
        shares = softmax(log_weights)
        weights, graphs = np.zeros(len(scores)), []
        for point, count in enumerate(rng.multinomial(draws, shares)):
            self.problem.run.meter("enumerating", len(log_odds) + point, 2 * len(log_odds))
            if shares[point] > _NEGLIGIBLE:
                part = self._uncoupled(scores + log_odds[point] * self._counts, count, rng)
                weights += shares[point] * part.weights
                graphs.append(part.graphs)
        return Weighed(weights, rng.permutation(np.hstack(graphs), axis=1))

    def mixture(self, weighed: Weighed, best: Parents) -> tuple[Mixture, np.ndarray]:
        """Of the sets that matter, and the graphs as its rows."""
        padding = self.problem.padding
        is_kept = weighed.weights > _NEGLIGIBLE
        is_kept[weighed.graphs] = True
        is_kept |= np.all(self.parents == padding.widen(best, self.parents.shape[1])[self.child], 1)
        child, weight = self.child[is_kept], np.maximum(weighed.weights[is_kept], _NEGLIGIBLE)
        weight /= np.bincount(child, weight)[child]
        mixture = Mixture(child, padding.tidy(self.parents[is_kept]), weight)
        return mixture, (np.cumsum(is_kept, dtype=np.int32) - 1)[weighed.graphs]


def tuned_prior(sets: AllSets) -> Prior:
    """As the annealing tunes it, but on the very best graphs."""
    problem = sets.problem
    prior = tuning.first_prior(problem)
    for done in range(_TUNING_ROUNDS):
        problem.run.meter("tuning", done, _TUNING_ROUNDS)
        prior = tuning.tuned(
            problem, sets.tiers, prior, sets.best(prior, sets.scores(problem, prior))
        )
    return prior
