"""Slow work, off the thread that draws."""

import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from PySide6.QtCore import QObject, Signal

from rydlab.inputs.errors import InputError, RydlabWarning

_listening = threading.local()


def route_warnings() -> None:
    """Send rydlab's warnings to the task that caused them. `warnings.catch_warnings` would mix the threads' up."""
    show = warnings.showwarning

    def hear(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, RydlabWarning):
            getattr(_listening, "heard", []).append(str(message))
        else:
            show(message, category, *place, **more)

    warnings.simplefilter("always", RydlabWarning)
    warnings.showwarning = hear


@contextmanager
def heard_warnings() -> Iterator[list[str]]:
    """Those of this thread, once `route_warnings` is in force."""
    _listening.heard = []
    try:
        yield _listening.heard
    finally:
        del _listening.heard


def describe(error: Exception) -> str:
    if isinstance(error, InputError | OSError):
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


class Worker(QObject):
    """Does one task at a time, and only the latest; the outcome of one that was overtaken is dropped."""

    done = Signal(object)
    failed = Signal(str)
    _ended = Signal(object, object, str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.took_s = 0.0
        """The last task's processor time."""
        self._wanted: Callable[[], Any] | None = None
        self._thread: threading.Thread | None = None
        self._ended.connect(self._deliver)

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def submit(self, task: Callable[[], Any]) -> None:
        self._wanted = task
        if not self._thread:
            # A daemon, so that closing the window never waits for a simulation or a hung network drive.
            self._thread = threading.Thread(target=self._work, args=(task,), daemon=True)
            self._thread.start()

    def cancel(self) -> None:
        self._wanted = None

    def _work(self, task: Callable[[], Any]) -> None:
        began_s = time.thread_time()
        try:
            result, problem = task(), ""
        except Exception as error:
            result, problem = None, describe(error)
        self.took_s = time.thread_time() - began_s
        with suppress(RuntimeError):  # The window is gone.
            self._ended.emit(task, result, problem)

    def _deliver(self, task: Callable[[], Any], result: Any, problem: str) -> None:
        self._thread = None
        if task is not self._wanted:
            if self._wanted:
                self.submit(self._wanted)
        elif problem:
            self.failed.emit(problem)
        else:
            self.done.emit(result)
