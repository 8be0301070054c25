"""Telling the `peaks` of the atoms from those that the choice of delays makes.

Delays in unequal steps give each line copies at other frequencies, as a grating with a flaw gives ghosts. Delays that
are not measured yet scatter a part of each line over the whole spectrum.
"""

from functools import reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .peaks import Peak, stands_alone
from .transform import Transform, is_even

Complex = NDArray[np.complex128]

# A ghost's height is known only roughly, since other lines and noise add to it.
_MARGIN = 2.0
# Of two peaks whose heights agree within this share, the delays cannot say which is the copy.
_AS_HIGH = 0.9
_FINE_DELAYS = 2048


def gap_noise(signal: Complex, transform: Transform) -> float:
    """The rms of what missing points scatter, if they lie at random. `signal` has just the transform's axes."""
    if not (missing := np.isnan(signal)).any():
        return 0.0
    weights = reduce(np.multiply.outer, transform.weights)
    missing_share = float(np.average(missing, weights=weights**2 + 1e-300))
    return float(np.linalg.norm(np.nan_to_num(signal) * weights) * np.sqrt(missing_share))


def without_ghosts(
    peaks: list[Peak], plane: xr.DataArray, signal: Complex, transform: Transform, noise: float
) -> list[Peak]:
    """The peaks that are more than the copies which the stronger ones must have."""
    if len(peaks) < 2 or all(map(is_even, transform.delays)):
        return peaks
    places = np.array([list(peak.frequencies.values()) for peak in peaks])
    heights = np.array([peak.height for peak in peaks])
    signal, magnitude, ghost_heights = np.nan_to_num(signal), abs(plane), np.zeros(len(peaks))
    undecided = np.ones(len(peaks), dtype=bool)
    kept: list[int] = []
    while undecided.any():
        rivals = np.flatnonzero(undecided & (heights + 3 * noise >= _AS_HIGH * heights[undecided].max()))
        # As on an even grid, a line is taken to be at the lowest frequency that explains it.
        line = rivals[np.linalg.norm(places[rivals], axis=1).argmin()]
        undecided[line] = False
        # On the wing of a line, a small ghost is enough to make a maximum.
        if kept and not stands_alone(magnitude, peaks[line], _MARGIN * ghost_heights[line]):
            continue
        kept.append(line)
        offsets = places[undecided] - places[line]
        ghost_heights[undecided] += heights[line] * _ghost_shares(signal, transform, places[line], offsets)
        undecided &= heights > _MARGIN * ghost_heights
    return [peaks[index] for index in sorted(kept)]


def _ghost_shares(
    signal: Complex, transform: Transform, line: NDArray[np.float64], offsets: NDArray[np.float64]
) -> NDArray[np.float64]:
    """At these offsets from a line: how its shape differs from the one that fine, even delays would give."""
    sampled, ideal = np.ones((2, len(offsets)), dtype=complex)
    for index, (delays, weights) in enumerate(zip(transform.delays, transform.weights, strict=True)):
        envelope, turn = _envelope(signal, transform, line, index), transform.signs[index] * offsets[:, index]
        shape = _line_shape(delays, weights * envelope, turn)
        sampled *= shape
        if not is_even(delays) and np.ptp(delays):
            order = np.argsort(delays)
            fine, step = np.linspace(delays.min(), delays.max(), _FINE_DELAYS, retstep=True)
            fine_weights = transform.taper(index, fine) * np.interp(fine, delays[order], envelope[order])
            shape = _line_shape(fine, fine_weights, turn) * (np.abs(turn) < 0.5 / step)
        ideal *= shape
    return np.abs(sampled - ideal)


def _envelope(signal: Complex, transform: Transform, line: NDArray[np.float64], kept: int) -> NDArray[np.float64]:
    """How the line decays along one axis: the signal, transformed over the others at the line's frequencies."""
    for index in reversed(range(signal.ndim)):
        if index != kept:
            phases = np.exp(transform.signs[index] * 2j * np.pi * line[index] * transform.delays[index])
            signal = np.moveaxis(signal, index, -1) @ (transform.weights[index] * phases)
    # Other lines beat against this one, so each delay takes the most that any longer one has.
    falling = np.argsort(-transform.delays[kept])
    envelope = np.empty(len(falling))
    envelope[falling] = np.maximum.accumulate(np.abs(signal)[falling])
    return envelope


def _line_shape(delays: NDArray[np.float64], weights: NDArray[np.float64], offsets: NDArray[np.float64]) -> Complex:
    return np.asarray(np.exp(2j * np.pi * np.outer(offsets, delays)) @ weights / (weights.sum() or 1.0))
