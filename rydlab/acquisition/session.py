"""One sitting of a run: the sequencer with its run file, subscribers and terminal; on a station, signals and guard."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from rydlab.analysis.run import Run
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.inputs.progress import Progress
from rydlab.station.alerts import Alerts
from rydlab.station.connected import Station
from rydlab.store import BlockRecord, Keeping, RunReader, RunWriter

from .alerting import Alerter
from .capacity import Capacity
from .control import RunControl, orders_of
from .exits import end_thread_if_exiting
from .guard import guarded
from .lab import StationLab
from .progress import Terminal
from .recording import FileRecorder, Subscriber
from .reference import References
from .schedule import Schedule
from .sequencer import Sequencer
from .signals import handling_signals
from .supervisor import Supervisor
from .until import Goal
from .watchdog import watched


@dataclass(frozen=True)
class Past:
    """What earlier sittings have left in the file."""

    blocks: int = 0
    shots: int = 0
    lab_time_us: int = 0
    references: list[BlockRecord] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)
    """What has happened since, to be logged as (kind, message)."""

    @classmethod
    def of(cls, reader: RunReader, schedule: Schedule, *, progress: bool) -> "Past":
        """Reads the whole file. Raises `RunFileError` unless its blocks are the plan's."""
        with Progress(f"Checking {reader.path.name}", show=progress):
            shots = schedule.verified_shots(reader)
        killed = [("killed", "the last writer ended without a word")] if reader.status == "killed" else []
        return cls(reader.blocks, shots, reader.lab_time_us, list(reader.new_reference_blocks()), killed)


@dataclass(frozen=True)
class Session:
    path: Path
    on_update: Subscriber | Iterable[Subscriber] = ()
    control: RunControl = field(default_factory=RunControl)
    pace_s: float = 0.0
    progress: bool = True
    is_one_of_many: bool = False
    """As a calibration's scans are, whose ends and dark points are worth no alert."""

    def __post_init__(self) -> None:
        if not 0 <= self.pace_s < math.inf:
            raise InputError(f"the pace, {self.pace_s} seconds, must be a finite number of 0 or more")

    @contextmanager
    def opened(
        self,
        writer: RunWriter,
        schedule: Schedule,
        past: Past,
        capacity: Capacity,
        alerts: Alerts | None,
        *,
        is_real: bool,
    ) -> Iterator[tuple[Sequencer, FileRecorder]]:
        """What any run has, whoever plays it."""
        orders, program, keys = orders_of(self.control), schedule.experiment.program, schedule.header.plan_keys
        planned_shots = math.inf if keys.endless else schedule.shots_of(keys.repetitions)
        with closing(writer), Terminal(planned_shots, past.shots, quiet=not self.progress) as terminal:
            subscribers = [self.on_update] if callable(self.on_update) else list(self.on_update)
            recorder = FileRecorder(writer, subscribers, orders, terminal)
            if schedule.experiment.scan.until_snr:
                recorder.subscribers.append(Goal(writer.path, schedule, orders, recorder.log))
            references = None
            if reference := program.reference:
                most_shots = capacity.most_shots_of(reference.program.sets)
                references = References(reference, past.references, keys.seed, most_shots, by_the_clock=is_real)
            lab_time_us = max([past.lab_time_us, *(earlier.lab_time_us for earlier in past.references)])
            conditions = lru_cache(maxsize=2)(schedule.conditions)
            sequencer = Sequencer(
                program, schedule.plan, conditions, recorder, self.control, references, past.blocks, lab_time_us
            )
            points = schedule.header.points
            with Alerter(alerts, points, recorder, self.control, terminal.warn) if alerts else nullcontext():
                yield sequencer, recorder

    def record(self, writer: RunWriter, schedule: Schedule, station: Station, past: Past) -> Run:
        """Take the blocks that the file lacks on this station, and close it."""
        orders, is_real = orders_of(self.control), station.role_kinds["counter"] != "simulated"
        if (alerts := station.file.config.alerts) and self.is_one_of_many:
            alerts = alerts.without("finished", "collapse")
        with ExitStack() as stack:
            opened = self.opened(writer, schedule, past, Capacity.of(station), alerts, is_real=is_real)
            sequencer, recorder = stack.enter_context(opened)
            keeping = Keeping.of(schedule.header)
            lab = StationLab(station, schedule.experiment.atoms, keeping, orders, recorder.warn)
            stack.enter_context(handling_signals(orders, recorder.say))
            stack.enter_context(guarded(station, writer.path, recorder.warn, alerts))
            stack.enter_context(watched(orders, lambda: lab.is_on, lab.switch_off))
            try:
                recorder.begin(past.notes)
                Supervisor(sequencer, lab, station.file.config.recovery, self.pace_s).run()
            except (RunFailed, OSError) as error:
                raise recorder.failure(error) from error
        end_thread_if_exiting()
        with Progress("Adding up the counts", show=self.progress):
            return recorder.run()
