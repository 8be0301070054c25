"""Finding the peaks of a 2D spectrum."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

# In units of the rms noise. Among 10⁴ independent bins of pure noise, one exceeds 4 in a thousand spectra.
_LEAST_HEIGHT, _LEAST_PROMINENCE = 4.0, 3.0
_MOST_CANDIDATES = 200


@dataclass(frozen=True)
class Peak:
    f_tau_mhz: float
    f_t_prime_mhz: float
    height: float
    """The spectrum's magnitude, in µs²."""
    snr: float | None = None
    """The height over the spectrum's rms complex noise; None for an exact result."""


def find_peaks(plane: xr.DataArray, above: float, noise: float | None = None) -> list[Peak]:
    """Local maxima of the magnitude over (f_tau_mhz, f_t_prime_mhz) that stand clear of the noise, strongest first."""
    magnitude = np.abs(plane.values)
    is_maximum = magnitude > max(above * magnitude.max(), _LEAST_HEIGHT * (noise or 0), 1e-14)
    for shift in ((0, 1), (1, -1), (1, 0), (1, 1)):
        # The spectrum is periodic.
        is_maximum &= magnitude >= np.roll(magnitude, shift, (0, 1))
        is_maximum &= magnitude >= np.roll(magnitude, np.negative(shift), (0, 1))
    peaks: list[Peak] = []
    for row, column in sorted(np.argwhere(is_maximum).tolist(), key=lambda at: -magnitude[*at])[:_MOST_CANDIDATES]:
        along_tau, along_t_prime = np.roll(magnitude[:, column], -row), np.roll(magnitude[row], -column)
        # Noise on the ridge that runs out from a strong peak makes maxima too.
        if peaks and min(_prominence(along_tau), _prominence(along_t_prime)) < _LEAST_PROMINENCE * (noise or 0):
            continue
        f_tau, rise_tau = _vertex(along_tau, plane["f_tau_mhz"].values, row)
        f_t_prime, rise_t_prime = _vertex(along_t_prime, plane["f_t_prime_mhz"].values, column)
        height = float(magnitude[row, column] + rise_tau + rise_t_prime)
        peaks.append(Peak(f_tau, f_t_prime, height, height / noise if noise else None))
    return sorted(peaks, key=lambda peak: -peak.height)


def _prominence(cut: NDArray[np.float64]) -> float:
    """How far a periodic cut falls from its first value before it rises above it."""
    higher = np.flatnonzero(cut > cut[0])
    return float(cut[0] - max(cut[: higher[0]].min(), cut[higher[-1] :].min())) if len(higher) else np.inf


def _vertex(cut: NDArray[np.float64], axis_mhz: NDArray[np.float64], index: int) -> tuple[float, float]:
    """The top of the parabola through a cut's first value and its neighbours: where it is, and how much higher."""
    if len(cut) < 3 or (curvature := cut[-1] - 2 * cut[0] + cut[1]) >= 0:
        return float(axis_mhz[index]), 0.0
    offset = (cut[-1] - cut[1]) / (2 * curvature)
    return float(axis_mhz[index] + offset * (axis_mhz[1] - axis_mhz[0])), float(-curvature * offset**2 / 2)
