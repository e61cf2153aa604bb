"""Array helpers that every layer shares."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

# An array in a record that travels between the host and a kernel. Only its place tells which kind.
if TYPE_CHECKING:
    HostOrDevice: TypeAlias = Any
else:
    HostOrDevice = Array | np.ndarray

# Without the pin a GPU may round the inputs of a product to TF32.
einsum = functools.partial(jnp.einsum, precision=lax.Precision.HIGHEST)


# Relative errors of a residual variance: from the first a result is rough, from the second noise.
_ROUGH, _UNRESOLVED = 0.01, 0.25
_FEW_LOGS = 64


def dense(value: Any) -> np.ndarray:
    """`value`, which may be a sparse matrix, as a NumPy array."""
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def plain_array(value: Any) -> np.ndarray:
    """An array that JAX can take: dense, in native byte order, and with NaN where it is masked."""
    if np.ma.is_masked(value):
        value = np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
    array = dense(value)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def as_float(value: Any) -> Array:
    """`value` as a floating JAX array, with a warning if that cuts float64 to float32."""
    is_double = getattr(value, "dtype", None) == np.float64
    cut = is_double and jax.dtypes.canonicalize_dtype(np.float64) != np.float64
    if cut and not isinstance(value, float):
        warnings.warn(
            "float64 input is being cut to float32. Call "
            "jax.config.update('jax_enable_x64', True) first, or pass float32.",
            stacklevel=3,
        )
    if not isinstance(value, (jax.Array, int, float, list, tuple)):
        value = plain_array(value)
    array = jnp.asarray(value, jnp.float32 if cut and isinstance(value, jax.Array) else None)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array * 1.0


def known(*trees: Any) -> bool:
    """Whether the values can be read now, so that a check can raise. False when traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def require_known(function: str, remedy: str, *trees: Any) -> None:
    """Raise if `function`, which has to read its input, was given a traced one."""
    # Users' input may be any iterable, which JAX would warn of as a leaf.
    leaves = jax.tree.leaves(trees, lambda node: not isinstance(node, (list, tuple, eqx.Module)))
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        raise ValueError(
            f"{function} has to read the values of its input, so it cannot run under jit, vmap "
            f"or grad. {remedy}"
        )


def rounding_remedy(dtype: Any) -> str:
    """What to do about too much rounding in this precision."""
    if dtype == np.float64:
        return "Drop collinear columns, or add to the diagonal of the scale."
    return "Call jax.config.update('jax_enable_x64', True) first, and pass float64."


def warn_of_rounding(error: Float[Array | np.ndarray, " p"]) -> None:
    """Warn if the relative rounding `error` of some node's residual variance is large."""
    values = np.asarray(error)
    if len(nodes := np.flatnonzero(values >= _ROUGH)):
        warnings.warn(
            f"In {values.dtype}, the residual variance of node {listing(nodes)} may be off by "
            f"{values[nodes].max():.0%}. {rounding_remedy(values.dtype)}",
            stacklevel=4,
        )


def check_rounding(error: Float[Array | np.ndarray, " p"]) -> None:
    """As `warn_of_rounding`, and raise where no digit is left. Traced values pass."""
    if not known(error):
        return
    values = np.asarray(error)
    if len(nodes := np.flatnonzero(~(values < _UNRESOLVED))):
        raise ValueError(
            f"The family of node {listing(nodes)} is singular in {values.dtype}: rounding "
            "outweighs a residual variance, or the scale is not positive definite. "
            + rounding_remedy(values.dtype)
        )
    warn_of_rounding(error)


def listing(items: Sequence[Any] | np.ndarray, most: int = 10, total: int = 0) -> str:
    """The first few items for a message, and how many more there are, of `total` if given."""
    shown = ", ".join(repr(str(x)) if isinstance(x, str) else str(x) for x in items[:most])
    unseen = max(total, len(items)) - min(most, len(items))
    return shown + (f" and {unseen} more" if unseen else "")


def over_leading_axes(function: Callable[..., Any], count: int) -> Callable[..., Any]:
    """`function` mapped over the first `count` axes of all its arguments."""
    for _ in range(count):
        function = jax.vmap(function)
    return function


def with_slice(array: Array, index: Array, values: Array, axis: int = 0) -> Array:
    """`array` with `values` at one `index`, which must be in range, along `axis`.

    `array.at[index].set` would check the range, and takes longer to compile and to run.
    """
    return lax.dynamic_update_index_in_dim(array, values, index, axis % array.ndim)


def narrowed(count: Array, width: int, function: Callable[..., Any]) -> Any:
    """`function(slots)` for the least of a few fixed widths that holds `count`."""
    widths = [slots for slots in (4, 8, 16, 24, 32, 64, 128) if 1.2 * slots < width] + [width]
    branch = jnp.sum(count > jnp.array(widths[:-1], int))
    return lax.switch(branch, [functools.partial(function, slots) for slots in widths])


def _series_log(x: Array) -> Array:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa in [sqrt(1/2), sqrt(2))
    # A product, since bits have no derivative. JAX drops a custom rule from a loop that it has
    # differentiated in reverse, so a second derivative can pass through this code.
    mantissa = x * lax.bitcast_convert_type((1023 - exponent) << 52, jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series: Any = 2 / 19
    for power in range(17, 0, -2):
        series = series * (ratio * ratio) + 2 / power
    return exponent.astype(jnp.float64) * math.log(2) + ratio * series


@jax.custom_jvp
def positive_log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The logarithm of positive, normal numbers below 1e307, to rounding error.

    XLA calls the C library once per float64 element on a CPU; this series vectorises. It is slow
    to compile, so a few numbers are left to the library.
    """
    if x.dtype != jnp.float64 or x.size <= _FEW_LOGS:
        return jnp.log(x)
    return lax.platform_dependent(x, cpu=_series_log, default=jnp.log)


positive_log.defjvps(lambda tangent, _, x: tangent / x)


def leading_inverse_root(
    blocks: Float[Array, "*batch k k"], used: Any
) -> Float[Array, "*batch k k"]:
    """`inverse_root` of blocks that are the identity beyond their first `used` rows and columns."""
    places = jnp.arange(blocks.shape[-1], dtype=jnp.result_type(used))

    def add_row(row: Array, root: Array) -> Array:
        projection = einsum("...kj,...j->...k", root, blocks[..., row, :])
        pivot = blocks[..., row, row] - jnp.sum(projection**2, axis=-1)
        vector = einsum("...k,...kj->...j", projection, root)
        vector = jnp.where(places == row, 1, -vector) * lax.rsqrt(pivot)[..., None]
        return with_slice(root, row, vector, axis=-2)

    unused = jnp.diag((places >= used).astype(blocks.dtype))
    return lax.fori_loop(0, used, add_row, jnp.broadcast_to(unused, blocks.shape))


@jax.custom_jvp
def inverse_root(blocks: Float[Array, "*batch k k"]) -> Float[Array, "*batch k k"]:
    """The inverse M of each block's lower Cholesky factor, so that `inv(block) = M.T @ M`.

    Built row by row from matrix products, because jaxlib's batched LAPACK calls can deadlock
    when as many of them run at once as the CPU has cores.
    """
    return leading_inverse_root(blocks, blocks.shape[-1]) if blocks.shape[-1] else blocks


@inverse_root.defjvp
def _inverse_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = inverse_root(primals[0])
    change = (tangents[0] + tangents[0].mT) / 2
    whitened = einsum("...ij,...jk,...lk->...il", root, change, root)
    half = jnp.tril(whitened) + jnp.tril(whitened, -1)
    return root, -einsum("...ij,...jk->...ik", half, root) / 2


def root_log_det(root: Float[Array, "*batch k k"]) -> Float[Array, "*batch"]:
    """The log determinant of the block that `inverse_root` turned into `root`."""
    return -2 * jnp.sum(jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)), axis=-1)


def scatter_root(table: Float[np.ndarray, "n p"]) -> Float[np.ndarray, "m p"]:
    """The same scatter matrix from no more rows than columns."""
    return np.asarray(np.linalg.qr(table, mode="r")) if len(table) > table.shape[1] else table


def power_of_two(count: int) -> int:
    """The next one. Each shape is compiled, so there should be few."""
    return 1 << (int(count) - 1).bit_length()
