"""Settings of the whole process, which a command may change and a library may not."""

import contextlib
import io
import sys

_M_ARENA_MAX = -8  # of glibc's mallopt


def tolerate_any_terminal() -> None:
    """Escape the characters of a name that the terminal cannot show, instead of failing."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def spare_address_space() -> None:
    """Under `ulimit -v`, stop glibc from reserving 64 MB for each of JAX's many threads."""
    if sys.platform != "linux":
        return
    import resource

    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        import ctypes

        with contextlib.suppress(AttributeError):  # another C library has no such setting
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
