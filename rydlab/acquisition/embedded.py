"""A run that a lab's own loop turns: it asks the `sequencer` for blocks, plays them, and hands in what it saw.

`embedding` opens one. `lab_block` is what the loop gets, `submission` checks what comes back, and `gathering` waits
for the shots that were spoilt.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from rydlab.analysis.run import Run, open_run
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.store import BlockRecord, Keeping
from rydlab.store.keeping import widened
from rydlab_drivers import AwgLimits, CounterLimits, Playback
from rydlab_drivers.detection import Readout
from rydlab_sequences import ShotTiming

from .capacity import Capacity
from .control import RunControl
from .detector import keeping_for
from .gathering import Gathering, Portion, Shelf
from .lab_block import LabBlock
from .recording import FileRecorder
from .schedule import ANY_SHOTS, Schedule
from .sequencer import IDLE_POLL_S, Sequencer
from .session import Past
from .submission import Asked, checked
from .task import Task

_REFERENCE = "reference-"
# A loop that passes over a block this often in a row has forgotten `submit`, and would never end.
_MOST_PASSED_OVER = 100


@dataclass(frozen=True)
class OwnLab:
    """What a lab has said of itself."""

    timing: ShotTiming
    longest_block_s: float
    max_points: int
    readout: Readout
    is_form_stated: bool
    """Whether `readout.reports` holds. Otherwise the first data decide."""

    @property
    def capacity(self) -> Capacity:
        limits = AwgLimits(self.max_points, ANY_SHOTS), CounterLimits(self.max_points, ANY_SHOTS)
        return Capacity(*limits, self.longest_block_s)


@dataclass(frozen=True, eq=False)
class _InFlight:
    block: LabBlock
    task: Task
    gathering: Gathering
    portion: Portion
    since_unix_s: float


class EmbeddedRun:
    """What `rydlab.embed` returns. Iterate over it within `with`. Its methods may be called from any thread."""

    def __init__(
        self,
        path: Path,
        schedule: Schedule,
        lab: OwnLab,
        control: RunControl,
        past: Past,
        sitting: tuple[Sequencer, FileRecorder, ExitStack] | None = None,
    ) -> None:
        self.path, self.control, self.experiment = path, control, schedule.experiment
        self.sites = lab.readout.sites
        """How many a camera must report: the aggregate's atoms times `scan.replicas`."""
        self.is_over = sitting is None
        """Whether it has ended, and let go of its file. A file that was finished before has no sitting."""
        if sitting:
            self._sequencer, self._recorder, self._resources = sitting
        self._header, self._lab = schedule.header, lab
        self._keeping = Keeping(lab.readout, self._header.details["keep"]) if "keep" in self._header.details else None
        # Of the run's own blocks, and of its references.
        self._taken = [past.blocks, len(past.references)]
        self._shelves = [Shelf(path, suffix, self._header.created) for suffix in (".held", ".reference.held")]
        self._lock = threading.RLock()
        self._flight: _InFlight | None = None
        self._passed_over = 0

    @property
    def state(self) -> str:
        """One of the states in docs/running.md."""
        return self.control.state

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close(error)

    def __iter__(self) -> Iterator[LabBlock]:
        """The blocks that the file lacks. It waits during a pause, and offers a block again until it is submitted."""
        while not self.is_over:
            if (block := self.next_block()) is None:
                time.sleep(0 if self.is_over else IDLE_POLL_S)
                continue
            yield block
            self._pass_over(block)

    def next_block(self) -> LabBlock | None:
        """The block to be played, which stays the same until it is submitted. None if the run is paused or over."""
        with self._lock:
            if self.is_over:
                return None
            sequencer = self._sequencer
            with self._ending_on_error():
                if sequencer.orders.drop_block:
                    self._flight = None
                if self._flight or not (sequencer.is_over or sequencer.orders.pause):
                    sequencer.go_on()
                if not self._flight and sequencer.is_over:
                    self.close()
                elif not self._flight and sequencer.orders.pause:
                    sequencer.enter("paused", "on request")
                elif not self._flight:
                    self._flight = self._offer(sequencer.next_task())
            return self._flight.block if self._flight else None

    def is_submitted(self, block_id: str) -> bool:
        """Whether the block with this `id` has been taken, in this sitting or an earlier one."""
        name, _, part = block_id.partition(".")
        number, is_reference = name.removeprefix(_REFERENCE), name.startswith(_REFERENCE)
        if not all(text.isdecimal() and len(text) < 20 for text in (number, part or "0")):
            return False
        with self._lock:
            held = self._shelves[is_reference].held
            is_held = held is not None and held.name == name and int(part or 0) < held.submissions
            return is_held or int(number) < self._taken[is_reference]

    def suspend(self, reason: str) -> None:
        """Tell those who watch that the lab cannot play just now. The next block or submission lifts it."""
        with self._lock, self._ending_on_error():
            self._passed_over = 0
            if not self.is_over and self.state != "paused":
                self._sequencer.enter("suspended", str(reason))

    def result(self) -> Run:
        """The run as far as it is committed, for spectra and figures. It works during the run and after it."""
        with self._lock:
            return open_run(self.path) if self.is_over else self._recorder.run()

    def close(self, error: BaseException | None = None) -> None:
        """End the run, as `stopped` if blocks are left. An exception makes it `failed` or `aborted`."""
        with self._lock:
            if self.is_over:
                return
            self.is_over, self._flight = True, None
            with self._resources:
                try:
                    self._sequencer.end(*self._sequencer.ending(error))
                except RunFailed as failure:
                    if error is None:
                        raise self._recorder.failure(failure) from failure
                finally:
                    self.path = self._recorder.path

    def _offer(self, task: Task) -> _InFlight:
        name, gathering = f"{_REFERENCE * task.is_reference}{task.block.index}", self._shelves[task.is_reference].held
        if gathering is None or gathering.name != name:
            gathering = Gathering(name, np.full(task.pulses.points, task.block.shots, dtype=np.int64))
        shot_us = self._lab.timing.lab_times_us(task.pulses.durations_us).max()
        portion = gathering.portion(int(self._lab.longest_block_s * 1e6 / shot_us + 1e-6), self._lab.max_points)
        block_id = f"{name}.{gathering.submissions}" if gathering.submissions else name
        block = LabBlock(block_id, task, portion, self._sequencer.orders, self._submit)
        return _InFlight(block, task, gathering, portion, time.time())

    def _pass_over(self, block: LabBlock) -> None:
        """The loop has gone on. If it has not submitted this block, a pause or an end need not wait for it."""
        with self._lock:
            if not (self._flight and self._flight.block is block):
                return
            self._flight, self._passed_over = None, self._passed_over + block.is_wanted
            if self._passed_over >= _MOST_PASSED_OVER:
                self._passed_over = 0
                raise InputError(
                    f"the loop has passed over block {block.id} {_MOST_PASSED_OVER} times. Call block.submit(...) "
                    "before the next turn, or run.suspend(reason) while the lab cannot play"
                )

    def _submit(self, block: LabBlock, data: dict[str, Any], *others: Any) -> bool:
        with self._lock:
            if not (flight := self._flight) or flight.block.id != block.id:
                if self.is_submitted(block.id):
                    raise InputError(f"block {block.id} has been submitted already, and counts once")
                if not block.is_wanted:
                    return False
                raise InputError(f"block {block.id} is not asked for any more: the run is {self.state}")
            if not block.is_wanted:
                self._flight = None
                return False
            submission = checked(self._asked(flight), data, *others)
            keeping = self._keeping or keeping_for(self.experiment, submission.readout, self._lab.timing)
            gathering = flight.gathering.plus(flight.portion, submission)
            record = self._record(flight.task, gathering, keeping) if gathering.is_whole else None
            # Up to here nothing has changed.
            with self._ending_on_error():
                self._flight, self._passed_over = None, 0
                self._sequencer.go_on()
                if not self._keeping and len(gathering.owners):
                    self._recorder.add_details(keeping.details())
                    self._keeping = keeping
                if record:
                    self._sequencer.accept(flight.task, record)
                    self._taken[block.is_reference] += 1
                    self._shelves[block.is_reference].clear()
                else:
                    self._shelves[block.is_reference].put(gathering)
            if self._sequencer.is_over:
                self.close()
            return True

    def _asked(self, flight: _InFlight) -> Asked:
        points = self._header.reference if flight.task.is_reference else self._header.points
        assert points
        most_ions = min(np.iinfo(points.count_type).max // flight.task.block.shots, 2**31)
        readout = self._keeping.readout if self._keeping else self._lab.readout
        is_fixed = bool(self._keeping) or self._lab.is_form_stated
        return Asked(
            len(flight.portion.points), flight.portion.shots, readout, is_fixed, most_ions, flight.since_unix_s
        )

    def _record(self, task: Task, gathering: Gathering, keeping: Keeping) -> BlockRecord:
        kept = replace(keeping, keep="sums") if task.is_reference else keeping
        sums, extras = kept.stored(gathering.whole(keeping.readout), ended_unix_s=time.time())
        duration_s = Playback(task.pulses, task.block.shots, self._lab.timing).duration_s
        return task.record(sums.p, sums.s, duration_s, gathering.readings, widened(extras, self._header.points.extras))

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        """After a failed write or an interrupt, only the file knows where the run stands."""
        try:
            yield
        except BaseException as error:
            with suppress(OSError):
                self.close(error)
            if isinstance(error, OSError):
                raise self._recorder.failure(error) from error
            raise
