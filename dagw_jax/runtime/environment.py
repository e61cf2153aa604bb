"""The JAX settings, the devices and the cores that a search runs with."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from dagw_jax._forks import refuse_fork

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS")  # of Slurm, Grid Engine and PBS


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Compute now and in float64, whatever mesh, trace or promotion rules the caller has set."""
    refuse_fork()
    # JAX does not document this name. Without it, only a search inside a caller's trace fails.
    outside_any_trace = getattr(jax.core, "eval_context", contextlib.nullcontext)
    with (
        outside_any_trace(),
        jax.set_mesh(None),
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def default_device() -> Any:
    """The device or platform that `jax.default_device` has set for this thread, or None."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def devices() -> tuple[Any, ...]:
    """The devices that `jax.default_device` names, and otherwise all."""
    chosen = default_device()
    return tuple(jax.devices(chosen)) if isinstance(chosen, str | None) else (chosen,)


def on_cpu() -> bool:
    """Whether those devices are CPUs."""
    return devices()[0].platform == "cpu"


def usable_cores() -> int:
    """The cores that this process may use: by its affinity, its container and its batch job."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += [int(os.environ[name]) for name in _ALLOCATIONS if os.getenv(name, "").isdigit()]
    with contextlib.suppress(OSError, ValueError):  # there is no such file, or it says "max"
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        limits.append(math.ceil(quota / period))
    return max(min(limits), 1)
