"""Pulse trains as I/Q samples and markers, cut into segments that many shots share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .shapes import PulseShape
from .trains import PulseTrains

_MAX_CUTS = 3
MAX_STEPS_PER_SHOT = 2 * _MAX_CUTS + 3
# Silence of this many shortest segments is played as a repeat, not stored.
_LONG_SILENCE = 8


class Segment(NamedTuple):
    """A stretch of one shot. Times count samples from its start; by default it is silent."""

    length: int
    starts: tuple[int, ...] = ()
    """Leading edges of its pulses."""
    fields_mhz: tuple[complex, ...] = ()
    prepares: bool = False
    """Whether its first pulse is the shot's first."""
    counts: bool = False
    """Whether its last pulse is the shot's last."""


Shot = tuple[tuple[Segment, int], ...]
"""Segments in the order played, each with its number of repeats."""


class Samples(NamedTuple):
    """I and Q in units of full scale, and the four markers."""

    i: NDArray[np.float64]
    q: NDArray[np.float64]
    gate: NDArray[np.bool_]
    prepare: NDArray[np.bool_]
    ramp: NDArray[np.bool_]
    trigger: NDArray[np.bool_]


@dataclass(frozen=True)
class Modulation:
    """What lies between the samples and the atoms.

    The modulator makes I·cos(ωt) − gain_ratio·Q·sin(ωt + skew). A multiplier behind it multiplies the phase, and
    raises the amplitude to the power `exponent`.
    """

    full_scale_rabi_mhz: float
    gain_ratio: float = 1.0
    skew_deg: float = 0.0
    multiplier: int = 1
    exponent: float = 1.0

    @cached_property
    def _correction(self) -> NDArray[np.float64]:
        skew = math.radians(self.skew_deg)
        return np.array([[1, math.tan(skew)], [0, 1 / (self.gain_ratio * math.cos(skew))]])

    @property
    def max_rabi_mhz(self) -> float:
        """The strongest field that stays within full scale at every phase."""
        stretch = max(1.0, float(np.linalg.norm(self._correction, 2)))
        return float(self.full_scale_rabi_mhz / stretch**self.exponent)

    def iq(self, field_mhz: NDArray[np.complex128]) -> NDArray[np.float64]:
        """(2, samples) that give the atoms rabi·A·e^{+iφ}. The field is cos(ωt − φ), hence the conjugate."""
        wanted: np.ndarray = field_mhz.conj() / self.full_scale_rabi_mhz
        if (self.multiplier, self.exponent) != (1, 1):
            wanted = np.abs(wanted) ** (1 / self.exponent) * np.exp(1j * np.angle(wanted) / self.multiplier)
        return self._correction @ np.stack([wanted.real, wanted.imag])


@dataclass(frozen=True)
class Renderer:
    """Lays shots out on a sample clock. All lengths are in samples."""

    shape: PulseShape
    samples_per_us: float
    gate_margin: int
    """The microwave gate opens this long before each pulse and closes this long after."""
    prepare_length: int
    """The preparation marker is high for this long, and falls at the first pulse's leading edge."""
    ramp_length: int
    """The ionisation marker rises at the last pulse's trailing edge."""
    trigger_length: int
    """The counter trigger rises with it."""
    min_length: int = 1
    granularity: int = 1
    max_repeats: int = 2**20

    @cached_property
    def envelope(self) -> NDArray[np.float64]:
        """Each sample is the envelope's mean over its period, so that the pulse area is exact on any clock."""
        duration = self.shape.duration_us * self.samples_per_us
        # The envelope has a kink at its centre, which no piece of the integral may cross.
        edges = np.unique([*range(max(1, math.ceil(duration - 1e-6))), duration / 2, duration])
        nodes, weights = np.polynomial.legendre.leggauss(8)
        widths = np.diff(edges)
        times = edges[:-1, None] + widths[:, None] * (nodes + 1) / 2
        areas = self.shape.envelope((times - duration / 2) / self.samples_per_us) @ weights * widths / 2
        return np.bincount(edges[:-1].astype(int), areas).astype(float)

    @property
    def lead(self) -> int:
        """What a shot needs before its first pulse."""
        return max(self.prepare_length, self.gate_margin)

    @property
    def tail(self) -> int:
        """What a shot needs after its last pulse. Every marker is low again in the last sample."""
        return max(self.ramp_length, self.trigger_length, self.gate_margin) + 1

    def starts(self, trains: PulseTrains) -> NDArray[np.int64]:
        """(rows, pulses): leading edges, with each delay rounded to the clock."""
        delays = np.rint(trains.delays_us * self.samples_per_us).astype(np.int64)
        return np.pad(np.cumsum(delays, axis=1), ((0, 0), (1, 0)))

    def peak_mhz(self, trains: PulseTrains, enough_mhz: float = 0.0) -> float:
        """The strongest field in any train, or a bound on it if that bound is below `enough_mhz`."""
        fields, width = trains.fields_mhz, len(self.envelope)
        bound = float(np.abs(fields).sum(axis=1).max(initial=0) * self.envelope.max())
        if bound <= enough_mhz:
            return bound
        peak = 0.0
        for overlap in np.unique(np.minimum(np.diff(self.starts(trains)), width), axis=0):
            pulses = np.zeros((trains.pulses, overlap.sum() + width))
            for pulse, start in zip(pulses, np.cumsum([0, *overlap]), strict=True):
                pulse[start : start + width] = self.envelope
            peak = max(peak, float(np.abs(fields @ pulses).max()))
        return peak

    def shots(self, trains: PulseTrains, periods_us: NDArray[np.float64]) -> list[Shot]:
        """One shot for each point. A period must hold its train with `lead` and `tail`, and `min_length`."""
        sets = trains.fields_mhz.tolist()
        shots = []
        for starts, period_us in zip(self.starts(trains).tolist(), periods_us, strict=True):
            period = self._whole(math.ceil(period_us * self.samples_per_us - 1e-6))
            layout = self._layout(starts, period, self._cuts(starts)) or self._layout(starts, period, [])
            for fields in sets:
                shot, used = [], 0
                for segment, repeats in layout:
                    mine = tuple(fields[used : (used := used + len(segment.starts))])
                    shot.append((segment._replace(fields_mhz=mine) if mine else segment, repeats))
                shots.append(tuple(shot))
        return shots

    def pause(self, at_least_us: float) -> Shot:
        length = math.ceil(at_least_us * self.samples_per_us)
        unit = self._unit(length)
        return ((Segment(unit), math.ceil(length / unit)),)

    def render(self, segment: Segment, modulation: Modulation) -> Samples:
        field = np.zeros(segment.length, dtype=complex)
        gate, prepare, ramp, trigger = np.zeros((4, segment.length), dtype=bool)
        width = len(self.envelope)
        for start, field_mhz in zip(segment.starts, segment.fields_mhz, strict=True):
            field[start : start + width] += field_mhz * self.envelope
            gate[start - self.gate_margin : start + width + self.gate_margin] = True
        if segment.prepares:
            prepare[segment.starts[0] - self.prepare_length : segment.starts[0]] = True
        if segment.counts:
            end = segment.starts[-1] + width
            ramp[end : end + self.ramp_length] = True
            trigger[end : end + self.trigger_length] = True
        i, q = modulation.iq(field)
        return Samples(i, q, gate, prepare, ramp, trigger)

    def _whole(self, length: int) -> int:
        """The shortest playable length that holds this one."""
        return -(-max(length, self.min_length) // self.granularity) * self.granularity

    def _unit(self, silence: int) -> int:
        """The length of a silent segment that fills this silence within the repeat limit."""
        return self._whole(silence // self.max_repeats + 1)

    def _cuts(self, starts: list[int]) -> list[int]:
        """The pulses that begin a new segment.

        A cut in the last silence makes what precedes it independent of the last delay, and what follows independent
        of the earlier ones: a grid of m × n delays needs m + n segments for each phase set.
        """
        silences = np.diff(starts) - len(self.envelope) - 2 * self.gate_margin
        free = np.flatnonzero(silences >= self.granularity - 1)
        long = [gap for gap in free[np.argsort(-silences[free])] if silences[gap] >= _LONG_SILENCE * self._whole(1)]
        return sorted(int(gap) + 1 for gap in (long[:_MAX_CUTS] or free[-1:]))

    def _layout(self, starts: list[int], period: int, cuts: list[int]) -> list[tuple[Segment, int]]:
        """A shot without its fields. Empty if the cuts, which add padding, make it longer than its period."""
        layout: list[tuple[Segment, int]] = []
        begin = now = 0
        for first, after in zip([0, *cuts], [*cuts, len(starts)], strict=True):
            counts = after == len(starts)
            end = starts[after - 1] + len(self.envelope) + (self.tail if counts else self.gate_margin)
            if first == 0:
                begin = now = end - self._whole(end + self.lead)
            silence = starts[first] - self.gate_margin - now
            if first and silence >= _LONG_SILENCE * self._whole(1):
                unit = self._unit(silence)
                layout.append((Segment(unit), silence // unit))
                now += silence // unit * unit
            length = self._whole(end - now)
            edges = tuple(start - now for start in starts[first:after])
            layout.append((Segment(length, edges, (), first == 0, counts), 1))
            now += length
        rest = period - (now - begin)
        if rest < 0:
            return []
        if rest < self._whole(1):
            last, _ = layout.pop()
            return [*layout, (last._replace(length=last.length + rest), 1)]
        if rest >= _LONG_SILENCE * self._whole(1):
            unit = self._unit(rest)
            layout.append((Segment(unit), rest // unit - 1))
            rest = unit + rest % unit
        return [*layout, (Segment(rest), 1)]
