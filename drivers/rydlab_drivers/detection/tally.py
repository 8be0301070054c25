"""Adds the `outcomes` of single shots up into sums and histograms for each point."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.errors import LimitError

from .outcomes import baseline_v, ion_counts, ion_tags, site_states
from .readings import Counts, Frames, Histograms, Reading, Shots, Tags, Traces
from .readout import Readout, Window


def tally(reading: Reading, readout: Readout, *, histograms: bool = True) -> Counts:
    """Sums up a `reading` of single shots by the gates or thresholds of `readout`.

    The result is `Histograms`, or only `Counts` if `histograms` is false. Sums and histograms are returned as they are.
    Sums are whole and never negative, so those of integrated traces are rounded. `ion_counts` has their exact values.
    """
    if isinstance(reading, Counts):
        return reading
    if isinstance(reading, Frames):
        return _of_frames(reading, readout, histograms)
    if isinstance(reading, Traces) and not readout.is_analogue:
        reading = ion_tags(reading, readout)
    ions = ion_counts(reading, readout)
    p, s = _whole(ions.p.sum(axis=1)), _whole(ions.s.sum(axis=1))
    if not histograms:
        return Counts(p, s)
    outcomes = _count_rows(np.minimum(_whole(ions.p), readout.outcomes - 1), readout.outcomes)
    return Histograms(p, s, outcomes, _arrivals(reading, readout))


def regated(arrivals: NDArray[Any], readout: Readout) -> tuple[NDArray[Any], NDArray[Any]]:
    """The p and s sums in the gates of `readout`, from `arrivals` (..., bins). Gates must lie on the bins' edges."""
    p, s = (
        arrivals[..., _bins(name, gate, readout)].sum(axis=-1, dtype=float if readout.is_analogue else np.int64)
        for name, gate in (("p_gate_ns", readout.p_gate_ns), ("s_gate_ns", readout.s_gate_ns))
    )
    return p, s


def _of_frames(frames: Frames, readout: Readout, histograms: bool) -> Counts:
    loaded, is_p = site_states(frames, readout)
    # Atom by atom, since NumPy is slow along a short last axis.
    full = reduce(np.logical_and, np.moveaxis(loaded, -1, 0))
    p = np.sum([np.count_nonzero(atom & full, axis=(1, 2)) for atom in np.moveaxis(is_p, -1, 0)], axis=0)
    s = readout.atoms * np.count_nonzero(full, axis=(1, 2)) - p
    if not histograms:
        return Counts(p, s)
    patterns = is_p @ (1 << np.arange(readout.atoms)[::-1])
    # Replicas with an empty site go to one more outcome, which is dropped.
    with_unloaded = _count_rows(np.where(full, patterns, readout.outcomes), readout.outcomes + 1)
    return Histograms(p, s, with_unloaded[:, :-1])


def _arrivals(shots: Shots, readout: Readout) -> NDArray[Any] | None:
    points, width = shots.shape[0], readout.bins + 2
    if isinstance(shots, Tags):
        # One bin at either end takes the ions outside the record.
        position = np.subtract(shots.arrival_ns, readout.record_ns[0], dtype=float)
        position /= readout.bin_ns
        index = np.floor(position, out=position).clip(-1, readout.bins, out=position).astype(np.intp)
        index += np.repeat(1 + width * np.arange(points), shots.ions.sum(axis=1, dtype=np.int64))
        return np.bincount(index, minlength=points * width).reshape(points, width)[:, 1:-1]
    if isinstance(shots, Traces):
        summed_v = shots.volts.sum(axis=1, dtype=float) - baseline_v(shots, readout).sum(axis=1)[:, None]
        so_far = np.pad(np.cumsum(summed_v, axis=1), ((0, 0), (1, 0)))
        areas_v_ns = np.diff(so_far[:, np.searchsorted(readout.times_ns, readout.edges_ns)]) * readout.sample_ns
        return np.asarray(areas_v_ns / (readout.ion_area_v_ns or 1.0))
    return None


def _count_rows(values: NDArray[Any], width: int) -> NDArray[np.int64]:
    """(points, width): how often each point has each value."""
    points = len(values)
    index = values.reshape(points, -1) + width * np.arange(points)[:, None]
    return np.bincount(index.ravel(), minlength=points * width).reshape(points, width)


def _whole(ions: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray(np.rint(ions).clip(0) if ions.dtype.kind == "f" else ions, dtype=np.int64)


def _bins(name: str, gate: Window | None, readout: Readout) -> slice:
    if gate is None:
        return slice(0)
    edges_ns = readout.edges_ns
    first, end = (int(np.abs(edges_ns - time_ns).argmin()) for time_ns in gate)
    if not np.allclose(edges_ns[[first, end]], gate, rtol=0, atol=1e-6 * readout.bin_ns):
        raise LimitError(
            f"{name}, {gate[0]:g} to {gate[1]:g} ns, must lie on the edges of the histogram's bins, every "
            f"{readout.bin_ns:g} ns from {edges_ns[0]:g} to {edges_ns[-1]:g} ns. "
            f"The nearest are {edges_ns[first]:g} and {edges_ns[end]:g} ns"
        )
    return slice(first, end)
