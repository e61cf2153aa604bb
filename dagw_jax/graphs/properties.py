"""Structure of DAGs and of their undirected relatives. These run on the host, outside `jit`.

Undirected graphs are symmetric boolean matrices with an empty diagonal.
"""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Bool

from dagw_jax.graphs.dag import Dag, host_adjacency


def _networkx() -> Any:
    import networkx  # slow to import, and a fit never needs it

    return networkx


def _digraph(dag: Dag, *nodes: int) -> Any:
    if unknown := [node for node in nodes if not 0 <= node < dag.size]:
        raise ValueError(f"The graph has the nodes 0 to {dag.size - 1}, not {unknown}.")
    graph = _networkx().DiGraph(dag.edges())
    graph.add_nodes_from(range(dag.size))
    return graph


def _undirected(adjacency: Any) -> np.ndarray:
    matrix = np.asarray(adjacency) != 0
    if matrix.ndim != 2 or not np.array_equal(matrix, matrix.T):
        raise ValueError("An undirected graph is a square, symmetric matrix.")
    return matrix & ~np.eye(len(matrix), dtype=bool)


def skeleton(dag: Dag) -> Bool[np.ndarray, "p p"]:
    """The graph without its directions."""
    adjacency = host_adjacency(dag, "skeleton")
    return adjacency | adjacency.T


def immoralities(dag: Dag) -> list[tuple[int, int, int]]:
    """Every `(a, child, b)` with `a -> child <- b`, `a < b`, and no edge between a and b."""
    adjacent = skeleton(dag)
    return [
        (a, child, b)
        for child, row in enumerate(np.asarray(dag.parents))
        for a, b in itertools.combinations(row[row < dag.size].tolist(), 2)
        if not adjacent[a, b]
    ]


def moral_graph(dag: Dag) -> Bool[np.ndarray, "p p"]:
    """The skeleton with every pair of co-parents joined."""
    moral = skeleton(dag)
    for a, _, b in immoralities(dag):
        moral[a, b] = moral[b, a] = True
    return moral


def ancestors(dag: Dag, node: int) -> set[int]:
    """The nodes from which a directed path leads to `node`."""
    return _networkx().ancestors(_digraph(dag, node), node)


def descendants(dag: Dag, node: int) -> set[int]:
    """The nodes to which a directed path leads from `node`."""
    return _networkx().descendants(_digraph(dag, node), node)


def d_separated(
    dag: Dag, first: int | Iterable[int], second: int | Iterable[int], given: Iterable[int] = ()
) -> bool:
    """Whether the graph makes `first` independent of `second` once `given` is known."""
    sets = [set(map(int, s)) if isinstance(s, Iterable) else {s} for s in (first, second, given)]
    if sum(map(len, sets)) > len(nodes := set().union(*sets)):
        raise ValueError("The three sets of nodes must not overlap.")
    return _networkx().is_d_separator(_digraph(dag, *nodes), *sets)


def is_perfect(dag: Dag) -> bool:
    """Whether the parents of every node are all adjacent."""
    return not immoralities(dag)


def is_transitive(dag: Dag) -> bool:
    """Whether `a -> b -> c` always comes with `a -> c`."""
    adjacency = host_adjacency(dag, "is_transitive")
    return not any((adjacency[:, a] & ~adjacency[:, b]).any() for a, b in dag.edges())


def _check_kind(kind: int) -> None:
    if kind not in (1, 2):
        raise ValueError(f"kind must be 1 or 2, not {kind!r}.")


def is_homogeneous(dag: Dag, kind: int) -> bool:
    """Whether the DAG is transitive with adjacent parents (`kind` 1) or children (`kind` 2)."""
    _check_kind(kind)
    directed = dag if kind == 1 else Dag.from_adjacency(host_adjacency(dag, "is_homogeneous").T)
    return is_transitive(dag) and is_perfect(directed)


def _oriented(matrix: np.ndarray, order: np.ndarray) -> Dag:
    rank = np.argsort(order)
    return Dag.from_adjacency(matrix & (rank[:, None] < rank))


def perfect_orientation(adjacency: Any) -> Dag:
    """A perfect DAG with this skeleton, which must be decomposable."""
    matrix = _undirected(adjacency)
    visited_neighbours, order = np.zeros(len(matrix)), []
    for _ in matrix:  # maximum cardinality search
        order.append(node := int(visited_neighbours.argmax()))
        visited_neighbours += matrix[node]
        visited_neighbours[node] = -np.inf
    if not is_perfect(dag := _oriented(matrix, np.array(order))):
        raise ValueError(
            "The graph is not decomposable: it has a cycle of four or more nodes with no chord. "
            "Add chords, for example with networkx.complete_to_chordal_graph."
        )
    return dag


def homogeneous_orientation(adjacency: Any, kind: int) -> Dag:
    """The homogeneous DAG of type `kind` with this skeleton, which must be homogeneous."""
    _check_kind(kind)
    matrix = _undirected(adjacency)
    # Adjacent neighbourhoods are nested in a homogeneous graph, so degrees order them.
    order = np.argsort(-matrix.sum(axis=0), kind="stable")
    if not is_homogeneous(dag := _oriented(matrix, order if kind == 1 else order[::-1]), kind):
        raise ValueError("The graph is not homogeneous: four nodes induce a path or a cycle.")
    return dag
