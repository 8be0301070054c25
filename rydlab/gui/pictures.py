"""A result as the arrays that the window draws. Nothing here needs Qt, so it runs on any thread."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.measurement import Measurement
from rydlab.analysis.result import ABSORPTIVE, ABSORPTIVE_PARTS, Result
from rydlab.analysis.transform import Window
from rydlab.analysis.views import UNCYCLED, Image, View
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import predicted_peaks

_FAINTEST_MARK, _MOST_MARKS = 0.02, 40
_PIXELS_FOR_UNEVEN = 256


@dataclass(frozen=True)
class Map:
    """An image over two evenly spaced axes."""

    image: Image
    x: NDArray[np.float64]
    y: NDArray[np.float64]


@dataclass(frozen=True)
class Picture:
    view: View
    values: NDArray[np.complex128]
    spectrum: Map
    signal: Map
    noise: float | None
    """The rms noise of `values`."""
    noise_levels: tuple[float, ...]
    """The rms noise of the part shown, on its scale."""
    predicted_mhz: NDArray[np.float64]
    """(peaks, 2)"""


@lru_cache(maxsize=4)
def pathways_of(experiment: Experiment) -> list[str]:
    separated = list(experiment.scan.cycle().separated())
    return separated + [ABSORPTIVE] * set(ABSORPTIVE_PARTS).issubset(separated) + [UNCYCLED]


def noise_of(result: Result, view: View) -> float | None:
    """None where the counts do not show it, as in the reconstruction of a sparse scan."""
    if not isinstance(result, Measurement) or view.pathway == UNCYCLED or result.experiment.scan.sparse:
        return None
    errors = result.spectrum_error(view.pathway, window=view.window, window_width=view.window_width)
    return float(errors.values[result.waiting_index(view.waiting_us)]) or None


def picture_of(result: Result, view: View) -> Picture:
    plane, noise = view.plane(result), noise_of(result, view)
    spectrum = Map(view.image(plane.values), plane["f_tau_mhz"].values, plane["f_t_prime_mhz"].values)
    predicted = _predicted_mhz(result.experiment, view.pathway, float(plane["waiting_us"])).copy()
    for column, axis in zip(predicted.T, (spectrum.x, spectrum.y), strict=True):
        # A line beyond the Nyquist frequency shows where it is aliased.
        column[:] = (column - axis[0]) % (-2 * axis[0]) + axis[0] if len(axis) > 1 else 0
    return Picture(view, plane.values, spectrum, _signal(result, view), noise, _levels(view, noise), predicted)


def _levels(view: View, noise: float | None) -> tuple[float, ...]:
    if noise is None or view.part == "phase":
        return ()
    # Complex noise is shared equally between the real and the imaginary part.
    typical = complex(noise) if view.pathway == ABSORPTIVE else noise * (1 + 1j) / np.sqrt(2)
    level = float(view.image(np.array([typical])).values[0])
    return (level,) if view.part == "magnitude" else (level, -level)


def _signal(result: Result, view: View) -> Map:
    index = result.waiting_index(view.waiting_us)
    if view.pathway == UNCYCLED:
        signal = result.mean_p.values[index, view.phase_set]
    else:
        signal = result.signal(_one_pathway(view.pathway)).values[index]
    tau_us, _, t_prime_us = result.experiment.scan.grid().axes_us
    # Otherwise the long delays, which an optimised plan gives few shots, would drown the rest in noise.
    window, longest_us = Window(view.window, view.window_width), max(tau_us.max(), t_prime_us.max())
    signal = signal * np.outer(window.at(tau_us, longest_us), window.at(t_prime_us, longest_us))
    (x, rows), (y, columns) = _evenly(tau_us), _evenly(t_prime_us)
    return Map(View(part=view.part, scale="linear").image(np.nan_to_num(signal[np.ix_(rows, columns)])), x, y)


def _one_pathway(name: str) -> str:
    return ABSORPTIVE_PARTS[0] if name == ABSORPTIVE else name


def _evenly(delays: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Evenly spaced pixels, and the nearest delay to each."""
    steps = np.diff(np.sort(delays))
    if np.allclose(steps, steps[:1]):
        return np.sort(delays), np.argsort(delays)
    pixels = np.linspace(delays.min(), delays.max(), _PIXELS_FOR_UNEVEN)
    return pixels, np.abs(pixels[:, None] - delays).argmin(axis=1)


@lru_cache(maxsize=16)
def _predicted_mhz(experiment: Experiment, pathway: str, waiting_us: float) -> NDArray[np.float64]:
    try:
        signs = PATHWAYS.get(_one_pathway(pathway))
        peaks = predicted_peaks(experiment.scene(), signs, waiting_us) if signs else []
    except InputError:  # Too many atoms for the pathway sums.
        peaks = []
    marks = [(peak.f_tau_mhz, peak.f_t_prime_mhz) for peak in peaks[:_MOST_MARKS] if abs(peak.weight) > _FAINTEST_MARK]
    return np.array(marks, dtype=float).reshape(-1, 2)
