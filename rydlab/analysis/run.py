"""A run file as a `Measurement`: once, or again and again while it grows."""

import itertools
import os
import tomllib
from collections import deque
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress
from rydlab.inputs.wording import duration
from rydlab.station.records import station_kind
from rydlab.store import BlockRecord, Event, Header, RunReader

from .correction import Correction
from .layout import Layout
from .measurement import Measurement
from .readings import ReadingLog, Readings
from .references import reference_table
from .tally import Snapshot, Tally, total

_BLOCKS_FOR_RATE = 200


@dataclass(frozen=True, eq=False)
class _Subject:
    """What a run's header says, in the terms of analysis."""

    header: Header
    experiment: Experiment
    layout: Layout
    planned_shots: int
    """Of one round, if the run has no end. Zero for imported counts."""

    @classmethod
    def of(cls, header: Header) -> "_Subject":
        experiment = Experiment.model_validate(tomllib.loads(header.experiment))
        program = experiment.program
        stages = map(program.repetitions_by_row, header.plan_keys.repetitions)
        planned_shots = sum(map(total, stages)) * program.sets * program.realisations
        return cls(header, experiment, Layout.of(experiment), planned_shots)


@dataclass(frozen=True)
class _Moment:
    """How a run stood when it was read."""

    status: str
    blocks: int
    events: tuple[Event, ...]
    updated_unix_s: float
    lab_time_s: float
    shots_per_s: float | None
    readings: Readings
    references: tuple[BlockRecord, ...]


class Run(Measurement):
    """A run as it stood when it was read. It never changes, and holds no file open."""

    def __init__(
        self, path: Path, subject: _Subject, tallied: Snapshot, moment: _Moment, correction: Correction | None = None
    ) -> None:
        super().__init__(subject.experiment, subject.layout, tallied, correction)
        header, self._subject, self._moment = subject.header, subject, moment
        self.path = path
        self.seed = header.plan_keys.seed
        self.status = moment.status
        self.blocks = moment.blocks
        self.events = moment.events
        self.endless = subject.experiment.program.until_stopped and not header.imported
        """Whether it repeats until it is stopped."""
        self.created = datetime.fromisoformat(header.created)
        self.updated = datetime.fromtimestamp(moment.updated_unix_s, self.created.tzinfo)
        self.lab_time_s = moment.lab_time_s
        """What the shots so far take to play, whatever a dry run took."""
        self.shots_per_s = moment.shots_per_s
        """Lately; None unless the run is running."""
        self.software = header.software
        self.station: dict[str, Any] = header.station
        """The station file's `path` and `config`, the kind of instrument in its `roles`, and their `snapshot`."""
        self.calibration: dict[str, Any] = header.station.get("calibration", {})
        """The results in force when the run began, by routine."""
        self.station_kind = station_kind(header.station)
        self.environment_um: NDArray[np.float64] = header.environment_um
        """(realisations, environment atoms, 3): where the traps were."""

    @cached_property
    def uncorrected(self) -> "Run":
        """The same counts, as if the detector were ideal."""
        return Run(self.path, self._subject, self._tallied, self._moment)

    @property
    def progress(self) -> float:
        """The share of the planned shots that are taken. Without an end, that of the present round of repetitions."""
        planned = self._subject.planned_shots
        if self.endless and self.total_shots:
            return ((self.total_shots - 1) % planned + 1) / planned
        return self.total_shots / planned if planned else 1.0

    @property
    def time_left_s(self) -> float | None:
        """None unless the run is running, and has an end."""
        if self.endless or not self.shots_per_s:
            return None
        return (self._subject.planned_shots - self.total_shots) / self.shots_per_s

    @cached_property
    def readings(self) -> xr.Dataset:
        """The station's readings and interlocks over `block`, with each block's `time` (UTC) and slow axes' values."""
        return self._moment.readings.table()

    @property
    def reading_names(self) -> tuple[str, ...]:
        return tuple(self._moment.readings.units)

    def reading_error(self, name: str) -> xr.DataArray:
        """The standard error of `reading`, from the scatter of the blocks; NaN where there is only one."""
        self.reading(name)
        return self._moment.readings.against_sweep(name)[1]

    @cached_property
    def reference(self) -> xr.Dataset | None:
        """The results of the interleaved reference sequence against `time`; None if the experiment has none.

        It has `shots`, `p_counts`, `s_counts`, an uncorrected `mean_p`, and the `offset_mhz` that tracking had added to
        the source. The built-in Ramsey sequence adds `drift_mhz`: how far the resonance has risen since the first.
        """
        return reference_table(self.experiment, self._moment.references)

    @property
    def title(self) -> str:
        counts = self.station["roles"]["counter"]
        return self.layout.name if counts == "real" else f"{self.layout.name} ({counts} counts)"

    def realisation(self, index: int) -> Measurement:
        """One disorder realisation alone, read from the file."""
        if index not in range(self.layout.realisations):
            raise InputError(f"realisation {index} is not one of the run's, 0 to {self.layout.realisations - 1}")
        tally = _tally(self.layout, self._correction)
        for block in itertools.islice(RunReader(self.path).new_blocks(), self.blocks):
            if block.realisation == index:
                tally.add(block)
        return Measurement(self.experiment, self.layout, tally.snapshot(), self._correction)

    def _reading(self, name: str) -> xr.DataArray:
        return self._moment.readings.against_sweep(name)[0]

    def _details(self) -> list[str]:
        if self.station_kind == "imported":
            return [f"Imported: {self.total_shots:.3g} shots"]
        share = "" if self.progress >= 1 else f" at {self.progress:.1%} of its repetitions"
        if self.endless:
            share = f" after {self.total_shots / self._subject.planned_shots:,.1f} rounds of its repetitions"
        shots = f"{self.total_shots:.3g} shots ({duration(self.lab_time_s)} of lab time)"
        lines = [f"{self.status.capitalize()}{share}: {shots}, seed {self.seed}"]
        if self._correction:
            lines.append(f"Corrected for the detector as calibrated on {self.calibration['detector']['measured'][:10]}")
            if points := sum(stretch.saturated() for stretch in self._stretches()):
                lines.append(f"Dead time saturates the p gate at {points} points; the correction fails there")
        if self._moment.references and self.reference is not None and "drift_mhz" in self.reference:
            drift_mhz = self.reference["drift_mhz"].values
            lines.append(f"The resonance moved by {drift_mhz[-1]:+z.3f} MHz over {len(drift_mhz):,} references")
        return lines


class RunFollower:
    """Reads only what is new, so an update costs the same at the end of a long run as at its start."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._reader = RunReader(Path(path).expanduser().absolute())
        self._subject = _Subject.of(self.header)
        self._correction = Correction.of(self.experiment, self.header.station)
        self._tally = _tally(self._subject.layout, self._correction)
        self._readings = ReadingLog()
        self._references: tuple[BlockRecord, ...] = ()
        self._recent: deque[tuple[float, int]] = deque(maxlen=_BLOCKS_FOR_RATE)

    @property
    def header(self) -> Header:
        return self._reader.header

    @property
    def experiment(self) -> Experiment:
        return self._subject.experiment

    @property
    def lab_time_us(self) -> int:
        return self._reader.lab_time_us

    def update(self, most_blocks: int | None = None, progress: Progress | None = None) -> Run:
        """The run with the blocks committed since the last call, or with at most this many of them."""
        reader = self._reader
        for block in itertools.islice(reader.new_blocks(), most_blocks):
            self._tally.add(block)
            self._readings.add(reader.blocks - 1, block)
            self._recent.append((block.ended_unix_s, block.p_counts.size * int(np.max(block.shots))))
            if progress:
                progress.total, progress.done = reader.committed_blocks, reader.blocks
        # Reading the references may bring a later status, which must not stand beside these blocks.
        status, events = reader.status, tuple(reader.events)
        self._references += tuple(reader.new_reference_blocks())
        if self.header is not self._subject.header:
            self._subject = _Subject.of(self.header)
        moment = _Moment(
            status,
            reader.blocks,
            events,
            reader.updated_unix_s,
            reader.lab_time_us / 1e6,
            self._shots_per_s(),
            self._readings.now(self._subject.layout, self.header.readings),
            self._references,
        )
        return Run(reader.path, self._subject, self._tally.snapshot(), moment, self._correction)

    def _shots_per_s(self) -> float | None:
        """Over the latest blocks, but not across a pause."""
        if self._reader.status != "running" or not self._recent:
            return None
        since = next((event.unix_s for event in reversed(self._reader.events) if event.kind == "running"), 0.0)
        if len(self._recent) == _BLOCKS_FOR_RATE:
            since = max(since, self._recent[0][0])
        shots, latest = sum(shots for ended, shots in self._recent if ended > since), self._recent[-1][0]
        return shots / (latest - since) if latest > since else None


def _tally(layout: Layout, correction: Correction | None) -> Tally:
    return Tally(layout, s_scatter=bool(correction and correction.uses_s_gate))


def open_run(path: str | os.PathLike[str]) -> Run:
    """Read a finished, running or killed run. The file is not locked, and is closed again.

    A file that takes over two seconds shows its progress. Raises InputError if it is missing, damaged or no run file.
    """
    with Progress(f"Reading {Path(path).name}") as progress:
        return RunFollower(path).update(progress=progress)
