"""One candidate of `search`: a drive on some grid, with the shots that the task gives it and what these are worth.

Shots are not rounded here, and loads are estimated. `shots` makes the winner's exact.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from rydlab.experiment.allocation import Allocation
from rydlab.experiment.scan import MAX_POINTS, MAX_REPETITIONS
from rydlab.simulation.drive import Drive
from rydlab.simulation.kicks import Real
from rydlab.simulation.response import Outcome, Response

from .costs import point_times_s
from .descent import RABI_ERRORS, Limits, descend
from .task import Task

AIM = 0.975
"""Of the allowed distortion. The rest is left for rounding, and for bins that lie elsewhere on another grid."""
STURDY, STILL_STURDY = 1.3, 1.4
"""A plan stands a wrong Rabi frequency if its distortion stays below this many times the limit."""
_TOLERANCE = 1.012
_FLOOR = Allocation().floor
# The SNR of weak pulses grows as their distortion to the power 1.5, and that of hard ones more slowly.
_PRICE_OF_DISTORTION = 2


@dataclass(frozen=True, eq=False)
class Trial:
    task: Task
    base: Response
    """Of the experiment as given, or of a cheap likeness."""
    drive: Drive
    planes: int
    """The experiment's waiting times, of which a likeness has fewer."""
    changes: tuple[tuple[str, Any], ...] = ()
    """To the grid, the cycle and the pulses' shape."""
    aim: float = AIM
    distortion_if_off: float | None = None
    known_response: Response | None = None

    @cached_property
    def response(self) -> Response:
        return self.known_response or self.base.with_changes(dict(self.changes))

    @cached_property
    def outcome(self) -> Outcome:
        return self.response.at(self.drive)

    def driven(self, drive: Drive) -> "Trial":
        return replace(self, drive=drive, known_response=self.response)

    def with_changes(self, changes: dict[str, Any]) -> "Trial":
        return replace(self, changes=tuple((dict(self.changes) | changes).items()), known_response=None)

    def on(self, base: Response) -> "Trial":
        return self if base is self.base else replace(self, base=base, known_response=None)

    def refined(self, steps: int) -> "Trial":
        """With the best drive nearby."""
        task = self.task
        limits = Limits(self.limit, task.apparatus, task.equal_areas, self.distortion_if_off)
        return self.driven(descend(self.response, self.drive, self.shots, limits, steps))

    def playable(self) -> "Trial":
        """Turned down until the AWG can play it."""
        return self.driven(self.drive.times(0.99 * self.headroom)) if self.headroom < 1 else self

    @property
    def limit(self) -> float:
        return self.aim * self.task.max_distortion

    @property
    def most_cycles(self) -> int:
        """How often the instruments and the experiment file can hold the phase cycle."""
        rows = self.response.weights.size * self.planes
        return min(self.task.apparatus.most_points, MAX_POINTS // rows) // self.response.trains.sets

    @cached_property
    def headroom(self) -> float:
        return min(self.task.apparatus.headrooms(self.response, self.drive))

    @cached_property
    def worst_distortion(self) -> float:
        """If the Rabi frequency is off."""
        return max(self.response.at(self.drive.times(off)).distortion for off in RABI_ERRORS)

    @cached_property
    def shots(self) -> Real:
        """(τ, t′): the fewest that reach the SNR, or the most that fit the hours."""

        def excess(logarithm: float) -> float:
            shots = self._allotted(math.exp(logarithm))
            return max(self._snr_with(shots) / (self.task.snr or math.inf), self._time_s(shots) / self.task.seconds) - 1

        least, most = math.log(self.response.fewest_shots), math.log(MAX_REPETITIONS)
        found = least if excess(least) > 0 else most if excess(most) < 0 else brentq(excess, least, most, xtol=1e-4)
        return self._allotted(math.exp(found))

    @cached_property
    def snr(self) -> float:
        return self._snr_with(self.shots)

    @cached_property
    def time_s(self) -> float:
        return self._time_s(self.shots)

    @cached_property
    def wasted_share(self) -> float:
        """Of the time, on points that get more than the window's weight asks for."""
        weights = self.response.weights
        return 1 - float((self.shots.max() * weights / weights.max() * self._times_s[0]).sum()) / self.time_s

    @property
    def fits(self) -> bool:
        return self.time_s <= 1.001 * self.task.seconds

    @property
    def is_allowed(self) -> bool:
        return self.outcome.distortion <= _TOLERANCE * self.limit and self.headroom >= 1

    @cached_property
    def merit(self) -> float:
        """The squared SNR for each second, less a price for what exceeds a limit. Spare SNR only breaks ties."""
        useful_snr = min(self.snr, self.task.snr or math.inf) ** 0.995 * self.snr**0.005
        overtime = max(self.time_s / self.task.seconds, 1)
        overdistortion = max(self.outcome.distortion / self.limit, 1)
        return float(useful_snr**2 / (self.time_s * overtime**2 * overdistortion**_PRICE_OF_DISTORTION))

    def rank(self, handicap: float = 1.0) -> tuple[bool, bool, float]:
        """Hours come first, then distortion, then merit, less a price for not standing a wrong Rabi frequency."""
        if not self.is_allowed:
            return self.fits, False, -self.outcome.distortion
        fragility = max(self.worst_distortion / (STURDY * self.limit), 1)
        return self.fits, True, self.merit / (handicap * fragility**_PRICE_OF_DISTORTION)

    @cached_property
    def _times_s(self) -> tuple[Real, float]:
        """What one more shot for each point of a (τ, t′) takes, and what all loads of the points take."""
        response, trains = self.response, self.response.trains
        shots_s, load_s = point_times_s(trains.durations_us, self.task.apparatus, self.task.load_s)
        points = trains.sets * self.drive.cycles * self.planes * response.experiment.realisations
        return points * shots_s.reshape(response.grid.shape).mean(axis=1), points * response.weights.size * load_s

    def _allotted(self, repetitions: float) -> Real:
        weights = self.response.weights
        return np.maximum(repetitions * np.maximum(weights / weights.max(), _FLOOR), self.response.fewest_shots)

    def _time_s(self, shots: Real) -> float:
        shots_s, loads_s = self._times_s
        return float(np.vdot(shots, shots_s)) + loads_s

    def _snr_with(self, shots: Real) -> float:
        return float(self.response.snr(self.outcome, shots).min())
