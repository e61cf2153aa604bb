"""Draws from a categorical law for each row, by inverting its distribution function."""

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import einsum
from dagw_jax.sampling.tiling import GROUP


def running_sum(values: Float[Array, "batch k"]) -> Float[Array, "batch k"]:
    """The cumulative sum of each row."""
    # XLA's own is several times slower on a CPU than this small product.
    size = values.shape[1]
    return einsum("bj,jk->bk", values, np.triu(np.ones((size, size), values.dtype)))


def first_true(mask: Bool[Array, "batch k"]) -> Int[Array, " batch"]:
    """The first index at which each row is true, or its last index if there is none."""
    # An argmax takes several times as long to compile.
    last = mask.shape[1] - 1
    return jnp.min(jnp.where(mask, jnp.arange(last + 1, dtype=jnp.int32)[None], last), axis=1)


def _weights(log_weights: Float[Array, "batch k"]) -> Float[Array, "batch k"]:
    return jnp.exp(log_weights - log_weights.max(axis=1, keepdims=True))


def log_total(log_weights: Float[Array, "batch k"], dtype: DTypeLike) -> Float[Array, " batch"]:
    """The log of each row's total weight. Each row needs a finite log weight."""
    # Added in float32, a large maximum would swallow the other term.
    over_largest = jnp.sum(_weights(log_weights), axis=1).astype(dtype)
    return log_weights.max(axis=1).astype(dtype) + jnp.log(over_largest)


def _invert(
    weights: Float[Array, "batch k"], uniform: Float[Array, " batch"]
) -> Int[Array, " batch"]:
    totals = running_sum(weights)
    passed = (totals > uniform[:, None] * totals[:, -1:]) & (weights > 0)
    return first_true(passed)


def draw(
    log_weights: Float[Array, "batch k"], uniform: Float[Array, " batch"]
) -> Int[Array, " batch"]:
    """An index in each row, with probability proportional to its weight."""
    return _invert(_weights(log_weights), uniform)


def draw_in_groups(
    log_weights: Float[Array, "batch tile"],
    group_uniform: Float[Array, " batch"],
    member_uniform: Float[Array, " batch"],
) -> Int[Array, " batch"]:
    """The same law for long rows: a group by its total weight, and then one of its members."""
    batch = len(log_weights)
    weights = _weights(log_weights).reshape(batch, -1, GROUP)
    group = _invert(weights.sum(axis=2), group_uniform)
    member = _invert(weights[jnp.arange(batch), group], member_uniform)
    return group * GROUP + member
