"""Writing files so that an interruption leaves the old content or the new, never a mixture."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

LOCK_NAME = ".dagw.lock"
_NAME_KEPT = 40  # characters of a file's name in that of its draft, which must not get too long


def inherit_access(old: os.stat_result, path: Path) -> None:
    """Give `path` the mode of the file that it replaces, and its owner where that is allowed."""
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        try:
            os.chown(path, -1, old.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # another group must not gain what the old one had
        with contextlib.suppress(OSError):
            os.chown(path, old.st_uid, -1)
    with contextlib.suppress(PermissionError):  # some file systems have no modes
        path.chmod(mode)


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary stream that replaces `path` once the block has finished without an error.

    A symbolic link is followed, and a file keeps its permissions: a model can hold the data.
    """
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder. Name a file.")
    old = os.stat(path) if os.path.exists(path) else None
    if old is not None and not stat.S_ISREG(old.st_mode):  # a pipe or a device is not replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    partial = target.with_name(f".{target.name[:_NAME_KEPT]}.{secrets.token_hex(4)}.partial")

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, 0o666 if old is None else 0o600)

    try:
        with open(partial, "xb", opener=create) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if old is not None:
            inherit_access(old, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def owned(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and keep other runs out of it. The lock ends with the process."""
    import filelock  # only for those who write to a folder

    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK_NAME)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise FileExistsError(
            f"Another run is using {folder}. Wait until it has ended, or choose another folder."
        ) from None
    try:
        yield
    finally:
        # Removed while it is still held: filelock does not count a lock on a file that has gone.
        with contextlib.suppress(OSError):
            (folder / LOCK_NAME).unlink()
        lock.release()
