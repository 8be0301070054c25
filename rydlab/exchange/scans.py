"""Recognising a scan in the delays and phases of a table's rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment.scan import Scan
from rydlab_sequences import CYCLES

Real = NDArray[np.float64]
Index = NDArray[np.intp]

# A picosecond: finer than any AWG, and coarser than the error of single precision.
_DELAY_DECIMALS = 6
_TURN_STEPS = 10**9
_MOST_ROUNDING_TURNS = 0.002
_USUAL_DIVISIONS = 12


def delay_axis(delays_us: Real, known_us: Real) -> tuple[Any, Index]:
    """The experiment's key for these delays, or None if they are the known ones; and each delay's place on it."""
    axis_us, places = np.unique(delays_us.round(_DELAY_DECIMALS), return_inverse=True)
    precision_us = 10.0**-_DELAY_DECIMALS
    if len(axis_us) == len(known_us) and np.allclose(axis_us, np.sort(known_us), rtol=0, atol=precision_us):
        return None, known_us.argsort()[places]
    even_us, step_us = np.linspace(axis_us[0], axis_us[-1], len(axis_us), retstep=True)
    if len(axis_us) > 2 and np.allclose(axis_us, even_us, rtol=0, atol=precision_us):
        return {"start": float(axis_us[0]), "step": round(float(step_us), 12), "count": len(axis_us)}, places
    return axis_us.tolist(), places


def phase_cycle(phases: Real, turns_per_unit: Real, scan: Scan, *, waits: bool) -> tuple[Any, Index]:
    """The experiment's key for these (rows, pulses) phases, or None if they are the scan's; and each row's set."""
    written, places = np.unique(phases, axis=0, return_inverse=True)
    turns = _unrounded(written, turns_per_unit)
    sets, merged = np.unique(_steps(turns), axis=0, return_inverse=True)
    places = merged.ravel()[places.ravel()]
    for key, cycle in [(None, scan.cycle()), *CYCLES.items()]:
        known = {tuple(steps): index for index, steps in enumerate(_steps(cycle.phases_rad / (2 * np.pi)).tolist())}
        is_playable = cycle.coincident is None or not waits
        if is_playable and len(sets) == cycle.sets and all(tuple(steps) in known for steps in sets.tolist()):
            return key, np.array([known[tuple(steps)] for steps in sets.tolist()])[places]
    return {"phases_deg": (360 * sets / _TURN_STEPS).round(6).tolist()}, places


def _steps(turns: Real) -> NDArray[np.int64]:
    return np.round(turns * _TURN_STEPS).astype(np.int64) % _TURN_STEPS


def _unrounded(written: Real, turns_per_unit: Real) -> Real:
    """In turns. 2.094 rad is a third of a turn: taken at its word, it would leak the background into the signal."""
    decimals = next((count for count in range(5) if np.allclose(written, written.round(count), rtol=0, atol=1e-9)), 5)
    rounding = np.clip(0.5 * 10.0**-decimals * turns_per_unit, 1e-6, _MOST_ROUNDING_TURNS) * 1.001
    turns = written * turns_per_unit
    for divisions in range(1, min(max(len(written), _USUAL_DIVISIONS), 1000) + 1):
        exact = np.round(turns * divisions) / divisions
        if (np.abs(turns - exact) <= rounding).all():
            return exact
    return turns
