"""A run's progress on the terminal.

A terminal can block (a full pipe, Ctrl-S, a text selection on Windows) or vanish. So the run only leaves notes here,
and a thread of its own writes them.
"""

import contextvars
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from rydlab.inputs.errors import RydlabWarning
from rydlab.inputs.wording import duration

from .control import ENDINGS

_REDRAW_EVERY_S, _LINE_EVERY_S = 0.1, 30.0
_LAST_WORDS_S = 2.0
_MOST_LINES_WAITING = 1000
_BLOCKS_FOR_RATE = 200


class Terminal:
    """A bar with the time left on a terminal, a line now and then in a log, and events as they come.

    With `quiet`, only what is passed to `say` and `warn`. No method waits or raises.
    """

    def __init__(self, planned_shots: float = float("inf"), shots: int = 0, *, quiet: bool = True) -> None:
        self._console = _Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._planned_shots, self._shots, self._quiet = planned_shots, shots, quiet
        self._state, self._time_left_s = "starting", float("inf")
        self._recent: deque[tuple[float, int]] = deque(maxlen=_BLOCKS_FOR_RATE)
        self._waiting: deque[Callable[[], None]] = deque(maxlen=_MOST_LINES_WAITING)
        self._over = threading.Event()
        # In the caller's context, by which a notebook knows the cell to write under.
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=(self._write,), daemon=True)

    def __enter__(self) -> Self:
        with suppress(RuntimeError):  # No thread can start while the interpreter exits.
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        if self._thread.is_alive():
            self._thread.join(_LAST_WORDS_S)

    def say(self, message: str) -> None:
        self._waiting.append(partial(self._console.print, message))

    def warn(self, message: str) -> None:
        self._waiting.append(partial(warnings.warn, message, RydlabWarning))

    def tell(self, kind: str, message: str, state: str | None = None) -> None:
        """Show an event of the run's log, unless it is routine."""
        is_routine = kind in ENDINGS or (kind == "running" and self._state == "starting")
        if not (is_routine or self._quiet):
            self.say(f"{time.strftime('%H:%M:%S')} {kind}: {message}")
        if state:
            self._state, self._time_left_s = state, float("inf")
            self._recent = deque([(time.monotonic(), self._shots)], maxlen=_BLOCKS_FOR_RATE)

    def advance(self, shots: int) -> None:
        self._shots += shots
        self._recent.append((now := time.monotonic(), self._shots))
        since, shots_then = self._recent[0]
        if now > since:
            self._time_left_s = (self._planned_shots - self._shots) * (now - since) / (self._shots - shots_then)

    def _write(self) -> None:
        columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        bar = Progress(
            *columns, console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        )
        is_endless = self._planned_shots == float("inf")
        task, line_at = bar.add_task("", total=None if is_endless else self._planned_shots), time.monotonic()
        is_live, is_over = False, False
        with suppress(Exception):
            if is_live := not self._quiet and (self._console.is_terminal or self._console.is_jupyter):
                bar.start()
        while not is_over:
            is_over = self._over.wait(_REDRAW_EVERY_S)
            if is_live:
                bar.update(task, completed=self._shots, description=self._outlook())
                self._waiting.append(bar.stop if is_over else bar.refresh)
            elif not self._quiet and time.monotonic() - line_at >= _LINE_EVERY_S:
                line_at = time.monotonic()
                self.say(
                    self._outlook() if is_endless else f"{self._shots / self._planned_shots:.1%}, {self._outlook()}"
                )
            while self._waiting:
                with suppress(Exception):
                    self._waiting.popleft()()

    def _outlook(self) -> str:
        if self._planned_shots == float("inf"):
            return f"{self._shots:.3g} shots, {self._state} until stopped"
        return f"{duration(self._time_left_s)} left" if self._time_left_s < float("inf") else self._state


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would redirect the program's own output, and exit."""
        self.quiet = True
