"""Steering a run from another thread, a callback or a signal handler.

The user holds a `RunControl`; the sequencer obeys its `Orders` and keeps its state up to date.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rydlab.inputs.errors import InputError

ENDINGS = ("finished", "stopped", "aborted", "failed")
_POLL_S = 0.01


class RunControl:
    """Pass one to `acquire` or `resume`. Its methods only leave a request, and return at once.

    It steers one run at a time. A request made before its first run applies to that run; one made after a run has
    ended is forgotten when the next begins.
    """

    # No locks here, because a signal handler may interrupt the thread that would hold one.

    def __init__(self) -> None:
        self.state = "starting"
        """One of the states in docs/running.md."""
        self._orders = Orders()
        self._thread: threading.Thread | None = None

    def pause(self, *, now: bool = False) -> None:
        """Switch the outputs off after the block in flight; with `now`, at once, and take that block again later."""
        self._orders.pause = "now" if now else self._orders.pause or "after the block"

    def resume(self) -> None:
        """Lift a pause."""
        self._orders.pause = None

    def stop(self) -> None:
        """End the run after the block in flight. It can be resumed."""
        self._orders.end("stopped", "on request")

    def abort(self) -> None:
        """End the run at once, without the block in flight. It can be resumed."""
        self._orders.end("aborted", "on request")

    def wait_for(self, *states: str, timeout_s: float) -> bool:
        """Whether the run was in one of these `states` within `timeout_s` seconds.

        An ending counts once the run has let go of its file and its station, so that the next may begin.
        """
        deadline = time.monotonic() + timeout_s
        while self.state not in states or (self.state in ENDINGS and self._runs_elsewhere()):
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_S)
        return True

    def _runs_elsewhere(self) -> bool:
        return self._thread not in (None, threading.current_thread())


class Orders:
    """The sequencer's side of a `RunControl`."""

    def __init__(self) -> None:
        self.pause: str | None = None
        self.ending: tuple[str, str] | None = None
        """The state to end in, and why."""
        self.may_interrupt = False

    def end(self, state: str, reason: str) -> None:
        if self.ending is None or state == "aborted":
            self.ending = (state, reason)

    @property
    def drop_block(self) -> bool:
        return self.pause == "now" or (self.ending is not None and self.ending[0] == "aborted")

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Marks work that a signal may break off: never a commit, and never switching off."""
        self.may_interrupt = True
        try:
            yield
        finally:
            self.may_interrupt = False


def orders_of(control: RunControl) -> Orders:
    return control._orders


@contextmanager
def steering(control: RunControl) -> Iterator[None]:
    """Give `control` to one run, from its first check to its last word. A run that is refused has failed."""
    if control._thread is not None:
        raise InputError("this RunControl is steering another run; give each run its own")
    control._thread = threading.current_thread()
    if control.state in ENDINGS:
        control._orders, control.state = Orders(), "starting"
    try:
        yield
    except BaseException as error:
        if control.state not in ENDINGS:
            control.state = "failed" if isinstance(error, Exception) else "aborted"
        raise
    else:
        if control.state not in ENDINGS:
            control.state = "finished"
    finally:
        control._thread = None
