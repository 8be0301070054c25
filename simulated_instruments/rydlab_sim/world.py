"""The one world of atoms that simulated instruments share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import Arrangement, CountRequest, EitLight, Playback
from rydlab_drivers.sample import Sample
from rydlab_sequences import PulseTrains

from .core import Distribution, Scene, Solver
from .flaws import Drift, Modulator


@dataclass(frozen=True)
class Carrier:
    """What the microwave source puts out while it is on."""

    frequency_ghz: float
    multiplier: int = 1
    modulator: Modulator = Modulator()  # noqa: RUF009, frozen
    power_drift: Drift = Drift()  # noqa: RUF009, frozen
    drift_mhz_per_hour: float = 0.0


class World:
    """Instruments write the attributes; the atoms answer to those and to nothing else."""

    def __init__(self, sample: Sample, clock: Callable[[], float] = time.monotonic) -> None:
        self.sample = sample
        self.clock = clock
        self.arrangement: Arrangement | None = None
        self.filling = 1.0
        self.atom_number_drift = Drift()
        self.light = EitLight()
        self.carrier: Carrier | None = None
        self.on_playback: list[Callable[[Playback], None]] = []
        """The trigger line: each listener is told what the AWG has played."""
        self._setting: object = None
        self._drift_ghz = 0.0
        self._solver: Solver | None = None

    def respond(self, playback: Playback, request: CountRequest) -> tuple[Distribution, NDArray[np.float64] | float]:
        """The atoms at the end of each point's shots, (rows, sets, outcomes), and the chance that they were loaded."""
        trains, carrier = playback.trains, self.carrier
        if self.arrangement is None or not len(self.arrangement.aggregate_um):
            none = np.zeros(1, dtype=np.int64)
            return Distribution(none, none, np.ones((trains.rows, trains.sets, 1))), 1.0
        self._drift_ghz = (
            carrier.drift_mhz_per_hour * (request.elapsed_s + playback.duration_s / 2) / 3.6e6 if carrier else 0.0
        )
        fields_mhz = np.zeros_like(trains.fields_mhz)
        if carrier:
            fields_mhz = carrier.modulator.distort(trains.fields_mhz, trains.shape)
            if carrier.multiplier > 1:
                fields_mhz = np.abs(fields_mhz) * np.exp(1j * carrier.multiplier * np.angle(fields_mhz))
        if carrier and carrier.power_drift.depth:
            atoms = self._solve_drifting(trains, fields_mhz, carrier.power_drift, _times_s(playback, request))
        else:
            atoms = self._solve(trains, fields_mhz)
        if not self.atom_number_drift.depth:
            return atoms, self.filling
        return atoms, self.filling * self.atom_number_drift.at(_times_s(playback, request))

    def _solve_drifting(
        self, trains: PulseTrains, fields_mhz: NDArray[np.complex128], drift: Drift, times_s: NDArray[np.float64]
    ) -> Distribution:
        """Each point has a power of its own, so interpolate between three that can be remembered."""
        high, middle, low = (self._solve(trains, fields_mhz * np.sqrt(1 - drift.depth * x)) for x in (0, 0.5, 1))
        x = ((1 - drift.at(times_s)) / drift.depth)[..., None]
        ends = (2 * x - 1) * ((x - 1) * high.probabilities + x * low.probabilities)
        return replace(high, probabilities=ends + 4 * x * (1 - x) * middle.probabilities)

    def _solve(self, trains: PulseTrains, fields_mhz: NDArray[np.complex128]) -> Distribution:
        played = replace(trains, phases_rad=np.angle(fields_mhz), rabi_mhz=np.abs(fields_mhz))
        return self._current_solver(trains).distribution(played)

    def _current_solver(self, trains: PulseTrains) -> Solver:
        """A solver remembers its answers, and later passes repeat the first, so it is kept until a setting changes."""
        assert self.arrangement is not None
        offset_ghz = self.carrier.frequency_ghz + self._drift_ghz - self.sample.transition_ghz if self.carrier else 0.0
        positions = self.arrangement.aggregate_um.tobytes(), self.arrangement.environment_um.tobytes()
        setting = (self.sample, positions, self.light, offset_ghz, trains.shape)
        if self._solver is None or setting != self._setting:
            scene = Scene(self.sample.medium, self.arrangement, self.light, round(offset_ghz * 1000, 9))
            self._solver, self._setting = Solver(scene, trains.shape), setting
        return self._solver


def _times_s(playback: Playback, request: CountRequest) -> NDArray[np.float64]:
    """(rows, sets): the lab time half way through each point."""
    durations_s = np.repeat(playback.point_durations_s, playback.trains.sets)
    return (request.elapsed_s + np.cumsum(durations_s) - durations_s / 2).reshape(playback.trains.rows, -1)
