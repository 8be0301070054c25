"""Obeying an abort, or OUTPUTS OFF, while the sequencer cannot: it may be stuck in a driver or in a user's callback."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from .control import Orders

PATIENCE_S = 3.0
_POLL_S = 0.1


@contextmanager
def watched(orders: Orders, is_on: Callable[[], bool], switch_off: Callable[[], object]) -> Iterator[None]:
    """Meanwhile, `switch_off` from another thread if outputs are still on well after an order to drop the block."""
    over = threading.Event()

    def watch() -> None:
        content_at = time.monotonic()
        while not over.wait(_POLL_S):
            if not (orders.drop_block and is_on()):
                content_at = time.monotonic()
            elif time.monotonic() - content_at >= PATIENCE_S:
                switch_off()

    thread = threading.Thread(target=watch, name="rydlab watchdog", daemon=True)
    with suppress(RuntimeError):  # No thread can start while the interpreter exits.
        thread.start()
    try:
        yield
    finally:
        over.set()
        if thread.is_alive():
            thread.join()
