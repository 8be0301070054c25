"""A run's progress on the terminal."""

import time
from contextlib import suppress
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from rydlab.analysis.run import Run
from rydlab.inputs.wording import duration

_LINE_EVERY_S = 30.0
_ROUTINE = ("running", "finished", "stopped", "aborted", "failed")


class TerminalProgress:
    """A subscriber: a bar with the time left on a terminal, a line now and then in a log, and events as they come."""

    def __init__(self, known_events: int = 0) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._bar = Progress(
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=1.0)
        self._live = self._console.is_terminal or self._console.is_jupyter
        self._events, self._line_at, self._disturbed = known_events, time.monotonic(), False

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if self._live:
            with suppress(OSError):
                self._bar.stop()

    def say(self, message: str) -> None:
        # A closed terminal or pipe must not end the run; rich would exit the process on the latter.
        with suppress(OSError, SystemExit):
            self._console.print(message)

    def __call__(self, run: Run) -> None:
        for event in run.events[self._events :]:
            if event.kind not in _ROUTINE or (self._disturbed and event.kind == "running"):
                self.say(f"{time.strftime('%H:%M:%S', time.localtime(event.unix_s))} {event.kind}: {event.message}")
            self._disturbed = event.kind in ("paused", "suspended")
        self._events = len(run.events)
        text = f"{duration(run.time_left_s)} left" if run.time_left_s is not None else run.status
        self._bar.update(self._task, completed=run.progress, description=text)
        if not self._live and time.monotonic() - self._line_at >= _LINE_EVERY_S:
            self._line_at = time.monotonic()
            self.say(f"{run.progress:.1%}, {text}")
