"""A sign of life from slow work that is no run, such as an import. A run's own progress is in `acquisition`."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self

from .wording import duration

_QUIET_S = 2.0
_TERMINAL_EVERY_S, _LOG_EVERY_S = 0.25, 10.0
_LAST_WORD_S = 0.2


class Progress:
    """Shows on standard error how far a piece of work has come, once it has taken two seconds.

        with Progress("Reading counts.csv", total=size) as progress:
            for chunk in chunks:
                progress.advance(len(chunk))

    Without a `total` it shows the time so far. A terminal gets one line that is cleared at the end, and a log gets a
    line now and then. A thread of its own does the writing, so a closed or full pipe neither fails nor stalls the work.
    """

    def __init__(self, what: str, total: float | None = None, *, show: bool = True) -> None:
        self.what, self.total, self.done = what, total, 0.0
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._report, name="rydlab progress", daemon=True) if show else None

    def advance(self, amount: float = 1) -> None:
        self.done += amount

    def __enter__(self) -> Self:
        self._began = time.monotonic()
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._thread:
            self._thread.join(_LAST_WORD_S)

    def _report(self) -> None:
        if self._ended.wait(_QUIET_S):
            return
        # A program without a console has None for its standard error.
        with suppress(OSError, ValueError, AttributeError):
            stream, width = sys.stderr, 0
            is_terminal = stream.isatty()
            while not self._ended.is_set():
                width = max(width, len(line := self._line()))
                stream.write(f"\r{line:{width}}" if is_terminal else f"{line}\n")
                stream.flush()
                self._ended.wait(_TERMINAL_EVERY_S if is_terminal else _LOG_EVERY_S)
            if is_terminal:
                stream.write(f"\r{'':{width}}\r")
                stream.flush()

    def _line(self) -> str:
        elapsed_s = time.monotonic() - self._began
        if not (self.total and 0 < self.done < self.total):
            return f"{self.what}: {duration(elapsed_s)} so far"
        share = self.done / self.total
        return f"{self.what}: {share:.0%}, about {duration(elapsed_s * (1 - share) / share)} left"
