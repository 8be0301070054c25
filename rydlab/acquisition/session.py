"""One sitting of a run: the sequencer with its run file, subscribers, progress bar and signals."""

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from rydlab.analysis.run import Run, RunFollower
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.station.connected import Station
from rydlab.store.writer import RunWriter

from .control import RunControl, orders_of
from .exits import aborted_at_exit
from .program import Program
from .progress import Terminal
from .recording import FileRecorder, Subscriber
from .sequencer import Sequencer
from .signals import handling_signals
from .until import Goal


@dataclass(frozen=True)
class Session:
    path: Path
    on_update: Subscriber | Iterable[Subscriber]
    control: RunControl
    pace_s: float
    progress: bool

    def __post_init__(self) -> None:
        if not 0 <= self.pace_s < math.inf:
            raise InputError(f"the pace, {self.pace_s} seconds, must be a finite number of 0 or more")

    def record(self, writer: RunWriter, station: Station, notes: Sequence[tuple[str, str]] = ()) -> Run:
        """Take the blocks that the file lacks, after logging `notes` as (kind, message)."""
        control = self.control
        subscribers = [self.on_update] if callable(self.on_update) else list(self.on_update)
        with ExitStack() as stack:
            stack.enter_context(closing(writer))
            stack.enter_context(aborted_at_exit(orders_of(control)))
            # Absolute, since a callback may change the working directory.
            follower = RunFollower(self.path.absolute())
            before, header = follower.update(), follower.header
            terminal = Terminal(header.planned_shots, before.total_shots, quiet=not self.progress)
            stack.enter_context(terminal)

            def log(kind: str, message: str) -> None:
                recorder.log(kind, message)

            if header.experiment.scan.until_snr:
                subscribers.append(Goal(self.path.absolute(), header, orders_of(control), log))
            recorder = FileRecorder(writer, follower, subscribers, orders_of(control), terminal)
            program = Program.of(header.experiment, header.arrangement)
            with handling_signals(orders_of(control), terminal.say):
                try:
                    recorder.begin(notes)
                    sequencer = Sequencer(station, program, header.plan(), recorder, control)
                    sequencer.run(before.blocks, follower.lab_time_us, self.pace_s)
                except (RunFailed, OSError) as error:
                    raise RunFailed(
                        f"{error}. What was committed is safe in {self.path}, which can be resumed"
                    ) from error
        return follower.update()
