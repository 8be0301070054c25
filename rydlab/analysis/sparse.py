"""Compressed sensing: filling in the samples that a sparse scan left out, on plain arrays."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab.inputs.errors import InputError

_ITERATIONS = 150
_LAST_THRESHOLD = 1e-3


def reconstruct(samples: ArrayLike, *, axes: Sequence[int] | None = None) -> NDArray[np.complex128]:
    """The evenly spaced `samples`, with each NaN replaced so that their spectrum over `axes` has few peaks.

    Measured samples keep their values. Each slice along the other axes is treated by itself.
    """
    from scipy import fft

    samples = np.asarray(samples, dtype=complex)
    if not (samples.size and samples.ndim) or np.isinf(samples).any():
        raise InputError("samples must be an array of finite numbers, with NaN where nothing was measured")
    axes = tuple(range(samples.ndim) if axes is None else axes)
    measured = ~np.isnan(samples)
    inside = tuple(slice(size) for size in samples.shape)
    lengths = [fft.next_fast_len(2 * samples.shape[axis]) if samples.shape[axis] > 1 else 1 for axis in axes]
    spectrum = fft.fftn(np.where(measured, samples, 0), lengths, axes)
    highest = np.abs(spectrum).max(axis=axes, keepdims=True)
    signal = fft.ifftn(spectrum, axes=axes)
    for share in np.geomspace(0.9, _LAST_THRESHOLD, _ITERATIONS):
        spectrum = fft.fftn(signal, axes=axes)
        spectrum *= np.maximum(1 - share * highest / np.maximum(np.abs(spectrum), np.finfo(float).tiny), 0)
        signal = fft.ifftn(spectrum, axes=axes)
        np.copyto(signal[inside], samples, where=measured)
    return np.array(signal[inside])
