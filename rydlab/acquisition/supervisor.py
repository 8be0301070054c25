"""Turning the `sequencer` for instruments that rydlab drives: interlocks, faults, retries and switching off.

It sends no command itself. A `Lab` plays the blocks; `session` puts the three together.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from rydlab.inputs.errors import InputError
from rydlab.station.config import Recovery
from rydlab.store import BlockRecord
from rydlab_drivers import InstrumentFault

from .sequencer import IDLE_POLL_S, Sequencer, describe
from .task import Dropped, Task, Tripped, unsafe

_INTERLOCK_POLL_S = 0.1


class Lab(Protocol):
    """Whatever plays the blocks."""

    def take(self, task: Task, not_before: float, on_silence: Callable[[bool], None]) -> BlockRecord:
        """Set up what is needed, and play until the monotonic time `not_before` at least.

        `on_silence` hears when the lab's master stops giving triggers, and when it goes on. Raises `Tripped`,
        `Dropped`, or anything else for a fault.
        """

    def tripped(self) -> str | None:
        """Why nothing may be played, if so."""

    def prepare(self, task: Task) -> list[str]:
        """What `take` needs done that no signal may break off. Returns what could not be confirmed off."""

    def forbids_retry(self) -> str | None:
        """After a fault: the reason why no further try may be made, if there is one."""

    def switch_off(self) -> list[str]:
        """Returns what could not be confirmed off. The next `take` sets every instrument up again."""

    def put_back(self) -> list[str]:
        """Undo the sweep's settings at the end. Returns what could not be undone."""


class Supervisor:
    def __init__(self, sequencer: Sequencer, lab: Lab, recovery: Recovery, pace_s: float = 0.0) -> None:
        self._sequencer, self._lab, self._recovery = sequencer, lab, recovery
        self._orders, self._recorder = sequencer.orders, sequencer.recorder
        paced_blocks = len(sequencer.plan) - (0 if sequencer.plan.endless else sequencer.blocks)
        self._block_s, self._due = pace_s / max(1, paced_blocks), 0.0
        self._is_live = False
        self._faults = 0

    def run(self) -> None:
        """However this ends, the outputs are switched off and the end is recorded. Errors become `RunFailed`."""
        try:
            while not self._sequencer.is_over:
                self._step()
        except BaseException as error:
            self._end(error)
            raise
        self._end(None)

    def _step(self) -> None:
        if self._orders.pause:
            self._rest("paused", "on request")
            while self._orders.pause and not self._orders.ending:
                time.sleep(IDLE_POLL_S)
            return
        try:
            if self._sequencer.state == "suspended" or self._faults:
                self._settle()
            record = self._take(task := self._sequencer.next_task())
        except Dropped:
            self._switch_off()
        except Tripped as reason:
            self._rest("suspended", str(reason))
        except _Fault as fault:
            self._recover(fault)
        else:
            self._faults = 0
            self._sequencer.accept(task, record)

    def _take(self, task: Task) -> BlockRecord:
        if not self._is_live:
            self._raise_if_tripped()
            self._sequencer.go_on()
            self._is_live = True
        if not task.is_reference:
            self._due = max(self._due, time.monotonic() - self._block_s) + self._block_s
        self._report(self._lab.prepare(task))
        with self._orders.interruptible(), _faults():
            return self._lab.take(task, self._due, self._on_silence)

    def _on_silence(self, is_silent: bool) -> None:
        """The block stays in flight and the outputs on, since only a waiting AWG can hear the master return."""
        # A signal may break the block off, but never a write to the run file.
        self._orders.may_interrupt = False
        try:
            if is_silent:
                self._sequencer.enter("suspended", "no trigger comes from the lab's master; the block waits, armed")
            else:
                self._sequencer.go_on()
        except OSError as error:
            raise _Unrecorded(describe(error)) from error
        self._orders.may_interrupt = True

    def _recover(self, fault: "_Fault") -> None:
        if reason := self._lab.forbids_retry():
            raise InstrumentFault(reason)
        self._faults += 1
        if self._faults > self._recovery.retries:
            message = f"block {self._sequencer.blocks} failed {self._faults} times; last: {fault}"
            raise InstrumentFault(message) from fault.__cause__
        self._switch_off()
        self._recorder.note("fault", f"{fault}; retry {self._faults} of {self._recovery.retries}")
        self._recorder.announce()

    def _raise_if_tripped(self) -> None:
        with self._orders.interruptible(), _faults():
            if reason := self._lab.tripped():
                raise Tripped(reason)

    def _settle(self) -> None:
        """Wait out the settling time; after an interlock, until it has been clear for all of it."""
        clear_since = time.monotonic()
        while True:
            if self._orders.pause or self._orders.ending:
                raise Dropped
            try:
                if not self._faults:
                    self._raise_if_tripped()
                if time.monotonic() - clear_since >= self._recovery.settle_s:
                    return
                time.sleep(min(_INTERLOCK_POLL_S, self._recovery.settle_s))
            except Tripped:
                time.sleep(_INTERLOCK_POLL_S)
                clear_since = time.monotonic()

    def _rest(self, state: str, reason: str) -> None:
        self._switch_off()
        self._faults = 0
        self._sequencer.enter(state, reason)

    def _switch_off(self) -> None:
        self._is_live = False
        self._report(self._lab.switch_off())

    def _report(self, still_on: list[str]) -> None:
        if still_on:
            self._recorder.note("unsafe", unsafe(still_on))

    def _end(self, error: BaseException | None) -> None:
        self._sequencer.end(*self._sequencer.ending(error), self._lab.switch_off(), self._lab.put_back())


class _Fault(Exception):
    """An instrument failed in a way that is worth another try."""


class _Unrecorded(InstrumentFault):
    """The disk failed during a block. What was not committed may be lost, so no other try may follow."""


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except (Dropped, Tripped, InputError, MemoryError, _Unrecorded):
        raise
    except Exception as error:
        raise _Fault(describe(error)) from error
