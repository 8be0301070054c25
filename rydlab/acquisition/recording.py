"""The sequencer's link to the run file, and to those who only look on: the terminal and the subscribers."""

import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from rydlab.analysis.run import Run, RunFollower
from rydlab.store.records import BlockRecord
from rydlab.store.writer import RunWriter

from .control import ENDINGS, Orders
from .progress import Terminal

# A commit costs two disk syncs, so blocks faster than this share one.
COMMIT_EVERY_S = 0.25

Subscriber = Callable[[Run], object]


class FileRecorder:
    """Subscribers are shown what a reader finds in the file, so they never see a block that a kill could lose."""

    def __init__(
        self,
        writer: RunWriter,
        follower: RunFollower,
        subscribers: Iterable[Subscriber],
        orders: Orders,
        terminal: Terminal,
    ) -> None:
        self._writer, self._follower, self._orders, self._terminal = writer, follower, orders, terminal
        self._subscribers = list(subscribers)
        self._committed_at = time.monotonic()

    def begin(self, notes: Iterable[tuple[str, str]]) -> None:
        for kind, message in notes:
            self.log(kind, message)
        self._writer.commit("starting")

    def add(self, block: BlockRecord, *, ends_pass: bool) -> None:
        self._writer.add(block)
        self._terminal.advance(block.p_counts.size * int(np.max(block.shots)))
        if ends_pass or time.monotonic() - self._committed_at >= COMMIT_EVERY_S:
            self._writer.commit()
            self.announce()

    def log(self, kind: str, message: str, state: str | None = None) -> None:
        """An event that the next commit makes durable."""
        self._terminal.tell(kind, message, state)
        # On a full disk the words may not fit, but the head, which holds the state, has its place.
        with suppress(OSError):
            self._writer.log(kind, message, last_words=kind in (*ENDINGS, "unsafe"))

    def note(self, kind: str, message: str, state: str | None = None) -> None:
        self.log(kind, message, state)
        self._writer.commit(state)

    def announce(self) -> None:
        run = None
        for subscriber in list(self._subscribers):
            try:
                if run is None:
                    run = self._follower.update()
                with self._orders.interruptible():
                    subscriber(run)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                # A slip in a plotting callback must not end a run of days, even if it calls sys.exit.
                self._subscribers.remove(subscriber)
                cause = traceback.format_exception_only(error)[0].strip()
                message = f"a subscriber raised {cause}; the run goes on without it"
                with suppress(OSError):
                    self._writer.log("warning", message)
                self._terminal.warn(message)
        # Counted from here, or a slow subscriber would make every block a commit.
        self._committed_at = time.monotonic()
