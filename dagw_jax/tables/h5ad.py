"""The matrix and the names in an h5ad file, read by a process of its own.

The HDF5 library can crash or loop on a damaged file, which would take a user's notebook with it.
"""

import importlib.util
import io
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dagw_jax._extras import require
from dagw_jax.tables.damage import Damaged, damaged, parsing

_PATIENCE_SECONDS, _SLOWEST_BYTES_A_SECOND = 60, 100_000
_KIND = "h5ad file"
_DAMAGED = 65  # the reader's exit status for bad data, as in sysexits.h
_START = b"\0the parts follow\0"  # whatever the reader's start-up has printed before
_STOPPED_FROM_OUTSIDE = "SIGKILL", "SIGTERM", "SIGHUP", "SIGINT"


class Annotated(NamedTuple):
    """The parts of an AnnData that make a table."""

    matrix: Any
    variables: Sequence[str]
    observations: Sequence[str]
    label_name: str  # of the observations
    annotations: Any  # the frame `obs`


def _failure(status: int, errors: bytes) -> Exception:
    """A reader that has crashed blames the file, and one that never got to it does not."""
    last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
    if status == _DAMAGED:
        return Damaged(last_line)
    if status in (0, 1, 2):
        return OSError(
            f"The process that reads h5ad files failed ({last_line}). Read the file with "
            "anndata.read_h5ad, and pass the result to fit."
        )
    if any(getattr(signal, name, None) == -status for name in _STOPPED_FROM_OUTSIDE):
        return OSError(
            "The process that reads h5ad files was stopped, as happens when the memory runs out. "
            "Allow more, or save a file with fewer cells."
        )
    return damaged(_KIND, "its reader crashed")


def read_h5ad(file: Path | bytes) -> Annotated:
    """Raises `Damaged` for a fault of the file, and an `OSError` for one of the machine."""
    if importlib.util.find_spec("anndata") is None:
        require("anndata", "anndata")
    content, size = (b"", file.stat().st_size) if isinstance(file, Path) else (file, len(file))
    seconds = _PATIENCE_SECONDS + size // _SLOWEST_BYTES_A_SECOND
    command = [sys.executable, "-P", "-m", __name__]
    if isinstance(file, Path):
        command.append(str(file))
    folders = [entry for entry in sys.path if isinstance(entry, str)]  # imports skip all others
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    try:
        child = subprocess.run(
            command, input=content, capture_output=True, env=environment, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise ValueError(
            f"Reading the h5ad file had not finished after {seconds} s. If its disk is slow, copy "
            "it to another. Otherwise export it again."
        ) from None
    if child.returncode or (start := child.stdout.find(_START)) < 0:
        raise _failure(child.returncode, child.stderr)
    return Annotated(*pickle.loads(memoryview(child.stdout)[start + len(_START) :]))


def read_parts(source: Any) -> tuple[Any, ...]:
    """The fields of `Annotated` from a path or a stream, read in the process that calls this."""
    import h5py
    from anndata.io import read_elem

    with parsing(_KIND), h5py.File(source, "r") as file:
        matrix: Any = read_elem(file["X"]) if "X" in file else None
        variables, observations = (read_elem(file[axis]) for axis in ("var", "obs"))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy would follow a damaged index unchecked
        labels = observations.index
        return matrix, list(variables.index), list(labels), labels.name or "", observations


if __name__ == "__main__":
    try:
        parts = read_parts(sys.argv[1] if sys.argv[1:] else io.BytesIO(sys.stdin.buffer.read()))
    except Damaged as error:
        print(error, file=sys.stderr)
        sys.exit(_DAMAGED)
    sys.stdout.flush()
    sys.stdout.buffer.write(_START)
    pickle.dump(parts, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
