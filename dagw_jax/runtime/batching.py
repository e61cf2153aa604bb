"""The one place that cuts rows into batches of fixed shape and spreads them over devices.

Every process of a distributed run holds the same host state and draws the same random numbers,
which belong to rows and not to devices. Only the kernels' work is divided.
"""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int, PyTree

from dagw_jax.runtime.environment import default_device, devices, on_cpu, own_settings, usable_cores

Kernel = Callable[[Any, Any], Any]
"""Takes what all rows share, and arrays with one row each; returns arrays with one row each."""

_WHOLE, _BY_ROWS = PartitionSpec(), PartitionSpec("rows")
_MOST_THREADS = 8
_MEMORY_SHARE = 1 / 8  # of an accelerator, for one batch
_ASSUMED_MEMORY = 2**32  # bytes, for a device that does not say
# Level 2 compiles a little sooner than the default, and its code runs as fast.
# The two passes split reductions and loops for threads, but batches are what the threads share.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 2,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}
_ALIGNMENT = 64  # bytes


class Job(NamedTuple):
    """A kernel to run on some rows."""

    kernel: Kernel
    shared: PyTree
    rows: Callable[[Int[np.ndarray, " batch"]], PyTree]  # builds a batch when its turn comes
    members: Int[np.ndarray, " rows"]  # the rows to run; neighbours share a batch
    rows_per_device: int


def rows_per_device(usual_rows: int, bytes_per_row: int, most: int) -> int:
    """A device's part of a batch, for jobs that have about `usual_rows` rows.

    Each size is compiled, so it is a power of two and does not follow each job's own length.
    """
    even_share = 2 ** math.ceil(math.log2(max(usual_rows / len(devices()), 1)))
    if on_cpu():
        return min(even_share, most)
    local = next(device for device in devices() if device.process_index == jax.process_index())
    memory = (local.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    fitting = 2 ** math.floor(math.log2(max(memory * _MEMORY_SHARE / bytes_per_row, 1)))
    return min(even_share, most, fitting)


@functools.cache
def _mesh(chosen: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(chosen), ("rows",))


def _is_accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(operator.neg, compiler_options=options).lower(np.float32(0)).compile()
    except (RuntimeError, ValueError):
        return False
    return True


def _cpu_options() -> dict[str, Any]:
    """Those that this compiler takes. They only save time, and XLA does not keep their names."""
    if _is_accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _is_accepted({name: value})}


@functools.cache
def _compiled(kernel: Kernel, chosen: tuple[Any, ...]) -> Kernel:
    options = _cpu_options() if chosen[0].platform == "cpu" else None
    if len(chosen) == 1:
        return jax.jit(kernel, compiler_options=options)
    mesh = _mesh(chosen)
    sharded = jax.shard_map(
        kernel, mesh=mesh, in_specs=(_WHOLE, _BY_ROWS), out_specs=_BY_ROWS, check_vma=False
    )
    # One process can read all parts of a result. Several each need a copy of the whole.
    results = _WHOLE if jax.process_count() > 1 else _BY_ROWS
    return jax.jit(sharded, out_shardings=NamedSharding(mesh, results), compiler_options=options)


def aligned_zeros(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """An array that `place` can hand to one CPU device without copying it."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(length + _ALIGNMENT, np.uint8)
    offset = -memory.ctypes.data % _ALIGNMENT
    return memory[offset : offset + length].view(dtype).reshape(shape)


def place(tree: PyTree, spec: PartitionSpec = _WHOLE) -> PyTree:
    """Host arrays on the devices, by default with a copy on each. Others stay as they are."""
    if len(devices()) == 1:
        return jax.device_put(tree)
    sharding = NamedSharding(_mesh(devices()), spec)

    def one(leaf: Any) -> jax.Array:
        if isinstance(leaf, jax.Array):
            return leaf
        return jax.make_array_from_callback(np.shape(leaf), sharding, np.asarray(leaf).__getitem__)

    return jax.tree.map(one, tree)


def launch(kernel: Kernel, shared: PyTree, rows: PyTree) -> PyTree:
    """Start `kernel` on one batch. The result stays on the devices."""
    if len(devices()) > 1:
        shared = place(shared)
        rows = place(rows, _BY_ROWS)
    return _compiled(kernel, devices())(shared, rows)


def _run_batch(job: Job, index: np.ndarray, wanted: Callable[[Any], PyTree]) -> PyTree:
    """Deal the rows to the devices like cards, so that all get as many however few there are."""
    cards = np.arange(job.rows_per_device * len(devices()))
    dealt = cards.reshape(job.rows_per_device, len(devices())).T.ravel()
    padded = index[np.minimum(dealt, len(index) - 1)]  # the last row fills the batch
    result = jax.device_get(wanted(launch(job.kernel, job.shared, job.rows(padded))))
    real = np.argsort(dealt)[: len(index)]
    return jax.tree.map(lambda leaf: leaf[real], result)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))


def _overlapped(tasks: Sequence[Callable[[], PyTree]]) -> Generator[PyTree, None, None]:
    """One batch is too small for a CPU's cores, so there several run at once."""
    if len(tasks) == 1 or len(devices()) > 1 or not on_cpu():
        yield from (task() for task in tasks)
        return
    device = default_device()

    def in_thread(task: Callable[[], PyTree]) -> PyTree:
        with own_settings(), jax.default_device(device):  # settings belong to a thread
            return task()

    yield from _pool().map(in_thread, tasks)


def concatenate(results: Sequence[PyTree]) -> PyTree:
    """Results of one structure as one, row after row."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *results)


def run_jobs(
    jobs: Sequence[Job],
    wanted: Callable[[Any], PyTree] = lambda result: result,
    report: Callable[[float], None] = lambda share: None,
) -> list[PyTree]:
    """Each job's result, as NumPy arrays with a row for each of its members.

    `wanted` picks the part of a kernel's result that is copied to the host. `report` is told the
    share of the batches that are done.
    """
    tasks: list[Callable[[], PyTree]] = []
    spans = []
    for job in jobs:
        length = job.rows_per_device * len(devices())
        batches = np.split(job.members, range(length, len(job.members), length))
        spans.append(slice(len(tasks), len(tasks) + len(batches)))
        tasks += [functools.partial(_run_batch, job, batch, wanted) for batch in batches]
    results = []
    with contextlib.closing(_overlapped(tasks)) as finished:  # an interrupt cancels the rest
        for result in finished:
            results.append(result)
            report(len(results) / len(tasks))
    return [concatenate(results[span]) for span in spans]
