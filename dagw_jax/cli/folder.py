"""An output folder that has one owner, and whose files are replaced as a set.

New files are written to a draft folder. One rename then declares the set complete, and the files
move into place. If the process dies while they do, the next command finishes the move.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from dagw_jax._files import atomic, inherit_access, owned

_DRAFT, _COMPLETE = ".dagw-draft", ".dagw-complete"
_OUTDATED = ".outdated"  # the suffix of an empty draft that asks for a file to be removed


def _install(draft: Path, path: Path) -> None:
    target = Path(os.path.realpath(path))
    if not target.exists() or target.is_file():
        if target.exists():
            inherit_access(target.stat(), draft)
        try:
            draft.replace(target)
            return
        except OSError as error:
            if error.errno != errno.EXDEV:  # a link may lead to another file system
                raise
    with atomic(path) as stream, draft.open("rb") as source:
        shutil.copyfileobj(source, stream)
    draft.unlink()


def _finish_move(folder: Path) -> None:
    if not (complete := folder / _COMPLETE).is_dir():
        return
    for draft in sorted(complete.iterdir()):
        if draft.suffix == _OUTDATED:
            (folder / draft.stem).unlink(missing_ok=True)
            draft.unlink()
        else:
            _install(draft, folder / draft.name)
    complete.rmdir()


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Own `folder`, with whatever an earlier run left half done put right."""
    with owned(folder):
        shutil.rmtree(folder / _DRAFT, ignore_errors=True)
        _finish_move(folder)
        yield


def check_free(folder: Path, files: Sequence[str], overwrite: bool) -> None:
    """Make sure, before any work is done, that `files` can go into `folder`."""
    if not overwrite and (taken := [name for name in files if (folder / name).exists()]):
        raise FileExistsError(
            f"{folder} already holds {', '.join(taken)}. Choose another --out, or set --overwrite."
        )
    for path in (folder / name for name in files):
        if path.is_dir() or not Path(os.path.realpath(path)).parent.is_dir():
            raise FileExistsError(f"{path} is a folder or a broken link. Move it away.")


@contextlib.contextmanager
def drafting(folder: Path, outdated: Sequence[str] = ()) -> Iterator[Path]:
    """A place for new files. If the block succeeds they replace the old, and `outdated` ones go."""
    draft = folder / _DRAFT
    draft.mkdir(mode=0o700)  # the files that these replace may be private
    try:
        yield draft
        for name in outdated:
            (draft / f"{name}{_OUTDATED}").touch()
        draft.rename(folder / _COMPLETE)
        _finish_move(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        _finish_move(folder)  # Ctrl-C must not leave a mixture
