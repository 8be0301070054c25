"""One sitting of a run: the sequencer with its station, run file, subscribers, terminal, signals and guard."""

import math
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from rydlab.analysis.run import Run
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.inputs.progress import Progress
from rydlab.station.connected import Station
from rydlab.store import BlockRecord, RunWriter

from .control import RunControl, orders_of
from .exits import aborted_at_exit
from .guard import guarded
from .lab import StationLab
from .progress import Terminal
from .recording import FileRecorder, Subscriber
from .reference import References
from .schedule import Schedule
from .sequencer import Sequencer
from .signals import handling_signals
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


@dataclass(frozen=True)
class Session:
    path: Path
    on_update: Subscriber | Iterable[Subscriber] = ()
    control: RunControl = field(default_factory=RunControl)
    pace_s: float = 0.0
    progress: bool = True

    def __post_init__(self) -> None:
        if not 0 <= self.pace_s < math.inf:
            raise InputError(f"the pace, {self.pace_s} seconds, must be a finite number of 0 or more")

    def record(self, writer: RunWriter, schedule: Schedule, station: Station, past: Past) -> Run:
        """Take the blocks that the file lacks, and close it."""
        orders, program, keys = orders_of(self.control), schedule.experiment.program, schedule.header.plan_keys
        with ExitStack() as stack:
            stack.enter_context(aborted_at_exit(orders))
            stack.enter_context(closing(writer))
            planned_shots = math.inf if keys.endless else schedule.shots_of(keys.repetitions)
            terminal = stack.enter_context(Terminal(planned_shots, past.shots, quiet=not self.progress))
            subscribers = [self.on_update] if callable(self.on_update) else list(self.on_update)
            recorder = FileRecorder(writer, subscribers, orders, terminal)
            if schedule.experiment.scan.until_snr:
                recorder.subscribers.append(Goal(writer.path, schedule, orders, recorder.log))
            references = None
            if program.reference:
                is_real = station.role_kinds["counter"] != "simulated"
                references = References(program.reference, past.references, keys, by_the_clock=is_real)
            lab = StationLab(station, program, schedule.header.environment_um, orders, recorder.warn)
            recovery = station.file.config.recovery
            sequencer = Sequencer(lab, program, schedule.plan, recorder, self.control, recovery, references)
            lab_time_us = max([past.lab_time_us, *(reference.lab_time_us for reference in past.references)])
            stack.enter_context(handling_signals(orders, terminal.say))
            stack.enter_context(guarded(station, writer.path, recorder.warn))
            stack.enter_context(watched(orders, lambda: lab.is_on, lab.switch_off))
            try:
                recorder.begin(past.notes)
                sequencer.run(past.blocks, lab_time_us, self.pace_s)
            except (RunFailed, OSError) as error:
                raise RunFailed(
                    f"{error}. What was committed is safe in {writer.path}, which can be resumed"
                ) from error
        with Progress("Adding up the counts", show=self.progress):
            return recorder.run()
