"""The one sequencer: it takes a plan's blocks in turn, and decides what happens when one cannot be taken."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Protocol

from rydlab.inputs.errors import InputError, RunFailed
from rydlab.store.records import BlockRecord
from rydlab_drivers import CountRequest, InstrumentFault
from rydlab_sequences import Block, Plan

from .control import RunControl, orders_of
from .player import Dropped, Tripped, play
from .program import Program

if TYPE_CHECKING:
    from rydlab.station.connected import Station

_IDLE_POLL_S = 0.02
_INTERLOCK_POLL_S = 0.1


class Recorder(Protocol):
    def add(self, block: BlockRecord, *, ends_pass: bool) -> None: ...

    def note(self, kind: str, message: str, state: str | None = None) -> None:
        """Make this event, the new state if any, and every block so far durable."""


class Sequencer:
    def __init__(
        self, station: "Station", program: Program, plan: Plan, recorder: Recorder, control: RunControl | None = None
    ) -> None:
        self._station, self._program, self._plan, self._recorder = station, program, plan, recorder
        self._control = control or RunControl()
        self._orders = orders_of(self._control)
        self._recovery = station.file.config.recovery
        self._switched_on = False
        self._placed: int | None = None
        self._faults = 0

    def run(self, first_block: int = 0, lab_time_us: int = 0, pace_s: float = 0.0) -> None:
        """However this ends, the outputs are switched off and the end is recorded. Errors become `RunFailed`."""
        self._next, self._lab_time_us = first_block, lab_time_us
        self._block_s, self._due = pace_s / max(1, len(self._plan) - first_block), 0.0
        self._control.state = "starting"
        try:
            while self._next < len(self._plan) and not self._orders.ending:
                self._step()
        except (KeyboardInterrupt, SystemExit):
            self._end("aborted", self._orders.ending[1] if self._orders.ending else "by an interrupt")
            raise
        except Exception as error:
            self._end("failed", _describe(error))
        else:
            ending = self._orders.ending if self._next < len(self._plan) else None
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
            record = self._take(block)
        except Dropped:
            self._switch_off()
        except Tripped as reason:
            self._enter("suspended", str(reason))
        except _Fault as fault:
            self._raise_if_overruled()
            self._faults += 1
            if not getattr(self._station.traps, "moved_by_hand", False):
                self._placed = None
            if self._faults > self._recovery.retries:
                raise InstrumentFault(
                    f"block {block.index} failed {self._faults} times; last: {fault}"
                ) from fault.__cause__
            self._switch_off()
            self._recorder.note("fault", f"{fault}; retry {self._faults} of {self._recovery.retries}")
            self._announce()
        else:
            self._next, self._lab_time_us, self._faults = self._next + 1, record.lab_time_us, 0
            self._recorder.add(record, ends_pass=block.ends_pass)

    def _take(self, block: Block) -> BlockRecord:
        station, program = self._station, self._program
        if self._switched_on and self._placed != block.realisation and getattr(station.traps, "moved_by_hand", False):
            self._switch_off()
        if not self._switched_on:
            self._raise_if_tripped()
            self._enter("running", f"from block {block.index} of {len(self._plan)}")
        self._due = max(self._due, time.monotonic() - self._block_s) + self._block_s
        with self._orders.interruptible(), _faults():
            if self._placed != block.realisation:
                station.traps.place(program.arrangement(block.realisation))
                self._placed = block.realisation
                # Moving them may have taken long, or opened a guarded door.
                if reason := station.tripped():
                    raise Tripped(reason)
            if not self._switched_on:
                station.microwave.switch_on(program.frequency_ghz)
                station.lasers.switch_on(program.light)
                self._switched_on = True
            playback = program.playback(station, block.shots, block.rows)
            request = CountRequest(playback.trains.points, block.shots, block.seed, self._lab_time_us / 1e6)
            counts = play(station, playback, request, self._orders, self._due)
            if station.microwave.is_off():
                raise InstrumentFault("the microwave source is off")
            if differences := station.differences():
                raise InstrumentFault(f"the lab is not as this run set it: {'; '.join(differences)}")
        lab_time_us = min(self._lab_time_us + round(playback.duration_s * 1e6), 2**64 - 1)
        return BlockRecord(block.realisation, block.rows, block.shots, counts.p, counts.s, time.time(), lab_time_us)

    def _raise_if_tripped(self) -> None:
        with self._orders.interruptible(), _faults():
            if reason := self._station.tripped():
                raise Tripped(reason)

    def _raise_if_overruled(self) -> None:
        """Whoever switched the source off may have a reason, so another try must not switch it on again."""
        overruled = False
        with suppress(Exception):
            overruled = self._switched_on and self._station.microwave.is_off()
        if overruled:
            raise InstrumentFault("the microwave source was switched off, and not by this run")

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
            self._announce()

    def _announce(self) -> None:
        getattr(self._recorder, "announce", list)()

    def _switch_off(self) -> None:
        self._switched_on = False
        if problems := self._station.switch_off():
            self._recorder.note("unsafe", _unsafe(problems))

    def _end(self, state: str, reason: str) -> None:
        unsafe = _unsafe(problems) if (problems := self._station.switch_off()) else ""
        try:
            if unsafe:
                self._recorder.note("unsafe", unsafe)
            self._recorder.note(state, reason if unsafe else f"{reason}; outputs confirmed off", state)
        except OSError as error:
            state, reason = "failed", reason if state == "failed" else _describe(error)
        self._control.state = state
        self._announce()
        if unsafe or state == "failed":
            raise RunFailed(f"{unsafe}. The run is {state}: {reason}" if unsafe else reason)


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


def _unsafe(problems: list[str]) -> str:
    return f"OUTPUTS MAY STILL BE ON; switch them off by hand ({'; '.join(problems)})"
