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
