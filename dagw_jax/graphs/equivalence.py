"""Which edges of a DAG point the same way in every Markov-equivalent DAG."""

import collections
import itertools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool

from dagw_jax.graphs.dag import Dag, host_adjacency

Pair = tuple[int, int]


def compelled_edges(edges: Iterable[Pair], fixed: Iterable[Pair] = ()) -> set[Pair]:
    """The edges that immoralities, the directions `fixed` beforehand and Meek's rules orient."""
    edges = set(edges)
    parents, near = collections.defaultdict(set), collections.defaultdict(set)
    for a, b in edges:
        parents[b].add(a)
        near[a].add(b)
        near[b].add(a)
    known = {(a, b) for a, b in edges if parents[b] - near[a] - {a}} | (set(fixed) & edges)

    def follows(a: int, b: int) -> bool:
        if any((c, a) in known and c not in near[b] for c in parents[a]):
            return True
        into = [c for c in parents[b] & near[a] if (c, b) in known]
        return (
            any((a, c) in known for c in into)
            or any(
                not {c, d} <= parents[a]
                for c, d in itertools.combinations(into, 2)
                if d not in near[c]
            )
            or any((d, c) in known for c in into for d in near[a] - near[b] - {b})
        )

    while found := {edge for edge in edges - known if follows(*edge)}:
        known |= found
    return known


def cpdag(dag: Dag) -> Bool[np.ndarray, "p p"]:
    """The equivalence class as a `[parent, child]` matrix; an undirected edge is set both ways."""
    matrix, edges = host_adjacency(dag, "cpdag"), dag.edges()
    for parent, child in set(edges) - compelled_edges(edges):
        matrix[child, parent] = True
    return matrix
