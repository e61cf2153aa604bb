"""Passes along a DAG whose cost follows each node's own number of parents."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dagw_jax._numerics import einsum
from dagw_jax.graphs.dag import Dag

LocalModel = Callable[[Array, Array], tuple[Array, Array]]
"""Maps a node and its parents' covariance to coefficients and a residual variance."""


def narrowed(count: Array, width: int, function: Callable[[int], Any]) -> Any:
    """`function(slots)` for the least of a few fixed numbers of slots that holds `count`."""
    widths = [slots for slots in (4, 8, 16, 24, 32, 64, 128) if 1.2 * slots < width] + [width]
    branch = jnp.sum(count > jnp.array(widths[:-1], int))
    return lax.switch(branch, [lambda slots=slots: function(slots) for slots in widths])


def build_covariance(
    dag: Dag, local: LocalModel, dtype: Any
) -> tuple[Float[Array, "p p"], Float[Array, " p"]]:
    """The covariance of a linear model, built with parents first, and its residual variances.

    `local(node, block)` returns the node's coefficients and residual variance, where `block` is
    the covariance of its first `len(block)` parent slots, zero in the padding.
    """
    counts = dag.parent_counts

    def add_node(matrix: Array, node: Array) -> tuple[Array, Array]:
        def new_row(slots: int) -> tuple[Array, Array]:
            real = dag.mask[node, :slots]
            parents = jnp.where(real, dag.parents[node, :slots], 0)
            rows = matrix.at[parents].get(mode="promise_in_bounds")
            block = jnp.where(real[:, None] & real[None], rows[:, parents], 0)
            coefficients, variance = local(node, block)
            coefficients = jnp.where(real, coefficients, 0)
            row = einsum("k,kj->j", coefficients, rows)
            return row.at[node].set(variance + jnp.sum(row[parents] * coefficients)), variance

        row, variance = narrowed(counts[node], dag.width, new_row)
        matrix = lax.dynamic_update_index_in_dim(matrix, row, node, 0)
        return lax.dynamic_update_index_in_dim(matrix, row, node, 1), variance

    matrix, variances = lax.scan(add_node, jnp.zeros((dag.size, dag.size), dtype), dag.order)
    return matrix, jnp.zeros_like(variances).at[dag.order].set(variances)


def propagate(
    dag: Dag, coefficients: Float[Array, "p width"], inputs: Float[Array, "p columns"]
) -> Float[Array, "p columns"]:
    """Solve `x[i] = coefficients[i] @ x[parents of i] + inputs[i]` for all nodes."""

    def add_node(values: Array, node: Array) -> tuple[Array, None]:
        rows = values.at[dag.parents[node]].get(mode="fill", fill_value=0)
        return values.at[node].add(einsum("k,kj->j", coefficients[node], rows)), None

    return lax.scan(add_node, inputs, dag.order)[0]


def family_indices(dag: Dag) -> Array:
    """Each node followed by its parent slots."""
    return jnp.column_stack([jnp.arange(dag.size, dtype=dag.parents.dtype), dag.parents])


def sum_family_blocks(dag: Dag, blocks: Float[Array, "p family family"]) -> Float[Array, "p p"]:
    """The sum of blocks laid out by `family_indices`, each placed in a matrix of zeros."""
    family = family_indices(dag)
    empty = jnp.zeros((dag.size, dag.size), blocks.dtype)
    return empty.at[family[:, :, None], family[:, None, :]].add(blocks, mode="drop")


def precision_from(dag: Dag, weights: Array, variances: Array) -> Float[Array, "p p"]:
    """`L @ inv(D) @ L.T`, as a sum of one small block a node."""
    columns = jnp.pad(-weights, ((0, 0), (1, 0)), constant_values=1)
    return sum_family_blocks(dag, columns[:, :, None] * (columns / variances[:, None])[:, None, :])
