"""The sequencer's link to the run file and to those who subscribe to it."""

import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress

from rydlab.analysis.run import Run, RunFollower
from rydlab.inputs.errors import RydlabWarning
from rydlab.store.records import BlockRecord
from rydlab.store.writer import RunWriter

from .control import Orders

# A commit costs two disk syncs, so blocks faster than this share one.
COMMIT_EVERY_S = 0.25
_ENDINGS = ("finished", "stopped", "aborted", "failed", "unsafe")

Subscriber = Callable[[Run], object]


class FileRecorder:
    """Subscribers are shown what a reader finds in the file, so they never see a block that a kill could lose."""

    def __init__(
        self, writer: RunWriter, follower: RunFollower, subscribers: Iterable[Subscriber], orders: Orders
    ) -> None:
        self._writer, self._follower, self._orders = writer, follower, orders
        self._subscribers = list(subscribers)
        self._committed_at = time.monotonic()

    def begin(self, notes: Iterable[tuple[str, str]]) -> None:
        for kind, message in notes:
            self._writer.log(kind, message)
        self._writer.commit("starting")

    def add(self, block: BlockRecord, *, ends_pass: bool) -> None:
        self._writer.add(block)
        if ends_pass or time.monotonic() - self._committed_at >= COMMIT_EVERY_S:
            self._commit()

    def note(self, kind: str, message: str, state: str | None = None) -> None:
        # On a full disk the words may not fit, but the head, which holds the state, has its place.
        with suppress(OSError):
            self._writer.log(kind, message, last_words=kind in _ENDINGS)
        self._commit(state)

    def _commit(self, state: str | None = None) -> None:
        self._writer.commit(state)
        if self._subscribers:
            run = self._follower.update()
            for subscriber in list(self._subscribers):
                self._tell(subscriber, run)
        # Counted from here, or a slow subscriber would make every block a commit.
        self._committed_at = time.monotonic()

    def _tell(self, subscriber: Subscriber, run: Run) -> None:
        try:
            with self._orders.interruptible():
                subscriber(run)
        except Exception as error:
            # A slip in a plotting callback must not end a run of days.
            self._subscribers.remove(subscriber)
            message = f"a subscriber raised {type(error).__name__}: {error}; the run goes on without it"
            with suppress(OSError):
                self._writer.log("warning", message)
            with suppress(RydlabWarning):
                warnings.warn(message, RydlabWarning, stacklevel=1)
