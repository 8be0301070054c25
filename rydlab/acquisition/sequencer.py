"""The one sequencer: it says which block is next, keeps what comes back, and records the run's state.

It plays nothing and never waits. `supervisor` turns it for a station, and `embedded` lets a lab's own loop turn it.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from rydlab.experiment import Conditions, Program
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.store import BlockRecord
from rydlab_drivers import InstrumentFault
from rydlab_sequences import Plan

from .control import RunControl, orders_of
from .reference import References
from .task import Task, unsafe

IDLE_POLL_S = 0.02


class Recorder(Protocol):
    def add(self, block: BlockRecord, *, ends_pass: bool = False, is_reference: bool = False) -> None: ...

    def note(self, kind: str, message: str, state: str | None = None) -> None:
        """Make this event, the new state if any, and every block so far durable."""

    def announce(self) -> None:
        """Show those who look on what is durable."""


class Sequencer:
    """`conditions` takes a program, a setting and a realisation. The last two arguments say where the run stands."""

    def __init__(
        self,
        program: Program,
        plan: Plan,
        conditions: Callable[[Program, int, int], Conditions],
        recorder: Recorder,
        control: RunControl,
        references: References | None = None,
        first_block: int = 0,
        lab_time_us: int = 0,
    ) -> None:
        self.plan, self.recorder, self.orders = plan, recorder, orders_of(control)
        self.blocks = first_block
        """How many of the plan's are taken."""
        self._program, self._conditions, self._control = program, conditions, control
        self._references, self._lab_time_us = references, lab_time_us

    @property
    def state(self) -> str:
        return self._control.state

    @property
    def is_over(self) -> bool:
        return bool(self.orders.ending) or not self.plan.has(self.blocks)

    def next_task(self) -> Task:
        """The plan's next block, or the reference if that is due first. Asking changes nothing."""
        references = self._references
        if references and references.is_due(self._lab_time_us):
            program, block = references.program, references.block()
        else:
            program, block = self._program, self.plan[self.blocks]
        conditions = self._conditions(program, block.setting, block.realisation)
        offset_mhz = references.offset_mhz if references else 0.0
        return Task(program, block, conditions, self._lab_time_us, offset_mhz, program is not self._program)

    def accept(self, task: Task, record: BlockRecord) -> None:
        self.recorder.add(record, ends_pass=task.block.ends_pass, is_reference=task.is_reference)
        self._lab_time_us = record.lab_time_us
        if not task.is_reference:
            self.blocks += 1
        elif self._references and (doubt := self._references.add(record)):
            self.recorder.note("warning", doubt)

    def go_on(self) -> None:
        """Enter the state `running`."""
        self.enter("running", f"from block {self.blocks}" + ("" if self.plan.endless else f" of {len(self.plan)}"))

    def enter(self, state: str, reason: str) -> None:
        if state != self.state:
            self.recorder.note(state, reason, state)
            self._control.state = state
            self.recorder.announce()

    def ending(self, error: BaseException | None = None) -> tuple[str, str]:
        """The state to end in now, and why."""
        if isinstance(error, Exception):
            return "failed", describe(error)
        if error:
            return "aborted", self.orders.ending[1] if self.orders.ending else "by an interrupt"
        if not self.plan.has(self.blocks):
            return "finished", "every block is taken"
        return self.orders.ending or ("stopped", "the lab's program left its loop")

    def end(self, state: str, reason: str, still_on: Sequence[str] | None = None, left: Sequence[str] = ()) -> None:
        """Record the end. Raises `RunFailed` if it is a failure, or if the lab is not as it should be left.

        `still_on` are the outputs that could not be confirmed off, or None if the outputs are not ours to switch.
        `left` says which swept settings could not be undone.
        """
        troubles = [*([unsafe(list(still_on))] if still_on else []), *left]
        is_off = still_on is not None and not still_on
        try:
            for trouble in troubles:
                self.recorder.note("unsafe", trouble)
            self.recorder.note(state, f"{reason}; outputs confirmed off" if is_off else reason, state)
        except OSError as error:
            state, reason = "failed", reason if state == "failed" else describe(error)
        self._control.state = state
        self.recorder.announce()
        if troubles:
            raise RunFailed(f"{'. '.join(troubles)}. The run is {state}: {reason}")
        if state == "failed":
            raise RunFailed(reason)


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, InstrumentFault | InputError) else f"{type(error).__name__}: {error}"
