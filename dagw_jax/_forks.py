"""Noticing a process that was forked after JAX had started its threads, where JAX would hang."""

import contextlib
import os
import sys
from pathlib import Path

_PROCESS = Path("/proc/self")  # on Linux
_FLAGS_FIELD = 6  # of the process's status, counted from after its name
_FORKED_WITHOUT_EXEC = 0x40  # the kernel's PF_FORKNOEXEC
_JAX_THREAD_NAMES = ("tf_", "XLA")  # how they begin

_had_started_at_fork = False  # as the parent found it, just before
_inherited_jax = False
_may_have_inherited_jax = False  # since the package was first imported after the fork


def _has_jax_threads() -> bool:
    for path in _PROCESS.glob("task/*/comm"):
        with contextlib.suppress(OSError):  # the thread has just ended
            if path.read_text(errors="replace").startswith(_JAX_THREAD_NAMES):
                return True
    return False


def _has_started() -> bool:
    """JAX has no public way to ask this. If the private one is gone, its threads tell."""
    if "jax" not in sys.modules:
        return False
    backends = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    return _has_jax_threads() if backends is None else bool(backends)


def _is_fork() -> bool:
    """Whether this process is a copy of its parent. False where the system does not say."""
    try:
        fields = (_PROCESS / "stat").read_bytes().rpartition(b")")[2].split()
        return bool(int(fields[_FLAGS_FIELD]) & _FORKED_WITHOUT_EXEC)
    except (OSError, IndexError, ValueError):
        return False


def _before_fork() -> None:
    global _had_started_at_fork
    _had_started_at_fork = _has_started()


def _after_fork() -> None:
    global _inherited_jax
    _inherited_jax |= _had_started_at_fork


def watch_forks() -> None:
    """Notice later forks, and one that has already happened. The package does this on import."""
    global _may_have_inherited_jax
    _may_have_inherited_jax = _has_started() and _is_fork()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before_fork, after_in_child=_after_fork)


def refuse_fork() -> None:
    """Raise in a process where JAX would wait forever for threads that were not copied."""
    # A worker that started JAX by itself, after the fork, has the threads.
    if _inherited_jax or (_may_have_inherited_jax and not _has_jax_threads()):
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX would hang in it. Start "
            "workers with 'spawn': multiprocessing.get_context('spawn').Pool(), or "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
