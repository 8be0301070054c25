"""Runs on background threads when the interpreter exits, as at the end of a script or a notebook's kernel.

Python freezes a daemon thread wherever it stands, so its run is aborted first. `signals` serves the main thread, and
`guard` serves a process that dies without a word.
"""

import atexit
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from .control import Orders

# Longer than this, the run is stuck in a driver, and the guard process takes over.
_PATIENCE_S = 15.0

_runs: dict[threading.Thread, tuple[Orders, threading.Event]] = {}


@contextmanager
def aborted_at_exit(orders: Orders) -> Iterator[None]:
    """If the interpreter exits meanwhile, it gives the order to abort and waits for this block of code to end."""
    thread, ended = threading.current_thread(), threading.Event()
    if thread is threading.main_thread():
        yield
        return
    _hook_early()
    # Hooks run last first, so this one precedes those with which QCoDeS and pyvisa close the instruments.
    atexit.unregister(_abort_runs)
    atexit.register(_abort_runs)
    _runs[thread] = (orders, ended)
    try:
        yield
    finally:
        _runs.pop(thread, None)
        ended.set()


@cache
def _hook_early() -> None:
    """Before `atexit`, Python shuts down the thread pools that some vendors' libraries talk through."""
    with suppress(AttributeError, RuntimeError):
        threading._register_atexit(_abort_if_abandoned)  # type: ignore[attr-defined]


def _abort_if_abandoned() -> None:
    """Python waits for ordinary threads, and while one of them lives the program is not over."""
    if all(thread.daemon or thread is threading.main_thread() for thread in threading.enumerate()):
        _abort_runs()


def _abort_runs() -> None:
    runs = list(_runs.values())
    _runs.clear()
    for orders, _ in runs:
        orders.end("aborted", "because Python is exiting")
    for _, ended in runs:
        ended.wait(_PATIENCE_S)
