"""A burst is one pulse, or several that overlap. This chooses the time steps through it.

The steps depend on the burst and the system alone, never on what else is in the batch or the cache. A resumed run
therefore sees the same probabilities as an unbroken one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import PulseShape

from .arrays import Index, Real
from .generators import Generator
from .limits import check_steps

_TOLERANCE = 1e-7
# One step of x radians is wrong by about this times x⁹.
_STEP_ERROR = 7e-8
_RISES_PER_STEP = 0.65
_RISES_TO_PLATEAU = 15


@dataclass(frozen=True, eq=False)
class Bursts:
    shape: PulseShape
    centres_us: Real
    """(bursts, pulses), in rising order."""
    fields_mhz: NDArray
    """(bursts, pulses), real or complex."""

    def __len__(self) -> int:
        return len(self.centres_us)

    def __getitem__(self, chosen: Index | slice) -> "Bursts":
        return Bursts(self.shape, self.centres_us[chosen], self.fields_mhz[chosen])

    def key(self, burst: int) -> tuple[bytes, bytes]:
        return self.centres_us[burst].tobytes(), self.fields_mhz[burst].tobytes()

    def envelopes(self, starts_us: Real, lengths_us: Real, fractions: Real) -> Real:
        """(bursts, steps, fractions, pulses). A step that ends on an edge sees the value from its own side."""
        half_us = self.shape.duration_us / 2
        starts_us = starts_us[:, :, None, None] - self.centres_us[:, None, None, :]
        lengths_us = lengths_us[:, :, None, None]
        inside_us = half_us * (1 - 1e-14)
        values = self.shape.envelope(np.clip(starts_us + lengths_us * fractions[:, None], -inside_us, inside_us))
        return values * (np.abs(starts_us + lengths_us / 2) < half_us)

    def fields_at(self, starts_us: Real, lengths_us: Real, fractions: Real) -> NDArray:
        """(bursts, steps, fractions)"""
        return (self.envelopes(starts_us, lengths_us, fractions) * self.fields_mhz[:, None, None]).sum(axis=3)


def _knots_us(shape: PulseShape) -> Real:
    """Times from a pulse's centre that no step may cross: its edges, its centre, and enough to resolve its flanks."""
    half_us, rise_us = shape.duration_us / 2, shape.rise_ns / 1000
    if shape.kind == "square":
        return np.array([-half_us, 0, half_us])
    flank_us = min(half_us, _RISES_TO_PLATEAU * rise_us)
    pieces = math.ceil(flank_us / rise_us / _RISES_PER_STEP)
    rising = np.arange(pieces + (flank_us < half_us)) * (flank_us / pieces) - half_us
    return np.concatenate([rising, [0], -rising[::-1]])


def time_steps(generator: Generator, bursts: Bursts) -> tuple[Real, Real]:
    """Starts and lengths, (bursts, steps). Bursts that need fewer steps end with steps of no length."""
    knots_us = np.sort((bursts.centres_us[:, :, None] + _knots_us(bursts.shape)).reshape(len(bursts), -1))
    pieces_us = knots_us[:, 1:] - knots_us[:, :-1]
    envelopes = bursts.envelopes(knots_us[:, :-1], pieces_us, np.array([0.0, 1.0])).max(axis=2)
    rates = generator.rate((envelopes * np.abs(bursts.fields_mhz)[:, None]).sum(axis=2))
    angles = rates * pieces_us
    totals = np.maximum(angles.sum(axis=1, keepdims=True), 1e-9)
    # The more atoms there are, the less weight lies near the bound on the rate.
    longest_rad = min(0.3 + 0.1 * generator.system.atoms, 1.0)
    step_rad = np.minimum((_TOLERANCE / _STEP_ERROR / totals) ** (1 / 8), longest_rad)
    check_steps((totals / step_rad).max(), rates.max())
    counts = np.maximum(np.ceil(angles / step_rad), pieces_us > 0).astype(np.intp)

    per_burst = counts.sum(axis=1)
    is_used = np.arange(per_burst.max()) < per_burst[:, None]
    lengths_us = np.zeros(is_used.shape)
    lengths_us[is_used] = (pieces_us / np.maximum(counts, 1)).ravel().repeat(counts.ravel())
    return knots_us[:, :1] + lengths_us.cumsum(axis=1) - lengths_us, lengths_us
