"""A `PulseTable` for a lab's own hardware: a plain table for a DDS, and whole-number samples for any AWG.

`iq` cuts the shots and draws their envelopes. Here they go onto an intermediate frequency, if wanted, and into the
AWG's bits.
"""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .iq import Modulation, Renderer, Samples, Segment
from .sampling import HIGHEST_FREQUENCY, furthest_mhz, sampled_peak_mhz
from .table import PulseTable

Sideband = Literal["upper", "lower"]
_SIGNS = {"upper": 1, "lower": -1}
_MOST_STEPS_IN_A_SHOT = 1001
_TRIGGER_NS = 50
_PHASE_DECIMALS = 7


@dataclass(frozen=True)
class SampleLimits:
    """What an AWG can play. Raises `InputError` for a limit that makes no sense.

    It has `bits` of resolution at `sample_rate_gsps`, and holds `max_segments` of `shortest_segment` samples or more.
    """

    sample_rate_gsps: float
    shortest_segment: int = 1
    granularity: int = 1
    """Every segment's length is a multiple of this."""
    bits: int = 16
    max_repeats: int = 1
    """Of one segment in one step. With 1, for an AWG without a sequencer, each shot is one segment."""
    max_steps: int | None = None
    """For all shots together."""
    max_segments: int | None = None
    max_samples: int = 500_000_000
    """In one channel of all segments together."""

    def __post_init__(self) -> None:
        _require("sample_rate_gsps", self.sample_rate_gsps, 1e-6, 1e3)
        _require("bits", self.bits, 2, 32, whole=True)
        for name in ("shortest_segment", "granularity", "max_repeats", "max_steps", "max_segments", "max_samples"):
            if (value := getattr(self, name)) is not None or name not in ("max_steps", "max_segments"):
                _require(name, value, 1, 2**40, whole=True)


def m4i(channels: int = 1, sample_rate_gsps: float = 1.25) -> SampleLimits:
    """The limits of a Spectrum M4i.66xx in sequence mode: 1, 2 or 4 `channels`, a `sample_rate_gsps` up to 1.25."""
    if channels not in (1, 2, 4):
        raise InputError(f"an M4i plays 1, 2 or 4 channels, not {channels!r}")
    _require("sample_rate_gsps", sample_rate_gsps, 1e-6, 1.25)
    return SampleLimits(sample_rate_gsps, 384 // int(channels), 32, 16, 2**20 - 1, max_steps=4096, max_segments=65536)


class SampledSegment(NamedTuple):
    samples: NDArray[np.signedinteger[Any]]
    """(channels, length): I and Q, or the one real channel. Full scale is ±(2^(bits − 1) − 1)."""
    gate: NDArray[np.bool_]
    """(length,): high around each pulse, for a microwave switch."""
    prepare: NDArray[np.bool_]
    """Falls at the start of the sequence."""
    read: NDArray[np.bool_]
    """Rises when the atoms are to be read."""


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Upload `segments` once, and play each point as its entry of `shots` says."""

    segments: tuple[SampledSegment, ...]
    """No two are equal."""
    shots: tuple[tuple[tuple[int, int], ...], ...]
    """For each point, its steps: (index of a segment, repeats)."""
    start_us: float
    """From a shot's first sample to the start of its sequence; the same for every point."""
    shift_mhz: float
    """What the mixer adds to its local oscillator: the intermediate frequency, negative for the lower sideband."""
    multiplier: int

    def local_oscillator_ghz(self, frequency_ghz: float) -> float:
        """Where to set the mixer's source, so that the atoms get this frequency."""
        return frequency_ghz / self.multiplier - self.shift_mhz / 1000

    def joined(self, point: int) -> SampledSegment:
        """One point's whole shot, with its repeats written out."""
        steps = [[np.tile(part, repeats) for part in self.segments[index]] for index, repeats in self.shots[point]]
        return SampledSegment(*(np.concatenate(parts, axis=-1) for parts in zip(*steps, strict=True)))


def pulse_table(pulses: PulseTable) -> list[dict[str, Any]]:
    """A dictionary of plain numbers and text for each of `pulses`, by point and then time. All have the same keys."""
    return [
        {
            "point": row * pulses.sets + phase_set,
            **pulse._asdict(),
            "shape": pulse.shape.kind,
            "rise_ns": pulse.shape.rise_ns,
            "chirp_mhz": pulse.shape.chirp_mhz,
            "samples": list(pulse.shape.samples),
            "area_us": pulse.shape.area_us,
            "read_us": float(pulses.read_us[row]),
        }
        for row in range(pulses.rows)
        for phase_set in range(pulses.sets)
        for pulse in pulses.pulses(row, phase_set)
    ]


def sample_pulses(
    pulses: PulseTable,
    limits: SampleLimits,
    full_scale_rabi_mhz: float,
    *,
    intermediate_mhz: float | None = None,
    sideband: Sideband = "upper",
    multiplier: int = 1,
    multiplier_exponent: float = 1.0,
    gate_margin_ns: float = 10.0,
    prepare_ns: float = 0.0,
    read_ns: float = _TRIGGER_NS,
) -> Waveforms:
    """Every point's pulses as segments of samples that fit an AWG.

    Args:
        pulses: A block's pulses.
        limits: The AWG's, such as `m4i()`.
        full_scale_rabi_mhz: The Rabi frequency that a pulse of full-scale amplitude gives the atoms.
        intermediate_mhz: One real channel at this frequency, for a mixer. Its phase runs on through a shot's
            segments. By default two channels, for a modulator that makes I·cos(ωt) − Q·sin(ωt).
        sideband: Which of the mixer's two products reaches the atoms.
        multiplier: The factor of a frequency multiplier behind the mixer or modulator.
        multiplier_exponent: The Rabi frequency grows as this power of the amplitude.
        gate_margin_ns, prepare_ns, read_ns: How long the markers of `SampledSegment` are high.

    Raises:
        InputError: An argument is out of range, or the pulses do not fit. The message says what would.
    """
    _require("full_scale_rabi_mhz", full_scale_rabi_mhz, 1e-6, 1e6)
    _require("multiplier", multiplier, 1, 64, whole=True)
    _require("multiplier_exponent", multiplier_exponent, 0.1, 12)
    for name, length_ns in (("gate_margin_ns", gate_margin_ns), ("prepare_ns", prepare_ns), ("read_ns", read_ns)):
        _require(name, length_ns, 0, 1e6)
    rate, shift_mhz = 1000 * limits.sample_rate_gsps, _shift_mhz(intermediate_mhz, sideband)
    offset_mhz = float(furthest_mhz(pulses).max(initial=0))
    _require_band(offset_mhz, rate, abs(shift_mhz), multiplier)
    tilt_gain = 1 + _tilt(abs(shift_mhz) / rate) * offset_mhz / multiplier / rate if shift_mhz else 1
    most_mhz = full_scale_rabi_mhz / tilt_gain**multiplier_exponent
    if (peak_mhz := sampled_peak_mhz(pulses, rate, most_mhz)) > most_mhz * (1 + 1e-9):
        raise InputError(
            f"the pulses, added where they overlap, peak at {peak_mhz:.4g} MHz, but full scale gives "
            f"{most_mhz:.4g} MHz; lower rabi_mhz, or raise the microwave power"
        )
    margin, prepare, read = (math.ceil(ns * rate / 1000 - 1e-6) for ns in (gate_margin_ns, prepare_ns, read_ns))
    sizes = (limits.shortest_segment, limits.granularity, limits.max_repeats)
    renderer = Renderer(rate, margin, prepare, read, 0, *sizes, long_silence=3)
    shots = _phased_shots(pulses, renderer, _steps_in_a_shot(limits, pulses.points), abs(shift_mhz) / rate)
    modulation = Modulation(full_scale_rabi_mhz, multiplier=multiplier, exponent=multiplier_exponent)

    needed = dict.fromkeys(phased for shot in shots for phased, _ in shot)
    if (size := sum(segment.length for segment, _ in needed)) > limits.max_samples:
        raise InputError(f"these points need {size:.3g} samples, and {limits.max_samples:.3g} is the limit; take fewer")
    segments: dict[tuple[bytes, ...], tuple[int, SampledSegment]] = {}
    indices = {}
    for segment, turns in needed:
        drawn = renderer.render(segment, modulation)
        channels = _on_a_carrier(drawn, turns, shift_mhz / rate) if shift_mhz else np.stack([drawn.i, drawn.q])
        sampled = SampledSegment(_in_bits(channels, limits.bits), drawn.gate, drawn.prepare, drawn.ramp)
        content = tuple(part.tobytes() for part in sampled)
        indices[segment, turns] = segments.setdefault(content, (len(segments), sampled))[0]
    if len(segments) > (limits.max_segments or math.inf):
        raise InputError(f"these points need {len(segments)} segments, but max_segments is {limits.max_segments}")
    steps = tuple(tuple((indices[phased], repeats) for phased, repeats in shot) for shot in shots)
    distinct = tuple(sampled for _, sampled in segments.values())
    return Waveforms(distinct, steps, renderer.lead / rate, shift_mhz, multiplier)


def _phased_shots(
    pulses: PulseTable, renderer: Renderer, steps: int, turns_per_sample: float
) -> list[list[tuple[tuple[Segment, float], int]]]:
    """Each segment with the phase, in turns, that the intermediate frequency has at its first sample."""
    shots = []
    for shot in renderer.shots(pulses, np.zeros(pulses.rows), steps):
        phased, now = [], -renderer.lead
        for segment, repeats in shot:
            turns = round(now * turns_per_sample % 1, _PHASE_DECIMALS) % 1 if segment.starts else 0.0
            phased.append(((segment, turns), repeats))
            now += segment.length * repeats
        shots.append(phased)
    return shots


def _on_a_carrier(drawn: Samples, turns: float, shift_per_sample: float) -> NDArray[np.float64]:
    """(1, length). In the lower sideband a phase changes its sign, so it is played with the other."""
    envelope, turns_per_sample = drawn.i + 1j * np.sign(shift_per_sample) * drawn.q, abs(shift_per_sample)
    # Holding each sample weakens the upper half of a pulse's spectrum against the lower. Its slope makes up for that.
    envelope += _tilt(turns_per_sample) * np.gradient(np.pad(envelope, 1))[1:-1] / (2j * np.pi)
    # A held sample stands for the middle of its period.
    carrier = np.exp(2j * np.pi * (turns + turns_per_sample * (np.arange(len(envelope)) + 0.5)))
    return np.atleast_2d((envelope * carrier).real)


def _tilt(turns_per_sample: float) -> float:
    """How fast a held sample's response, sinc, falls with frequency: −d(ln sinc)/dx."""
    return 1 / turns_per_sample - math.pi / math.tan(math.pi * turns_per_sample)


def _in_bits(channels: NDArray[np.float64], bits: int) -> NDArray[np.signedinteger[Any]]:
    kind = np.int8 if bits <= 8 else np.int16 if bits <= 16 else np.int32
    return np.rint(channels.clip(-1, 1) * (2 ** (bits - 1) - 1)).astype(kind)


def _steps_in_a_shot(limits: SampleLimits, points: int) -> int:
    if points > (limits.max_steps or math.inf):
        raise InputError(f"{points} points need at least as many steps, but max_steps is {limits.max_steps}")
    if limits.max_repeats == 1:
        return 1
    return limits.max_steps // max(points, 1) if limits.max_steps else _MOST_STEPS_IN_A_SHOT


def _shift_mhz(intermediate_mhz: float | None, sideband: str) -> float:
    if sideband not in _SIGNS:
        raise InputError(f"sideband = {sideband!r} is neither 'upper' nor 'lower'")
    if intermediate_mhz is None:
        if sideband == "lower":
            raise InputError("sideband = 'lower' needs intermediate_mhz; I and Q make only one sideband")
        return 0.0
    _require("intermediate_mhz", intermediate_mhz, 1e-3, 1e6)
    return _SIGNS[sideband] * float(intermediate_mhz)


def _require_band(offset_mhz: float, rate: float, centre_mhz: float, multiplier: int) -> None:
    highest_mhz = max(offset_mhz, centre_mhz + offset_mhz / multiplier)
    if highest_mhz > HIGHEST_FREQUENCY * rate:
        raise InputError(
            f"the samples would have to carry {highest_mhz:g} MHz, but at {rate / 1000:g} GS/s the limit is "
            f"{HIGHEST_FREQUENCY * rate:g} MHz; raise sample_rate_gsps, or lower intermediate_mhz or the offsets"
        )
    if centre_mhz and offset_mhz / multiplier >= centre_mhz:
        raise InputError(
            f"intermediate_mhz = {centre_mhz:g} must be above {offset_mhz / multiplier:g}, or offsets and chirps "
            "take a pulse into the other sideband"
        )


def _require(name: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):  # type: ignore[operator]
        raise InputError(f"{name} = {value!r} must be a {'whole ' * whole}number from {low:g} to {high:g}")
