"""Turning whatever a parser raises on a broken file into one clear error."""

import contextlib
from collections.abc import Iterator

MOST_BYTES = 2**30


class TooLarge(ValueError):
    """A packed file that is sound, but beyond the limit."""


def check_unpacked_size(count: int) -> None:
    """Raise beyond the limit, which keeps a small archive from filling the memory."""
    if count > MOST_BYTES:
        raise TooLarge(
            f"The table is larger than {MOST_BYTES >> 20} MiB, the limit for gzip, xlsx and "
            "streams. Save it as a plain CSV, Parquet or npy file."
        )


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """For calls into another library's parser, which may raise anything at all."""
    try:
        yield
    except (TooLarge, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"The file is damaged, or is no {kind} that can be read ({cause}). Copy or export it "
            "again."
        ) from None
