"""The Cholesky pivots of each family in `U + X'X`, computed from X and never from `X'X`.

Forming `X'X` squares the condition number. In float32 that loses a residual once it is a
thousandth of its column, which a few generations of strong edges bring about.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import einsum, inverse_root, narrowed
from dagw_jax.gaussian.families import batches_by_size, parent_block, regress
from dagw_jax.graphs.dag import Dag

_CONDITIONING_PASSES = 2  # each gains about two digits in float32, and six in float64
_SHIFT = 16  # times the family's size, in units of rounding: enough to keep every pivot positive
_BATCH_CELLS = 2**22
# One QR of the table pays with this many rows a column, and under this many columns a slot.
_LONG, _NARROW = 8, 32


class Pivots(NamedTuple):
    """For `A = U + X'X`, each node i and its parents S."""

    log_det: Float[Array, " p"]  # of A[S, S]
    residual: Float[Array, " p"]  # A[i, i | S]
    rounding: Float[Array, " p"]  # the likely relative error of the family's least exact pivot


def compress(rows: Float[Array, "n p"], ridge: Float[Array, " p"]) -> tuple[Array, Array]:
    """p rows with the scatter matrix of `rows` plus a diagonal, and that diagonal: half of `ridge`.

    A QR has no derivative where columns are dependent. Moving part of the ridge into the rows
    gives them full rank.
    """
    moved = lax.stop_gradient(ridge / 2)
    stacked = jnp.concatenate([rows, jnp.diag(jnp.sqrt(moved))])
    return jnp.linalg.qr(stacked, mode="r"), moved


def _scale_blocks(scale: Array, members: Int[Array, "batch k"]) -> Float[Array, "batch k k"]:
    if scale.ndim == 2:
        return parent_block(scale, members)
    diagonal = scale.at[members].get(mode="fill", fill_value=1)
    return diagonal[:, :, None] * jnp.eye(members.shape[1], dtype=scale.dtype)[None]


def _batch_pivots(columns: Array, scale: Array, child: Array, parents: Array, slots: int) -> Pivots:
    """Shifted Cholesky QR: whiten the family roughly, until an exact factorisation is safe."""
    members = jnp.column_stack([parents[:, :slots], child])
    data = columns.at[members].get(mode="fill", fill_value=0)
    blocks = _scale_blocks(scale, members)
    identity = jnp.broadcast_to(jnp.eye(slots + 1, dtype=data.dtype), blocks.shape)
    eps = float(jnp.finfo(data.dtype).eps)

    def whitened(root: Array, data: Array, blocks: Array) -> Array:
        turned = einsum("bjk,bkn->bjn", root, data)
        prior_part = einsum("bij,bjk,blk->bil", root, blocks, root)
        return einsum("bjn,bkn->bjk", turned, turned) + prior_part

    # Any triangular root gives the same pivots, so no derivative need pass through its choice.
    fixed = lax.stop_gradient((data, blocks))

    def condition(_: Array, root: Array) -> Array:
        shifted = whitened(root, *fixed) * (1 + _SHIFT * (slots + 1) * eps * identity)
        return einsum("bij,bjk->bik", inverse_root(shifted), root)

    rough = lax.fori_loop(0, _CONDITIONING_PASSES, condition, identity)
    exact = inverse_root(whitened(rough, data, blocks))
    pivots = jnp.diagonal(rough * exact, axis1=1, axis2=2) ** -2
    totals = jnp.sum(fixed[0] ** 2, axis=2) + jnp.diagonal(fixed[1], axis1=1, axis2=2)
    rounding = eps * jnp.sqrt(jnp.max(totals / lax.stop_gradient(pivots), axis=1))
    return Pivots(jnp.sum(jnp.log(pivots[:, :-1]), axis=1), pivots[:, -1], rounding)


@jax.jit
def family_pivots(dag: Dag, rows: Float[Array, "n p"], scale: Array) -> Pivots:
    """The pivots for a `scale` that is a number, a diagonal or a matrix.

    The scale gives every family full rank, so derivatives exist whatever the rank of the rows.
    """
    scale = scale if scale.ndim == 2 else jnp.broadcast_to(scale, dag.size)
    if len(rows) > _LONG * dag.size and dag.size < _NARROW * (dag.width + 1):
        rows, moved = compress(rows, jnp.diagonal(scale) if scale.ndim == 2 else scale)
        scale = scale - (jnp.diag(moved) if scale.ndim == 2 else moved)

    # Recomputing a batch for the gradient keeps only that batch's copies of columns in memory.
    @jax.checkpoint
    def batch(child: Array) -> Pivots:
        solve = functools.partial(_batch_pivots, rows.T, scale, child, dag.parents[child])
        return narrowed(jnp.max(dag.parent_counts[child]), dag.width, solve)

    most = _BATCH_CELLS // ((dag.width + 1) * max(len(rows), 1))
    batches, place = batches_by_size(dag, max(most, 1))
    return jax.tree.map(lambda leaf: leaf[place], lax.map(batch, batches))


def prior_pivots(dag: Dag, scale: Array) -> Pivots:
    """`family_pivots` with no rows."""
    if scale.ndim == 2:
        family = regress(dag, scale)
        inflation = jnp.diagonal(scale) / jnp.maximum(family.residual, 0)
        return Pivots(family.log_det, family.residual, inflation * jnp.finfo(scale.dtype).eps)
    diagonal = jnp.broadcast_to(scale, dag.size)
    logs = jnp.log(diagonal).at[dag.parents].get(mode="fill", fill_value=0)
    return Pivots(jnp.sum(logs, axis=1), diagonal, jnp.zeros_like(diagonal))
