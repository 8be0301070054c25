"""What a lab's own loop hands in for a block, checked and brought into the run file's form.

Every mistake is an `InputError` that names the argument. Nothing here changes the run; `gathering` takes the result.
"""

import numbers
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab_drivers import InstrumentFault
from rydlab_drivers.detection import Frames, Readout, ShotCounts, Shots, Tags, Traces, check_reading, to_extras

FORMS = {
    "sums": "sums (p and s, with one number for each point)",
    "counts": "counts (p and s, with one number for each shot)",
    "arrivals": "arrival times (arrivals_ns)",
    "traces": "traces (volts)",
    "sites": "occupancies (before and after)",
    "brightnesses": "brightnesses (before and after)",
}
SPOILT = "spoilt_shots"
_TAKEN_NAMES = ("block", "time", "lab_time_s", SPOILT)
_MOST_READINGS, _LONGEST_NAME = 100, 200


@dataclass(frozen=True)
class Asked:
    """What a submission is held against."""

    points: int
    shots: int
    readout: Readout
    """Its `reports` counts only if `is_fixed`."""
    is_fixed: bool
    """Whether the run's form of data is known already."""
    most_ions: int
    """In one shot, for the run file to hold the sums."""
    since_unix_s: float


@dataclass(frozen=True, eq=False)
class Submission:
    readout: Readout
    good: NDArray[np.bool_]
    """(points, shots); for sums, (points, 1)."""
    arrays: dict[str, NDArray[Any]]
    """The good shots in order, as the run file's extras; for sums, `p` and `s`. Empty if none is good."""
    readings: dict[str, float]
    marks_spoilt: bool


def checked(asked: Asked, data: dict[str, Any], spoilt: Any, times_s: Any, readings: Any) -> Submission:
    """`data` are the arguments of `submit` that hold the detector's data, without those that are None."""
    reports, shots = _form(asked, data)
    if asked.is_fixed and reports != asked.readout.reports:
        raise InputError(f"this run takes {FORMS[asked.readout.reports]}, and cannot mix them with {FORMS[reports]}")
    readout = replace(asked.readout, reports=reports)
    if reports == "arrivals" and readout.p_gate_ns is None:
        raise InputError('arrival times need gates: give embed detector={"p_gate_ns": (from, to), "s_gate_ns": ...}')
    shape = (asked.points, 1 if reports == "sums" else asked.shots)
    good = np.ones(shape, dtype=bool) if spoilt is None else ~_mask(spoilt, shape)
    shots = replace(_without_spoilt(shots, good), shot_times_s=_times_s(times_s, good, asked.since_unix_s))
    try:
        # A sum is checked like the counts of a single shot.
        check_reading(shots, replace(readout, reports="counts") if reports == "sums" else readout, *shape)
    except InstrumentFault as error:
        raise InputError(f"{error}. To have lost shots played again, mark them with spoilt=") from None
    _refuse_too_many(shots, asked.most_ions * (asked.shots if reports == "sums" else 1))
    kept = shots if good.all() else shots.take(np.flatnonzero(good)[None])
    arrays = _stored(kept, readout) if good.any() else {}
    return Submission(readout, good, arrays, _readings(readings), spoilt is not None)


def _form(asked: Asked, data: dict[str, Any]) -> tuple[Any, Shots]:
    """What the data are, as `Readout.reports` would say, and the data as single shots."""
    known = asked.readout.reports if asked.is_fixed else None
    if data.keys() == {"arrivals_ns"}:
        return "arrivals", _tags(data["arrivals_ns"], asked)
    arrays = {name: _array(name, values) for name, values in data.items()}
    if data.keys() == {"arrivals_ns", "ions"}:
        return "arrivals", Tags(arrays["ions"], arrays["arrivals_ns"])
    if data.keys() == {"before", "after"}:
        return known if known == "brightnesses" else "sites", Frames(**arrays)
    if data.keys() == {"volts"}:
        if known != "traces":
            raise InputError('traces need their time axis and gates: give embed detector={"reports": "traces", ...}')
        return known, Traces(arrays["volts"])
    if data.keys() != {"p", "s"}:
        raise InputError(
            "submit takes p and s (zeros, if no s is counted), or before and after, or arrivals_ns, or volts; "
            f"it was given {' and '.join(data) or 'none of them'}"
        )
    p, s = arrays["p"], arrays["s"]
    if p.shape != s.shape or p.shape not in ((asked.points,), (asked.points, asked.shots)):
        raise InputError(
            f"p has the shape {p.shape} and s has {s.shape}, but this block needs {(asked.points, asked.shots)} "
            f"(points, shots) for both, or {(asked.points,)} for sums"
        )
    # In a block of one shot, as a repeat often is, sums and counts are the same thing.
    reports = known if asked.shots == 1 and known in ("sums", "counts") else "sums" if p.ndim == 1 else "counts"
    return reports, ShotCounts(p.reshape(asked.points, -1), s.reshape(asked.points, -1))


def _array(name: str, values: Any) -> NDArray[Any]:
    try:
        array = values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)
        if array.dtype == object and all(one is None or isinstance(one, numbers.Real) for one in array.flat):
            array = array.astype(float)  # None is a missing value.
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{name} is not an array of numbers with rows of equal length; is a shot missing?") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold only numbers, not {'text' if array.dtype.kind in 'SU' else array.dtype}")
    return array


def _tags(nested: Any, asked: Asked) -> Tags:
    expected = f"arrivals_ns must hold {asked.points} points, each with a list of times for each of {asked.shots} shots"
    try:
        if len(nested) != asked.points or any(len(point) != asked.shots for point in nested):
            raise InputError(expected)
        shots = [_array("arrivals_ns", shot) for point in nested for shot in point]
    except TypeError:
        raise InputError(f"{expected}; or be one flat list, with ions= saying how many each shot has") from None
    if any(shot.ndim != 1 for shot in shots):
        raise InputError(expected)
    return Tags(np.reshape([len(shot) for shot in shots], (asked.points, -1)), np.concatenate(shots))


def _mask(spoilt: Any, shape: tuple[int, int]) -> NDArray[np.bool_]:
    mask = _array("spoilt", spoilt)
    if mask.shape not in (shape, shape[:1]) or not np.isin(mask, (0, 1)).all():
        by_shot = f"{shape} (points, shots), or " if shape[1] > 1 else ""
        raise InputError(f"spoilt must be booleans of the shape {by_shot}{shape[:1]} for whole points")
    return np.broadcast_to(mask.astype(bool).reshape(shape[0], -1), shape)


def _without_spoilt(shots: Shots, good: NDArray[np.bool_]) -> Shots:
    """With zeros for whatever spoilt shots hold, such as NaN. Wrong shapes are left for the check to name."""
    if good.all():
        return shots
    if isinstance(shots, Tags):
        # The ions of a spoilt shot must still be counted right, or the times of later shots could not be found.
        ions = shots.ions
        if ions.shape != good.shape or not (ions >= 0).all() or shots.arrival_ns.shape != (ions.sum(),):
            return shots
        return replace(shots, arrival_ns=np.where(good.repeat(ions.ravel().astype(int)), shots.arrival_ns, 0))
    cleared = {name: getattr(shots, name).copy() for name in shots.arrays}
    for array in cleared.values():
        if array.shape[:2] == good.shape:
            array[~good] = 0
    return replace(shots, **cleared)


def _times_s(times_s: Any, good: NDArray[np.bool_], since_unix_s: float) -> NDArray[np.float64]:
    if times_s is None:
        return np.linspace(since_unix_s, time.time(), good.size + 1)[1:].reshape(good.shape)
    if (times := _array("times_s", times_s)).size != good.size or times.shape[:1] != good.shape[:1]:
        raise InputError(f"times_s has the shape {times.shape}, but must have {good.shape} (points, shots)")
    if not np.isfinite(times := np.where(good, times.reshape(good.shape), 0.0)).all():
        raise InputError("times_s must be finite numbers")
    return np.asarray(times, dtype=float)


def _refuse_too_many(shots: Shots, most: int) -> None:
    for name in shots.arrays if isinstance(shots, ShotCounts | Tags) else ():
        if (largest := getattr(shots, name).max().item()) > most:
            raise InputError(f"{name} holds {largest:g}, far more than the experiment's atoms and scan.replicas give")


def _stored(shots: Shots, readout: Readout) -> dict[str, NDArray[Any]]:
    if isinstance(shots, ShotCounts) and readout.reports == "sums":
        return {"p": shots.p.ravel().astype(np.int64), "s": shots.s.ravel().astype(np.int64)}
    with np.errstate(over="ignore"):
        arrays = to_extras(shots, readout, "shots", ended_unix_s=time.time())
    if not all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind == "f"):
        raise InputError("a value is too large for the run file, which holds up to 3e38")
    return arrays


def _readings(readings: Any) -> dict[str, float]:
    if readings is None:
        return {}
    if not isinstance(readings, Mapping) or len(readings) > _MOST_READINGS:
        raise InputError(f"readings must be a dictionary of up to {_MOST_READINGS} names, each with a number")
    for name, value in readings.items():
        if not (isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise InputError(f"a reading's name must be printable text of 1 to {_LONGEST_NAME} characters")
        if name in _TAKEN_NAMES:
            raise InputError(f"the reading {name!r} needs another name: rydlab itself logs one of that name")
        if _array(f"the reading {name}", value).ndim:
            raise InputError(f"the reading {name} must be one number")
    return {name: float(_array(name, value)) for name, value in readings.items()}
