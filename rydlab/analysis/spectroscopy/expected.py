"""Holding `peaks` against the model: which faint ones it expects, and which only a strong drive makes.

A phase cycle cannot tell a pulse that acts once from one that acts three times, up, down and up again. So strong pulses
add peaks of higher order to a pathway's spectrum. The model tells which: they vanish when its pulses are turned down.
"""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from rydlab.analysis.model import model_values
from rydlab.experiment import Experiment

from .pathways import UNCYCLED, quanta
from .peaks import Peak, find_peaks
from .request import Request
from .transform import gaussian_blur_mhz

# This leaves a hundredth of the higher orders' share.
_WEAK_DRIVE = 0.1
_FAINTEST = 0.005
# A true line can be a mere shoulder at weak drive, so a new maximum must also have grown by this factor.
_LEAST_GROWTH = 1.5


def with_model(clear: list[Peak], likely: list[Peak], experiment: Experiment | None, request: Request) -> list[Peak]:
    """The `clear` peaks, and those `likely` ones that the model has too, with their labels. Both are strongest first.

    `request` is for one plane. Where the model is too large to ask, the clear peaks come back as they are.
    """
    if experiment is None or len(likely) < 2 or request.pathway == UNCYCLED:
        return clear
    strong, weak = (_model(experiment, request, drive) for drive in (1.0, _WEAK_DRIVE))
    if strong is None or weak is None:
        return clear
    longest = max(np.abs(delays).max() for delays in request.transform().delays)
    reach = max(gaussian_blur_mhz(request.window.width * longest), 1 / longest)
    in_strong, in_weak = find_peaks(strong, _FAINTEST), find_peaks(weak, _FAINTEST)
    if not in_strong:
        return clear

    highest = max(peak.height for peak in (*clear, *likely))

    def near(peak: Peak, others: list[Peak]) -> list[Peak]:
        return [other for other in others if _distance(peak, other) < reach]

    def is_made_by_drive(peak: Peak) -> bool:
        strong_share, weak_share = (float(plane.sel(peak.frequencies, method="nearest")) for plane in (strong, weak))
        # Far fainter maxima are what is left of the higher orders themselves.
        is_in_weak = any(twin.height > _WEAK_DRIVE * strong_share for twin in near(peak, in_weak))
        return bool(near(peak, in_strong)) and not is_in_weak and strong_share > _LEAST_GROWTH * weak_share

    def twin_of(peak: Peak) -> Peak:
        """The nearest of the model's peaks that are high enough to be this one."""
        able = [twin for twin in in_strong if twin.height > peak.height / highest / 2]
        return min(able, key=lambda twin: _distance(peak, twin))

    # Each of the model's peaks vouches for one at most, or noise could split it in two.
    peaks, taken = list(clear), list(map(twin_of, clear))
    for peak in likely:
        if (twin := twin_of(peak)) not in taken and _distance(peak, twin) < reach:
            peaks.append(peak)
            taken.append(twin)
    peaks.sort(key=lambda peak: -peak.height)
    return [replace(peak, strong_drive=is_made_by_drive(peak)) for peak in peaks]


def _model(experiment: Experiment, request: Request, drive: float) -> xr.DataArray | None:
    """The model's magnitude, as a share of its highest."""
    layout = request.layout
    rows = layout.label(np.arange(layout.rows), "rows").isel(request.at)
    if (
        layout.cycle is None
        or (values := model_values(experiment, rows.values.ravel(), request.observable, drive)) is None
    ):
        return None
    signals = {part: (values @ layout.cycle.weights(quanta(part))).reshape(rows.shape) for part in request.parts}
    spectra = [request.transform(part).spectrum(rows.copy(data=signal)) for part, signal in signals.items()]
    magnitude = abs(spectra[0] if len(spectra) == 1 else (spectra[0] + spectra[1]).real)
    return magnitude / (float(magnitude.max()) or 1.0)


def _distance(peak: Peak, other: Peak) -> float:
    return math.hypot(*(frequency - other.frequencies[axis] for axis, frequency in peak.frequencies.items()))
