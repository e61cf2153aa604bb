"""An order for each of many graphs at once."""

import numpy as np
from jaxtyping import Int


def depths(graphs: Int[np.ndarray, "p graphs width"]) -> Int[np.ndarray, "p graphs"]:
    """The number of nodes on the longest path that ends in each node. A cycle raises an error."""
    size, count, _ = graphs.shape
    found, each = np.zeros((size + 1, count), np.int32), np.arange(count)[:, None]
    for _ in range(size + 1):
        deeper = found[graphs, each].max(axis=2) + 1
        if np.array_equal(deeper, found[:-1]):
            return deeper
        found[:-1] = deeper
    raise ValueError("a graph has a cycle")


def sequences(graphs: Int[np.ndarray, "p graphs width"]) -> Int[np.ndarray, "p graphs"]:
    """Each column lists a graph's nodes with parents first. Leading roots keep their places."""
    return np.argsort(depths(graphs), axis=0, kind="stable")
