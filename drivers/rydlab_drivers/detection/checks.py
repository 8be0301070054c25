"""Holds a reading against its block before anything is stored, so that nothing is ever guessed at."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_sequences import ShotTiming

from .readings import Counts, Frames, Histograms, Reading, ShotCounts, Shots, Tags, Traces
from .readout import Readout

_FORMS = {"counts": ShotCounts, "arrivals": Tags, "traces": Traces, "sites": Frames, "brightnesses": Frames}
# An extra trigger splits a period in two, so one part is half of it at most.
_EARLY = 0.6


def check_reading(reading: Reading, readout: Readout, points: int, shots: int) -> None:
    """Raises `InstrumentFault` if shots are lost or surplus, so that the block is taken again.

    Raises `LimitError` for what would be wrong again: another form than the readout's, or a wrong number of sites.
    """
    if isinstance(reading, Counts):
        _check_sums(reading, readout, points)
        return
    if not isinstance(reading, _FORMS.get(readout.reports, Counts)):
        raise LimitError(f"the detector says that it reports {readout.reports}, but gave {type(reading).__name__}")
    row = {Frames: (readout.sites,), Traces: (readout.samples,)}.get(type(reading), ())
    for name in reading.arrays:
        _check_shape(name, getattr(reading, name), (points, shots), row, readout)
    for name in ("shot_numbers", "shot_times_s"):
        if (array := getattr(reading, name)) is not None:
            _check_shape(name, array, (points, shots), (), readout)
    _check_values(reading, readout)


def check_triggers(shots: Shots, timing: ShotTiming) -> None:
    """Raises `InstrumentFault` if the numbers or times of `shots` show a missed or an extra trigger.

    Times are held against the station's `timing`. A missed and an extra trigger can cancel in the count of shots, and
    the shots between them would go to the wrong points. Times show only the extra one, since a master may pause.
    """
    if shots.shot_numbers is not None:
        numbers = np.ravel(shots.shot_numbers).astype(np.int64)
        if len(jumps := np.flatnonzero(np.diff(numbers) != 1)):
            before, after = numbers[jumps[0] : jumps[0] + 2]
            kind = "missed" if after > before else "extra"
            raise InstrumentFault(f"shot number {after} follows {before}: a trigger was {kind}")
    if shots.shot_times_s is None:
        return
    times_s, burst = np.ravel(shots.shot_times_s), timing.shots_per_cycle
    _require_spacing(np.diff(times_s), timing.shot_us / 1e6, "shot")
    if timing.trigger == "external" and len(cycles_s := times_s[burst:] - times_s[:-burst]):
        _require_spacing(cycles_s, min(timing.cycle_s, float(np.median(cycles_s))), "cycle")
    elif burst == 1 and shots.shape[1] > 3:
        # A long sequence stretches the period, which is the same throughout one point.
        periods_s = np.diff(shots.shot_times_s, axis=1)
        _require_spacing(periods_s, np.median(periods_s, axis=1, keepdims=True), "shot")


def _require_spacing(spans_s: NDArray[np.float64], usual_s: float | NDArray[np.float64], what: str) -> None:
    if (early := spans_s <= _EARLY * usual_s).any():
        expected_s = np.broadcast_to(usual_s, spans_s.shape)[early][0]
        raise InstrumentFault(
            f"a {what} came {spans_s[early][0]:.3g} s after the one before, in place of {expected_s:.3g} s: "
            "a trigger was extra"
        )


def _check_sums(counts: Counts, readout: Readout, points: int) -> None:
    for name, sums in (("p", counts.p), ("s", counts.s)):
        if np.shape(sums) != (points,):
            raise InstrumentFault(f"the {name} sums have the shape {np.shape(sums)}, but the block has {points} points")
        _require_counts(f"the {name} sums", np.asarray(sums))
    if isinstance(counts, Histograms):
        for name, width in (("outcomes", readout.outcomes), ("arrivals", readout.bins)):
            if (histogram := getattr(counts, name)) is not None and histogram.shape != (points, width):
                raise LimitError(f"the histogram of {name} has the shape {histogram.shape}, not {(points, width)}")


def _check_shape(
    name: str, array: NDArray[Any], block: tuple[int, int], row: tuple[int, ...], readout: Readout
) -> None:
    what = "sites" if readout.is_camera else "samples"
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
        raise LimitError(f"{name} must be an array of numbers")
    if array.ndim != 2 + len(row):
        axes = f"(points, shots, {what})" if row else "(points, shots)"
        raise LimitError(f"{name} has the shape {array.shape}, but must have the axes {axes}: {block + row}")
    if array.shape[2:] != row:
        why = f": {readout.atoms} atoms times scan.replicas = {readout.replicas}" if readout.is_camera else ""
        raise LimitError(f"{name} has {array.shape[2]} {what}, but must have {row[0]}{why}")
    if array.shape[:2] != block:
        raise InstrumentFault(
            f"{name} has {array.shape[0]} points of {array.shape[1]} shots, but the block has {block[0]} of {block[1]}"
        )
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        point, shot = np.argwhere(~finite)[0][:2]
        raise InstrumentFault(f"{name} is missing in shot {shot} of point {point}: it is not a finite number")


def _check_values(reading: Shots, readout: Readout) -> None:
    if isinstance(reading, ShotCounts | Tags):
        for name in reading.arrays:
            _require_counts(name, getattr(reading, name))
    if isinstance(reading, Tags):
        if np.shape(reading.arrival_ns) != (total := int(reading.ions.sum()),):
            raise InstrumentFault(f"the shots have {total} ions, but there are {np.size(reading.arrival_ns)} times")
        if not np.isfinite(reading.arrival_ns).all():
            raise InstrumentFault("an arrival time is not a finite number")
    if isinstance(reading, Frames) and readout.reports == "sites":
        for name, frames in (("before", reading.before), ("after", reading.after)):
            if frames.dtype.kind != "b" and (wrong := (frames != 0) & (frames != 1)).any():
                raise LimitError(
                    f"{name} holds {frames[wrong][0]:g}, but an occupancy is 0 or 1. "
                    "If these are brightnesses, say so in the camera's settings"
                )


def _require_counts(name: str, array: NDArray[Any]) -> None:
    wrong = array < 0
    if array.dtype.kind == "f":
        wrong |= ~np.isfinite(array) | (array != np.rint(array))
    if wrong.any():
        raise InstrumentFault(f"{name} must be whole numbers from 0 up, but one is {array[wrong][0]:g}")
