"""Turning whatever a parser raises on a broken file into one clear error."""

import contextlib
import errno
from collections.abc import Iterator

MOST_BYTES = 2**30
_OF_THE_CONTENT = None, errno.EINVAL, errno.EOVERFLOW  # a damaged offset makes a seek fail


class TooLarge(ValueError):
    """A packed file that is sound, but beyond the limit."""


class Damaged(ValueError):
    """A file that its parser cannot make sense of."""


def check_unpacked_size(count: int) -> None:
    """Raise beyond the limit, which keeps a small archive from filling the memory."""
    if count > MOST_BYTES:
        raise TooLarge(
            f"The table is larger than {MOST_BYTES >> 20} MiB, the limit for gzip, xlsx and "
            "streams. Save it as a plain CSV, Parquet or npy file."
        )


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def damaged(kind: str, cause: str) -> Damaged:
    """The error for a fault of the file itself."""
    return Damaged(
        f"The file is damaged, or is no {kind} that can be read ({cause}). Copy or export it again."
    )


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """For calls into another library's parser, which may raise anything at all.

    What is no fault of the file, such as a lack of memory or of permission, stays as it is.
    """
    try:
        yield
    except (Damaged, TooLarge, ImportError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in _OF_THE_CONTENT:
            raise
        raise damaged(kind, _cause(error)) from None


@contextlib.contextmanager
def converting() -> Iterator[None]:
    """For turning a sound file's columns into Python's values, which not every type has."""
    try:
        yield
    except (Damaged, ImportError, MemoryError, OSError):
        raise
    except Exception as error:
        raise ValueError(
            f"A column has a type or a value that cannot be converted ({_cause(error)}). Store it "
            "as numbers or text, or leave it out with --drop."
        ) from None
