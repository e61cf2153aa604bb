"""Checkpoints as a journal of kernel results.

A search is a deterministic function of its inputs, and nearly all of its time goes into kernels.
So resuming reruns the search and reads the kernel results that are already on disk. That gives
what the uninterrupted run would have, with no state of its own to save. Only walks are recorded;
the methods that use none are short, and start again.
"""

import contextlib
import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dagw_jax._files import atomic


def fingerprint(*parts: Any) -> str:
    """A digest of arrays and of anything else by its `repr`."""
    digest = hashlib.sha256()
    for part in parts:
        array = isinstance(part, np.ndarray)
        digest.update(
            repr(part.shape if array else part).encode() + (part.tobytes() if array else b"")
        )
    return digest.hexdigest()


class Journal:
    """The results of one search's kernel calls, in the order of the calls."""

    def __init__(self, folder: str | os.PathLike[str], identity: dict[str, str]) -> None:
        self.folder, self.calls = Path(folder), 0
        label = self.folder / "checkpoint.json"
        if not label.exists():
            discard(self.folder)
            self.folder.mkdir(parents=True, exist_ok=True)
            with atomic(label) as stream:
                stream.write(json.dumps(identity).encode())
        found = json.loads(label.read_text())
        if changed := [name for name, value in identity.items() if found.get(name) != value]:
            raise ValueError(
                f"The checkpoint in {folder} was made with other {' and '.join(changed)}. Repeat "
                "the original run exactly, or delete the checkpoint to start again."
            )

    def replay(self, compute: Callable[[], Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
        """The next call's arrays: from disk if they are there, and else computed and stored."""
        path = self.folder / f"call-{self.calls:06d}.npz"
        self.calls += 1
        try:
            with path.open("rb") as source, np.load(source) as stored:
                return [stored[name] for name in stored.files]
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            pass  # computing a missing or damaged entry again gives the same arrays
        arrays = compute()
        with atomic(path) as stream:
            np.savez(stream, *arrays)
        return arrays


def discard(folder: Path) -> None:
    """Delete a checkpoint's own files, and nothing else."""
    for pattern in ("checkpoint.json", "call-*.npz", ".call-*.partial"):
        for path in folder.glob(pattern):
            path.unlink()
    with contextlib.suppress(OSError):  # it is absent, or holds a user's files
        folder.rmdir()
