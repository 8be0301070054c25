"""Equal pulses against delays: the short form of a `PulseTable`, which a four-pulse scan is written in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .shapes import PulseShape

PROBES = np.linspace(-0.5, 0.5, 21) * (1 - 1e-6)
"""Where in a pulse its height is looked at. Just inside the edges, so that pulses which only abut do not add."""


@dataclass(frozen=True, eq=False)
class PulseTrains:
    """Every row of delays played with every phase set. Point `row * sets + set` is one train.

    The phase sets of a row are neighbours in time, which is what lets slow drift cancel in the cycle.
    """

    shape: PulseShape
    """The envelope of every pulse."""
    delays_us: NDArray[np.float64]
    """(rows, pulses − 1), from each pulse's centre to the next one's."""
    phases_rad: NDArray[np.float64]
    """(sets, pulses)"""
    rabi_mhz: NDArray[np.float64]
    """(sets, pulses), or anything that broadcasts to it."""

    def __post_init__(self) -> None:
        delays, phases = np.asarray(self.delays_us, dtype=float), np.asarray(self.phases_rad, dtype=float)
        if delays.ndim != 2 or phases.ndim != 2 or delays.shape[1] != phases.shape[1] - 1:
            raise InputError(
                f"delays of shape {delays.shape} and phases of shape {phases.shape} do not fit: "
                "they need (rows, pulses - 1) and (sets, pulses)"
            )
        rabi = np.broadcast_to(np.asarray(self.rabi_mhz, dtype=float), phases.shape)
        if not all(np.isfinite(values).all() for values in (delays, phases, rabi)) or (delays < 0).any():
            raise InputError("delays, phases and Rabi frequencies must be finite, and delays not negative")
        object.__setattr__(self, "delays_us", delays)
        object.__setattr__(self, "phases_rad", phases)
        object.__setattr__(self, "rabi_mhz", rabi)

    @property
    def rows(self) -> int:
        return len(self.delays_us)

    @property
    def sets(self) -> int:
        return len(self.phases_rad)

    @property
    def pulses(self) -> int:
        return int(self.phases_rad.shape[1])

    @property
    def points(self) -> int:
        return self.rows * self.sets

    @property
    def fields_mhz(self) -> NDArray[np.complex128]:
        """(sets, pulses): rabi·e^{+iφ}, the coefficient of σ⁺/2. An I/Q modulator needs its conjugate."""
        return self.rabi_mhz * np.exp(1j * self.phases_rad)

    @property
    def centres_us(self) -> NDArray[np.float64]:
        """(rows, pulses), counted from the first pulse's leading edge."""
        after_first = np.concatenate([np.zeros((self.rows, 1)), np.cumsum(self.delays_us, axis=1)], axis=1)
        return after_first + self.shape.duration_us / 2

    @property
    def peak_mhz(self) -> float:
        """The strongest field, with overlapping pulses taken to add in phase."""
        gaps_us = np.unique(np.minimum(self.delays_us, 2 * self.shape.duration_us), axis=0)
        centres_us = np.cumsum(np.pad(gaps_us, ((0, 0), (1, 0))), axis=1)
        times_us = centres_us[:, :, None] + PROBES * self.shape.duration_us
        envelopes = self.shape.envelope(times_us[..., None] - centres_us[:, None, None])
        return float((np.abs(envelopes) @ np.abs(self.rabi_mhz).max(axis=0)).max())

    @property
    def durations_us(self) -> NDArray[np.float64]:
        """(rows,), from the first leading edge to the last trailing edge."""
        return self.delays_us.sum(axis=1) + self.shape.duration_us
