"""Labelling those `peaks` that only a strong drive makes.

A phase cycle cannot tell a pulse that acts once from one that acts three times, up, down and up again. So strong pulses
add peaks of higher order to a pathway's spectrum. The model tells which: they vanish when its pulses are turned down.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.analysis.model import model_moments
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


def labelled(peaks: list[Peak], experiment: Experiment, request: Request) -> list[Peak]:
    """`request` is for one plane. Nothing is labelled where the model is too large, or has no peak."""
    if len(peaks) < 2 or request.pathway == UNCYCLED or request.observable.outcome:
        return peaks
    if (strong := _model(experiment, request, 1.0)) is None or (
        weak := _model(experiment, request, _WEAK_DRIVE)
    ) is None:
        return peaks
    longest = max(np.abs(delays).max() for delays in request.transform().delays)
    reach = max(gaussian_blur_mhz(request.window.width * longest), 1 / longest)
    in_strong, in_weak = (_places(find_peaks(plane, _FAINTEST), plane) for plane in (strong, weak))

    def is_made_by_drive(peak: Peak) -> bool:
        place = _places([peak], strong)
        is_near = [bool((np.linalg.norm(maxima - place, axis=1) < reach).any()) for maxima in (in_strong, in_weak)]
        strong_share, weak_share = (float(plane.sel(peak.frequencies, method="nearest")) for plane in (strong, weak))
        return is_near == [True, False] and strong_share > _LEAST_GROWTH * weak_share

    return [replace(peak, strong_drive=is_made_by_drive(peak)) for peak in peaks]


def _model(experiment: Experiment, request: Request, drive: float) -> xr.DataArray | None:
    """The model's magnitude, as a share of its highest."""
    layout = request.layout
    rows = layout.label(np.arange(layout.rows), "rows").isel(request.at)
    if layout.cycle is None or (moments := model_moments(experiment, rows.values.ravel(), drive)) is None:
        return None
    signals = {part: (moments[0] @ layout.cycle.weights(quanta(part))).reshape(rows.shape) for part in request.parts}
    spectra = [request.transform(part).spectrum(rows.copy(data=signal)) for part, signal in signals.items()]
    magnitude = abs(spectra[0] if len(spectra) == 1 else reduce(np.add, spectra).real)
    return magnitude / (float(magnitude.max()) or 1.0)


def _places(peaks: list[Peak], plane: xr.DataArray) -> NDArray[np.float64]:
    return np.array([[peak.frequencies[str(dim)] for dim in plane.dims] for peak in peaks]).reshape(-1, plane.ndim)
