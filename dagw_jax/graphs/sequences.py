"""An order for each of many graphs at once."""

import numpy as np
import scipy.sparse
from jaxtyping import Int


def depths(graphs: Int[np.ndarray, "p graphs width"]) -> Int[np.ndarray, "p graphs"]:
    """The number of nodes on the longest path that ends in each node. A cycle raises an error."""
    size, count, _ = graphs.shape
    child, graph, slot = np.nonzero(graphs < size)
    ends = graphs[child, graph, slot] * count + graph, child * count + graph
    children = scipy.sparse.csr_array((np.ones(len(child), bool), ends), (size * count,) * 2)

    # Kahn's algorithm on all graphs as one, a whole layer at a time.
    waiting = np.bincount(children.indices, minlength=size * count)
    found = np.zeros(size * count, np.int32)
    layer, depth = np.flatnonzero(waiting == 0), 1
    while len(layer):
        found[layer], depth = depth, depth + 1
        reached, times = np.unique(children[layer].indices, return_counts=True)
        waiting[reached] -= times
        layer = reached[waiting[reached] == 0]
    if not found.all():
        raise ValueError("a graph has a cycle")
    return found.reshape(size, count)


def sequences(graphs: Int[np.ndarray, "p graphs width"]) -> Int[np.ndarray, "p graphs"]:
    """Each column lists a graph's nodes with parents first. Leading roots keep their places."""
    return np.argsort(depths(graphs), axis=0, kind="stable")
