"""From the raw data of single shots to what each one found: ions in the two gates, or the state of each site."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.errors import LimitError

from .readings import Frames, ShotCounts, Shots, Tags, Traces
from .readout import Readout, Window
from .thresholds import find_thresholds


def ion_counts(shots: Shots, readout: Readout) -> ShotCounts:
    """The ions in the p and the s gate for each of `shots`: whole numbers, unless `readout.is_analogue`."""
    if isinstance(shots, ShotCounts):
        return shots
    gates = {"p_gate_ns": readout.p_gate_ns, "s_gate_ns": readout.s_gate_ns}
    p: NDArray[Any]
    s: NDArray[Any]
    if isinstance(shots, Traces) and readout.is_analogue:
        zero_v = baseline_v(shots, readout)
        p, s = (_integrated(shots, zero_v, name, gate, readout) for name, gate in gates.items())
    else:
        tags = ion_tags(shots, readout)
        ends = np.cumsum(tags.ions, dtype=np.int64)
        p, s = (_gated(tags, ends, gate) for gate in gates.values())
    return ShotCounts(p, s, shot_numbers=shots.shot_numbers, shot_times_s=shots.shot_times_s)


def ion_tags(shots: Shots, readout: Readout) -> Tags:
    """The arrival times in `shots`. In a trace, an ion arrives at the first sample beyond `readout.ion_threshold_v`."""
    if isinstance(shots, Tags):
        return shots
    if not isinstance(shots, Traces) or readout.ion_threshold_v is None:
        raise LimitError("arrival times need a time tagger, or traces and an ion_threshold_v")
    level_v = baseline_v(shots, readout)[..., None] + readout.ion_threshold_v
    beyond = shots.volts < level_v if readout.ion_threshold_v < 0 else shots.volts > level_v
    crossings = beyond[..., 1:] & ~beyond[..., :-1]
    shot, sample = np.divmod(np.flatnonzero(crossings), crossings.shape[-1])
    arrival_ns = readout.times_ns[1:][sample]
    is_new = (np.diff(shot, prepend=-1) > 0) | (np.diff(arrival_ns, prepend=-np.inf) > readout.ringing_ns)
    ions = np.bincount(shot[is_new], minlength=level_v.size).reshape(shots.shape)
    kept_ns = arrival_ns[is_new].astype(np.float32)
    return Tags(ions, kept_ns, shot_numbers=shots.shot_numbers, shot_times_s=shots.shot_times_s)


def site_states(frames: Frames, readout: Readout) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether each site was loaded, and whether it held a p atom: both (points, shots, replicas, atoms).

    Brightnesses are judged by `readout.thresholds`, else by `frames.thresholds`, else by thresholds found in them.
    """
    levels: Any = 0
    if readout.reports == "brightnesses":
        levels = frames.thresholds if readout.thresholds is None else np.array(readout.thresholds)
        if levels is None:
            levels = find_thresholds(frames.before, frames.after).levels
        elif len(levels) not in (1, readout.sites):
            raise LimitError(f"{len(levels)} thresholds do not fit {readout.sites} sites: give one, or one for each")
    shape = (*frames.shape, readout.replicas, readout.atoms)
    loaded, survived = ((frame > levels).reshape(shape) for frame in (frames.before, frames.after))
    return loaded, loaded & (~survived if readout.lost == "p" else survived)


def baseline_v(traces: Traces, readout: Readout) -> NDArray[np.float64]:
    """(points, shots): the zero of each trace."""
    if readout.baseline_ns is None:
        return np.zeros(traces.shape)
    return np.asarray(traces.volts[..., _samples("baseline_ns", readout.baseline_ns, readout)].mean(-1, dtype=float))


def _gated(tags: Tags, ends: NDArray[np.int64], gate: Window | None) -> NDArray[np.int64]:
    if gate is None:
        return np.zeros(tags.shape, dtype=np.int64)
    inside_so_far = np.zeros(len(tags.arrival_ns) + 1, dtype=np.int64)
    np.cumsum((tags.arrival_ns >= gate[0]) & (tags.arrival_ns < gate[1]), out=inside_so_far[1:])
    return np.diff(inside_so_far[ends], prepend=0).reshape(tags.shape)


def _integrated(
    traces: Traces, zero_v: NDArray[np.float64], name: str, gate: Window | None, readout: Readout
) -> NDArray[np.float64]:
    if gate is None:
        return np.zeros(traces.shape)
    inside = traces.volts[..., _samples(name, gate, readout)]
    mean_v = np.asarray(inside.mean(axis=-1, dtype=float) - zero_v)
    if readout.ion_area_v_ns is None:
        return mean_v
    return np.asarray(mean_v * (inside.shape[-1] * readout.sample_ns / readout.ion_area_v_ns))


def _samples(name: str, window: Window, readout: Readout) -> slice:
    first, end = np.searchsorted(readout.times_ns, window)
    (opens, closes), (start, stop) = window, readout.record_ns
    if first == end or opens <= start - readout.sample_ns or closes >= stop + readout.sample_ns:
        raise LimitError(
            f"{name}, {opens:g} to {closes:g} ns, must hold a sample and lie within the trace: {start:g} to {stop:g} ns"
        )
    return slice(first, end)
