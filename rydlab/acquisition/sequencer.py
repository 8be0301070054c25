"""The one sequencer: it takes a plan's blocks in turn, and decides what happens when one cannot be taken.

It sends no command itself. A `Lab` plays the blocks and a `Recorder` keeps them; `session` puts the three together.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from rydlab.experiment import Program
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.station.config import Recovery
from rydlab.store import BlockRecord
from rydlab_drivers import InstrumentFault
from rydlab_sequences import Block, Plan

from .control import RunControl, orders_of
from .reference import References
from .task import Dropped, Task, Tripped, unsafe

_IDLE_POLL_S = 0.02
_INTERLOCK_POLL_S = 0.1


class Lab(Protocol):
    """Whatever plays the blocks."""

    def take(self, task: Task) -> BlockRecord:
        """Set up what is needed, and play. Raises `Tripped`, `Dropped`, or anything else for a fault."""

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


class Recorder(Protocol):
    def add(self, block: BlockRecord, *, ends_pass: bool = False, is_reference: bool = False) -> None: ...

    def note(self, kind: str, message: str, state: str | None = None) -> None:
        """Make this event, the new state if any, and every block so far durable."""

    def announce(self) -> None:
        """Show those who look on what is durable."""


class Sequencer:
    def __init__(
        self,
        lab: Lab,
        program: Program,
        plan: Plan,
        recorder: Recorder,
        control: RunControl,
        recovery: Recovery,
        references: References | None = None,
    ) -> None:
        self._lab, self._program, self._plan, self._recorder = lab, program, plan, recorder
        self._control, self._orders = control, orders_of(control)
        self._recovery, self._references = recovery, references
        self._is_live = False
        self._faults = 0

    def run(self, first_block: int = 0, lab_time_us: int = 0, pace_s: float = 0.0) -> None:
        """However this ends, the outputs are switched off and the end is recorded. Errors become `RunFailed`."""
        self._next, self._lab_time_us = first_block, lab_time_us
        paced_blocks = len(self._plan) - (0 if self._plan.endless else first_block)
        self._block_s, self._due = pace_s / max(1, paced_blocks), 0.0
        try:
            while self._plan.has(self._next) and not self._orders.ending:
                self._step()
        except Exception as error:
            self._end("failed", _describe(error))
        except BaseException:
            self._end("aborted", self._orders.ending[1] if self._orders.ending else "by an interrupt")
            raise
        else:
            ending = self._orders.ending if self._plan.has(self._next) else None
            self._end(*ending or ("finished", "every block is taken"))

    def _step(self) -> None:
        if self._orders.pause:
            self._enter("paused", "on request")
            while self._orders.pause and not self._orders.ending:
                time.sleep(_IDLE_POLL_S)
            return
        block = self._plan[self._next]
        try:
            if self._control.state == "suspended" or self._faults:
                self._settle()
            record = self._take(task := self._next_task(block))
        except Dropped:
            self._switch_off()
        except Tripped as reason:
            self._enter("suspended", str(reason))
        except _Fault as fault:
            self._recover(block, fault)
        else:
            self._lab_time_us, self._faults = record.lab_time_us, 0
            if task.block is block:
                self._next += 1
                self._recorder.add(record, ends_pass=block.ends_pass)
            elif self._references:
                self._recorder.add(record, is_reference=True)
                if doubt := self._references.add(record):
                    self._recorder.note("warning", doubt)

    def _next_task(self, block: Block) -> Task:
        """This block, or the reference if it is due first."""
        references = self._references
        offset_mhz = references.offset_mhz if references else 0.0
        if references and references.is_due(self._lab_time_us):
            return Task(references.program, references.block(), self._lab_time_us, offset_mhz)
        self._due = max(self._due, time.monotonic() - self._block_s) + self._block_s
        return Task(self._program, block, self._lab_time_us, offset_mhz, not_before=self._due)

    def _take(self, task: Task) -> BlockRecord:
        if not self._is_live:
            self._raise_if_tripped()
            total = "" if self._plan.endless else f" of {len(self._plan)}"
            self._enter("running", f"from block {self._next}{total}")
            self._is_live = True
        self._report(self._lab.prepare(task))
        with self._orders.interruptible(), _faults():
            return self._lab.take(task)

    def _recover(self, block: Block, fault: "_Fault") -> None:
        if reason := self._lab.forbids_retry():
            raise InstrumentFault(reason)
        self._faults += 1
        if self._faults > self._recovery.retries:
            message = f"block {block.index} failed {self._faults} times; last: {fault}"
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

    def _enter(self, state: str, reason: str) -> None:
        if state != "running":
            self._switch_off()
            self._faults = 0
        if state != self._control.state:
            self._recorder.note(state, reason, state)
            self._control.state = state
            self._recorder.announce()

    def _switch_off(self) -> None:
        self._is_live = False
        self._report(self._lab.switch_off())

    def _report(self, still_on: list[str]) -> None:
        if still_on:
            self._recorder.note("unsafe", unsafe(still_on))

    def _end(self, state: str, reason: str) -> None:
        still_on, left_over = self._lab.switch_off(), self._lab.put_back()
        troubles = ([unsafe(still_on)] if still_on else []) + left_over
        try:
            for trouble in troubles:
                self._recorder.note("unsafe", trouble)
            self._recorder.note(state, reason if still_on else f"{reason}; outputs confirmed off", state)
        except OSError as error:
            state, reason = "failed", reason if state == "failed" else _describe(error)
        self._control.state = state
        self._recorder.announce()
        if troubles:
            raise RunFailed(f"{'. '.join(troubles)}. The run is {state}: {reason}")
        if state == "failed":
            raise RunFailed(reason)


class _Fault(Exception):
    """An instrument failed in a way that is worth another try."""


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except (Dropped, Tripped, InputError, MemoryError):
        raise
    except Exception as error:
        raise _Fault(_describe(error)) from error


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InstrumentFault | InputError) else f"{type(error).__name__}: {error}"
