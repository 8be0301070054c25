"""A spectrum's peaks with their errors, widths and transitions.

`Result.peaks` says which maxima are real, `lineshapes` fits them and `assignment` names them. `peak_rows` is the table.
"""

import math
import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from rydlab.analysis.layout import FOUR_PULSE_DELAYS, PHASE_SET, Selection
from rydlab.analysis.measurement import Measurement
from rydlab.analysis.observables import ObservableChoice
from rydlab.analysis.result import Result
from rydlab.analysis.spectroscopy.pathways import ABSORPTIVE, UNCYCLED, PathwayChoice, quanta
from rydlab.analysis.spectroscopy.peaks import Peak
from rydlab.analysis.spectroscopy.request import Over
from rydlab.analysis.spectroscopy.transform import gaussian_blur_mhz
from rydlab.analysis.views import View
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab_sequences import PATHWAYS

from .assignment import Assignment, assign
from .estimates import Estimate, Real, is_poor
from .lineshapes import Line, LineFit, fit_lines
from .peak_rows import Cut, FittedPeak, PeakTable

# Peaks too weak for the table are fitted as well, or their wings would bend the others.
_WEAKEST_FITTED = 0.03
_MOST_LINES = 24
_TOLERABLE_UNEXPLAINED = 0.15


def peak_table(
    result: Result,
    pathway: PathwayChoice = None,
    *,
    waiting_us: float | None = None,
    above: float = 0.1,
    window_width: float | None = None,
    over: Over = None,
    at: Selection | None = None,
    observable: ObservableChoice = None,
) -> PeakTable:
    """Fit and assign the peaks of one spectrum that reach the share `above` of the strongest.

    `pathway`, `observable` and `window_width` are as for `result.spectrum`; `over` names one or two axes. Every other
    axis is held at its value in `at` (or `waiting_us`, in µs), or else at its first. Line shapes need axes that are
    times, and transitions are named for a four-pulse scan. Raises InputError if there is no such spectrum.
    """
    if not 0 <= above < 1:
        raise InputError(f"above = {above} must be at least 0 and below 1")
    choices = {"waiting_us": waiting_us, "window_width": window_width, "over": over, "at": at, "observable": observable}
    view = View(pathway, kind="spectrum", **choices).resolved(result)  # type: ignore[arg-type]
    choices |= {"waiting_us": None, "over": view.over, "at": dict(view.at)}
    maxima = result.peaks(view.pathway, above=min(above, _WEAKEST_FITTED), **choices)  # type: ignore[arg-type]
    listed = [peak for peak in maxima if peak.height >= above * maxima[0].height]
    cut, shapes = _cut(result, view) if maxima else None, None
    if cut:
        is_sparse = result.experiment and result.experiment.scan.sparse
        if not is_sparse and (missing := float(cut.signal.isnull().mean())):
            _warn(f"{missing:.1%} of the delays are not measured; the gaps lower the heights and can hide peaks")
        starts_mhz = [list(peak.frequencies.values()) for peak in maxima[:_MOST_LINES]]
        if view.pathway == UNCYCLED and min(starts_mhz)[0] * cut.axes_us[0].max() > 1:
            # Without a cycle the background stays, and may decay: a line at zero, which is no peak.
            starts_mhz.append([0.0])
        signal = np.where(_apart(result, view, cut), cut.signal.values, np.nan)
        errors = _smooth_errors(result, view) if isinstance(result, Measurement) else None
        shapes = fit_lines(signal, errors, cut.axes_us, cut.signs, starts_mhz)
    if shapes and _misses(shapes):
        _warn(
            f"the line shapes miss {shapes.unexplained:.0%} of the signal, as when peaks overlap or are skewed; "
            "positions and widths may be off by more than their errors"
        )
    lines: list[Line | None] = [
        *(shapes.lines[: min(len(maxima), _MOST_LINES)] if shapes else []),
        *[None] * len(listed),
    ]
    peaks = list(map(_fitted_peak, listed, lines))
    if cut and view.over == FOUR_PULSE_DELAYS and result.layout.is_four_pulse and view.pathway in PATHWAYS:
        pairs = zip(peaks, _assignments(result, view, cut, peaks), strict=True)
        peaks = [replace(peak, assignment=assignment) for peak, assignment in pairs]
    fitted = cut.signal.copy(data=np.where(np.isnan(signal), cut.signal, shapes.signal)) if cut and shapes else None
    return PeakTable(result, view, peaks, cut, fitted, shapes.reduced_chi_squared if shapes else None)


def _held(result: Result, view: View, array: xr.DataArray) -> xr.DataArray:
    places = {dim: index for dim, index in result.layout.indices(dict(view.at)).items() if dim in array.dims}
    return array.isel(places).transpose(*map(result.layout.dim, view.over), ...)


def _cut(result: Result, view: View) -> Cut | None:
    """None for a spectrum that is no sum of lines ringing in time."""
    layout, is_uncycled = result.layout, view.pathway == UNCYCLED
    axes_us = [values for name in view.over if (values := layout.axis(name).values_us) is not None]
    if len(axes_us) < len(view.over) or view.pathway == ABSORPTIVE or (is_uncycled and len(axes_us) > 1):
        return None
    if is_uncycled:
        return Cut(_held(result, view, result.observed(view.observable)), axes_us, [+1])
    signs = [layout.sign(name, quanta(view.pathway)) if layout.sign else +1 for name in view.over]
    return Cut(_held(result, view, result.signal(view.pathway, observable=view.observable)), axes_us, signs)


def _apart(result: Result, view: View, cut: Cut) -> np.ndarray:
    """Pulses that overlap act in every order, which no line shape describes. In a sequence, waits keep them apart."""
    apart = np.ones(cut.signal.shape, dtype=bool)
    if not result.layout.is_four_pulse:
        return apart
    length_us = (_experiment(result, view).pulses.duration_ns or 0) / 1000 * (1 - 1e-9)
    for name, delays_us in zip(view.over, np.meshgrid(*cut.axes_us, indexing="ij"), strict=True):
        if name in FOUR_PULSE_DELAYS:
            apart &= delays_us >= length_us
    return apart


def _experiment(result: Result, view: View) -> Experiment:
    """Of the one spectrum in a series."""
    assert result.experiment is not None
    layout, program = result.layout, result.experiment.program
    places = layout.indices(dict(view.at))
    row = np.ravel_multi_index([places.get(axis.name, 0) for axis in layout.axes], layout.shape)
    return program.experiment_at(int(program.setting_of(row)))


def _smooth_errors(result: Measurement, view: View) -> Real | None:
    """Each point's own error rests on a few visits, and would make a noisy weight. None if no point has one."""
    per_shot = 1 / _held(result, view, result.trials).where(lambda shots: shots > 0)
    if view.pathway == UNCYCLED:
        errors = result.observed_error(view.observable)
    else:
        errors = result.signal_error(view.pathway, observable=view.observable)
        per_shot = per_shot.mean(PHASE_SET, skipna=False)
    variances = _held(result, view, errors).values ** 2
    if not (variances > 0).any():
        return None
    return np.asarray(np.sqrt(np.nanmean(variances / per_shot.values) * per_shot.values))


def _assignments(result: Result, view: View, cut: Cut, peaks: list[FittedPeak]) -> list[Assignment | None]:
    window_mhz = gaussian_blur_mhz((view.window_width or 0.0) * (max(axis.max() for axis in cut.axes_us) or 1.0))
    extents = []
    for peak in peaks:
        widths_mhz = [width.value for width in (peak.homogeneous_fwhm_mhz, peak.inhomogeneous_fwhm_mhz) if width]
        extents.append((peak.f_tau_mhz.value, peak.f_t_prime_mhz.value, math.hypot(window_mhz, *widths_mhz)))
    try:
        return assign(_experiment(result, view), view.pathway, dict(view.at)["waiting_us"], extents)
    except InputError as error:
        _warn(f"the peaks are not assigned: {error}")
        return [None] * len(peaks)


def _misses(shapes: LineFit) -> bool:
    reduced = shapes.reduced_chi_squared
    return shapes.unexplained > _TOLERABLE_UNEXPLAINED and (not reduced or is_poor(reduced, shapes.degrees_of_freedom))


def _fitted_peak(peak: Peak, line: Line | None) -> FittedPeak:
    # Only the half of the noise that is in phase with a peak changes its height.
    height = Estimate(peak.height, peak.snr and peak.height / peak.snr / math.sqrt(2))
    centre = line.centre_mhz if line else [Estimate(value, None) for value in peak.frequencies.values()]
    homogeneous, inhomogeneous = (line.homogeneous_fwhm_mhz, line.inhomogeneous_fwhm_mhz) if line else (None, None)
    frequencies = dict(zip(peak.frequencies, centre, strict=True))
    return FittedPeak(frequencies, height, homogeneous, inhomogeneous, peak.snr, peak.strong_drive)


def _warn(message: str) -> None:
    warnings.warn(message, RydlabWarning, stacklevel=3)
