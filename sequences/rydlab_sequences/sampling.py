"""The pulses of a `PulseTable` on a sample clock. `iq` lays them out as shots, and planners ask how high they peak."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .shapes import PulseShape
from .table import EMPTY, PulseTable, unbroadcast

CLOCK_TOLERANCE = 1e-4
"""An edge within this share of a sample period lies on the clock."""
HIGHEST_FREQUENCY = 0.4
"""The furthest that offset and chirp may take a pulse from the source's frequency, as a share of the sample rate."""

_LAG_DECIMALS = 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, eq=False)
class Tone:
    """A pulse of unit height on a clock. Equal tones are one object, which makes comparing them cheap."""

    shape: PulseShape
    samples_per_us: float
    lag: float
    """How far into its first sample's period it starts, from 0 to 1."""
    offset_mhz: float

    @property
    def width(self) -> int:
        """The samples that it touches."""
        return max(1, math.ceil(self.lag + self.shape.duration_us * self.samples_per_us - CLOCK_TOLERANCE))

    @property
    def samples(self) -> NDArray[np.complex128]:
        """Each is the mean over its period, so that the area is exact on any clock. Phase counts from the first."""
        return _samples(self)


class SampledRow(NamedTuple):
    """One row's pulses, in the order of time."""

    starts: list[int]
    """Each pulse's first sample, from the start of the sequence."""
    tones: list[Tone]
    fields_mhz: NDArray[np.complex128]
    """(sets, pulses): what multiplies each tone."""


def sampled_row(pulses: PulseTable, row: int, samples_per_us: float) -> SampledRow:
    slots = np.flatnonzero(pulses.shape_index[row] != EMPTY)
    slots = slots[pulses.start_us[row, slots].argsort(kind="stable")]
    starts, lags = _on_the_clock(pulses.start_us[row, slots] * samples_per_us)
    offsets_mhz = pulses.offset_mhz[row, slots]
    kinds = list(zip(pulses.shape_index[row, slots].tolist(), lags.tolist(), offsets_mhz.tolist(), strict=True))
    tones = {kind: _tone(pulses.shapes[kind[0]], samples_per_us, *kind[1:]) for kind in set(kinds)}
    phases_rad = pulses.phases_rad[row][:, slots] - 2 * np.pi * offsets_mhz * starts / samples_per_us
    fields_mhz = pulses.rabi_mhz[row][:, slots] * np.exp(1j * phases_rad)
    return SampledRow(starts.astype(int).tolist(), [tones[kind] for kind in kinds], fields_mhz)


def furthest_mhz(pulses: PulseTable) -> NDArray[np.float64]:
    """(rows, slots): how far offset and chirp take each pulse from the source's frequency."""
    chirps_mhz = np.array([*(abs(shape.chirp_mhz) for shape in pulses.shapes), 0.0])
    return (np.abs(pulses.offset_mhz) + chirps_mhz[pulses.shape_index] / 2) * (pulses.shape_index != EMPTY)


def silences_us(pulses: PulseTable) -> NDArray[np.float64]:
    """(rows, slots + 1): the time before each pulse in turn, and before the reading; negative in an overlap."""
    starts_us = np.where(pulses.shape_index == EMPTY, pulses.read_us[:, None], pulses.start_us)
    order = starts_us.argsort(axis=1)
    starts_us, ends_us = (np.take_along_axis(edge, order, 1) for edge in (starts_us, starts_us + pulses.lengths_us))
    quiet_from_us = np.maximum.accumulate(np.pad(ends_us, ((0, 0), (1, 0))), axis=1)
    return np.column_stack([starts_us, pulses.read_us]) - quiet_from_us


def sampled_peak_mhz(pulses: PulseTable, samples_per_us: float, enough_mhz: float = 0.0) -> float:
    """The strongest sample of any point, with its true phases; or a bound on it, if that is at most `enough_mhz`."""
    tops = np.array([*(max(map(abs, shape.samples or [1.0])) for shape in pulses.shapes), 0.0])
    heights_mhz = np.abs(unbroadcast(pulses.rabi_mhz)).max(axis=1) * tops[pulses.shape_index]
    heights_mhz = heights_mhz / _droop(furthest_mhz(pulses) / samples_per_us)
    overlaps = (silences_us(pulses) < -1e-9).any(axis=1)
    bounds_mhz = np.where(overlaps, heights_mhz.sum(axis=1), heights_mhz.max(axis=1, initial=0))
    peak_mhz = float(bounds_mhz[bounds_mhz <= enough_mhz].max(initial=0))
    doubtful = _unlike_rows(pulses, np.flatnonzero(bounds_mhz > enough_mhz), samples_per_us)
    for row in doubtful[np.argsort(-bounds_mhz[doubtful])]:
        if bounds_mhz[row] > peak_mhz:
            peak_mhz = max(peak_mhz, _peak_mhz(sampled_row(pulses, row, samples_per_us)))
    return peak_mhz


def _on_the_clock(times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Times in samples, as whole samples and the lags that remain."""
    whole = np.floor(times + CLOCK_TOLERANCE)
    lags = times - whole
    return whole, np.where(lags > CLOCK_TOLERANCE, lags.round(_LAG_DECIMALS), 0.0)


_tone = lru_cache(maxsize=2**14)(Tone)


@lru_cache(maxsize=16)
def _samples(tone: Tone) -> NDArray[np.complex128]:
    shape, rate = tone.shape, tone.samples_per_us
    duration = shape.duration_us * rate
    # No piece of the integral may cross a kink: a table has one at each entry, and a tanh pulse at its centre.
    kinks = tone.lag + np.linspace(0, duration, len(shape.samples) or 3)
    edges = np.unique([*kinks, *range(1, tone.width)])
    widths = np.diff(edges)
    times = edges[:-1, None] + widths[:, None] * (_NODES + 1) / 2
    from_centre_us = (times - tone.lag - duration / 2) / rate
    frequencies_mhz = tone.offset_mhz + shape.chirp_mhz * from_centre_us / shape.duration_us
    field = shape.waveform(from_centre_us) * np.exp(-2j * np.pi * tone.offset_mhz * times / rate)
    areas = (field / _droop(frequencies_mhz / rate)) @ _WEIGHTS * widths / 2
    samples = np.zeros(tone.width, dtype=complex)
    np.add.at(samples, np.minimum(edges[:-1].astype(int), tone.width - 1), areas)
    return samples


def _droop(cycles_per_sample: NDArray[np.float64]) -> NDArray[np.float64]:
    """Averaging over a period weakens a fast-turning field, and holding the sample weakens it as much again."""
    return np.sinc(np.clip(cycles_per_sample, -HIGHEST_FREQUENCY, HIGHEST_FREQUENCY)) ** 2


def _unlike_rows(pulses: PulseTable, rows: NDArray[np.intp], samples_per_us: float) -> NDArray[np.intp]:
    """One of each group of rows that differ only in their silences, and so peak equally high."""
    if not len(rows):
        return rows
    starts_us, offsets_mhz = pulses.start_us[rows], pulses.offset_mhz[rows]
    order = np.where(pulses.shape_index[rows] == EMPTY, np.inf, starts_us).argsort(axis=1)
    longest_us = max(shape.duration_us for shape in pulses.shapes) + 1 / samples_per_us
    spacings_us = np.minimum(np.diff(np.take_along_axis(starts_us, order, 1), axis=1), longest_us).round(9)
    lags = _on_the_clock(starts_us * samples_per_us)[1]
    traits = [order, spacings_us, lags, pulses.shape_index[rows], offsets_mhz, offsets_mhz * starts_us]
    by_set = (pulses.rabi_mhz, pulses.phases_rad)
    traits += [unbroadcast(values)[rows].reshape(len(rows), -1) for values in by_set if len(unbroadcast(values)) > 1]
    return rows[np.unique(np.hstack(traits), axis=0, return_index=True)[1]]


def _peak_mhz(row: SampledRow) -> float:
    """Adds up each cluster of pulses that share samples."""
    ends = np.maximum.accumulate([start + tone.width for start, tone in zip(row.starts, row.tones, strict=True)])
    firsts = [0, *(np.flatnonzero(row.starts[1:] >= ends[:-1]) + 1)]
    peak_mhz = 0.0
    for first, after in zip(firsts, [*firsts[1:], len(ends)], strict=True):
        field = np.zeros((len(row.fields_mhz), ends[after - 1] - row.starts[first]), dtype=complex)
        for pulse in range(first, after):
            at, tone = row.starts[pulse] - row.starts[first], row.tones[pulse]
            field[:, at : at + tone.width] += row.fields_mhz[:, pulse, None] * tone.samples
        peak_mhz = max(peak_mhz, float(np.abs(field).max()))
    return peak_mhz
