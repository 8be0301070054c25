"""Pulse envelopes. A `PulseTable` says when each is played, and how strongly."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

ShapeKind = Literal["tanh", "square", "gaussian", "table"]
_SIGMAS_IN_A_GAUSSIAN = 6


@dataclass(frozen=True)
class PulseShape:
    """A real envelope A(t) that is zero outside its `duration_ns`. The manual's "Conventions" has the formulas.

    `kind` is "square", "tanh", "gaussian" or "table". `rise_ns` belongs to "tanh". `samples` belong to "table": they
    are evenly spaced from the leading to the trailing edge, and joined by straight lines. With `chirp_mhz`, the
    frequency rises by that much from edge to edge.
    """

    kind: ShapeKind
    duration_ns: float
    rise_ns: float = 0.0
    samples: tuple[float, ...] = ()
    chirp_mhz: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in get_args(ShapeKind):
            raise InputError(f"the pulse shape {self.kind!r} is none of {', '.join(get_args(ShapeKind))}")
        if not 0 < self.duration_ns < np.inf:
            raise InputError(f"duration_ns = {self.duration_ns} must be positive")
        if self.kind == "tanh" and not 0 < self.rise_ns < np.inf:
            raise InputError(f"rise_ns = {self.rise_ns} must be positive for a tanh pulse")
        if self.kind == "table" and len(self.samples) < 2:
            raise InputError("a pulse of the shape 'table' needs at least two samples")

    @property
    def duration_us(self) -> float:
        return self.duration_ns / 1000

    @property
    def area_us(self) -> float:
        """The integral of the envelope: a resonant pulse turns one atom by 2π·rabi·area."""
        return float(areas_ns(self.kind, self.duration_ns, self.rise_ns, self.samples)) / 1000

    def envelope(self, from_centre_us: ArrayLike) -> NDArray[np.float64]:
        """A(t) at the times `from_centre_us`."""
        times_ns, half_ns = np.asarray(from_centre_us, dtype=float) * 1000, self.duration_ns / 2
        inside = np.abs(times_ns) <= half_ns
        if self.kind == "square":
            return inside.astype(float)
        if self.kind == "gaussian":
            return inside * np.exp(-((times_ns * _SIGMAS_IN_A_GAUSSIAN / self.duration_ns) ** 2) / 2)
        if self.kind == "table":
            return inside * np.interp(times_ns, np.linspace(-half_ns, half_ns, len(self.samples)), self.samples)
        return inside * (np.tanh((half_ns - np.abs(times_ns)) / self.rise_ns - 3) + 1) / 2

    def waveform(self, from_centre_us: ArrayLike) -> NDArray[np.complex128]:
        """The envelope at `from_centre_us` with the chirp's phase, zero at the centre. It falls at higher frequency."""
        times_us = np.asarray(from_centre_us, dtype=float)
        return self.envelope(times_us) * np.exp(-1j * np.pi * self.chirp_mhz / self.duration_us * times_us**2)


def areas_ns(
    kind: ShapeKind, durations_ns: ArrayLike, rises_ns: ArrayLike, samples: tuple[float, ...]
) -> NDArray[np.float64]:
    """The integrals of many envelopes of one kind."""
    durations, rises = np.asarray(durations_ns, dtype=float), np.asarray(rises_ns, dtype=float)
    if kind == "tanh":
        return np.asarray(rises * (np.logaddexp(0, durations / rises - 6) - np.logaddexp(0, -6)))
    return durations * _mean_height(kind, samples)


def durations_ns(
    kind: ShapeKind, areas_ns: ArrayLike, rises_ns: ArrayLike, samples: tuple[float, ...]
) -> NDArray[np.float64]:
    """The reverse of `areas_ns`."""
    areas, rises = np.asarray(areas_ns, dtype=float), np.asarray(rises_ns, dtype=float)
    if kind == "tanh":
        softened = areas / rises + np.logaddexp(0, -6)
        return np.asarray(rises * (softened + np.log(-np.expm1(-softened)) + 6))
    return areas / _mean_height(kind, samples)


def _mean_height(kind: ShapeKind, samples: tuple[float, ...]) -> float:
    if kind == "gaussian":
        return math.sqrt(2 * math.pi) / _SIGMAS_IN_A_GAUSSIAN * math.erf(_SIGMAS_IN_A_GAUSSIAN / math.sqrt(8))
    return float(np.trapezoid(samples)) / (len(samples) - 1) if kind == "table" else 1.0
