import itertools

import networkx as nx
import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax import graphs
from tests import oracles


def test_relatives_of_a_collider_with_a_tail():
    dag = dw.Dag.from_edges([(0, 2), (1, 2), (2, 3)], 4)
    assert graphs.immoralities(dag) == [(0, 2, 1)]
    assert np.argwhere(graphs.moral_graph(dag) ^ graphs.skeleton(dag)).tolist() == [[0, 1], [1, 0]]
    assert (graphs.ancestors(dag, 3), graphs.descendants(dag, 0)) == ({0, 1, 2}, {2, 3})
    assert not graphs.is_perfect(dag) and not graphs.is_transitive(dag)


def test_d_separation_is_zero_partial_correlation():
    rng = np.random.default_rng(0)
    adjacency = oracles.random_adjacency(rng, 5)
    dag, factor = (
        dw.Dag.from_adjacency(adjacency),
        np.eye(5) - adjacency * rng.uniform(1, 2, (5, 5)),
    )
    sigma = np.linalg.inv(factor @ factor.T)
    for a, b in itertools.combinations(range(5), 2):
        for given in oracles.subsets(sorted({*range(5)} - {a, b})):
            partial = np.linalg.inv(sigma[np.ix_([a, b, *given], [a, b, *given])])[0, 1]
            assert graphs.d_separated(dag, a, b, given) == (abs(partial) < 1e-9)


def test_orientations_exist_exactly_for_their_classes_of_graphs():
    for graph in nx.graph_atlas_g()[1:53]:  # every graph of up to five nodes
        matrix = nx.to_numpy_array(graph, dtype=bool)
        closed = [{node, *graph[node]} for node in graph]
        nested = all(closed[a] <= closed[b] or closed[b] <= closed[a] for a, b in graph.edges)
        if nx.is_chordal(graph):
            dag = graphs.perfect_orientation(matrix)
            np.testing.assert_array_equal(graphs.moral_graph(dag), matrix)
        else:
            with pytest.raises(ValueError, match="not decomposable"):
                graphs.perfect_orientation(matrix)
        for kind in (1, 2):
            if nested:
                dag = graphs.homogeneous_orientation(matrix, kind)
                np.testing.assert_array_equal(graphs.skeleton(dag), matrix)
            else:
                with pytest.raises(ValueError, match="not homogeneous"):
                    graphs.homogeneous_orientation(matrix, kind)


def test_a_fork_is_of_type_one_and_a_collider_of_type_two():
    fork, collider = (dw.Dag.from_edges(e, 3) for e in ([(0, 1), (0, 2)], [(1, 0), (2, 0)]))
    assert [graphs.is_homogeneous(g, k) for g in (fork, collider) for k in (1, 2)] == [1, 0, 0, 1]
