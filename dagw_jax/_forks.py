"""Noticing a process that was forked after JAX had started its threads, where JAX would hang."""

import os
import sys

_inherited_jax = False


def _after_fork() -> None:
    global _inherited_jax
    # JAX has no public way to ask this without starting its backends.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _inherited_jax = bool(getattr(bridge, "_backends", None))


def watch_forks() -> None:
    """Start noticing. It has to happen before the fork, so the package does it on import."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)


def refuse_fork() -> None:
    """Raise in a process where JAX would wait forever for threads that were not copied."""
    if _inherited_jax:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX would hang in it. Start "
            "workers with 'spawn': multiprocessing.get_context('spawn').Pool(), or "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
