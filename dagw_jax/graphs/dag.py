"""A directed acyclic graph as padded arrays of parent indices."""

import graphlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from dagw_jax._numerics import HostOrDevice, dense, known, listing, over_leading_axes, require_known
from dagw_jax.graphs.padding import place_in_group

_BUILD_OUTSIDE = (
    "Build the Dag outside and pass it in, with one width= for graphs that are stacked."
)
_NOT_FINITE = "The adjacency matrix has NaN or infinite entries; use 0 and 1."
_EDGES_SHOWN = 20


def pad_parents(parent: np.ndarray, child: np.ndarray, size: int, width: int = 0) -> np.ndarray:
    """Edges as one sorted row of parents a node, padded with `size` to at least `width`."""
    child, parent = np.divmod(np.unique(child.astype(np.int64) * size + parent), size)
    counts = np.bincount(child, minlength=size)
    parents = np.full((size, max(counts.max(initial=0), width, 1)), size, np.int32)
    parents[child, place_in_group(child)] = parent
    return parents


def edge_arrays(parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parent and the child of every edge in padded rows of parents."""
    child, slot = np.nonzero(parents < len(parents))
    return parents[child, slot], child


def topological_order(parents: np.ndarray, labels: Sequence[Hashable]) -> np.ndarray:
    """The nodes with parents first. A cycle is an error that lists the `labels` along it."""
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


def _traced_parents(matrix: Array, order: Int[Array, " p"], width: int) -> Int[Array, "p width"]:
    """Rows of parents, which raise at run time unless they hold every edge of `matrix`."""
    size = len(matrix)
    present = matrix.astype(bool)
    nodes = jnp.arange(size, dtype=jnp.int32)
    slots = max(width, 1)
    parents = jnp.sort(jnp.where(present.T, nodes[None], size), axis=1)[:, :slots]
    parents = jnp.pad(parents, ((0, 0), (0, slots - parents.shape[1])), constant_values=size)
    rank = jnp.argsort(order)
    faults = {
        _NOT_FINITE: ~jnp.isfinite(matrix).all(),
        "order must list each node once.": jnp.any(order[rank] != nodes),
        "An edge goes against the order. Remove it, or list its parent first.": jnp.any(
            present & (rank[:, None] >= rank[None])
        ),
        f"A node has more than {slots} parents; raise width.": present.sum(axis=0).max() > slots,
    }
    for message, is_fault in faults.items():
        parents = eqx.error_if(parents, is_fault, message)
    return parents


def _check_layout(parents: Any, order: Any) -> None:
    whole = all(jnp.issubdtype(array.dtype, jnp.integer) for array in (parents, order))
    if not whole or parents.ndim < 2 or order.shape != parents.shape[:-1]:
        raise ValueError(
            f"A Dag takes whole numbers: (p, width) parents and a (p,) order, not {parents.dtype} "
            f"{parents.shape} and {order.dtype} {order.shape}. For a matrix, use "
            "Dag.from_adjacency."
        )


def _check_values(parents: np.ndarray, order: np.ndarray) -> None:
    """Raise unless these are the arrays of one DAG, or of a stack of them."""
    size = parents.shape[-2]
    filled, ascending = parents < size, np.sort(parents, axis=-1)
    faults = {
        f"hold a number outside 0 to {size}": (parents < 0) | (parents > size),
        "have padding before a parent": filled[..., 1:] & ~filled[..., :-1],
        "repeat a parent": (np.diff(ascending) == 0) & (ascending[..., 1:] < size),
    }
    for fault, slots in faults.items():
        if slots.any():
            nodes = np.unique(np.nonzero(slots)[-2])
            raise ValueError(
                f"The parents of node {listing(nodes)} {fault}. List each parent once and then "
                f"pad with {size}, or use Dag.from_edges."
            )
    if np.any(np.sort(order) != np.arange(size)):
        raise ValueError(f"A Dag's order must list each of the nodes 0 to {size - 1} once.")
    rank = np.argsort(order)
    parent_rank = np.take_along_axis(rank[..., None], np.where(filled, parents, 0), axis=-2)
    if (late := filled & (parent_rank >= rank[..., None])).any():
        *graph, child, slot = np.argwhere(late)[0]
        rows = parents[tuple(graph)]
        topological_order(rows, range(size))
        raise ValueError(
            f"The edge {rows[child, slot]} -> {child} goes against the Dag's order. List parents "
            "first, or use Dag.from_edges, which finds an order."
        )


class Dag(eqx.Module):
    """A DAG on the nodes `0..p-1`, in any labelling. Build one with a `from_` method.

    Attributes:
        parents: Row `i` holds the parents of node `i` in increasing order, padded with `p`.
        order: The nodes with parents before their children.

    Graphs of equal `size` and `width` can be stacked for `vmap`, and share compiled code.
    """

    parents: Int[Array, "p width"]
    order: Int[Array, " p"]

    def __init__(
        self, parents: Int[HostOrDevice, "p width"], order: Int[HostOrDevice, " p"]
    ) -> None:
        self.parents, self.order = (
            jnp.asarray(value) if isinstance(value, (list, tuple, range)) else value
            for value in (parents, order)
        )
        check_dag(self)

    def __repr__(self) -> str:
        if not _holds_arrays(self) or not known(self) or self.parents.ndim != 2:
            return eqx.tree_pformat(self)
        edges = self.edges()
        shown = [f"{parent} -> {child}" for parent, child in edges[:_EDGES_SHOWN]]
        if len(edges) > _EDGES_SHOWN:
            shown.append(f"and {len(edges) - _EDGES_SHOWN} more")
        return f"Dag(size={self.size}, width={self.width}, edges=[{', '.join(shown)}])"

    @classmethod
    def from_adjacency(cls, adjacency: Any, *, width: int | None = None, order: Any = None) -> Self:
        """The graph with an edge wherever `adjacency[parent, child]` is not zero.

        `order` lists the nodes with parents first; by default one is found. A traced matrix needs
        both `order` and `width`, and is checked against them when the compiled code runs.
        """
        traced = isinstance(adjacency, jax.core.Tracer) or not known(order)
        if order is None or width is None:
            require_known(
                "Without order= and width=, Dag.from_adjacency", _BUILD_OUTSIDE, adjacency, order
            )
        matrix = adjacency if isinstance(adjacency, jax.Array) else dense(adjacency)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"An adjacency matrix must be square, not of shape {matrix.shape}.")
        if order is not None:
            order = checked_order(order, len(matrix))
        if traced:
            assert width is not None
            return cls(_traced_parents(jnp.asarray(matrix), order, width), order)
        matrix = np.asarray(matrix)
        if not np.isfinite(matrix).all():
            raise ValueError(_NOT_FINITE)
        dag = cls.from_edges(np.argwhere(matrix).tolist(), len(matrix), width=width)
        return dag if order is None else cls(dag.parents, order)

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Sequence[Hashable]],
        nodes: int | Sequence[Hashable],
        *,
        width: int | None = None,
    ) -> Self:
        """The graph with these `(parent, child)` edges, or with those of a fit.

        `nodes` is the number of nodes, or their labels: node `i` is then `nodes[i]`.
        `width` fixes the number of parent slots; by default it is the fewest that fit.
        """
        require_known("Dag.from_edges", _BUILD_OUTSIDE, edges, nodes, width)
        edges = np.asarray(edges).tolist() if isinstance(edges, jax.Array) else edges
        labels: Sequence[Hashable] = (
            range(nodes) if isinstance(nodes, (int, np.integer)) else list(nodes)
        )
        index = {label: i for i, label in enumerate(labels)}
        if not labels or len(index) < len(labels):
            raise ValueError("A graph needs at least one node, and a distinct label for each.")
        ends = [edge[:2] if hasattr(edge, "child") else edge for edge in edges]
        if hasattr(edges, "columns") or any(len(edge) != 2 for edge in ends):
            raise ValueError(
                "Give the edges as (parent, child) pairs or as a fit's edges. For a frame, that is "
                "zip(frame['parent'], frame['child'])."
            )
        try:
            pairs = np.array([(index[a], index[b]) for a, b in ends], int).reshape(-1, 2)
        except KeyError as error:
            raise ValueError(f"An edge names {error}, which is not among the nodes.") from None
        parents = pad_parents(pairs[:, 0], pairs[:, 1], len(labels), width or 0)
        if width is not None and parents.shape[1] > max(width, 1):
            raise ValueError(f"A node has {parents.shape[1]} parents; raise width={width}.")
        order = topological_order(parents, labels)
        with jax.ensure_compile_time_eval():  # a constant graph stays readable under jit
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

    def adjacency(self) -> Bool[Array, "*stack p p"]:
        """The `[parent, child]` matrix; one for each graph of a stack."""
        return self.to_matrix(self.mask)

    def edges(self) -> list[tuple[int, int]]:
        """The `(parent, child)` pairs. Not available under `jit`."""
        parent, child = edge_arrays(host_parents(self, "Dag.edges"))
        return list(zip(parent.tolist(), child.tolist()))

    def to_matrix(self, values: Array) -> Array:
        """Values by parent slot, `(p, width)`, as a `[parent, child]` matrix, zero elsewhere."""
        child = jnp.arange(self.size)[:, None]

        def scatter(parents: Array, values: Array) -> Array:
            empty = jnp.zeros((self.size, self.size), values.dtype)
            return empty.at[parents, child].set(values, mode="drop")

        return _over_stack(scatter, self.parents, values)

    def from_matrix(self, matrix: Array) -> Array:
        """The edge entries of a `[parent, child]` matrix by parent slot, zero in the padding."""
        child = jnp.arange(self.size)[:, None]
        matrix = jnp.asarray(matrix)
        if matrix.shape[-2:] != (self.size, self.size):
            raise ValueError(
                f"The matrix has shape {matrix.shape}; the graph has {self.size} nodes."
            )

        def gather(parents: Array, matrix: Array) -> Array:
            return matrix.at[parents, child].get(mode="fill", fill_value=0)

        return _over_stack(gather, self.parents, matrix)


def _over_stack(function: Callable[[Array, Array], Array], *tables: Array) -> Array:
    """`function` of two matrices, mapped over the leading axes that either has."""
    stack = jnp.broadcast_shapes(*(table.shape[:-2] for table in tables))
    stacked = (jnp.broadcast_to(table, stack + table.shape[-2:]) for table in tables)
    return over_leading_axes(function, len(stack))(*stacked)


def _holds_arrays(dag: Dag) -> bool:
    """False for a Dag that only describes one, such as an `in_axes` or a tree of shapes."""
    return eqx.is_array(dag.parents) and eqx.is_array(dag.order)


def check_dag(dag: Dag) -> None:
    """Raise unless the arrays describe acyclic graphs, as far as they can be read."""
    if _holds_arrays(dag):
        _check_layout(dag.parents, dag.order)
        if known(dag):
            _check_values(np.asarray(dag.parents), np.asarray(dag.order))


def check_single(dag: Dag, function: str) -> None:
    """Raise unless `dag` is one valid graph, and no stack."""
    if not isinstance(dag, Dag):
        raise ValueError(f"{function} takes a Dag. Build one with Dag.from_adjacency.")
    if dag.parents.ndim > 2:
        raise ValueError(
            f"{function} takes one graph, not a stack of shape {dag.parents.shape[:-2]}. Map it "
            "with jax.vmap, or take one out with jax.tree.map(lambda leaf: leaf[0], stack)."
        )
    check_dag(dag)  # an edit by eqx.tree_at does not pass through the constructor


def checked_order(order: Any, size: int) -> Int[Array, " p"]:
    """A user's order of `size` nodes as an array, checked as far as it can be read."""
    listed = np.asarray(order) if known(order) else jnp.asarray(order)
    valid = listed.shape == (size,) and jnp.issubdtype(listed.dtype, jnp.integer)
    if not valid or (known(order) and not np.array_equal(np.sort(listed), np.arange(size))):
        raise ValueError(f"order must list each of the indices 0 to {size - 1} once.")
    with jax.ensure_compile_time_eval():  # a constant order stays readable under jit
        return jnp.asarray(listed, jnp.int32)


def check_follows(dag: Dag, order: Int[Array, " p"] | None) -> None:
    """Raise if an edge is known to go against `order`, which by default is the nodes' own."""
    if not known(dag, order):
        return
    rank = np.arange(dag.size) if order is None else np.argsort(np.asarray(order))
    parent, child = edge_arrays(np.asarray(dag.parents))
    if len(wrong := np.flatnonzero(rank[parent] > rank[child])):
        raise ValueError(
            f"The edge {parent[wrong[0]]} -> {child[wrong[0]]} goes against the order. "
            "Pass an order that lists parents first, such as order=dag.order."
        )


def host_parents(dag: Dag, function: str) -> np.ndarray:
    """The rows of parents of one graph, for a `function` that runs on the host."""
    check_single(dag, function)
    require_known(function, "Call it outside, and pass its result in.", dag)
    return np.asarray(dag.parents)


def adjacency_of(parents: np.ndarray) -> Bool[np.ndarray, "p p"]:
    """Padded rows of parents as a `[parent, child]` matrix."""
    matrix = np.zeros((len(parents), len(parents)), bool)
    matrix[edge_arrays(parents)] = True
    return matrix


def host_adjacency(dag: Dag, function: str) -> Bool[np.ndarray, "p p"]:
    """As `host_parents`, as a `[parent, child]` matrix."""
    return adjacency_of(host_parents(dag, function))
