"""`method="average"`: Markov chain Monte Carlo over every node's parent set."""

import numpy as np

from dagw_jax.graphs.dag import pad_parents
from dagw_jax.sampling.walk import STEPS, THINNING, Walked
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.best_graph import edge_probability_given
from dagw_jax.search.diagnostics import UNMIXED_ERROR, mixing
from dagw_jax.search.exploration import Tuner, explore, sweep_steps
from dagw_jax.search.problem import Mixture, Outcome, Problem
from dagw_jax.search.target import Target, join_walks

# Work is counted in candidates scored, never in seconds, so that one seed gives one result.
_WORK = 3e6  # for the first pass of sampling, summed over one step of every row of every call
_OVERHEAD = 400  # a step's fixed cost, in candidates
_CALLS = 1, 48  # the fewest and the most for a chain in that pass, at an effort of 1
_MOST_DRAWS = 2048
_SETTLED_ERROR = 0.04
_DOUBLINGS = 4
_FEWEST_ROWS = 128  # a call on fewer rows is padded, and takes as long


class _Chains:
    """Several chains for every node, and the best parents that any has seen."""

    def __init__(self, tuner: Tuner, starts: list[np.ndarray], rng: np.random.Generator) -> None:
        self.tuner, self.problem, self.rng, self.count = tuner, tuner.problem, rng, len(starts)
        width = max(start.shape[1] for start in starts)
        self.parents = np.concatenate([self.problem.widen(start, width) for start in starts])
        self.forget_best()

    def forget_best(self) -> None:
        self.best = self.parents[: self.problem.size].copy()
        chance = edge_probability_given(self.problem, self.tuner.prior, self.best)
        self.log_odds = np.log(chance / (1 - chance))  # at which best scores are compared
        self.best_scores = np.full(self.problem.size, -np.inf)

    def advance(self, nodes: np.ndarray, steps: int = STEPS) -> Walked:
        """One call's worth of steps for these nodes; the result has one chain after another."""
        problem, prior = self.problem, self.tuner.prior
        rows = np.arange(self.count)[:, None] * problem.size + nodes
        if prior.edge_beta is None:
            walked = self._walk(self.tuner.target(self.best), rows.ravel(), steps)
            scores = walked.best_score
        else:
            walked, scores = self._walk_with_beta_prior(prior, rows, steps)
        self.parents = problem.assign(self.parents, rows.ravel(), walked.parents)
        top = scores.reshape(self.count, -1).argmax(axis=0) * len(nodes) + np.arange(len(nodes))
        better = scores[top] > self.best_scores[nodes]
        self.best = problem.assign(self.best, nodes[better], walked.best_parents[top[better]])
        self.best_scores[nodes[better]] = scores[top[better]]
        return walked

    def _walk(self, target: Target, rows: np.ndarray, steps: int) -> Walked:
        child = rows % self.problem.size
        return target.walk(child, self.parents[rows], self.rng, sampling_steps=steps, steps=steps)

    def _walk_with_beta_prior(
        self, prior: Prior, rows: np.ndarray, steps: int
    ) -> tuple[Walked, np.ndarray]:
        """A Gibbs draw of each chain's edge probability, then its steps given that."""
        problem, parts, scores = self.problem, [], []
        a, b = map(float, prior.edge_beta or ())
        edges = problem.counts(self.parents).reshape(self.count, -1).sum(axis=1)
        for chain, count in zip(rows, edges):
            chance = np.clip(self.rng.beta(a + count, b + problem.pairs - count), 1e-300, 1 - 1e-12)
            parts.append(part := self._walk(Target(problem, prior, chance), chain, steps))
            shift = self.log_odds - np.log(chance / (1 - chance))  # so that scores compare
            scores.append(part.best_score + shift * problem.counts(part.best_parents))
        return join_walks(parts, problem.size), np.concatenate(scores)

    def regroup(self, walked: Walked) -> None:
        """Move chains that lag far behind their node's best chain to that one. Warm-up only."""
        size = self.problem.size
        scores = walked.draw_scores.reshape(self.count, size, -1).mean(axis=2)
        leader = scores.argmax(axis=0) * size + np.arange(size)
        # A draw's score varies by itself, and more so the more parents it has.
        allowance = 4 + np.sqrt(self.problem.counts(self.parents[leader]))
        chain, node = np.nonzero(scores < scores.max(axis=0) - allowance)
        self.parents[chain * size + node] = self.parents[leader[node]]

    def record(self, nodes: np.ndarray, calls: int, keep: int, stage: str) -> np.ndarray:
        """`keep` evenly spaced draws from `calls` calls: `(nodes, chains, keep, width)`."""
        per_call = STEPS // THINNING
        wanted, kept = (np.arange(1, keep + 1) * calls * per_call) // keep - 1, []
        for call in range(calls):
            self.problem.progress(stage, call, calls)
            draws = self.advance(nodes).draws[:, wanted[wanted // per_call == call] % per_call]
            kept.append(self.problem.tidy(draws))
        width = max(part.shape[-1] for part in kept)
        draws = np.concatenate([self.problem.widen(part, width) for part in kept], axis=1)
        return draws.reshape(self.count, len(nodes), keep, width).swapaxes(0, 1)


def _plan(problem: Problem) -> tuple[int, int, float]:
    """The number of chains, the calls for each, and the work left for refining."""
    cost = problem.pairs + _OVERHEAD * problem.size
    chains = 4 if _WORK * problem.effort >= 8 * cost else 2
    calls = max(1, round(np.clip(_WORK / (chains * cost), *_CALLS) * problem.effort))
    return chains, calls, min(chains * calls * cost, _WORK * problem.effort)


def _warm_up(problem: Problem, prior: Prior | None, start: np.ndarray | None = None) -> _Chains:
    tuner, (count, calls, _) = Tuner(problem, prior), _plan(problem)
    rng = np.random.default_rng([problem.seed, 0])
    starts = [explore(tuner, rng, tune=tuner.active) if start is None else start]
    # A second pass refines the first where the work allows it; further chains start afresh.
    starts.append(explore(tuner, rng, False, starts[0]) if calls > 1 else starts[0])
    starts += [explore(tuner, rng, tune=False) for _ in range(count - 2)]
    chains, rounds = _Chains(tuner, starts, rng), int(np.clip(calls, 1, 10 * problem.effort + 2))
    steps = STEPS if calls > 1 else sweep_steps(problem, starts[0])
    for done in range(rounds):
        problem.progress("tuning" if tuner.active else "warming up", done, rounds)
        walked = chains.advance(np.arange(problem.size), steps)
        if tuner.active:
            tuner.update(walked)
        if calls > 1 and done < rounds / 2:
            chains.regroup(walked)
    chains.forget_best()
    return chains


def tuned_start(problem: Problem) -> tuple[Prior, np.ndarray]:
    """The prior that `average_graphs` would tune, and a good graph under it."""
    chains = _warm_up(problem, None)
    return chains.tuner.prior, problem.tidy(chains.parents[: problem.size])


def _tabulate(draws: np.ndarray) -> tuple[Mixture, np.ndarray]:
    """The distinct parent sets with their frequencies, and each draw's row among them."""
    size, chains, length, width = draws.shape
    flat = draws.reshape(size, chains * length, width)
    # Two different sets of one node share this 64-bit signature with probability 2^-64.
    codes = np.random.default_rng(0).integers(0, 2**64, size + 1, np.uint64)
    signatures = np.stack([codes[sets].sum(axis=1) for sets in flat])
    order = np.argsort(signatures, axis=1)
    ranked = np.take_along_axis(signatures, order, axis=1)
    first = np.column_stack([np.ones(size, bool), ranked[:, 1:] != ranked[:, :-1]])
    index = np.empty(order.shape, np.int32)
    np.put_along_axis(index, order, np.cumsum(first).reshape(order.shape) - 1, axis=1)
    child, place = np.nonzero(first)
    weight = np.bincount(index.ravel()) / (chains * length)
    return Mixture(child, flat[child, order[child, place]], weight), index.reshape(draws.shape[:3])


def average_graphs(
    problem: Problem, prior: Prior | None, start: np.ndarray | None = None
) -> Outcome:
    """Draws of the graph under `prior`, or under one that is tuned first."""
    chains = _warm_up(problem, prior, start)
    _, calls, budget = _plan(problem)
    nodes, keep = np.arange(problem.size), min(calls * STEPS // THINNING, _MOST_DRAWS)
    draws = chains.record(nodes, calls, keep, "sampling")
    error, rhat = mixing(draws, problem.size)
    steps = np.full(problem.size, calls * STEPS)

    # Double the run of the nodes that are least sure, while the work lasts.
    unused = _WORK * problem.effort - budget  # by a small problem, which can afford padded calls
    for _ in range(_DOUBLINGS):
        nodes = nodes[np.argsort(-error[nodes], kind="stable")]
        work = np.cumsum((nodes + _OVERHEAD) * chains.count * calls)
        chosen = (error[nodes] > _SETTLED_ERROR) & (work <= budget / 2)
        padding = max(_FEWEST_ROWS / (chains.count * max(chosen.sum(), 1)), 1)
        if not chosen.any() or work[chosen][-1] * padding > budget + unused:
            break
        budget, nodes = budget - work[chosen][-1], np.sort(nodes[chosen])
        later = chains.record(nodes, calls, keep // 2, "refining")
        draws = (
            problem.widen(draws, later.shape[-1]) if later.shape[-1] > draws.shape[-1] else draws
        )
        draws[nodes] = np.concatenate(
            [draws[nodes, :, 1::2], problem.widen(later, draws.shape[-1])], 2
        )
        error[nodes], rhat[nodes] = mixing(draws[nodes], problem.size)
        calls *= 2
        steps[nodes] = calls * STEPS

    mixture, index = _tabulate(draws)
    selected = _median_graph(problem, mixture)
    unmixed = int(np.sum(error > UNMIXED_ERROR))
    lengths = " to ".join(map(str, sorted({steps.min(), steps.max()})))
    reason = (
        f"{chains.count} chains ran {lengths} steps a node, and "
        f"{problem.size - unmixed} of {problem.size} nodes mixed"
    )
    arrays = dict(draws=index, error=error, rhat=rhat, steps=steps)
    return Outcome(selected, problem.tidy(chains.best), mixture, chains.tuner.prior, reason, arrays)


def _median_graph(problem: Problem, mixture: Mixture) -> np.ndarray:
    """The edges with probability above one half; the surest, where they exceed `max_parents`."""
    parent, child, probability = mixture.edges()
    edges = np.flatnonzero(probability > 0.5 + 1e-9)
    edges = edges[np.lexsort((-probability[edges], child[edges]))]
    rank = np.arange(len(edges)) - np.searchsorted(child[edges], child[edges])
    edges = edges[rank < problem.max_parents]
    return pad_parents(parent[edges], child[edges], problem.size)
