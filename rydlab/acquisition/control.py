"""Steering a run from another thread, a callback or a signal handler."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_POLL_S = 0.01


class RunControl:
    """Pass one to `acquire` or `resume`. Its methods only leave a request, and return at once.

    It uses no locks, because a signal handler may interrupt the thread that would hold one.
    """

    def __init__(self) -> None:
        self.state = "starting"
        """One of the states in docs/running.md."""
        self._orders = Orders()

    def pause(self, *, now: bool = False) -> None:
        """Switch the outputs off after the block in flight; with `now`, at once, and take that block again later."""
        self._orders.pause = "now" if now else self._orders.pause or "after the block"

    def resume(self) -> None:
        self._orders.pause = None

    def stop(self) -> None:
        """End the run after the block in flight. It can be resumed."""
        self._orders.end("stopped", "on request")

    def abort(self) -> None:
        """End the run at once, without the block in flight. It can be resumed."""
        self._orders.end("aborted", "on request")

    def wait_for(self, *states: str, timeout_s: float) -> bool:
        """Whether the run was in one of these states before the time ran out."""
        deadline = time.monotonic() + timeout_s
        while self.state not in states:
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_S)
        return True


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


def release(control: RunControl) -> None:
    """Forget the requests of a run that has ended, so that the control can steer another."""
    control._orders = Orders()
