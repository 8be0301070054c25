"""The sequencer's link to the run file, and to those who only look on: the terminal and the subscribers."""

import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from rydlab.analysis.run import Run, RunFollower
from rydlab.inputs.errors import RunFailed
from rydlab.store import BlockRecord, RunWriter

from .control import Orders
from .progress import Terminal

# A commit costs two disk syncs, so blocks faster than this share one.
COMMIT_EVERY_S = 0.25

Subscriber = Callable[[Run], object]


class Listener(Protocol):
    """Hears of each event and block before it is durable, so also of those that a full disk loses."""

    def on_event(self, kind: str, message: str, state: str | None) -> None: ...

    def on_block(self, block: BlockRecord) -> None: ...


class FileRecorder:
    """Subscribers are shown what a reader finds in the file, so they never see a block that a kill could lose."""

    def __init__(self, writer: RunWriter, subscribers: list[Subscriber], orders: Orders, terminal: Terminal) -> None:
        self.subscribers = subscribers
        self._writer, self._orders, self._terminal = writer, orders, terminal
        self.commits_each_block = False
        self.listener: Listener | None = None
        self._followers: dict[Path, RunFollower] = {}
        self._committed_at = time.monotonic()

    @property
    def path(self) -> Path:
        """The file may have been rescued to another place."""
        return self._writer.path

    def begin(self, notes: Iterable[tuple[str, str]]) -> None:
        for kind, message in notes:
            self.log(kind, message)
        self._writer.commit("starting")

    def add(self, block: BlockRecord, *, ends_pass: bool = False, is_reference: bool = False) -> None:
        self._writer.add(block, reference=is_reference)
        if is_reference:
            if self.commits_each_block:
                self._writer.commit()
            return
        if self.listener:
            self.listener.on_block(block)
        self._terminal.advance(block.p_counts.size * int(np.max(block.shots)))
        if ends_pass or self.commits_each_block or time.monotonic() - self._committed_at >= COMMIT_EVERY_S:
            self._writer.commit()
            self.announce()

    def log(self, kind: str, message: str, state: str | None = None) -> None:
        """An event that the next commit makes durable."""
        self._terminal.tell(kind, message, state)
        if self.listener:
            self.listener.on_event(kind, message, state)
        # On a full disk the words may not fit, but the head, which holds the state, has its place.
        with suppress(OSError):
            self._writer.log(kind, message)

    def note(self, kind: str, message: str, state: str | None = None) -> None:
        self.log(kind, message, state)
        self._writer.commit(state)

    def add_details(self, details: dict[str, Any]) -> None:
        """Add these to the header, for good."""
        header = self._writer.header
        self._writer.revise(replace(header, details={**header.details, **details}))
        self._writer.commit()

    def say(self, message: str) -> None:
        self._terminal.say(message)

    def failure(self, error: Exception) -> RunFailed:
        return RunFailed(f"{error}. What was committed is safe in {self._writer.path}, which can be resumed")

    def warn(self, message: str) -> None:
        self._terminal.warn(message)
        with suppress(OSError):
            self._writer.log("warning", message)

    def run(self) -> Run:
        """As it is committed."""
        if (path := self._writer.path) not in self._followers:
            self._followers = {path: RunFollower(path)}
        return self._followers[path].update()

    def announce(self) -> None:
        run = None
        for subscriber in list(self.subscribers):
            try:
                if run is None:
                    run = self.run()
                with self._orders.interruptible():
                    subscriber(run)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                # A slip in a plotting callback must not end a run of days, even if it calls sys.exit.
                self.subscribers.remove(subscriber)
                cause = traceback.format_exception_only(error)[0].strip()
                self.warn(f"a subscriber raised {cause}; the run goes on without it")
        # Counted from here, or a slow subscriber would make every block a commit.
        self._committed_at = time.monotonic()
