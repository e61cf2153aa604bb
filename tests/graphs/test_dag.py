import equinox as eqx
import jax
import numpy as np
import pytest

import dagw_jax as dw
from tests.oracles import random_adjacency


@pytest.mark.parametrize("seed", range(5))
def test_any_labelling_round_trips_and_orders_parents_first(seed):
    adjacency = random_adjacency(np.random.default_rng(seed), 9)
    dag = dw.Dag.from_adjacency(adjacency, width=8)
    np.testing.assert_array_equal(jax.jit(dw.Dag.adjacency)(dag), adjacency)
    assert not np.tril(adjacency[np.ix_(dag.order, dag.order)]).any()
    np.testing.assert_array_equal(dw.Dag.from_edges(dag.edges(), 9).adjacency(), adjacency)


def test_a_cycle_is_an_error_that_names_its_nodes():
    with pytest.raises(ValueError, match="cycle: (b -> c -> d -> b|c -> d -> b|d -> b -> c)"):
        dw.Dag.from_edges(["ab", "bc", "cd", "db"], "abcd")
    with pytest.raises(ValueError, match="cycle: 1 -> 1"):
        dw.Dag.from_adjacency([[0, 0], [0, 1]])


def test_a_width_that_is_too_small_is_refused():
    with pytest.raises(ValueError, match="2 parents"):
        dw.Dag.from_edges([(0, 2), (1, 2)], 3, width=1)


@pytest.mark.parametrize(
    ("parents", "order", "message"),
    [
        ([[2], [0], [1]], [0, 1, 2], "cycle: "),
        ([[0], [3], [3]], [0, 1, 2], "cycle: 0 -> 0"),
        ([[3, 3], [3, 0], [3, 3]], [0, 1, 2], "node 1 have padding before a parent"),
        ([[3, 3], [3, 3], [1, 1]], [0, 1, 2], "node 2 repeat a parent"),
        ([[-1], [0], [-1]], [0, 1, 2], "node 0, 2 hold a number outside 0 to 3"),
        ([[3], [0], [4]], [0, 1, 2], "node 2 hold a number outside"),
        ([[3], [0], [1]], [0, 2, 1], "1 -> 2 goes against"),
        ([[3], [0], [1]], [0, 1, 1], "each of the nodes"),
        ([[3], [0], [1]], [0, 1], "whole numbers"),
        ([[3.0], [0.0], [1.0]], [0, 1, 2], "whole numbers"),
        ([[[2], [0]], [[1], [0]]], [[0, 1], [0, 1]], "cycle"),
    ],
)
def test_arrays_that_are_no_dag_are_refused(parents, order, message):
    with pytest.raises(ValueError, match=message):
        dw.Dag(np.array(parents), np.array(order))


def test_a_graph_that_was_edited_into_a_cycle_is_not_scored():
    dag = dw.Dag.from_edges([(0, 1)], 2)
    dag = eqx.tree_at(lambda dag: dag.parents, dag, np.array([[1], [0]]))
    with pytest.raises(ValueError, match="cycle"):
        dw.log_posterior(np.eye(2), dag, dw.Prior())


def test_traced_arrays_and_axis_specifications_still_make_a_dag():
    stack = jax.vmap(dw.Dag)(np.array([[[2], [0]], [[1], [2]]]), np.array([[0, 1], [1, 0]]))
    counts = jax.vmap(lambda dag: dag.parent_counts, (dw.Dag(0, 0),))(stack)
    assert counts.tolist() == [[0, 1], [1, 0]]


def test_stacked_graphs_give_stacked_matrices():
    rng = np.random.default_rng(0)
    matrices = np.array([random_adjacency(rng, 5) for _ in range(6)])
    dags = [dw.Dag.from_adjacency(matrix, width=4) for matrix in matrices]
    stack = jax.tree.map(lambda *a: np.stack(a).reshape(2, 3, *a[0].shape), *dags)
    matrices, weights = matrices.reshape(2, 3, 5, 5), rng.normal(size=(5, 5))
    np.testing.assert_array_equal(stack.adjacency(), matrices)
    np.testing.assert_array_equal(stack.to_matrix(stack.from_matrix(weights)), matrices * weights)
    for function in (
        dw.Dag.edges,
        dw.graphs.skeleton,
        dw.graphs.cpdag,
        dw.graphs.is_transitive,
        dw.Prior().law,
        lambda dag: dw.compare_graphs(dag, dag),
        lambda dag: dw.log_posterior(weights, dag, dw.Prior()),
    ):
        with pytest.raises(ValueError, match=r"not a stack of shape \(2, 3\).*vmap"):
            function(stack)


def test_printing_shows_the_edges():
    assert "edges=[2 -> 0, 0 -> 1]" in str(dw.Dag.from_edges([(0, 1), (2, 0)], 3))
    assert "and 25 more" in repr(dw.Dag.from_adjacency(np.triu(np.ones((10, 10)), 1)))


@pytest.mark.parametrize(
    "function",
    [
        dw.Dag.from_adjacency,
        lambda matrix: dw.Dag.from_edges(matrix, 2),
        lambda matrix: dw.compare_graphs(matrix, matrix),
        lambda matrix: dw.graphs.cpdag(dw.Dag(matrix + 2, matrix[0])),
    ],
)
def test_what_needs_values_says_so_under_jit(function):
    with pytest.raises(ValueError, match="cannot run under jit.*outside"):
        jax.jit(function)(np.zeros((2, 2), int))


@pytest.mark.parametrize("width", [5, 9])
def test_a_traced_matrix_gives_the_dag_that_a_known_one_does(width):
    rng = np.random.default_rng(0)
    orders = np.stack([rng.permutation(6) for _ in range(4)])
    ranks = np.argsort(orders)
    weights = rng.normal(size=(4, 6, 6)) * (rng.random((4, 6, 6)) < 0.6)
    weights *= ranks[:, :, None] < ranks[:, None]

    def build(matrix, order):
        return dw.Dag.from_adjacency(matrix, order=order, width=width)

    stack = jax.jit(jax.vmap(build))(weights, orders)
    for index, known in enumerate(map(build, weights, orders)):
        np.testing.assert_array_equal(stack.parents[index], known.parents)
        np.testing.assert_array_equal(known.order, orders[index])
    np.testing.assert_array_equal(stack.adjacency(), weights != 0)


build_traced = jax.jit(lambda matrix, order: dw.Dag.from_adjacency(matrix, order=order, width=1))


@pytest.mark.parametrize(
    ("cells", "value", "order", "message"),
    [
        (([0, 1], [2, 2]), 1, [0, 1, 2], "raise width"),
        (([2], [0]), 1, [0, 1, 2], "goes against the"),
        (([0], [1]), np.nan, [0, 1, 2], "NaN or infinite"),
        (([0], [1]), 1, [0, 1, 1], "order must list each"),
    ],
)
def test_a_matrix_that_does_not_fit_is_an_error_also_under_jit(cells, value, order, message):
    matrix = np.zeros((3, 3))
    matrix[cells] = value
    with pytest.raises(ValueError, match=message):
        dw.Dag.from_adjacency(matrix, order=order, width=1)
    with pytest.raises((RuntimeError, ValueError), match=message):
        jax.block_until_ready(build_traced(matrix, np.array(order)))
