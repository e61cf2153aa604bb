"""The matrix and the names in an h5ad file, read by a process of its own.

The HDF5 library can crash or loop on a damaged file, which would take a user's notebook with it.
"""

import importlib.util
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dagw_jax._extras import require

_PATIENCE_SECONDS, _SLOWEST_BYTES_A_SECOND = 60, 100_000


class Annotated(NamedTuple):
    """The parts of an AnnData that make a table."""

    matrix: Any
    variables: Sequence[str]
    observations: Sequence[str]
    label_name: str  # of the observations
    annotations: Any  # the frame `obs`


def read_h5ad(file: Path | bytes) -> Annotated:
    """Raises a `RuntimeError` with the cause if the file cannot be read."""
    if importlib.util.find_spec("anndata") is None:
        require("anndata", "anndata")
    content, size = (b"", file.stat().st_size) if isinstance(file, Path) else (file, len(file))
    seconds = _PATIENCE_SECONDS + size // _SLOWEST_BYTES_A_SECOND
    command = [sys.executable, "-P", "-m", __name__]
    if isinstance(file, Path):
        command.append(str(file))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        child = subprocess.run(
            command, input=content, capture_output=True, env=environment, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise RuntimeError(f"its reader had not finished after {seconds} s") from None
    if child.returncode == 1:
        raise RuntimeError(child.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    if child.returncode:
        raise RuntimeError("its reader crashed, or ran out of memory")
    return Annotated(*pickle.loads(child.stdout))


def _parts(source: Any) -> tuple[Any, ...]:
    import h5py
    from anndata.io import read_elem

    with h5py.File(source, "r") as file:
        matrix: Any = read_elem(file["X"]) if "X" in file else None
        variables, observations = (read_elem(file[axis]) for axis in ("var", "obs"))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy would follow a damaged index unchecked
    labels = observations.index
    return matrix, list(variables.index), list(labels), labels.name or "", observations


if __name__ == "__main__":
    try:
        parts = _parts(sys.argv[1] if sys.argv[1:] else io.BytesIO(sys.stdin.buffer.read()))
    except Exception as error:
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
    pickle.dump(parts, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
