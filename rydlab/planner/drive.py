"""The pulse areas that give the most signal for a given distortion."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from rydlab.errors import InputError

from .apparatus import Apparatus
from .response import Outcome, Response

_ANGLES_DEG = (1.0, 120.0)
_FIRST_ANGLE_DEG = 15.0
_SKETCH_REALISATIONS, _SKETCH_WAITING_TIMES = 6, 3
_MOST_SKETCHES, _MOST_TRIALS = 70, 10
# So many that rounding them to whole shots plays no part.
_MANY_REPETITIONS = 10**9
# The distortion aimed at, as shares of the limit. It leaves room for what representative realisations miss.
_AIM, _CLOSE_ENOUGH = 0.98, 0.96


def best_drive(
    response: Response, apparatus: Apparatus, max_distortion: float, *, equal_areas: bool
) -> tuple[dict[str, Any], Outcome]:
    """The keys to set in the experiment, and what they give."""
    sketch = _sketch(response)
    rabi_mhz, is_limited = _search(sketch, apparatus, _AIM * max_distortion, equal_areas)
    areas = np.maximum(np.round(rabi_mhz / rabi_mhz[1], 2), 0.01).clip(max=100)
    # Beyond a best drive that the distortion does not limit, the signal falls again.
    most_mhz = min(
        apparatus.headroom(replace(response.trains, rabi_mhz=areas)) * 0.999,
        _ANGLES_DEG[1] * response.mhz_per_degree / areas.max() if is_limited else rabi_mhz[1],
        1e4,
    )
    scale_mhz, outcome = _strongest_allowed(response, areas, rabi_mhz[1], most_mhz, max_distortion)
    return {"pulses.rabi_mhz": scale_mhz, "pulses.relative_areas": None if (areas == 1).all() else areas}, outcome


def _sketch(response: Response) -> Response:
    """A cheap likeness, good enough to find the ratios of the areas."""
    experiment = response.experiment
    waiting_us = experiment.scan.grid().axes_us[1]
    kept = np.unique(np.linspace(0, len(waiting_us) - 1, _SKETCH_WAITING_TIMES).round().astype(int))
    changes = {"jitter": None, "scan.sparse": None, "scan.waiting_us": waiting_us[kept]}
    heaviest = sorted(response.realisations.items(), key=lambda entry: -entry[1])[:_SKETCH_REALISATIONS]
    realisations = {index: weight / sum(weight for _, weight in heaviest) for index, weight in heaviest}
    if experiment.environment:
        changes["environment.model"] = "effective"
    sketch = Response(experiment.with_changes(changes), response.pathway, response.gate, realisations)
    return sketch if sketch.places else response


def _search(sketch: Response, apparatus: Apparatus, aim: float, equal_areas: bool) -> tuple[NDArray[np.float64], bool]:
    """Each pulse's Rabi frequency, and whether it is the distortion that limits them."""
    repetitions = sketch.experiment.scan.repetitions_by_row(_MANY_REPETITIONS)
    # Freeing the middle pulses from each other gains nothing, and some cycles need them equal.
    pulses = [0, 0, 0, 0] if equal_areas else [0, 1, 1, 2]

    def rabi_mhz(logarithms: Any) -> NDArray[np.float64]:
        return np.exp(np.array(logarithms, dtype=float)[pulses]) * sketch.mhz_per_degree

    def headroom(logarithms: Any) -> float:
        return min(apparatus.headroom(replace(sketch.trains, rabi_mhz=rabi_mhz(logarithms))), 1e3)

    @cache
    def figures(*logarithms: float) -> tuple[float, float]:
        outcome = sketch.at(rabi_mhz(logarithms))
        return math.log(sketch.snr(outcome, repetitions).min() + 1e-300), math.log(outcome.distortion + 1e-9)

    start = np.full(max(pulses) + 1, math.log(_FIRST_ANGLE_DEG))
    start += min(0, math.log(headroom(start)), (math.log(aim) - figures(*start)[1]) / 2)
    lowest, highest = np.log(_ANGLES_DEG)
    found = minimize(
        lambda at: -figures(*at)[0],
        start,
        method="COBYQA",
        bounds=[(min(lowest, start[0] - 1), highest)] * len(start),
        constraints={"type": "ineq", "fun": lambda at: [math.log(aim) - figures(*at)[1], math.log(headroom(at))]},
        options={"maxfev": _MOST_SKETCHES, "initial_tr_radius": 0.3, "final_tr_radius": 0.01, "feasibility_tol": 0.01},
    )
    return rabi_mhz(found.x), figures(*found.x)[1] > math.log(0.9 * aim)


def _strongest_allowed(
    response: Response, areas: NDArray[np.float64], guess_mhz: float, most_mhz: float, limit: float
) -> tuple[float, Outcome]:
    """Distortion grows about as the square of the drive, so a few trials find where it meets the limit."""
    allowed: tuple[float, Outcome] | None = None
    tried: dict[float, float] = {}
    while len(tried) < _MOST_TRIALS and (scale_mhz := _rounded_down(min(guess_mhz, most_mhz))) not in tried:
        outcome = response.at(scale_mhz * areas)
        tried[scale_mhz] = share = outcome.distortion / limit
        if share <= (1 + _AIM) / 2 and (allowed is None or scale_mhz > allowed[0]):
            allowed = (scale_mhz, outcome)
            if share >= _CLOSE_ENOUGH:
                break
        guess_mhz = scale_mhz * min(max(math.sqrt(_AIM / max(share, 1e-9)), 0.5), 1.5)
    if allowed is None:
        advice = (
            "; raise scan.sparse.share, since a reconstruction adds its own" if response.experiment.scan.sparse else ""
        )
        raise InputError(
            f"no drive keeps the distortion below {limit:g}: the least is {min(tried.values()) * limit:.2g}{advice}"
        )
    return allowed


def _rounded_down(value: float) -> float:
    """To three significant digits."""
    decimals = 2 - math.floor(math.log10(value))
    return round(math.floor(value * 10**decimals) / 10**decimals, decimals)
