"""The pulse areas that give the most signal for a given distortion."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from rydlab.experiment.second_drive import SecondDrive
from rydlab.inputs.errors import InputError
from rydlab.simulation.response import Outcome, Response

from .apparatus import Apparatus

_LARGEST_ANGLE_DEG = 120.0
_FIRST_ANGLE_DEG = 15.0
_SECOND_FACTORS, _SECOND_WEIGHTS = (1.2, 3.0), (0.1, 5.0)
_MOST_SKETCHES, _MOST_TRIALS = 70, 10
# So many that rounding them to whole shots plays no part.
_MANY_REPETITIONS = 10**9
# Distortions as shares of the limit, which leave room for what representative realisations miss.
_CLOSE_ENOUGH, _AIM, _MOST = 0.96, 0.98, 0.99


@dataclass(frozen=True, eq=False)
class Drive:
    rabi_mhz: float
    """Of the middle pulses."""
    areas: NDArray[np.float64]
    second: SecondDrive | None = None
    is_at_limit: bool = False
    """Whether it is the distortion that forbids a stronger drive."""

    def changes(self) -> dict[str, Any]:
        return {
            "pulses.rabi_mhz": self.rabi_mhz,
            "pulses.relative_areas": None if (self.areas == 1).all() else self.areas,
            "scan.second_drive": self.second.model_dump() if self.second else None,
        }

    def outcome(self, response: Response) -> Outcome:
        return response.at(self.rabi_mhz * self.areas, self.second)

    def headroom(self, response: Response, apparatus: Apparatus) -> float:
        strongest_mhz = self.rabi_mhz * self.areas * (self.second.factors if self.second else 1)
        return min(apparatus.headroom(replace(response.trains, rabi_mhz=strongest_mhz)), 1e3)


def best_single(sketch: Response, apparatus: Apparatus, limit: float, *, equal_areas: bool) -> Drive:
    # Freeing the middle pulses from each other gains nothing, and some cycles need them equal.
    pulses = [0, 0, 0, 0] if equal_areas else [0, 1, 1, 2]

    def drive_at(angles_deg: NDArray[np.float64]) -> Drive:
        return Drive(angles_deg[pulses[1]] * sketch.mhz_per_degree, angles_deg[pulses] / angles_deg[pulses[1]])

    start = np.full(max(pulses) + 1, _FIRST_ANGLE_DEG)
    first = drive_at(start)
    start *= min(1, first.headroom(sketch, apparatus), math.sqrt(limit / (first.outcome(sketch).distortion + 1e-9)))
    return _search(sketch, apparatus, limit, drive_at, start, [(start[0] / 10, _LARGEST_ANGLE_DEG)] * len(start))


def best_double(sketch: Response, apparatus: Apparatus, limit: float, single: Drive) -> Drive:
    """The search starts where the sixth order cancels, because a weight of zero is a local optimum."""

    def drive_at(values: NDArray[np.float64]) -> Drive:
        angle_deg, last_deg, factor, weight = values.tolist()
        areas = np.array([1, 1, 1, last_deg / angle_deg])
        return Drive(angle_deg * sketch.mhz_per_degree, areas, SecondDrive(factor=factor, weight=weight))

    angles_deg = single.rabi_mhz * single.areas / sketch.mhz_per_degree
    start = np.array([1.4 * angles_deg[1], angles_deg[3], 1.6, 1 / (1.6**2 - 1)])
    bounds = [(angle / 10, _LARGEST_ANGLE_DEG) for angle in start[:2]] + [_SECOND_FACTORS, _SECOND_WEIGHTS]
    return _search(sketch, apparatus, limit, drive_at, start, bounds)


def _search(
    sketch: Response,
    apparatus: Apparatus,
    limit: float,
    drive_at: Callable[[NDArray[np.float64]], Drive],
    start: NDArray[np.float64],
    bounds: list[tuple[float, float]],
) -> Drive:
    """In logarithms, where signal and distortion are nearly linear. The result is rounded for the experiment file."""
    repetitions = sketch.experiment.scan.repetitions_by_row(_MANY_REPETITIONS)
    lowest, highest = np.transpose(bounds)

    @cache
    def figures(*logarithms: float) -> NDArray[np.float64]:
        drive = drive_at(np.exp(logarithms).clip(lowest, highest))
        outcome = drive.outcome(sketch)
        room = _AIM * limit / (outcome.distortion + 1e-9)
        return np.log([sketch.snr(outcome, repetitions).min() + 1e-300, room, drive.headroom(sketch, apparatus)])

    found = minimize(
        lambda at: -figures(*at)[0],
        np.log(start.clip(lowest, highest)),
        method="COBYQA",
        bounds=np.log(bounds),
        constraints={"type": "ineq", "fun": lambda at: figures(*at)[1:]},
        options={"maxfev": _MOST_SKETCHES, "initial_tr_radius": 0.2, "final_tr_radius": 0.01, "feasibility_tol": 0.01},
    )
    best = drive_at(np.exp(found.x).clip(lowest, highest))
    second = best.second and SecondDrive(factor=round(best.second.factor, 2), weight=round(best.second.weight, 3))
    return Drive(best.rabi_mhz, best.areas.round(2).clip(0.01, 100), second, bool(figures(*found.x)[1] < 0.1))


def scaled_to_limit(response: Response, apparatus: Apparatus, limit: float, drive: Drive) -> tuple[Drive, Outcome]:
    """Distortion grows as a power of the drive, so a few trials find where it meets the limit."""
    # Beyond a best drive that the distortion does not limit, the signal falls again.
    useful_mhz = _LARGEST_ANGLE_DEG * response.mhz_per_degree / drive.areas.max() if drive.is_at_limit else 0
    most_mhz = min(0.999 * drive.rabi_mhz * drive.headroom(response, apparatus), max(useful_mhz, drive.rabi_mhz), 1e4)
    allowed: tuple[Drive, Outcome] | None = None
    tried: dict[float, float] = {}
    guess_mhz, power = drive.rabi_mhz, 4 if drive.second else 2
    while len(tried) < _MOST_TRIALS and (rabi_mhz := _rounded_down(min(guess_mhz, most_mhz))) not in tried:
        trial = replace(drive, rabi_mhz=rabi_mhz)
        outcome = trial.outcome(response)
        tried[rabi_mhz] = share = outcome.distortion / limit
        if share <= _MOST and (allowed is None or rabi_mhz > allowed[0].rabi_mhz):
            allowed = (trial, outcome)
            if share >= _CLOSE_ENOUGH:
                break
        guess_mhz = rabi_mhz * min(max((_AIM / max(share, 1e-9)) ** (1 / power), 0.5), 1.5)
    if allowed is None:
        advice = (
            "; raise scan.sparse.share, as a reconstruction adds its own" if response.experiment.scan.sparse else ""
        )
        least = min(tried.values()) * limit
        raise InputError(f"no drive keeps the distortion below {limit:g}: the least is {least:.2g}{advice}")
    return allowed


def _rounded_down(value: float) -> float:
    """To three significant digits."""
    decimals = 2 - math.floor(math.log10(value))
    return round(math.floor(value * 10**decimals) / 10**decimals, decimals)
