"""From one drive to the best one nearby, on one grid with one cycle and pulse shape. `search` says where to start."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import minimize

from rydlab.simulation.drive import Drive
from rydlab.simulation.kicks import Real
from rydlab.simulation.response import Response

from .apparatus import Apparatus

RABI_ERRORS = (0.95, 1.05)
LARGEST_ANGLE_DEG = 220.0
_SMALLEST_ANGLE_DEG = 0.05
_WEIGHTS = (0.02, 20.0)
# A unit step of the search changes an angle by about this share.
_STRIDE = 0.3
_DIFFERENCE = 0.003
_TILES = 16
_WEAKEST_PEAKS = 12
_SLACK = 0.004
# The SNR grows as the fourth power of what the AWG gives, so little of that is left as slack.
_STIFFNESS = 5
# What exceeding a limit by 1% costs, in % of the SNR: on the way, and when the result is picked.
_PENALTY, _LAST_PENALTY = 6.0, 100.0


@dataclass(frozen=True)
class Limits:
    distortion: float
    apparatus: Apparatus
    equal_areas: bool = False
    distortion_if_off: float | None = None
    """With a Rabi frequency that is off by `RABI_ERRORS`."""


def descend(response: Response, start: Drive, shots: Real, limits: Limits, steps: int) -> Drive:
    """The most SNR for the weakest peak within the limits, or else the drive that comes nearest to them.

    A largest misfit and a weakest peak have kinks, where a search stalls. So each tile of the spectrum and each peak is
    a constraint of its own. Two more variables are the SNR that all peaks reach, and how far the limits are exceeded.
    """
    variables = _Variables(response, start, limits.equal_areas)
    watched = np.argsort(response.snr(response.at(start), shots))[:_WEAKEST_PEAKS]
    seen: list[tuple[float, Drive]] = []

    @cache
    def figures(*at: float) -> Real:
        """The peaks' log SNR, then the room to each limit."""
        drive = variables.drive(np.array(at))
        outcome, headrooms = response.at(drive), limits.apparatus.headrooms(response, drive)
        rooms = [_room(outcome.misfit, limits.distortion), _STIFFNESS * np.log(headrooms) - 2 * _SLACK]
        if limits.distortion_if_off:
            rooms += [_room(response.at(drive.times(off)).misfit, limits.distortion_if_off) for off in RABI_ERRORS]
        snr, room = np.log(response.snr(outcome, shots) + 1e-300), np.concatenate(rooms)
        seen.append((snr.min() + _LAST_PENALTY * min(room.min() + _SLACK, 0), drive))
        return np.concatenate([snr[watched], room])

    def constraints(at: Real) -> Real:
        if len(seen) > (steps + 1) * len(at):
            raise _OutOfTrialsError
        return figures(*at[:-2]) + extra_slopes @ at[-2:]

    def slopes(at: Real) -> Real:
        here = figures(*at[:-2])
        columns = [(figures(*(at[:-2] + step)) - here) / _DIFFERENCE for step in _DIFFERENCE * np.eye(len(at) - 2)]
        return np.column_stack([*columns, extra_slopes])

    snr, room = np.split(figures(*variables.start), [len(watched)])
    extra_slopes = np.repeat([[-1.0, 0.0], [0.0, 1.0]], [len(snr), len(room)], axis=0)
    costs = np.append(np.zeros(len(variables.start)), [-1, _PENALTY])
    with suppress(_OutOfTrialsError):
        minimize(
            costs.dot,
            np.append(variables.start, [snr.min(), max(-room.min(), 0)]),
            jac=lambda _: costs.copy(),
            method="SLSQP",
            bounds=[*variables.bounds, (None, None), (0, None)],
            constraints={"type": "ineq", "fun": constraints, "jac": slopes},
            options={"maxiter": steps, "ftol": 2e-3},
        )
    return max(seen, key=lambda entry: entry[0])[1]


class _OutOfTrialsError(Exception):
    pass


class _Variables:
    """Logarithms, in which signal and distortion are nearly linear: of the angles, then of the second drive's."""

    def __init__(self, response: Response, start: Drive, equal_areas: bool) -> None:
        self._of_pulse = [0, 0, 0, 0] if equal_areas else [0, 1, 1, 2] if response.has_tied_pulses else [0, 1, 2, 3]
        self._start, self._count = start, max(self._of_pulse) + 1
        logarithms = self._means(start.angles_deg)
        bounds = [(_SMALLEST_ANGLE_DEG, LARGEST_ANGLE_DEG)] * self._count
        if start.second:
            logarithms += [*self._means(start.second_angles_deg), math.log(start.second.weight)]
            bounds = [*bounds, *bounds, _WEIGHTS]
        self.bounds = np.log(bounds) / _STRIDE
        self.start = (np.array(logarithms) / _STRIDE).clip(*self.bounds.T)

    def drive(self, at: Real) -> Drive:
        values = np.exp(_STRIDE * at)
        drive = replace(self._start, angles_deg=tuple(values[self._of_pulse].tolist()))
        if not drive.second:
            return drive
        return drive.with_second(values[self._count :][self._of_pulse], float(values[-1]), drive.second.after_cycles)

    def _means(self, angles_deg: tuple[float, ...]) -> list[float]:
        return list(np.bincount(self._of_pulse, np.log(angles_deg)) / np.bincount(self._of_pulse))


def _room(misfit: Real, limit: float) -> Real:
    """For each tile: zero at the limit, and a logarithm far above it."""
    largest = misfit.max(axis=0)
    for axis, size in enumerate(largest.shape):
        largest = np.maximum.reduceat(largest, np.arange(0, size, -(-size // _TILES)), axis)
    return -2 * np.log((1 + largest.ravel() / limit) / 2)
