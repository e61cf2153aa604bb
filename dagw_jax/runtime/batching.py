"""The one place that cuts nodes into batches of fixed shape and spreads them over devices.

Every process of a distributed run holds the same host state and draws the same random numbers,
which belong to rows and not to devices. Only the kernels' work is divided.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from dagw_jax.runtime.environment import devices, own_settings, usable_cores

Kernel = Callable[[Any, Any], Any]
"""Takes what all rows share, and arrays with one row each; returns arrays with one row each."""

_MOST_THREADS = 8


def _on_cpu() -> bool:
    return devices()[0].platform == "cpu"


@functools.cache
def _mesh(chosen: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(chosen), ("rows",))


@functools.cache
def _compiled(kernel: Kernel, chosen: tuple[Any, ...]) -> Kernel:
    options = {"xla_cpu_prefer_vector_width": 512} if _on_cpu() else None
    if len(chosen) == 1:
        return jax.jit(kernel, compiler_options=options)
    whole, split = PartitionSpec(), PartitionSpec("rows")
    sharded = jax.shard_map(
        kernel, mesh=_mesh(chosen), in_specs=(whole, split), out_specs=split, check_vma=False
    )
    return jax.jit(
        sharded, out_shardings=NamedSharding(_mesh(chosen), whole), compiler_options=options
    )


def place(tree: Any, *axes: str) -> Any:
    """Host arrays on the devices: copied to each, or divided along "rows"."""
    if len(devices()) == 1:
        return jax.device_put(tree)
    sharding = NamedSharding(_mesh(devices()), PartitionSpec(*axes))

    def one(leaf: Any) -> jax.Array:
        if isinstance(leaf, jax.Array):
            return leaf
        return jax.make_array_from_callback(np.shape(leaf), sharding, np.asarray(leaf).__getitem__)

    return jax.tree.map(one, tree)


def launch(kernel: Kernel, shared: Any, rows: Any) -> Any:
    """Run `kernel` on one batch and bring the result to the host."""
    if len(devices()) > 1:
        shared, rows = place(shared), place(rows, "rows")
    return jax.device_get(_compiled(kernel, devices())(shared, rows))


def batch_rows(bytes_per_row: int, on_cpu: int) -> int:
    """Rows in a batch: `on_cpu` suits a cache, and an accelerator gives an eighth of its memory."""
    if _on_cpu():
        return on_cpu * len(devices())
    local = next(device for device in devices() if device.process_index == jax.process_index())
    memory = (local.memory_stats() or {}).get("bytes_limit", 2**32)
    return 2 ** int(np.clip(np.log2(memory / 8 / bytes_per_row), 0, 11)) * len(devices())


def fill_devices(count: int) -> int:
    """The fewest rows, from `count` up, that divide evenly among the devices."""
    return count + -count % len(devices())


def batches(index: np.ndarray, rows: int) -> list[np.ndarray]:
    """`index` in pieces of exactly `rows`; the last is filled with repeats of its end."""
    return list(np.pad(index, (0, -len(index) % rows), mode="edge").reshape(-1, rows))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))


def run_jobs(job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Run jobs that launch kernels. One batch is too small for a CPU's cores, so they overlap."""
    if len(items) == 1 or len(devices()) > 1 or not _on_cpu():
        return [job(item) for item in items]

    device = jax.default_device.value

    def in_thread(item: Any) -> Any:
        with own_settings(), jax.default_device(device):  # settings belong to a thread
            return job(item)

    return list(_pool().map(in_thread, items))
