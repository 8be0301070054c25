"""Recognising a scan in the delays and phases of a table's rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rydlab.experiment.scan import MAX_DELAYS, MAX_PHASE_SETS, Scan
from rydlab.inputs.problems import KeyedInputError
from rydlab_sequences import CYCLES

Real = NDArray[np.float64]
Index = NDArray[np.intp]

# A picosecond: finer than any AWG, and coarser than the error of single precision.
_DELAY_DECIMALS = 6
_TURN_STEPS = 10**9
_MOST_ROUNDING_TURNS = 0.002
_USUAL_DIVISIONS = 12
# One set may be written in several ways, as with -120 and 240 degrees.
_MOST_WRITTEN_SETS = 100 * MAX_PHASE_SETS
# Delays within this factor of the experiment's own are as intended. Steps this coarse show no line above 0.1 MHz.
_LIKE, _COARSEST_STEP_US = 10, 5


def delay_axis(delays_us: Real, known_us: Real) -> tuple[Any, Real, Index]:
    """The experiment's key for these delays, or None if they are the known ones; their axis; and their places on it."""
    places, axis_us = pd.factorize(delays_us.round(_DELAY_DECIMALS), sort=True)
    if len(axis_us) > MAX_DELAYS:
        raise KeyedInputError("", "a delay", f"has {len(axis_us):,} values; the limit is {MAX_DELAYS:,}")
    precision_us = 10.0**-_DELAY_DECIMALS
    if len(axis_us) == len(known_us) and np.allclose(axis_us, np.sort(known_us), rtol=0, atol=precision_us):
        return None, known_us, known_us.argsort()[places]
    even_us, step_us = np.linspace(axis_us[0], axis_us[-1], len(axis_us), retstep=True)
    if len(axis_us) > 2 and np.allclose(axis_us, even_us, rtol=0, atol=precision_us):
        return {"start": float(axis_us[0]), "step": round(float(step_us), 12), "count": len(axis_us)}, axis_us, places
    return axis_us.tolist(), axis_us, places


def unit_slip(delays_us: Real, known_us: Real, pulse_us: float) -> str | None:
    """Why these delays look as if their heading had the wrong unit. `known_us` are the experiment's own."""
    longest_us, known_longest_us = delays_us.max(), known_us.max()
    if not longest_us or known_longest_us / _LIKE < longest_us < known_longest_us * _LIKE:
        return None
    step_us = np.diff(np.unique([0, *delays_us])).min()
    if step_us >= _COARSEST_STEP_US or np.isclose(longest_us, 1000 * known_longest_us, rtol=0.5):
        return f"reaches {longest_us:g} µs, in steps of {step_us:g} µs or more; are its numbers in ns?"
    if longest_us < pulse_us / 2:
        return f"ends at {1000 * longest_us:g} ns, within one pulse; are its numbers in µs?"
    return None


def phase_cycle(pulses: Iterable[tuple[Real, float]], scan: Scan, *, waits: bool) -> tuple[Any, Index]:
    """The experiment's key for these phases, or None if they are the scan's; and each row's set.

    `pulses` gives for each pulse the rows' phases as written, and the turns in their unit.
    """
    places, written, turns_per_unit = np.zeros(1, dtype=np.intp), np.zeros((1, 0)), []
    # One pulse at a time, because sorting whole rows of phases takes many times their memory.
    for phases, turns in pulses:
        codes, distinct = pd.factorize(phases)
        places, pairs = pd.factorize(places * len(distinct) + codes)
        written = np.column_stack([written[pairs // len(distinct)], distinct[pairs % len(distinct)]])
        turns_per_unit.append(turns)
        if len(written) > _MOST_WRITTEN_SETS:
            raise KeyedInputError("", "scan.phase_cycle", f"has more than the limit of {MAX_PHASE_SETS} phase sets")
    sets, merged = np.unique(_steps(_unrounded(written, np.array(turns_per_unit))), axis=0, return_inverse=True)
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
