"""Runs on background threads when the interpreter exits, as at the end of a script or a notebook's kernel.

Python freezes a daemon thread wherever it stands, so its run is aborted first. The thread is then ended: it might begin
another run, and if it froze inside h5py, whose lock the interpreter needs to finish, the process would never exit.
`signals` serves the main thread, and `guard` serves a process that dies without a word.
"""

import atexit
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from .control import Orders

# Longer than this, the run is stuck in a driver, and the guard process takes over.
_PATIENCE_S = 15.0

_UNWINDING_S = 1.0

_runs: dict[threading.Thread, tuple[Orders, threading.Event]] = {}
_abandoned: set[threading.Thread] = set()


@contextmanager
def aborted_at_exit(orders: Orders) -> Iterator[None]:
    """If the interpreter exits meanwhile, it orders the abort and waits for this block, which then ends the thread."""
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
    end_thread_if_exiting()


def end_thread_if_exiting() -> None:
    if threading.current_thread() in _abandoned:
        raise SystemExit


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
    runs = _runs.copy()
    _runs.clear()
    _abandoned.update(runs)
    for orders, _ in runs.values():
        orders.end("aborted", "because Python is exiting")
    for thread, (_, ended) in runs.items():
        if ended.wait(_PATIENCE_S):
            thread.join(_UNWINDING_S)
