"""A run file as a result: once, or again and again while it grows."""

import itertools
import os
from collections import deque
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.wording import duration
from rydlab.station.records import station_kind
from rydlab.store.header import Header
from rydlab.store.reader import RunReader
from rydlab.store.records import Event

from .correction import Correction
from .measurement import Measurement
from .tally import Sums, Tally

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


class Run(Measurement):
    """A run as it stood when it was read. It never changes, and holds no file open."""

    def __init__(
        self, path: Path, header: Header, sums: Sums, moment: _Moment, correction: Correction | None = None
    ) -> None:
        super().__init__(header.experiment, sums, correction)
        self._header, self._moment = header, moment
        self._planned_shots = self.total_shots if header.imported else header.planned_shots
        self.path = path
        self.seed = header.plan_keys.seed
        self.status = moment.status
        self.blocks = moment.blocks
        self.events = moment.events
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
        return Run(self.path, self._header, self._sums, self._moment)

    @property
    def progress(self) -> float:
        """The share of the planned shots that are taken."""
        return self.total_shots / self._planned_shots

    @property
    def time_left_s(self) -> float | None:
        return (self._planned_shots - self.total_shots) / self.shots_per_s if self.shots_per_s else None

    @property
    def title(self) -> str:
        counts = self.station["roles"]["counter"]
        return self.experiment.name if counts == "real" else f"{self.experiment.name} ({counts} counts)"

    def realisation(self, index: int) -> Measurement:
        """One disorder realisation alone, read from the file."""
        if index not in range(self.experiment.realisations):
            raise InputError(f"realisation {index} is not one of the run's, 0 to {self.experiment.realisations - 1}")
        tally = _tally(self.experiment, self._correction)
        for block in itertools.islice(RunReader(self.path).new_blocks(), self.blocks):
            if block.realisation == index:
                tally.add(block)
        return Measurement(self.experiment, tally.sums(), self._correction)

    def _details(self) -> list[str]:
        share = "" if self.progress >= 1 else f" at {self.progress:.1%} of its repetitions"
        if self.station_kind == "imported":
            return [f"Imported: {self.total_shots:.3g} shots"]
        shots = f"{self.total_shots:.3g} shots ({duration(self.lab_time_s)} of lab time)"
        lines = [f"{self.status.capitalize()}{share}: {shots}, seed {self.seed}"]
        if self._correction:
            lines.append(f"Corrected for the detector as calibrated on {self.calibration['detector']['measured'][:10]}")
            if points := self._correction.saturated(self._p_per_shot, self._shots):
                lines.append(f"Dead time saturates the p gate at {points} points; the correction fails there")
        return lines


class RunFollower:
    """Reads only what is new, so an update costs the same at the end of a long run as at its start."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._reader = RunReader(Path(path).expanduser().absolute())
        self._correction = Correction.of(self.header.experiment, self.header.station)
        self._tally = _tally(self.header.experiment, self._correction)
        self._recent: deque[tuple[float, int]] = deque(maxlen=_BLOCKS_FOR_RATE)

    @property
    def header(self) -> Header:
        return self._reader.header

    @property
    def lab_time_us(self) -> int:
        return self._reader.lab_time_us

    def update(self, most_blocks: int | None = None) -> Run:
        """The run with the blocks committed since the last call, or with at most this many of them."""
        reader = self._reader
        for block in itertools.islice(reader.new_blocks(), most_blocks):
            self._tally.add(block)
            self._recent.append((block.ended_unix_s, block.p_counts.size * int(np.max(block.shots))))
        moment = _Moment(
            reader.status,
            reader.blocks,
            tuple(reader.events),
            float(reader.head["updated_unix_s"]),
            reader.lab_time_us / 1e6,
            self._shots_per_s(),
        )
        return Run(reader.path, self.header, self._tally.sums(), moment, self._correction)

    def _shots_per_s(self) -> float | None:
        """Over the latest blocks, but not across a pause."""
        if self._reader.status != "running" or not self._recent:
            return None
        since = next((event.unix_s for event in reversed(self._reader.events) if event.kind == "running"), 0.0)
        if len(self._recent) == _BLOCKS_FOR_RATE:
            since = max(since, self._recent[0][0])
        shots, latest = sum(shots for ended, shots in self._recent if ended > since), self._recent[-1][0]
        return shots / (latest - since) if latest > since else None


def _tally(experiment: Experiment, correction: Correction | None) -> Tally:
    return Tally(experiment, s_scatter=bool(correction and correction.uses_s_gate))


def open_run(path: str | os.PathLike[str]) -> Run:
    """Read a finished, running or killed run. The file is not locked, and is closed again."""
    return RunFollower(path).update()
