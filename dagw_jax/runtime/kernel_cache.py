"""Keeping compiled kernels between processes. These are settings of the whole process."""

import contextlib
import hashlib
import os
import platform
import sys
from pathlib import Path

import jax

MOST_BYTES = 2**28  # in the user's cache; the kernels that were used longest ago go first
_PRIVATE = 0o700
_OPEN_TO_WRITING = 0o022
_CPU_INFO = Path("/proc/cpuinfo")


def keep_kernels(folder: str | Path) -> None:
    """Store every compiled kernel in `folder`, and look for them there."""
    jax.config.update("jax_compilation_cache_dir", str(folder))
    with contextlib.suppress(AttributeError):  # without the setting, only slow kernels are kept
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _user_cache() -> Path:
    named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(named):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _processor_name() -> str:
    """A cluster's machines share a home folder, and one's code may not run on another."""
    features = [platform.machine()]
    with contextlib.suppress(OSError):
        lines = _CPU_INFO.read_text().splitlines()
        features += sorted({line for line in lines if line.startswith(("flags", "Features"))})
    return hashlib.sha256("\n".join(features).encode()).hexdigest()[:12]


def _make_private(folder: Path) -> None:
    """Kernels are code, so a folder that anyone else could have written to is refused."""
    folder.mkdir(_PRIVATE, parents=True, exist_ok=True)
    if sys.platform == "win32":  # a user's own folders are closed to others there
        return
    found = folder.stat()
    if found.st_uid != os.getuid() or found.st_mode & _OPEN_TO_WRITING:
        raise PermissionError(f"{folder} is not private.")
    folder.chmod(found.st_mode & _PRIVATE)


def keep_kernels_for_user() -> Path | None:
    """Keep kernels in the user's cache folder, if that is safe and JAX has none. Returns it."""
    if getattr(jax.config, "jax_compilation_cache_dir", None):
        return None
    try:
        own = _user_cache() / "dagw"
        _make_private(own)
        folder = own / _processor_name()
        _make_private(folder)
    except (OSError, RuntimeError):  # the latter if there is no home folder
        return None
    if not os.access(folder, os.W_OK):
        return None
    try:
        jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
        keep_kernels(folder)
    except AttributeError:  # JAX has renamed a setting, and no cache is better than an endless one
        return None
    return folder


def is_about_the_cache(message: Warning | str) -> bool:
    """Whether JAX is warning that it could not read or write a kept kernel."""
    return "persistent compilation cache" in str(message)


def forget_kernels(folder: Path) -> None:
    """Empty the cache, since JAX never replaces an entry that a kill or a full disk cut short."""
    for pattern in ("*-cache", "*-atime"):
        for path in folder.glob(pattern):
            with contextlib.suppress(OSError):
                path.unlink()
