"""Each node regressed on its parents inside one symmetric matrix."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dagw_jax._numerics import as_float, einsum, inverse_root, known, narrowed, root_log_det
from dagw_jax.graphs.dag import Dag

_BATCH = 64


class Regression(NamedTuple):
    """For a matrix A, node i and parents S. Only the slots that hold parents have meaning."""

    coefficients: Float[Array, "*nodes width"]  # inv(A[S, S]) @ A[S, i]
    residual: Float[Array, "*nodes"]  # the Schur complement A[i, i | S]
    log_det: Float[Array, "*nodes"]  # of A[S, S]
    root: Float[Array, "*nodes width width"]  # inv(A[S, S]) = root.T @ root


def parent_block(matrix: Float[Array, "p p"], parents: Array) -> Float[Array, "*nodes width width"]:
    """`matrix[S, S]` for each row of parents, continued by the identity in the padding."""
    block = matrix.at[parents[..., :, None], parents[..., None, :]].get(mode="fill", fill_value=0)
    diagonal = jnp.broadcast_to(jnp.eye(parents.shape[-1], dtype=bool), block.shape)
    padding = (parents >= len(matrix))[..., None] & diagonal
    return jnp.where(padding, 1, (block + block.mT) / 2)


def symmetric_mean(entries: Array, mirrored: Array) -> Array:
    """The mean of a matrix's entries and their mirror images, where those have been filled in."""
    unfilled = jnp.isnan(mirrored) | ((mirrored == 0) & (entries != 0))
    return jnp.where(unfilled, entries, entries / 2 + mirrored / 2)


def _regress_nodes(matrix: Array, child: Array, parents: Array, slots: int) -> Regression:
    """The regressions of nodes whose parents all lie in the first `slots` slots."""
    spare = parents.shape[1] - slots
    parents = parents[:, :slots]
    root = inverse_root(parent_block(matrix, parents))
    # Reading both triangles makes the gradient in the matrix symmetric, as the matrix is.
    above = matrix.at[parents, child[:, None]].get(mode="fill", fill_value=0)
    below = matrix.at[child[:, None], parents].get(mode="fill", fill_value=0)
    cross = symmetric_mean(above, below)
    whitened = einsum("ijk,ik->ij", root, cross)
    return Regression(
        jnp.pad(einsum("ij,ijk->ik", whitened, root), ((0, 0), (0, spare))),
        matrix[child, child] - jnp.sum(whitened**2, axis=1),
        root_log_det(root),
        jnp.pad(root, ((0, 0), (0, spare), (0, spare))),
    )


def batches_by_size(dag: Dag, most: int = _BATCH) -> tuple[Array, tuple[Array, Array]]:
    """Rows of nodes with about as many parents, and each node's row and place in it."""
    ranking, length = jnp.argsort(dag.parent_counts), min(most, _BATCH, dag.size)
    batches = jnp.pad(ranking, (0, -dag.size % length), mode="edge").reshape(-1, length)
    return batches, jnp.divmod(jnp.argsort(ranking), length)


@jax.jit
def regress(dag: Dag, matrix: Float[Array, "p p"]) -> Regression:
    """Every node's regression on its parents in `matrix`."""

    def batch(child: Array) -> Regression:
        solve = functools.partial(_regress_nodes, matrix, child, dag.parents[child])
        return narrowed(jnp.max(dag.parent_counts[child]), dag.width, solve)

    batches, place = batches_by_size(dag)
    return jax.tree.map(lambda leaf: leaf[place], jax.lax.map(batch, batches))


def _least_pivots(blocks: np.ndarray) -> np.ndarray:
    """The least Cholesky pivot of each block, as a share of its diagonal entry; else NaN."""
    try:
        roots = np.diagonal(np.linalg.cholesky(blocks), axis1=1, axis2=2)
    except np.linalg.LinAlgError:
        if len(blocks) == 1:
            return np.array([np.nan])
        return np.concatenate([_least_pivots(half) for half in np.array_split(blocks, 2)])
    return np.min(roots**2 / np.diagonal(blocks, axis1=1, axis2=2), axis=1)


def regression_rounding(dag: Dag, matrix: Float[Array, "p p"]) -> Float[np.ndarray, " p"]:
    """The likely relative error of each family's least exact pivot in `regress`; NaN if singular.

    It runs on the host, so it needs values and compiles nothing.
    """
    # With x64 off, JAX computes in float32 even on arrays that were made in float64.
    dtype = jax.dtypes.canonicalize_dtype(matrix.dtype)
    values, parents = np.asarray(matrix), np.asarray(dag.parents)
    counts, shares = np.sum(parents < dag.size, axis=1), np.empty(dag.size)
    for count in np.unique(counts):
        nodes = np.flatnonzero(counts == count)
        members = np.column_stack([parents[nodes, :count], nodes])
        shares[nodes] = _least_pivots(values[members[:, :, None], members[:, None]].astype(float))
    return np.minimum(jnp.finfo(dtype).eps / shares, 1).astype(dtype)


def check_scale(scale: Any, size: int | None = None) -> None:
    """Raise unless `scale` is a positive number, positive vector or positive definite matrix."""
    shape = jnp.shape(scale)
    if len(shape) > 2 or len(set(shape)) > 1 or (shape and size not in (None, shape[0])):
        raise ValueError(
            f"The scale has shape {shape}. Give a number, a vector of length {size or 'p'} "
            "or a square matrix of that size."
        )
    if not known(scale):
        return
    values = np.asarray(scale, float)
    valid = bool(np.isfinite(values).all())
    if valid and values.ndim == 2:
        diagonal = np.abs(np.diagonal(values))
        if np.any(np.abs(values - values.T) > 1e-5 * np.sqrt(np.outer(diagonal, diagonal))):
            raise ValueError("The scale is not symmetric. Use (scale + scale.T) / 2.")
        try:
            np.linalg.cholesky(values)
        except np.linalg.LinAlgError:
            valid = False
    if not valid or (values.ndim < 2 and np.any(values <= 0)):
        raise ValueError(
            "The scale is not positive definite. A number or vector must be finite and above "
            "zero; a matrix needs positive eigenvalues, so add to its diagonal."
        )


def scatter_rows(x: Any, size: int, mean: str) -> tuple[Float[Array, "n p"], int]:
    """The rows whose cross-product is the scatter matrix T, and T's degrees of freedom."""
    if mean not in ("zero", "unknown"):
        raise ValueError(f"mean must be 'zero' or 'unknown', not {mean!r}.")
    x = as_float(x)
    if x.ndim != 2 or x.shape[1] != size or (mean == "unknown" and not len(x)):
        raise ValueError(f"The data have shape {x.shape}; give rows of {size} variables.")
    if known(x) and not np.isfinite(np.asarray(x)).all():
        raise ValueError("The data hold NaN or infinite values. Remove or fill them first.")
    return (x, len(x)) if mean == "zero" else (x - x.mean(axis=0, keepdims=True), len(x) - 1)


def data_constant(rows: int, degrees: int) -> float:
    """One node's share of the log marginal likelihood that no graph or prior changes."""
    flat_mean = np.log(rows) if degrees < rows else 0.0
    return float(-(degrees * np.log(2 * np.pi) + flat_mean) / 2)
