"""The tables of good parent sets that the search over orders fills and reads."""

from typing import Any

import numpy as np
import scipy.sparse

from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.runtime.batching import fill_devices, launch
from dagw_jax.sampling.reinsertion import Tables, anneal
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import Target

COLD = 0.05  # the last temperature of an annealing run, in nats
_ENTRIES, _SWEEPS, _CLIMB_STEPS = 64, 12, 20
_ROWS_AT_ONCE = 8192


def _every_set(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """All parent sets that the constraints allow, where they are few enough to fit the tables."""
    size, nodes = problem.size, np.arange(problem.size)
    child, code = np.divmod(np.arange(size * 2**size), 2**size)
    member = (code[:, None] >> np.arange(size + 1)) % 2 == 1  # column p is the padding
    rows, required = np.arange(len(child))[:, None], problem.required[child]
    allowed = np.all(member[rows, required] | (required == size), axis=1)
    allowed &= ~member[rows, np.column_stack([child, problem.forbidden[child]])].any(axis=1)
    allowed &= member.sum(axis=1) <= problem.max_parents
    return child[allowed], problem.tidy(np.where(member[allowed, :size], nodes, size))


class ParentTables:
    """Every node's table of parent sets; the sets met longest ago make room for new ones."""

    def __init__(self, target: Target, tiers: np.ndarray, rng: np.random.Generator) -> None:
        self.problem, self.tiers, self.rng = target.problem, tiers, rng
        self.codes = rng.integers(0, 2**64, self.problem.size + 1, np.uint64)
        self.codes[-1] = 0
        self.nodes = np.arange(self.problem.size)
        self.child, self.parents = self.nodes, self.problem.required
        if 2 ** (self.problem.size - 1) <= _ENTRIES:
            self.child, self.parents = _every_set(self.problem)
        self.tried = np.zeros(0, np.uint64)
        self.retarget(target)

    def retarget(self, target: Target) -> None:
        self.target, self.scores = target, target.scores(self.child, self.parents)
        self.tried = self.tried[:0]

    def _signature(self, child: np.ndarray, members: np.ndarray) -> np.ndarray:
        return members + (self.codes[child] >> np.uint64(1))

    def _questions(self, rank: np.ndarray, graph: np.ndarray) -> tuple[np.ndarray, ...]:
        """Rows (child, cut, flip): the child may use ranks below `cut`, with `flip` toggled."""
        size, (parent, child) = self.problem.size, edge_arrays(graph)
        adjacency = scipy.sparse.csr_array((np.ones(len(child)), (parent, child)), (size, size))
        node, other = (adjacency + adjacency.T + adjacency @ adjacency.T).nonzero()
        keep = (node != other) & (self.tiers[node] == self.tiers[other])
        node, other = node[keep], other[keep]
        by_rank = np.lexsort((rank[other], node))
        node, other = node[by_rank], other[by_rank]

        # Two questions are alike if they allow a node the same neighbours. Ask each once.
        later, codes = rank[other] > rank[node], self.codes[other]
        through = np.cumsum(codes)
        through -= (through - codes)[np.searchsorted(node, node)]
        now = np.zeros(size, np.uint64)
        np.add.at(now, node[~later], codes[~later])
        moved = np.where(later, through, through - codes)
        flipped = np.where(later, now[node] + codes, now[node] - codes)
        child = np.tile(node, 2)
        keys, first = np.unique(
            self._signature(child, np.concatenate([moved, flipped])), return_index=True
        )
        new = first[~np.isin(keys, self.tried)]
        self.tried = np.union1d(self.tried, keys)
        cut = np.concatenate([rank[other] + later, rank[node]])
        flip = np.concatenate([np.full(len(node), size), other])
        own = self.nodes, rank, np.full(size, size)
        return tuple(
            np.concatenate([mine, rest[new]]) for mine, rest in zip(own, (child, cut, flip))
        )

    def extend(self, ranks: np.ndarray, graphs: np.ndarray) -> None:
        """Add the answers to every chain's questions."""
        problem, padded = self.problem, self.target.padded
        asked = [self._questions(rank, graph) for rank, graph in zip(ranks, graphs)]
        chain = np.repeat(np.arange(len(ranks)), [len(rows[0]) for rows in asked])
        child, cut, flip = map(np.concatenate, zip(*asked))
        ranks = np.pad(ranks, ((0, 0), (0, padded - problem.size)), constant_values=padded)
        found = []
        for part in np.array_split(np.arange(len(child)), len(child) // _ROWS_AT_ONCE + 1):
            node, rows = child[part], np.arange(len(part))[:, None]
            addable = ranks[chain[part]] < cut[part, None]
            addable[rows, flip[part, None]] ^= True
            addable[
                rows, np.column_stack([node, problem.forbidden[node], 0 * node + problem.size])
            ] = False
            addable[rows, problem.required[node]] = True
            start = graphs[chain[part], node]
            start = np.where(addable[rows, start], start, problem.size)
            addable[rows, problem.required[node]] = addable[:, problem.size] = False
            walked = self.target.walk(
                node, start, self.rng, sampling_steps=0, steps=_CLIMB_STEPS, addable=addable
            )
            found.append((node, problem.tidy(walked.parents), walked.score))
        # The chains' own graphs and the required sets stay, so that every order has a score.
        kept = np.concatenate(
            [
                problem.widen(problem.required, graphs.shape[2])[None],
                problem.widen(graphs, problem.required.shape[1]),
            ]
        )
        owners = np.tile(self.nodes, len(kept))
        kept = kept.reshape(len(owners), -1)
        answers = (owners, kept, self.target.scores(owners, kept)), *found
        self._merge([*answers, (self.child, self.parents, self.scores)])

    def _merge(self, parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> None:
        width = max(part[1].shape[1] for part in parts)
        parts = [(child, self.problem.widen(sets, width), scores) for child, sets, scores in parts]
        child, parents, scores = map(np.concatenate, zip(*parts))
        first = np.unique(
            self._signature(child, self.codes[parents].sum(axis=1)), return_index=True
        )[1]
        first = first[np.lexsort((first, child[first]))]
        first = first[
            np.arange(len(first)) - np.searchsorted(child[first], child[first]) < _ENTRIES
        ]
        self.child, self.parents, self.scores = (
            child[first],
            self.problem.tidy(parents[first]),
            scores[first],
        )

    def reorder(
        self, ranks: np.ndarray, hottest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Anneal each order from its temperature: the new ranks, graphs and scores."""
        problem, size, count = self.problem, self.problem.size, len(ranks)
        entry = np.arange(len(self.child)) - np.searchsorted(self.child, self.child)
        width = int(self.target.width_for(np.array(self.parents.shape[1] - 3)))
        sets = np.full((max(width, self.parents.shape[1]), _ENTRIES, size), size, np.int16)
        scores = np.full((_ENTRIES, size), -np.inf)
        sets[: self.parents.shape[1], entry, self.child] = self.parents.T
        scores[entry, self.child] = self.scores
        visits = np.concatenate(
            [self.rng.permutation(size) for _ in range(max(_SWEEPS, 400 // size))]
        )
        cooling = np.minimum(np.linspace(0, 1.3, len(visits)), 1)
        temperatures = hottest[:, None] ** (1 - cooling) * COLD**cooling
        chains = ranks, temperatures, self.rng.random(temperatures.shape)
        rows = np.resize(np.arange(count), fill_devices(count))
        tables: Any = sets, scores, self.tiers, visits.astype(np.int16)
        ranks, best, totals = (
            a[:count] for a in launch(anneal, Tables(*tables), tuple(a[rows] for a in chains))
        )
        return (
            ranks,
            problem.tidy(np.moveaxis(sets[:, best, self.nodes], 0, 2).astype(np.int32)),
            totals,
        )
