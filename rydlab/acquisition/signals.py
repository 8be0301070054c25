"""Ctrl-C and termination signals during a run."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from .control import Orders

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def handling_signals(orders: Orders, say: Callable[[str], None]) -> Iterator[None]:
    """The first Ctrl-C stops after the block; a second, or a termination signal, aborts.

    Once the lab is safe the signal takes its usual effect, so that a script's loop over runs ends too.
    """
    received: list[int] = []

    def handle(number: int, _: FrameType | None) -> None:
        received.append(number)
        if received == [signal.SIGINT]:
            orders.end("stopped", "by Ctrl-C")
            with suppress(RuntimeError, OSError):  # The signal may have interrupted a write to the same stream.
                say("Stopping after this block. Press Ctrl-C again to abort now.")
            return
        orders.end("aborted", f"by {signal.Signals(number).name}")
        if orders.may_interrupt:
            orders.may_interrupt = False
            raise KeyboardInterrupt

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in [signal.SIGINT, *_TERMINATING]:
            # `nohup` asks for a hang-up to be ignored.
            if (number.name, signal.getsignal(number)) != ("SIGHUP", signal.SIG_IGN):
                previous[number] = signal.signal(number, handle)
    try:
        yield
    except KeyboardInterrupt:
        if not received:
            raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
    if terminating := [number for number in received if number != signal.SIGINT]:
        raise SystemExit(128 + terminating[0])
    if received:
        raise KeyboardInterrupt
