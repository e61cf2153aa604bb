"""How a long computation says how far it is."""

import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

Progress = Callable[[str, int, int], None]
"""Called between compiled chunks with a stage's name, its work done and its work in all."""

_LAYOUT = "{desc:<12}{percentage:3.0f}% |{bar:30}| {elapsed}, {remaining} left"
_REDRAW_SECONDS = 1.0
_REPEAT_SECONDS = 2.0  # within a long chunk, a `Progress` is called again this often


class Bar:
    """A `Progress` that shows the stage's name, and that a `Meter` also tells of the whole."""

    def __init__(self, display: Any) -> None:
        self._display = display

    def __call__(self, stage: str, done: int, total: int) -> None:
        self._display.set_description_str(stage)

    def move_to(self, fraction: float) -> None:
        """Show this fraction of the whole as done."""
        self._display.n = fraction


@contextlib.contextmanager
def progress_bar(hidden: bool | None) -> Iterator[Bar]:
    """A bar on standard error. With `hidden=None` it shows only if that is a terminal."""
    from tqdm import tqdm  # a fit from Python need not import it

    closed = threading.Event()
    with tqdm(total=1, desc="starting", bar_format=_LAYOUT, leave=False, disable=hidden) as display:

        def redraw() -> None:
            while not closed.wait(_REDRAW_SECONDS):
                display.refresh()

        # The clock has to run while the main thread reads a file or compiles.
        clock = threading.Thread(target=redraw, daemon=True)
        clock.start()
        try:
            yield Bar(display)
        finally:
            closed.set()
            clock.join()


@dataclasses.dataclass
class _Part:
    """A stretch of the whole, as fractions of that."""

    start: float
    end: float
    work_left: float = 1.0  # that its own parts are expected to take, in any unit


class Meter:
    """Passes each stage's progress on, and keeps the fraction of the whole that is done.

    The whole is divided into parts, which may have parts of their own. A part gets its share of
    what is left, so a plan can change on the way, and the fraction never falls.
    """

    def __init__(self, progress: Progress | None = None) -> None:
        self.fraction = 0.0
        self._progress = progress
        self._part = _Part(0.0, 1.0)
        self._chunk = _Part(0.0, 0.0)
        self._last_report: tuple[str, int, int] | None = None
        self._reported_at = 0.0

    def plan(self, work: float) -> None:
        """Say how much work is left in the present part."""
        self._part.work_left = work

    @contextlib.contextmanager
    def part(self, work: float) -> Iterator[None]:
        """The block takes this much of the planned work, which without a plan is 1."""
        outer = self._part
        share = work / outer.work_left if work < outer.work_left else 1.0
        self._part = _Part(self.fraction, self.fraction + share * (outer.end - self.fraction))
        try:
            yield
            self._reach(self._part.end)
        finally:
            outer.work_left -= work
            outer.start = self.fraction
            self._part = outer

    def __call__(self, stage: str, done: int, total: int) -> None:
        """Of the `total` equal chunks of the present part, the one after `done` begins."""
        start, length = self._part.start, (self._part.end - self._part.start) / max(total, 1)
        self._chunk = _Part(start + done * length, start + min(done + 1, total) * length)
        self._reach(self._chunk.start)
        self._report(stage, done, total)

    def within_chunk(self, share: float) -> None:
        """This share of the present chunk is done."""
        self._reach(self._chunk.start + share * (self._chunk.end - self._chunk.start))
        if self._last_report and time.monotonic() > self._reported_at + _REPEAT_SECONDS:
            self._report(*self._last_report)

    def _reach(self, fraction: float) -> None:
        self.fraction = min(max(self.fraction, fraction), 1.0)
        if isinstance(self._progress, Bar):
            self._progress.move_to(self.fraction)

    def _report(self, stage: str, done: int, total: int) -> None:
        self._last_report = stage, done, total
        self._reported_at = time.monotonic()
        if self._progress is not None:
            self._progress(stage, done, total)


@contextlib.contextmanager
def metered(progress: Progress | bool | None) -> Iterator[Meter]:
    """The meter of a whole computation, which for `True` shows a bar of its own."""
    with contextlib.ExitStack() as stack:
        if progress is True:
            progress = stack.enter_context(progress_bar(hidden=False))
        meter = Meter(progress or None)
        with meter.part(1):
            yield meter
