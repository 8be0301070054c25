"""Flaws of the simulated apparatus, other than the detector's."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import InputError, PulseShape, PulseTable
from rydlab_sequences.table import EMPTY, unbroadcast

_TONES_IN_AN_OCTAVE, _FASTEST_FLICKER_S = 4, 1e-5


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} = {value} must lie between {lowest:g} and {highest:g}")


@dataclass(frozen=True)
class Drift:
    """A slow swing from 1 down to 1 − depth and back.

    With a `flicker_seed` it is 1/f noise within that range instead, with an rms of depth/6 about its middle. Every
    octave from `period_s` down to 10 µs has the same power.
    """

    depth: float = 0.0
    period_s: float = 3600.0
    flicker_seed: int | None = None

    def __post_init__(self) -> None:
        seed = self.flicker_seed
        if seed is not None and (isinstance(seed, bool) or not isinstance(seed, int) or seed < 0):
            raise InputError(f"flicker_seed = {seed!r} must be a whole number of zero or more")

    def at(self, times_s: NDArray[np.float64], durations_s: NDArray[np.float64] | float = 0.0) -> NDArray[np.float64]:
        """The factor at these lab times. Noise is averaged over the durations around them, as a point's shots do."""
        if self.flicker_seed is None:
            return 1 - self.depth * np.sin(np.pi * times_s / self.period_s) ** 2
        return 1 - self.depth * np.clip(0.5 + self._flicker(times_s, durations_s) / 6, 0, 1)

    def _flicker(self, times_s: NDArray[np.float64], durations_s: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """Of unit variance. A sum of tones depends on the time alone, so a resumed run meets the same noise."""
        rng = np.random.default_rng(self.flicker_seed)
        tones = math.ceil(_TONES_IN_AN_OCTAVE * math.log2(self.period_s / _FASTEST_FLICKER_S))
        frequencies_hz = 2 ** ((np.arange(tones) + rng.random(tones)) / _TONES_IN_AN_OCTAVE) / self.period_s
        total = np.zeros(np.shape(times_s))
        for frequency_hz, turns in zip(frequencies_hz, rng.random(tones), strict=True):
            total += np.sinc(frequency_hz * durations_s) * np.cos(2 * np.pi * (frequency_hz * times_s + turns))
        return total * math.sqrt(2 / tones)


@dataclass(frozen=True)
class Modulator:
    """An I/Q modulator whose Q arm is too strong and askew, and which lets some carrier through."""

    gain_imbalance: float = 0.0
    phase_error_deg: float = 0.0
    leakage_mhz: float = 0.0

    def output(self, pulses: PulseTable, multiplier: int = 1) -> PulseTable:
        """What the atoms get of these pulses, after the modulator and a frequency multiplier."""
        if self == Modulator() and multiplier == 1:
            return pulses
        # Each arm carries half of a field and half of its mirror image. Unequal arms do not cancel the image.
        q_arm = (1 + self.gain_imbalance) * np.exp(-1j * np.radians(self.phase_error_deg))
        fields_mhz = unbroadcast(pulses.rabi_mhz) * np.exp(1j * unbroadcast(pulses.phases_rad))
        wanted, image = (1 + q_arm) / 2 * fields_mhz, (1 - q_arm) / 2 * fields_mhz.conj()
        rotates = pulses.offset_mhz.any() or any(shape.chirp_mhz for shape in pulses.shapes)
        if rotates and multiplier == 1:
            return self._with_sidebands(pulses, wanted, image)
        # The gate is open for the length of each pulse. What leaks then is given the pulse's shape and its own area.
        stretches = np.array([*(shape.duration_us / (shape.area_us or np.inf) for shape in pulses.shapes), 0.0])
        total = wanted + image + self.leakage_mhz * stretches[unbroadcast(pulses.shape_index)][:, None, :]
        return replace(pulses, rabi_mhz=np.abs(total), phases_rad=multiplier * np.angle(total))

    def _with_sidebands(
        self, pulses: PulseTable, wanted: NDArray[np.complex128], image: NDArray[np.complex128]
    ) -> PulseTable:
        """Away from the carrier, the image and the leak have frequencies of their own, so each is one more pulse."""
        mirrored = [replace(shape, chirp_mhz=-shape.chirp_mhz) for shape in pulses.shapes]
        gates = [PulseShape("square", shape.duration_ns) for shape in pulses.shapes]
        index, count = pulses.shape_index, len(pulses.shapes)
        parts = [np.broadcast_to(part, pulses.rabi_mhz.shape) for part in (wanted, image, self.leakage_mhz)]
        fields_mhz = np.concatenate(parts, axis=-1)
        return PulseTable(
            (*pulses.shapes, *mirrored, *gates),
            np.hstack([np.where(index == EMPTY, EMPTY, index + part * count) for part in range(3)]),
            np.tile(pulses.start_us, 3),
            np.hstack([sign * pulses.offset_mhz for sign in (1, -1, 0)]),
            np.abs(fields_mhz),
            np.angle(fields_mhz),
            pulses.read_us,
        )
