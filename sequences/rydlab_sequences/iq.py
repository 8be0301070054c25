"""A `PulseTable` as I/Q samples and markers, cut into segments that many shots share.

`sampling` gives each pulse's samples. An AWG's driver uploads the segments, and plays each shot as a list of them;
`waveforms` hands them to a lab that has its own AWG.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .sampling import CLOCK_TOLERANCE, SampledRow, Tone, sampled_row, silences_us
from .table import PulseTable

USUAL_STEPS_PER_SHOT = 9
"""Enough for a shot with three long silences."""


class Segment(NamedTuple):
    """A stretch of one shot. Times count samples from its start; by default it is silent."""

    length: int
    starts: tuple[int, ...] = ()
    """The first sample of each pulse."""
    tones: tuple[Tone, ...] = ()
    fields_mhz: tuple[complex, ...] = ()
    begins_at: int | None = None
    """The start of the sequence, if that lies here."""
    reads_at: int | None = None
    """The reading of the atoms, if that lies here."""
    triggers_at: int | None = None
    """A trigger for the counter that comes without a reading."""

    @property
    def is_silent(self) -> bool:
        return self == Segment(self.length)


class _Burst(NamedTuple):
    """Samples in which a marker is high, counted from the start of the sequence, and the pulses among them."""

    begin: int
    end: int
    pulses: range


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
            # Unwrapped, since a filter ahead of the multiplier would turn each jump of the phase into a dip.
            phase = np.unwrap(np.angle(wanted)) / self.multiplier
            wanted = np.abs(wanted) ** (1 / self.exponent) * np.exp(1j * phase)
        return self._correction @ np.stack([wanted.real, wanted.imag])


@dataclass(frozen=True)
class Renderer:
    """Lays shots out on a sample clock. All lengths are in samples."""

    samples_per_us: float
    gate_margin: int
    """The microwave gate opens this long before each pulse and closes this long after."""
    prepare_length: int
    """The preparation marker is high for this long, and falls at the start of the sequence."""
    ramp_length: int
    """The ionisation marker rises when the atoms are read."""
    trigger_length: int
    """The counter trigger rises with it."""
    min_length: int = 1
    granularity: int = 1
    max_repeats: int = 2**20
    long_silence: int = 8
    """Silence of this many shortest segments is played as a repeat, not stored."""

    @property
    def lead(self) -> int:
        """What a shot needs before the start of its sequence."""
        return max(self.prepare_length, self.gate_margin)

    @property
    def tail(self) -> int:
        """What a shot needs after the reading. Every marker is low again in the last sample."""
        return max(self.ramp_length, self.trigger_length, self.gate_margin) + 1

    def counted(self, times_us: ArrayLike) -> NDArray[np.int64]:
        """The samples that these times need."""
        return np.ceil(np.asarray(times_us) * self.samples_per_us - CLOCK_TOLERANCE).astype(np.int64)

    def shots(self, pulses: PulseTable, periods_us: ArrayLike, most_steps: int = USUAL_STEPS_PER_SHOT) -> list[Shot]:
        """One shot for each point, of at most `most_steps` steps.

        A period must hold its sequence with `lead` and `tail`, and `min_length`. With a period of zero, a shot ends as
        soon as it can, and its sequence starts exactly `lead` samples in, as a trigger from outside needs it.
        """
        shots = []
        reads, periods = self.counted(pulses.read_us).tolist(), self.counted(periods_us).tolist()
        for index, (read, period) in enumerate(zip(reads, periods, strict=True)):
            row = sampled_row(pulses, index, self.samples_per_us)
            bursts, period = self._bursts(row, read), period and self._whole(period)
            cuts = self._cuts(bursts, most_steps, has_period=bool(period))
            layout = self._layout(row, bursts, read, period, cuts) or self._layout(row, bursts, read, period, [])
            for fields in row.fields_mhz.tolist():
                shot, used = [], 0
                for segment, repeats in layout:
                    mine = tuple(fields[used : (used := used + len(segment.starts))])
                    shot.append((segment._replace(fields_mhz=mine) if mine else segment, repeats))
                shots.append(tuple(shot))
        return shots

    def stored_silence(self, pulses: PulseTable, most_steps: int) -> NDArray[np.float64]:
        """(rows,): about how many silent samples each shot stores, for want of steps that could repeat them."""
        silences = np.sort(silences_us(pulses).clip(0), axis=1)[:, ::-1] * self.samples_per_us
        return silences[:, _most_cuts(most_steps) :].sum(axis=1)

    def pause(self, at_least_us: float) -> Shot:
        length = math.ceil(at_least_us * self.samples_per_us)
        unit = self._unit(length)
        return ((Segment(unit), math.ceil(length / unit)),)

    def silence(self, length: int) -> Shot:
        """In at most two steps, and as near to this length as can be played."""
        if not self._is_long(length):
            return ((Segment(self._whole(length)), 1),) if length > 0 else ()
        unit = self._unit(length)
        return (Segment(unit), length // unit - 1), (Segment(self._whole(unit + length % unit)), 1)

    def bare_trigger(self) -> Segment:
        return Segment(self._whole(self.trigger_length + 2), triggers_at=1)

    def render(self, segment: Segment, modulation: Modulation) -> Samples:
        field = np.zeros(segment.length, dtype=complex)
        gate, prepare, ramp, trigger = np.zeros((4, segment.length), dtype=bool)
        for start, tone, field_mhz in zip(segment.starts, segment.tones, segment.fields_mhz, strict=True):
            field[start : start + tone.width] += field_mhz * tone.samples
            gate[start - self.gate_margin : start + tone.width + self.gate_margin] = True
        if (begin := segment.begins_at) is not None:
            prepare[begin - self.prepare_length : begin] = True
        if (read := segment.reads_at) is not None:
            ramp[read : read + self.ramp_length] = True
        for rise in {segment.reads_at, segment.triggers_at}:
            if rise is not None:
                trigger[rise : rise + self.trigger_length] = True
        i, q = modulation.iq(field)
        return Samples(i, q, gate, prepare, ramp, trigger)

    def _whole(self, length: int) -> int:
        """The shortest playable length that holds this one."""
        return -(-max(length, self.min_length) // self.granularity) * self.granularity

    def _unit(self, silence: int) -> int:
        """The length of a silent segment that fills this silence within the repeat limit."""
        return self._whole(silence // self.max_repeats + 1)

    def _is_long(self, silence: int) -> bool:
        return silence >= self.long_silence * self._whole(1)

    def _bursts(self, row: SampledRow, read: int) -> list[_Burst]:
        """The preparation, the gated pulses and the reading, joined wherever no silence parts them."""
        gates = [
            _Burst(start - self.gate_margin, start + tone.width + self.gate_margin, range(number, number + 1))
            for number, (start, tone) in enumerate(zip(row.starts, row.tones, strict=True))
        ]
        bursts = [_Burst(-self.lead, 0, range(0))]
        for burst in [*gates, _Burst(read, read + self.tail, range(len(gates), len(gates)))]:
            if burst.begin < (last := bursts[-1]).end:
                bursts[-1] = _Burst(last.begin, max(last.end, burst.end), range(last.pulses.start, burst.pulses.stop))
            else:
                bursts.append(burst)
        return bursts

    def _cuts(self, bursts: list[_Burst], steps: int, *, has_period: bool) -> list[int]:
        """The bursts that begin a new segment: those after the longest silences, or else the last one.

        What precedes a cut does not depend on the silence there, and what follows does not depend on earlier ones. So
        a sweep of m × n waits needs m + n segments for each phase set.
        """
        silences = {number: after.begin - before.end for number, (before, after) in enumerate(pairwise(bursts), 1)}
        long = sorted((cut for cut in silences if self._is_long(silences[cut])), key=lambda cut: -silences[cut])
        if not has_period:
            return sorted(long[: (steps - 1) // 2])
        return sorted((long or list(silences)[-1:])[: _most_cuts(steps)])

    def _layout(
        self, row: SampledRow, bursts: list[_Burst], read: int, period: int, cuts: list[int]
    ) -> list[tuple[Segment, int]]:
        """A shot without its fields. Empty if the cuts, which add padding, make it longer than its period."""
        layout: list[tuple[Segment, int]] = []
        begin = now = -self.lead
        if cuts and not self._is_long(bursts[cuts[0]].begin - (first_end := bursts[cuts[0] - 1].end)):
            # A short silence has no room for the first segment's padding, so that goes in front.
            begin = now = first_end - self._whole(first_end + self.lead)
        for first, after in pairwise([0, *cuts, len(bursts)]):
            silence, end = bursts[first].begin - now, bursts[after - 1].end
            if first and self._is_long(bursts[first].begin - bursts[first - 1].end):
                unit = self._unit(silence)
                # Enough of the silence is left for the next segment to need no padding.
                if repeats := min(silence, end - now - self.min_length) // unit:
                    layout.append((Segment(unit), repeats))
                    now += repeats * unit
            mine = slice(bursts[first].pulses.start, bursts[after - 1].pulses.stop)
            segment = Segment(
                length=self._whole(end - now),
                starts=tuple(start - now for start in row.starts[mine]),
                tones=tuple(row.tones[mine]),
                begins_at=-now if first == 0 else None,
                reads_at=read - now if after == len(bursts) else None,
            )
            layout.append((segment, 1))
            now += segment.length
        rest = period - (now - begin) if period else 0
        if rest < 0:
            return []
        if rest < self._whole(1):
            last, _ = layout.pop()
            return [*layout, (last._replace(length=last.length + rest), 1)]
        return [*layout, *self.silence(rest)]


def _most_cuts(steps: int) -> int:
    """Each cut adds a silence and a segment to the first segment and the two that fill the period."""
    return max(0, (steps - 3) // 2)
