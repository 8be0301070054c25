"""The signal and noise of a scan that leaves delay pairs out. Signals are (waiting times, τ, t′)."""

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.sparse import reconstruct
from rydlab.experiment.scan import Scan

from .transform import Window

_TRIALS = 8


def filled(scan: Scan, signal: NDArray[np.complex128], window: Window) -> NDArray[np.complex128]:
    """Half of the window goes before the reconstruction, so that the noise of long delays does not spread."""
    tau_us, _, t_prime_us = scan.grid().axes_us
    longest_us = max(tau_us.max(), t_prime_us.max())
    taper = np.sqrt(np.outer(window.at(tau_us, longest_us), window.at(t_prime_us, longest_us))).clip(min=1e-12)
    return np.asarray(reconstruct(signal * taper, axes=(-2, -1)) / taper)


def noise_on_peaks(scan: Scan, plane: NDArray[np.complex128], noise: float, window: Window) -> float:
    """Of one waiting time's spectrum, to which the measured points alone would give `noise`.

    A reconstruction is not linear, and gathers noise on the peaks, so this is found by trial.
    """
    grid, rng = scan.grid(), np.random.default_rng(0)
    weights = window.weights(grid.axes_us[0], grid.axes_us[2])
    shots = scan.repetitions_by_row().reshape(grid.shape)[:, 0]
    errors = np.where(np.isnan(plane), 0, 1 / np.sqrt(np.maximum(shots, 1)))
    errors *= noise / (np.linalg.norm(errors * weights) or 1.0)
    draws = rng.standard_normal((_TRIALS, *plane.shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)
    signals = filled(scan, plane + errors * draws, window)
    spectra = np.fft.fft2(signals * weights, [2 * size for size in plane.shape])
    power = np.abs(spectra.mean(axis=0)) ** 2 + np.finfo(float).tiny
    return float(np.sqrt(np.average(spectra.var(axis=0, ddof=1), weights=power)))
