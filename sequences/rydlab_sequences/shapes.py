"""Pulse envelopes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError


@dataclass(frozen=True)
class PulseShape:
    """A real envelope A(t), even about the pulse's centre and zero outside its duration."""

    kind: Literal["tanh", "square"]
    duration_ns: float
    rise_ns: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in ("tanh", "square"):
            raise InputError(f"the pulse shape {self.kind!r} is neither 'tanh' nor 'square'")
        if not 0 < self.duration_ns < np.inf:
            raise InputError(f"duration_ns = {self.duration_ns} must be positive")
        if self.kind == "tanh" and not 0 < self.rise_ns < np.inf:
            raise InputError(f"rise_ns = {self.rise_ns} must be positive for a tanh pulse")

    @property
    def duration_us(self) -> float:
        return self.duration_ns / 1000

    @property
    def area_us(self) -> float:
        """The integral of the envelope: a pulse turns one atom by 2π·rabi·area."""
        if self.kind == "square":
            return self.duration_us
        edges = np.array([self.duration_ns / 2 / self.rise_ns - 3, -3])
        at_centre, at_edge = np.logaddexp(0, 2 * edges)
        return float(self.rise_ns * (at_centre - at_edge) / 1000)

    def envelope(self, from_centre_us: ArrayLike) -> NDArray[np.float64]:
        distance_ns = np.abs(np.asarray(from_centre_us, dtype=float)) * 1000
        inside = distance_ns <= self.duration_ns / 2
        if self.kind == "square":
            return inside.astype(float)
        return inside * (np.tanh((self.duration_ns / 2 - distance_ns) / self.rise_ns - 3) + 1) / 2
