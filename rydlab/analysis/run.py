"""A run file as a `Measurement`: once, or again and again while it grows."""

import itertools
import os
from collections import deque
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.notes import Note, sample_of, tags_of
from rydlab.inputs.progress import Progress
from rydlab.inputs.wording import duration
from rydlab.station.records import station_kind
from rydlab.store import BlockRecord, Event, Header, RunReader

from .measurement import Measurement
from .observables import MEAN
from .readings import ReadingLog, Readings
from .references import reference_table
from .shots.ledger import Trialled
from .subject import Subject
from .tally import Snapshot

_BLOCKS_FOR_RATE = 200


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
    notes: tuple[Note, ...]


class Run(Measurement):
    """A run as it stood when it was read. It never changes, and holds no file open.

    Each observable of kept shots or histograms is read from the file when it is first wanted.
    """

    def __init__(self, path: Path, subject: Subject, tallied: Snapshot, moment: _Moment) -> None:
        trialled = Trialled(subject.ledger, moment.blocks) if subject.ledger else None
        super().__init__(subject.experiment, subject.layout, tallied, subject.correction, trialled)
        header, self._subject, self._moment = subject.header, subject, moment
        self.path = path
        self.seed = header.plan_keys.seed
        self.status = moment.status
        self.blocks = moment.blocks
        self.events = moment.events
        self.notes, self.sample, self.tags = moment.notes, sample_of(moment.notes), tags_of(moment.notes)
        self.endless = bool(subject.experiment and subject.experiment.program.until_stopped and subject.planned_shots)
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
        ledger = self._trialled.uncorrected().ledger if self._trialled else None
        return Run(self.path, replace(self._subject, correction=None, ledger=ledger), self._tallied, self._moment)

    def with_detection(self, **choices: Any) -> "Run":
        """The same shots, read with other `choices`. The file is not changed, and earlier choices stay in force.

        Args:
            p_gate_ns, s_gate_ns: Each gate's start and end. With histograms, only the mean can follow other gates.
            baseline_ns, ion_threshold_v, ion_area_v_ns: How traces are read, as in the station file.
            bin_ns, record_ns: The bins of the arrival histogram, and their span.
            thresholds: A site brighter than this holds an atom: one for all, one for each, or None to find them.
            lost: The state, "p" or "s", of a loaded atom that a camera no longer sees.
            loaded: Which replicas count: "full", "any", or 1 (loaded), 0 (empty) or x (either) for each atom.
            select: Whether each of `single_shots()` counts; for a camera, perhaps each replica in each.
            errors: The flaws to correct, by their names in a station file; {} for none.

        Raises:
            InputError: The detector has no such setting, or the run did not keep what it takes to change it.
        """
        earlier = self._trialled.detection.choices if self._trialled else {}
        return RunFollower(self.path, **{**earlier, **choices}).update(self.blocks)._checked()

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
        """The standard error of `reading(name)`, from the scatter of the blocks; NaN where there is only one."""
        self.reading(name)
        return self._moment.readings.against_sweep(name)[1]

    @cached_property
    def reference(self) -> xr.Dataset | None:
        """The results of the interleaved reference sequence against `time`; None if the experiment has none.

        It has `shots`, `p_counts`, `s_counts`, an uncorrected `mean_p`, and the `offset_mhz` that tracking had added to
        the source. The built-in Ramsey sequence adds `drift_mhz`: how far the resonance has risen since the first.
        """
        return reference_table(
            self.experiment,
            self._moment.references,
            is_camera=bool(self._trialled and self._trialled.detection.readout.is_camera),
        )

    @property
    def title(self) -> str:
        counts = self.station["roles"]["counter"]
        return self.layout.name if counts == "real" else f"{self.layout.name} ({counts} counts)"

    @property
    def origin(self) -> str:
        return f"{self.path.name}, {self.created:%Y-%m-%d %H:%M %Z}"

    def realisation(self, index: int) -> Measurement:
        """The disorder realisation with this `index`, from 0, alone. It is read from the file."""
        if index not in range(self.layout.realisations):
            raise InputError(f"realisation {index} is not one of the run's, 0 to {self.layout.realisations - 1}")
        tally, regating = self._subject.tally(), self._subject.regating
        for block in itertools.islice(RunReader(self.path).new_blocks(extras=bool(regating)), self.blocks):
            if block.realisation == index:
                tally.add(regating.with_new_sums(block) if regating else block)
        trialled = self._trialled and self._trialled.changed(realisation=index)
        return Measurement(self.experiment, self.layout, tally.snapshot(), self._correction, trialled)

    def _checked(self) -> "Run":
        """Choices that do not fit the shots are refused here, and not at some later use."""
        if self._trialled and self._trialled.detection.choices:
            mask = self._trialled.detection.selection.mask
            if mask is not None and len(mask) != self.total_shots:
                raise InputError(f"select has {len(mask):,} entries, but the run has {self.total_shots:,} shots")
            self._sampled(MEAN)
        return self

    def _reading(self, name: str) -> xr.DataArray:
        return self._moment.readings.against_sweep(name)[0]

    def _facts(self) -> dict[str, str]:
        noted = {"Sample": self.sample, "Tags": ", ".join(self.tags), "Notes": "\n".join(n.text for n in self.notes)}
        return {"Run": self.origin} | super()._facts() | noted

    def _details(self) -> list[str]:
        if self.station_kind == "imported":
            return [f"Imported: {self.total_shots:.3g} shots", *self._detector_lines()]
        share = "" if self.progress >= 1 else f" at {self.progress:.1%} of its repetitions"
        if self.endless:
            share = f" after {self.total_shots / self._subject.planned_shots:,.1f} rounds of its repetitions"
        shots = f"{self.total_shots:.3g} shots ({duration(self.lab_time_s)} of lab time)"
        lines = [f"{self.status.capitalize()}{share}: {shots}, seed {self.seed}"]
        if parts := self._subject.header.details.get("merged"):
            lines = [f"Merged from {len(parts)} runs: {shots}"]
        lines += self._detector_lines()
        if self.is_corrected and (not self._trialled or self._trialled.detection.flaws_source == "calibrated"):
            lines.append(f"Corrected for the detector as calibrated on {self.calibration['detector']['measured'][:10]}")
        if self._correction and (points := sum(stretch.saturated() for stretch in self._stretches())):
            lines.append(f"Dead time saturates the p gate at {points} points; the correction fails there")
        if self._moment.references and self.reference is not None and "drift_mhz" in self.reference:
            drift_mhz = self.reference["drift_mhz"].values
            lines.append(f"The resonance moved by {drift_mhz[-1]:+z.3f} MHz over {len(drift_mhz):,} references")
        return lines


class RunFollower:
    """Reads only what is new, so an update costs the same at the end of a long run as at its start."""

    def __init__(self, path: str | os.PathLike[str], **detection: Any) -> None:
        """`detection` is as for `Run.with_detection`."""
        self._reader, self._choices = RunReader(Path(path).expanduser().absolute()), detection
        self._subject = Subject.of(self._reader.path, self.header, detection)
        self._tally = self._subject.tally()
        self._readings = ReadingLog()
        self._references: tuple[BlockRecord, ...] = ()
        self._recent: deque[tuple[float, int]] = deque(maxlen=_BLOCKS_FOR_RATE)

    @property
    def header(self) -> Header:
        return self._reader.header

    @property
    def experiment(self) -> Experiment | None:
        return self._subject.experiment

    @property
    def lab_time_us(self) -> int:
        return self._reader.lab_time_us

    def update(self, most_blocks: int | None = None, progress: Progress | None = None) -> Run:
        """The run with the blocks committed since the last call, or with at most this many of them."""
        reader, regating = self._reader, self._subject.regating
        for block in itertools.islice(reader.new_blocks(extras=bool(regating)), most_blocks):
            self._tally.add(regating.with_new_sums(block) if regating else block)
            self._readings.add(reader.blocks - 1, block)
            self._recent.append((block.ended_unix_s, block.p_counts.size * int(np.max(block.shots))))
            if progress:
                progress.total, progress.done = reader.committed_blocks, reader.blocks
        # Reading the references may bring a later status, which must not stand beside these blocks.
        status, events = reader.status, tuple(reader.events)
        self._references += tuple(reader.new_reference_blocks())
        if self.header is not self._subject.header:
            self._subject = Subject.of(reader.path, self.header, self._choices)
        moment = _Moment(
            status,
            reader.blocks,
            events,
            reader.updated_unix_s,
            reader.lab_time_us / 1e6,
            self._shots_per_s(),
            self._readings.now(self._subject.layout, self.header.readings),
            self._references,
            tuple(reader.notes),
        )
        return Run(reader.path, self._subject, self._tally.snapshot(), moment)

    def _shots_per_s(self) -> float | None:
        """Over the latest blocks, but not across a pause."""
        if self._reader.status != "running" or not self._recent:
            return None
        since = next((event.unix_s for event in reversed(self._reader.events) if event.kind == "running"), 0.0)
        if len(self._recent) == _BLOCKS_FOR_RATE:
            since = max(since, self._recent[0][0])
        shots, latest = sum(shots for ended, shots in self._recent if ended > since), self._recent[-1][0]
        return shots / (latest - since) if latest > since else None


def open_run(path: str | os.PathLike[str], **detection: Any) -> Run:
    """Read the finished, running or killed run at `path`. The file is not locked, and is closed again.

    `detection` changes gates, thresholds or the selection, as `Run.with_detection` does.
    A file that takes over two seconds shows its progress. Raises InputError if it is missing, damaged or no run file.
    """
    with Progress(f"Reading {Path(path).name}") as progress:
        return RunFollower(path, **detection).update(progress=progress)._checked()
