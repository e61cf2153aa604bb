"""How a long computation says how far it is."""

import contextlib
from collections.abc import Callable, Iterator

Progress = Callable[[str, int, int], None]
"""Called between compiled chunks with a stage's name, the work done and the work in all."""

_LAYOUT = "{desc:<12}{percentage:3.0f}% |{bar:30}| {elapsed}"


def ignore_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` of a caller who wants none."""


@contextlib.contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal."""
    from tqdm import tqdm  # a fit from Python need not import it

    hidden = True if quiet else None  # None leaves it to tqdm
    with tqdm(total=1, desc="starting", bar_format=_LAYOUT, leave=False, disable=hidden) as bar:

        def show(stage: str, done: int, total: int) -> None:
            bar.total = total
            bar.n = done
            bar.set_description_str(stage)

        yield show
