"""A view of `rydlab.analysis`, with what the window adds to it. Nothing here needs Qt, so it runs on any thread."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.measurement import Measurement
from rydlab.analysis.pictures import Curves, Image, Map, Ticks, printed
from rydlab.analysis.result import Result
from rydlab.analysis.spectroscopy.pathways import ABSORPTIVE, ABSORPTIVE_PARTS, UNCYCLED
from rydlab.analysis.spectroscopy.transform import DEFAULT_WIDTH, Window
from rydlab.analysis.views import View
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import predicted_peaks

_FAINTEST_MARK, _MOST_MARKS = 0.02, 40
_MOST_REALISATIONS = 200
_FOUR_PULSE_PLANE = ("tau_us", "t_prime_us")


@dataclass(frozen=True)
class Picture:
    view: View
    """With every default filled in."""
    shown: Curves | Map
    plane: NDArray[np.complex128] | None = None
    """The complex values of a 2D spectrum. The fields below belong to such a spectrum too."""
    unit: str = ""
    signal: Map | None = None
    noise: float | None = None
    """The rms noise of `plane`."""
    noise_levels: tuple[float, ...] = ()
    """The rms noise of the part shown, on its scale."""
    predicted_mhz: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 2)))


def possible(view: View, result: Result) -> View:
    """The view with its defaults filled in, less the choices that this result cannot meet."""
    held_axes_free = replace(view, at=(), waiting_us=None)
    for candidate in (view, held_axes_free, replace(held_axes_free, over=())):
        with suppress(InputError):
            if candidate.pathway in (None, *pathways_of(result)):
                return candidate.resolved(result)
    return View().resolved(result)


def pathways_of(result: Result) -> list[str]:
    return result.pathways + [ABSORPTIVE] * set(ABSORPTIVE_PARTS).issubset(result.pathways) + [UNCYCLED]


def is_plane(view: View) -> bool:
    return view.kind == "spectrum" and len(view.over) == 2


def noise_of(result: Result, view: View) -> float | None:
    """Of a resolved spectrum. In a sparse scan, that on the peaks. None where the counts do not show it."""
    return None if view.pathway == UNCYCLED else view.noise(result)


def picture_of(result: Result, view: View) -> Picture:
    view = view.resolved(result)
    if not is_plane(view):
        return Picture(view, view.of(result))
    # The transform is most of a frame's cost, so the image is made from the complex values that the read-out needs.
    plane, noise = view.plane(result), noise_of(result, view)
    x, y = (Ticks.of(plane, name) for name in plane.dims)
    shown = Map("", x, y, view.image(plane.values, plane.attrs["units"], noise), is_spectrum=True)
    predicted = _predictions(result, view).copy()
    for column, axis in zip(predicted.T, (x.values, y.values), strict=True):
        # A line beyond the Nyquist frequency shows where it is aliased.
        column[:] = (column - axis[0]) % (-2 * axis[0]) + axis[0] if len(axis) > 1 else 0
    unit, levels = printed(plane.attrs["units"]), _levels(view, noise)
    return Picture(view, shown, plane.values, unit, _signal(result, view), noise, levels, predicted)


def site_image(result: Result) -> Map | None:
    """How often a camera found each site loaded."""
    if not (isinstance(result, Measurement) and result.has("loading")):
        return None
    filling = result.loading["filling"].transpose("site", "replica")
    image = Image(filling.values, (0, 1), "viridis", "filling")
    return Map("", Ticks.of(filling, "site"), Ticks.of(filling, "replica"), image)


def _levels(view: View, noise: float | None) -> tuple[float, ...]:
    if noise is None or view.part == "phase":
        return ()
    # Complex noise is shared equally between the real and the imaginary part.
    typical = complex(noise) if view.pathway == ABSORPTIVE else noise * (1 + 1j) / np.sqrt(2)
    level = float(view.image(np.array([typical])).values[0])
    return (level,) if view.part == "magnitude" else (level, -level)


def _signal(result: Result, view: View) -> Map:
    signal = replace(view, kind="map", pathway=_one_pathway(view.pathway)).of(result)
    assert isinstance(signal, Map)
    values: NDArray[Any] = np.nan_to_num(signal.image.values)
    if view.part != "phase":
        # Otherwise the long delays, which an optimised plan gives few shots, would drown the rest in noise.
        delays_us = [np.sort(np.asarray(result.layout.axis(name).values_us)) for name in view.over]
        window, longest_us = Window(view.window, view.window_width or DEFAULT_WIDTH), max(map(np.max, delays_us))
        values = values * np.outer(*(window.at(axis, longest_us) for axis in delays_us))
    top = np.pi if view.part == "phase" else float(np.abs(values).max()) or 1.0
    limits = (0.0 if signal.image.limits[0] >= 0 else -top, top)
    return replace(signal, image=replace(signal.image, values=values, limits=limits))


def _one_pathway(name: str) -> str:
    return ABSORPTIVE_PARTS[0] if name == ABSORPTIVE else name


def _predictions(result: Result, view: View) -> NDArray[np.float64]:
    """(peaks, 2): theory knows the peaks of a four-pulse scan only."""
    layout = result.layout
    if not (result.experiment and layout.is_four_pulse) or set(view.over) != set(_FOUR_PULSE_PLANE):
        return np.zeros((0, 2))
    held, program = layout.indices(dict(view.at)), result.experiment.program
    row = np.ravel_multi_index([held.get(axis.name, 0) for axis in layout.axes], layout.shape)
    spectrum_alone = program.experiment_at(int(program.setting_of(row)))
    marks = _predicted_mhz(spectrum_alone, view.pathway, dict(view.at)["waiting_us"])
    return marks if view.over == _FOUR_PULSE_PLANE else marks[:, ::-1]


@lru_cache(maxsize=16)
def _predicted_mhz(experiment: Experiment, pathway: str, waiting_us: float) -> NDArray[np.float64]:
    """Disorder shifts the lines as well as spreading them, so each is placed at its mean over the realisations."""
    found: dict[Any, list[tuple[float, float, float]]] = defaultdict(list)
    signs = PATHWAYS.get(_one_pathway(pathway))
    with suppress(InputError):  # Too many atoms for the pathway sums.
        for realisation in range(min(experiment.realisations, _MOST_REALISATIONS)):
            for peak in predicted_peaks(experiment.scene(realisation), signs, waiting_us) if signs else []:
                states = tuple((each.manifold, each.lower, each.upper) for each in peak.transitions[0])
                found[states].append((peak.f_tau_mhz, peak.f_t_prime_mhz, abs(peak.weight)))
    lines = sorted(map(np.array, found.values()), key=lambda line: -line[:, 2].sum())[:_MOST_MARKS]
    strong = [line for line in lines if line[:, 2].sum() > _FAINTEST_MARK * lines[0][:, 2].sum()]
    return np.array([np.average(line[:, :2], axis=0, weights=line[:, 2]) for line in strong]).reshape(-1, 2)
