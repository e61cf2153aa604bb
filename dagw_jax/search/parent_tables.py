"""The tables of good parent sets that the search over orders fills and reads."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int, UInt64

from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.padding import Parents, place_in_group
from dagw_jax.runtime.batching import Job, concatenate, run_jobs
from dagw_jax.runtime.environment import devices
from dagw_jax.sampling.reinsertion import Annealing, Tables, anneal
from dagw_jax.sampling.walk import Schedule
from dagw_jax.search.problem import Problem
from dagw_jax.search.target import SPARE_SLOTS, Target

LAST_TEMPERATURE = 0.05  # of an annealing run, in nats
_ENTRIES = 64  # in a node's table
_SWEEPS, _FEWEST_MOVES = 12, 400  # of an annealing run
_COOLING_SPEED = 1.3  # the last temperature is reached before the end, and then held
_CLIMB = Schedule(climbing_steps=20)
_ROWS_AT_ONCE = 8192  # each has a mask of p entries


class Orders(NamedTuple):
    """Each chain's order, as the nodes' ranks, and its graph."""

    ranks: Int[np.ndarray, "chains p"]
    graphs: Int[np.ndarray, "chains p width"]


class _Entries(NamedTuple):
    """Parent sets with their scores."""

    child: Int[np.ndarray, " sets"]
    parents: Parents
    scores: Float[np.ndarray, " sets"]


class _Climbs(NamedTuple):
    """Climbs to run: `child` may use the nodes ranked below `cut`, with `flip` changing sides."""

    chain: Int[np.ndarray, " climbs"]
    child: Int[np.ndarray, " climbs"]
    cut: Int[np.ndarray, " climbs"]
    flip: Int[np.ndarray, " climbs"]  # p for none


def _every_set(problem: Problem) -> tuple[np.ndarray, Parents]:
    """All parent sets that the constraints allow, where they are few enough to fit the tables."""
    size, constraints = problem.size, problem.constraints
    child, code = np.divmod(np.arange(size * 2**size), 2**size)
    member = (code[:, None] >> np.arange(size + 1)) % 2 == 1  # column p is the padding
    rows = np.arange(len(child))[:, None]
    required = constraints.required[child]
    excluded = np.column_stack([child, constraints.forbidden[child]])
    allowed = np.all(member[rows, required] | (required == size), axis=1)
    allowed &= ~member[rows, excluded].any(axis=1)
    allowed &= member.sum(axis=1) <= np.where(child < constraints.roots, 0, constraints.max_parents)
    sets = np.where(member[allowed, :size], np.arange(size), size)
    return child[allowed], problem.padding.tidy(sets)


def _neighbours(graph: Parents, tiers: np.ndarray, roots: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs in one tier that share an edge or a child, in both directions."""
    parent, child = edge_arrays(graph)
    shape = len(graph), len(graph)
    adjacency = scipy.sparse.csr_array((np.ones(len(child)), (parent, child)), shape)
    node, other = (adjacency + adjacency.T + adjacency @ adjacency.T).nonzero()
    movable = (node != other) & (tiers[node] == tiers[other]) & (node >= roots)
    return node[movable], other[movable]


class ParentTables:
    """Every node's table of parent sets; the sets met longest ago make room for new ones.

    A set of nodes is recognised by the sum of their random 64-bit codes.
    """

    def __init__(self, target: Target, tiers: np.ndarray, rng: np.random.Generator) -> None:
        self.problem = target.problem
        self.target = target
        self.tiers = tiers
        self.rng = rng
        self.nodes = np.arange(self.problem.size)
        self._codes = rng.integers(0, 2**64, self.problem.size + 1, np.uint64)
        self._codes[-1] = 0  # the padding
        self._tried = np.zeros(0, np.uint64)
        if 2 ** (self.problem.size - 1) <= _ENTRIES:
            self._entries = self._scored(*_every_set(self.problem))
        else:
            self._entries = self._scored(self.nodes, self.problem.constraints.required)

    def retarget(self, target: Target) -> None:
        """Score all entries again under another prior, and forget which climbs were run."""
        self.target = target
        self._entries = self._scored(self._entries.child, self._entries.parents)
        self._tried = self._tried[:0]

    def _scored(self, child: np.ndarray, parents: Parents) -> _Entries:
        return _Entries(child, parents, self.target.scores(child, parents))

    def _signature(
        self, child: np.ndarray, summed_codes: UInt64[np.ndarray, " sets"]
    ) -> UInt64[np.ndarray, " sets"]:
        return summed_codes + (self._codes[child] >> np.uint64(1))

    def _new_climbs(self, chain: int, rank: np.ndarray, graph: Parents) -> _Climbs:
        """Each node in its own place, moved just past each neighbour, and with each moved past it.

        Two climbs that allow a node the same neighbours are alike, so only the first is run.
        """
        size = self.problem.size
        node, other = _neighbours(graph, self.tiers, self.problem.constraints.roots)
        by_rank = np.lexsort((rank[other], node))
        node, other = node[by_rank], other[by_rank]
        is_later = rank[other] > rank[node]
        codes = self._codes[other]

        # The neighbours that are allowed now, once the node has moved, and once the other has.
        now = np.zeros(size, np.uint64)
        np.add.at(now, node[~is_later], codes[~is_later])
        up_to_other = np.cumsum(codes)
        up_to_other -= (up_to_other - codes)[np.searchsorted(node, node)]
        node_moved = np.where(is_later, up_to_other, up_to_other - codes)
        other_moved = np.where(is_later, now[node] + codes, now[node] - codes)

        child = np.tile(node, 2)
        signatures = self._signature(child, np.concatenate([node_moved, other_moved]))
        distinct, first = np.unique(signatures, return_index=True)
        new = first[~np.isin(distinct, self._tried)]
        self._tried = np.union1d(self._tried, distinct)

        cut = np.concatenate([rank[other] + is_later, rank[node]])
        flip = np.concatenate([np.full(len(node), size), other])
        return _Climbs(
            chain=np.full(size + len(new), chain),
            child=np.concatenate([self.nodes, child[new]]),
            cut=np.concatenate([rank, cut[new]]),
            flip=np.concatenate([np.full(size, size), flip[new]]),
        )

    def _run(self, climbs: _Climbs, orders: Orders) -> _Entries:
        """Climb from the part of each chain's parents that is still allowed."""
        size, child = self.problem.size, climbs.child
        allowed = orders.ranks[climbs.chain] < climbs.cut[:, None]
        allowed ^= self.nodes == climbs.flip[:, None]
        allowed &= self.nodes != child[:, None]
        start = orders.graphs[climbs.chain, child]
        may_stay = np.pad(allowed, ((0, 0), (0, 1)))
        np.put_along_axis(may_stay, self.problem.constraints.required[child], True, axis=1)
        start = np.where(np.take_along_axis(may_stay, start, axis=1), start, size)
        end = self.target.walk(child, start, self.rng, _CLIMB, allowed=allowed).end
        return _Entries(child, self.problem.padding.tidy(end.parents), end.score)

    def extend(self, orders: Orders) -> None:
        """Add the sets that each chain's nodes would take in nearby orders."""
        climbs = concatenate(
            [self._new_climbs(chain, *order) for chain, order in enumerate(zip(*orders))]
        )
        count = len(climbs.child)
        found = [
            self._run(_Climbs(*(field[part] for field in climbs)), orders)
            for part in np.array_split(np.arange(count), count // _ROWS_AT_ONCE + 1)
        ]
        # The chains' own graphs and the required sets stay, so that every order has a score.
        graphs = self.problem.padding.alike([self.problem.constraints.required, *orders.graphs])
        kept = self._scored(np.tile(self.nodes, len(graphs)), np.concatenate(graphs))
        self._keep_first([kept, *found, self._entries])

    def _keep_first(self, parts: list[_Entries]) -> None:
        """Fill each node's table with the first distinct sets among `parts`."""
        padding = self.problem.padding
        widened = padding.alike([part.parents for part in parts])
        child, parents, scores = concatenate(
            [part._replace(parents=sets) for part, sets in zip(parts, widened)]
        )
        signatures = self._signature(child, self._codes[parents].sum(axis=1))
        _, kept = np.unique(signatures, return_index=True)
        kept = kept[np.lexsort((kept, child[kept]))]
        kept = kept[place_in_group(child[kept]) < _ENTRIES]
        self._entries = _Entries(child[kept], padding.tidy(parents[kept]), scores[kept])

    def _as_tables(self) -> Tables:
        size = self.problem.size
        child, parents, scores = self._entries
        entry = place_in_group(child)
        slots = parents.shape[1]
        width = max(int(self.target.width_for(slots - SPARE_SLOTS)), slots)  # no set grows here
        table_sets = np.full((width, _ENTRIES, size), size, np.int16)
        table_sets[:slots, entry, child] = parents.T
        table_scores = np.full((_ENTRIES, size), -np.inf)
        table_scores[entry, child] = scores
        return Tables(table_sets, table_scores, self.tiers)

    def _visits(self) -> Int[np.ndarray, " moves"]:
        """Sweeps over the nodes in random order."""
        nodes = self.problem.children
        sweeps = max(_SWEEPS, _FEWEST_MOVES // len(nodes))
        return np.concatenate([self.rng.permutation(nodes) for _ in range(sweeps)]).astype(np.int16)

    def reorder(
        self, ranks: Int[np.ndarray, "chains p"], first_temperatures: Float[np.ndarray, " chains"]
    ) -> tuple[Orders, Float[np.ndarray, " chains"]]:
        """Anneal each order from its temperature. Also returns the new orders' scores."""
        tables = self._as_tables()
        visits = self._visits()
        cooled = np.minimum(np.linspace(0, _COOLING_SPEED, len(visits)), 1)
        temperatures = first_temperatures[:, None] ** (1 - cooled) * LAST_TEMPERATURE**cooled
        uniforms = self.rng.random(temperatures.shape)
        job = Job(
            kernel=anneal,
            shared=(tables, visits),
            rows=lambda index: Annealing(ranks[index], temperatures[index], uniforms[index]),
            members=np.arange(len(ranks)),
            rows_per_device=math.ceil(len(ranks) / len(devices())),
        )
        (annealed,) = run_jobs([job])
        slots_first = tables.sets[:, annealed.best_entries, self.nodes]
        graphs = self.problem.padding.tidy(np.moveaxis(slots_first, 0, 2).astype(np.int32))
        return Orders(annealed.ranks, graphs), annealed.scores
