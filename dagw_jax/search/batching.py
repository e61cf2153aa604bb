"""The one place that cuts nodes into batches of fixed shape and spreads them over devices.

Every process of a distributed run holds the same host state and draws the same random numbers,
which belong to rows and not to devices. Only the kernels' work is divided.
"""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Kernel = Callable[[Any, Any], Any]
"""Takes what all rows share, and arrays with one row each; returns arrays with one row each."""

_MOST_THREADS = 8


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@functools.cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("rows",))


@functools.cache
def _compiled(kernel: Kernel) -> Kernel:
    options = {"xla_cpu_prefer_vector_width": 512} if _on_cpu() else None
    if jax.device_count() == 1:
        return jax.jit(kernel, compiler_options=options)
    whole, split = PartitionSpec(), PartitionSpec("rows")
    sharded = jax.shard_map(
        kernel, mesh=_mesh(), in_specs=(whole, split), out_specs=split, check_vma=False
    )
    return jax.jit(sharded, out_shardings=NamedSharding(_mesh(), whole), compiler_options=options)


def place(tree: Any, *axes: str) -> Any:
    """Host arrays on the devices: copied to each, or divided along "rows"."""
    if jax.device_count() == 1:
        return jax.device_put(tree)
    sharding = NamedSharding(_mesh(), PartitionSpec(*axes))

    def one(leaf: Any) -> jax.Array:
        if isinstance(leaf, jax.Array):
            return leaf
        return jax.make_array_from_callback(np.shape(leaf), sharding, np.asarray(leaf).__getitem__)

    return jax.tree.map(one, tree)


def launch(kernel: Kernel, shared: Any, rows: Any) -> Any:
    """Run `kernel` on one batch and bring the result to the host."""
    if jax.device_count() > 1:
        shared, rows = place(shared), place(rows, "rows")
    return jax.device_get(_compiled(kernel)(shared, rows))


def batch_rows(bytes_per_row: int, on_cpu: int) -> int:
    """Rows in a batch: `on_cpu` suits a cache, and an accelerator gives an eighth of its memory."""
    if _on_cpu():
        return on_cpu * jax.device_count()
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
    return 2 ** int(np.clip(np.log2(memory / 8 / bytes_per_row), 0, 11)) * jax.device_count()


def fill_devices(count: int) -> int:
    """The fewest rows, from `count` up, that divide evenly among the devices."""
    return count + -count % jax.device_count()


def batches(index: np.ndarray, rows: int) -> list[np.ndarray]:
    """`index` in pieces of exactly `rows`; the last is filled with repeats of its end."""
    return list(np.pad(index, (0, -len(index) % rows), mode="edge").reshape(-1, rows))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))


def run_jobs(job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Run jobs that launch kernels. One batch is too small for a CPU's cores, so they overlap."""
    if len(items) == 1 or jax.device_count() > 1 or not _on_cpu():
        return [job(item) for item in items]

    def with_float64(item: Any) -> Any:
        with jax.enable_x64(True):  # the setting belongs to a thread
            return job(item)

    return list(_pool().map(with_float64, items))
