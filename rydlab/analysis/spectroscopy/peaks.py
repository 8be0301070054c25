"""Finding the peaks of a spectrum over any number of axes. `ghosts` and `expected` then judge what is found."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import NDArray

# The chance that noise alone gives a spectrum a peak.
_FALSE_ALARM = 1e-6
CLEAR, LIKELY = 4.0, 1.5
"""Prominences: one that noise never gives, and one that does for a peak which is expected for other reasons."""
_MOST_CANDIDATES = 200
_BINS_SEARCHED_AROUND = 2**16


@dataclass(frozen=True)
class Peak:
    """A maximum of a spectrum's magnitude."""

    f_tau_mhz: float
    """In a spectrum over other axes than τ and t′, the frequency along the first."""
    f_t_prime_mhz: float
    """Likewise along the last."""
    height: float
    """In the spectrum's unit: µs² over two delays."""
    snr: float | None = None
    """The height over the spectrum's rms complex noise; None for an exact result."""
    frequencies: dict[str, float] = field(default_factory=dict, compare=False, repr=False)
    """Along every axis of the spectrum, by its name."""
    strong_drive: bool = False
    """Whether the model says that weaker pulses would not give this peak."""


def find_peaks(plane: xr.DataArray, above: float, noise: float | None = None, prominence: float = CLEAR) -> list[Peak]:
    """The maxima that exceed the share `above` of the highest and stand clear of the noise, strongest first.

    `prominence` is how far, in units of the noise, every way from a peak to higher ground must descend.
    """
    magnitude = np.abs(plane.values)
    # A real spectrum has all its noise in one direction, where it reaches further.
    bar = (noise or 0) * (1 if np.iscomplexobj(plane) else math.sqrt(2))
    least = max(above * magnitude.max(), bar * math.sqrt(math.log(magnitude.size / _FALSE_ALARM)), 1e-14)
    peaks = []
    for place in _maxima(magnitude, least):
        # Noise splits the top of a peak, and makes bumps on the ridges that run out from it.
        if bar and not _stands_alone(magnitude, place, prominence * bar):
            continue
        frequencies, height = {}, float(magnitude[place])
        for axis, dim in enumerate(plane.dims):
            cut = np.roll(magnitude[(*place[:axis], slice(None), *place[axis + 1 :])], -place[axis])
            frequencies[str(dim)], rise = _vertex(cut, plane[dim].values, place[axis])
            height += rise
        along = list(frequencies.values())
        peaks.append(Peak(along[0], along[-1], height, height / noise if noise else None, frequencies))
    return sorted(peaks, key=lambda peak: -peak.height)


def stands_alone(magnitude: xr.DataArray, peak: Peak, depth: float) -> bool:
    """Whether every way from this peak to higher ground descends by `depth`."""
    place = tuple(int(np.abs(magnitude[dim].values - peak.frequencies[str(dim)]).argmin()) for dim in magnitude.dims)
    return _stands_alone(magnitude.values, place, depth)


def _maxima(magnitude: NDArray[np.float64], least: float) -> list[tuple[int, ...]]:
    """Of a periodic array, highest first."""
    places = np.array(np.nonzero(magnitude > least))
    sizes = np.array(magnitude.shape)[:, None]
    for step in itertools.product(*((0, -1, 1) if size > 1 else (0,) for size in magnitude.shape)):
        neighbours = (places + np.array(step)[:, None]) % sizes
        places = places[:, magnitude[*places] >= magnitude[*neighbours]]
    highest = np.argsort(-magnitude[*places], kind="stable")[:_MOST_CANDIDATES]
    return list(map(tuple, places.T[highest].tolist()))


def _stands_alone(magnitude: NDArray[np.float64], place: tuple[int, ...], depth: float) -> bool:
    """Flood the spectrum up to `depth` below this maximum: is it then the top of its island?"""
    from scipy.ndimage import label

    side = int(_BINS_SEARCHED_AROUND ** (1 / max(1, sum(size > 1 for size in magnitude.shape))))
    offsets = [np.arange(min(side, size)) - min(side, size) // 2 for size in magnitude.shape]
    bins = [(index + steps) % size for index, steps, size in zip(place, offsets, magnitude.shape, strict=True)]
    around = magnitude[np.ix_(*bins)]
    islands, _ = label(around >= magnitude[place] - depth, np.ones((3,) * around.ndim))
    own = islands[tuple(size // 2 for size in around.shape)]
    return bool(around[islands == own].max() <= magnitude[place])


def _vertex(cut: NDArray[np.float64], axis_mhz: NDArray[np.float64], index: int) -> tuple[float, float]:
    """The top of the parabola through a cut's first value and its neighbours: where it is, and how much higher."""
    if len(cut) < 3 or (curvature := cut[-1] - 2 * cut[0] + cut[1]) >= 0:
        return float(axis_mhz[index]), 0.0
    offset = (cut[-1] - cut[1]) / (2 * curvature)
    return float(axis_mhz[index] + offset * (axis_mhz[1] - axis_mhz[0])), float(-curvature * offset**2 / 2)
