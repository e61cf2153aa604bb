"""A directed acyclic graph as padded arrays of parent indices."""

import graphlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int


def pad_parents(parent: np.ndarray, child: np.ndarray, size: int, width: int = 0) -> np.ndarray:
    """Edges as one sorted row of parents a node, padded with `size` to at least `width`."""
    child, parent = np.divmod(np.unique(child.astype(np.int64) * size + parent), size)
    counts = np.bincount(child, minlength=size)
    parents = np.full((size, max(counts.max(initial=0), width, 1)), size, np.int32)
    parents[child, np.arange(len(child)) - (np.cumsum(counts) - counts)[child]] = parent
    return parents


def edge_arrays(parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parent and the child of every edge in padded rows of parents."""
    child, slot = np.nonzero(parents < len(parents))
    return parents[child, slot], child


def _topological_order(parents: np.ndarray, labels: Sequence[Hashable]) -> np.ndarray:
    size = len(parents)
    parent, child = edge_arrays(parents)
    if np.all(parent < child):
        return np.arange(size)
    sorter = graphlib.TopologicalSorter({i: r[r < size].tolist() for i, r in enumerate(parents)})
    try:
        return np.array(list(sorter.static_order()))
    except graphlib.CycleError as error:
        cycle = " -> ".join(str(labels[node]) for node in error.args[1])
        raise ValueError(f"The graph has a cycle: {cycle}. Remove one of these edges.") from None


class Dag(eqx.Module):
    """A DAG on the nodes `0..p-1`, in any labelling. Build one with a `from_` method.

    Attributes:
        parents: Row `i` holds the parents of node `i` in increasing order, padded with `p`.
        order: The nodes with parents before their children.

    Graphs of equal `size` and `width` can be stacked for `vmap`, and share compiled code.
    """

    parents: Int[Array, "p width"]
    order: Int[Array, " p"]

    @classmethod
    def from_adjacency(cls, adjacency: Any, *, width: int | None = None) -> Self:
        """The graph with an edge wherever `adjacency[parent, child]` is not zero."""
        matrix = np.asarray(adjacency)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"An adjacency matrix must be square, not of shape {matrix.shape}.")
        if not np.isfinite(matrix).all():
            raise ValueError("The adjacency matrix has NaN or infinite entries; use 0 and 1.")
        return cls.from_edges(np.argwhere(matrix).tolist(), len(matrix), width=width)

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Sequence[Hashable]],
        nodes: int | Sequence[Hashable],
        *,
        width: int | None = None,
    ) -> Self:
        """The graph with these `(parent, child)` edges.

        `nodes` is the number of nodes, or their labels: node `i` is then `nodes[i]`.
        `width` fixes the number of parent slots; by default it is the fewest that fit.
        """
        labels: Sequence[Hashable] = (
            range(nodes) if isinstance(nodes, (int, np.integer)) else list(nodes)
        )
        index = {label: i for i, label in enumerate(labels)}
        if not labels or len(index) < len(labels):
            raise ValueError("A graph needs at least one node, and a distinct label for each.")
        try:
            pairs = np.array([(index[a], index[b]) for a, b in edges], int).reshape(-1, 2)
        except KeyError as error:
            raise ValueError(f"An edge names {error}, which is not among the nodes.") from None
        parents = pad_parents(pairs[:, 0], pairs[:, 1], len(labels), width or 0)
        if width is not None and parents.shape[1] > max(width, 1):
            raise ValueError(f"A node has {parents.shape[1]} parents; raise width={width}.")
        order = _topological_order(parents, labels)
        return cls(jnp.asarray(parents), jnp.asarray(order.astype(np.int32)))

    @property
    def size(self) -> int:
        """The number of nodes, p."""
        return self.parents.shape[-2]

    @property
    def width(self) -> int:
        """The number of parent slots in each row."""
        return self.parents.shape[-1]

    @property
    def mask(self) -> Bool[Array, "p width"]:
        """Which slots hold a parent."""
        return self.parents < self.size

    @property
    def parent_counts(self) -> Int[Array, " p"]:
        """The number of parents of each node."""
        return jnp.sum(self.mask, axis=-1)

    def adjacency(self) -> Bool[Array, "p p"]:
        """The `[parent, child]` matrix."""
        return self.to_matrix(self.mask)

    def edges(self) -> list[tuple[int, int]]:
        """The `(parent, child)` pairs. Not available under `jit`."""
        parent, child = edge_arrays(np.asarray(self.parents))
        return list(zip(parent.tolist(), child.tolist()))

    def to_matrix(self, values: Array) -> Array:
        """Values by parent slot, `(p, width)`, as a `[parent, child]` matrix, zero elsewhere."""
        child = jnp.arange(self.size)[:, None]
        empty = jnp.zeros((self.size, self.size), values.dtype)
        return empty.at[self.parents, child].set(values, mode="drop")

    def from_matrix(self, matrix: Array) -> Array:
        """The edge entries of a `[parent, child]` matrix by parent slot, zero in the padding."""
        child = jnp.arange(self.size)[:, None]
        return jnp.asarray(matrix).at[self.parents, child].get(mode="fill", fill_value=0)
