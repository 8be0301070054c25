"""The one world of atoms that simulated instruments share. They set it up, and it asks `core` what the atoms do."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import Arrangement, CountRequest, EitLight, Playback
from rydlab_drivers.sample import Sample, Scene
from rydlab_sequences import PulseTable
from rydlab_sequences.table import unbroadcast

from .core import Distribution, Solver
from .flaws import Drift, Modulator
from .foresight import Foresight

# A solver's memory grows with its atoms, and with the points that it has solved.
_SMALL_SOLVERS, _LARGE_SOLVERS, _FEW_ATOMS, _POINTS_KEPT = 128, 4, 3, 4_000_000

Solve = Callable[[Solver, PulseTable], Any]
"""`Solver.distribution` for counts of atoms, or `Solver.patterns` for each site."""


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
        """It may be replaced between blocks."""
        self.clock = clock
        self.arrangement: Arrangement | None = None
        self.filling = 1.0
        self.atom_number_drift = Drift()
        self.light = EitLight()
        self.carrier: Carrier | None = None
        self.on_playback: list[Callable[[Playback], None]] = []
        """The trigger line: each listener is told what the AWG has played."""
        self.foresight = Foresight()
        """A run with disorder replaces it with one that knows the realisations to come."""
        self._solvers = _Solvers()

    def respond(
        self, playback: Playback, request: CountRequest, solve: Solve = Solver.distribution
    ) -> tuple[Any, NDArray[np.float64] | float]:
        """The atoms at the end of each point's shots, (rows, sets, outcomes), and the chance that they were loaded."""
        pulses, carrier = playback.pulses, self.carrier
        if self.arrangement is None or not len(self.arrangement.aggregate_um):
            none = np.zeros(1, dtype=np.int64)
            return Distribution(none, none, np.ones((pulses.rows, pulses.sets, 1))), 1.0
        detuning_mhz = _detuning_mhz(carrier, self.sample, playback, request) if carrier else 0.0
        felt = carrier.modulator.output(pulses, carrier.multiplier) if carrier else scaled(pulses, 0.0)
        if self.sample.p_below_s:
            # A photon is then given off on the way to p, so σ⁺ goes with the other rotating half of the field.
            felt, detuning_mhz = felt.mirrored(), -detuning_mhz
        scene = Scene(self.sample.medium, self.arrangement, self.light, detuning_mhz)
        solver = self._solvers.of(scene, pulses.points, self.foresight.solver)
        answer = partial(self.foresight.ask, solve, solver)
        if carrier and carrier.power_drift.depth:
            atoms = _solve_drifting(answer, felt, carrier.power_drift, _spans_s(playback, request))
        else:
            atoms = answer(felt)
        if not self.atom_number_drift.depth:
            return atoms, self.filling
        return atoms, self.filling * self.atom_number_drift.at(*_spans_s(playback, request))


def scaled(pulses: PulseTable, factor: float) -> PulseTable:
    """With every Rabi frequency multiplied."""
    return pulses if factor == 1 else replace(pulses, rabi_mhz=unbroadcast(pulses.rabi_mhz) * factor)


class _Solvers:
    """A solver remembers its work, and later passes repeat the first, so those of the latest settings are kept."""

    def __init__(self) -> None:
        # Each with its share of what may be kept; the one that was used last comes last.
        self._kept: dict[object, tuple[Solver, float]] = {}

    def of(self, scene: Scene, points: int, make: Callable[[Scene], Solver]) -> Solver:
        aggregate_um, environment_um = scene.arrangement.aggregate_um, scene.arrangement.environment_um
        key = (scene.medium, aggregate_um.tobytes(), environment_um.tobytes(), scene.light, scene.detuning_mhz)
        is_small = (
            len(aggregate_um) <= _FEW_ATOMS
            and scene.medium.model == "effective"
            and not (scene.medium.varies or scene.medium.motion)
        )
        least_share = 1 / (_SMALL_SOLVERS if is_small else _LARGE_SOLVERS)
        solver, share = self._kept.pop(key) if key in self._kept else (make(scene), 0.0)
        self._kept[key] = solver, share + points / _POINTS_KEPT
        while len(self._kept) > 1 and sum(max(share, least_share) for _, share in self._kept.values()) > 1:
            del self._kept[next(iter(self._kept))]
        return solver


def _detuning_mhz(carrier: Carrier, sample: Sample, playback: Playback, request: CountRequest) -> float:
    """A drifting source is taken as it is half way through the block."""
    hours = (request.elapsed_s + playback.duration_s / 2) / 3600 if carrier.drift_mhz_per_hour else 0.0
    return round(1000 * (carrier.frequency_ghz - sample.transition_ghz) + carrier.drift_mhz_per_hour * hours, 9)


def _solve_drifting(
    solve: Callable[[PulseTable], Any], pulses: PulseTable, drift: Drift, spans_s: NDArray[np.float64]
) -> Any:
    """Each point has a power of its own, so interpolate between three that can be remembered."""
    high, middle, low = (solve(scaled(pulses, np.sqrt(1 - drift.depth * x))) for x in (0, 0.5, 1))
    x = ((1 - drift.at(*spans_s)) / drift.depth)[..., None]
    ends = (2 * x - 1) * ((x - 1) * high.probabilities + x * low.probabilities)
    return replace(high, probabilities=ends + 4 * x * (1 - x) * middle.probabilities)


def _spans_s(playback: Playback, request: CountRequest) -> NDArray[np.float64]:
    """(2, rows, sets): the lab time half way through each point, and how long the point takes."""
    durations_s = np.repeat(playback.point_durations_s, playback.pulses.sets)
    middles_s = request.elapsed_s + np.cumsum(durations_s) - durations_s / 2
    return np.stack([middles_s, durations_s]).reshape(2, playback.pulses.rows, -1)
