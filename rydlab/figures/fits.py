"""How well the fits of `rydlab.fitting` describe the counts. One curve's fit is drawn by `results`."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rydlab.analysis.layout import PHASE_SET
from rydlab.analysis.measurement import Measurement
from rydlab.analysis.pictures import Curves, Image, Line, Map, Ticks, quantity
from rydlab.analysis.spectroscopy.transform import Window
from rydlab.analysis.views import UNCYCLED, View
from rydlab.inputs.errors import InputError
from rydlab_sequences import cell_widths

from .files import new_figure, save_figure, sign
from .panels import axis_label, draw_curves, draw_map

if TYPE_CHECKING:
    from rydlab.fitting import CurveSeries, Fit, PeakTable

Path = str | os.PathLike[str] | None
Real = NDArray[np.float64]

_MOST_CUT_PEAKS, _MOST_CURVES, _MOST_PARAMETERS = 4, 6, 2
_CUT_POINTS, _FIT_POINTS = 161, 1000
_MEAN_LABEL = "mean residual (standard errors)"
_CUTS = {"diagonal": (1, "inhomogeneous"), "anti-diagonal": (-1, "homogeneous")}


def residual_figure(fit: "Fit", path: Path) -> Figure:
    """Above, what was measured beside what was fitted. Below, the residuals by point, by phase set and all together."""
    run = fit.run
    # The simulator fits the counts, whatever reading the experiment shows first.
    view = View(scale="linear", observable=fit.observable).resolved(run)
    view = replace(view, part="real") if view.kind != "spectrum" else view
    measured, fitted = view.of(run), view.of(fit.model)
    figure = new_figure((15.6, 8.4) if isinstance(measured, Map) else (11, 8), on_screen=path is None)
    above, below = figure.subfigures(2, 1, squeeze=False)[:, 0]
    if isinstance(measured, Map) and isinstance(fitted, Map):
        _draw_maps(above.subplots(1, 3), fit, view, measured, fitted)
    elif isinstance(measured, Curves) and isinstance(fitted, Curves):
        _draw_points(axes := above.subplots(), measured)
        for number, line in enumerate(fitted.lines):
            axes.plot(fitted.x.values, line.values, color=f"C{number}", linewidth=1)
        axes.set_title("Measured (points) and fitted (lines)")
    by_point, *by_set, histogram = below.subplots(1, 3 if run.layout.cycle else 2)
    _draw_by_point(by_point, fit, view.over)
    for axes in by_set:
        axes.plot(_combined(fit.residuals, [PHASE_SET]), "o")
        axes.axhspan(-2, 2, color="0.9", zorder=0)
        axes.set(xlabel="phase set", ylabel=_MEAN_LABEL, title="All points of each set")
    _draw_histogram(histogram, fit.residuals.values[np.isfinite(fit.residuals.values)])
    heading = ": ".join(filter(None, [run.title, measured.subject]))
    return _finished(figure, f"{heading}\n{fit!r}", run.origin, path)


def _draw_maps(row: list[Axes], fit: "Fit", view: View, measured: Map, fitted: Map) -> None:
    title = "Measured − fitted"
    if measured.is_spectrum:
        plane = view.plane(fit.run)
        difference = view.image((plane - view.plane(fit.model)).values, plane.attrs["units"])
        if view.pathway != UNCYCLED:
            noise = fit.run.spectrum_error(view.pathway, over=view.over, at=dict(view.at), observable=view.observable)
            title += f"; rms noise {float(noise):.2g}"
    else:
        difference = _signed(measured.image.values - fitted.image.values, measured.image.label, 1e-12)
    pictures = {"Measured": measured, "Fitted": fitted, title: replace(measured, image=difference)}
    pictures["Fitted"] = replace(fitted, image=replace(fitted.image, limits=measured.image.limits))
    for axes, (name, picture) in zip(row, pictures.items(), strict=True):
        draw_map(axes, picture)
        axes.set_title(name)


def _draw_points(axes: Axes, curves: Curves) -> None:
    """The lines of the fit are to be the only ones."""
    draw_curves(axes, curves)
    for line in axes.lines:
        line.set(linestyle="none", marker=line.get_marker() if line.get_marker() not in ("", "None") else ".")


def _signed(values: Real, label: str, least: float) -> Image:
    top = float(np.fmax.reduce(np.abs(values), axis=None, initial=least))
    return Image(values, (-top, top), "RdBu_r", label)


def _combined(residuals: xr.DataArray, kept: list[str]) -> xr.DataArray:
    """Sums over all other axes, with unit variance."""
    others = [dim for dim in residuals.dims if dim not in kept]
    return (residuals.sum(others, min_count=1) / residuals.count(others).clip(1) ** 0.5).transpose(*kept)


def _draw_by_point(axes: Axes, fit: "Fit", over: tuple[str, ...]) -> None:
    dims = [name for name in over if name in fit.run.layout.scanned]
    combined = _combined(fit.residuals, dims).sortby(dims) if dims else _combined(fit.residuals, [])
    ticks = [Ticks.of(combined, name) for name in dims] or [Ticks("point", "1", np.zeros(1))]
    if len(ticks) == 2:
        draw_map(axes, Map("", ticks[0], ticks[1], _signed(combined.values, _MEAN_LABEL, 4)))
    else:
        values = combined.values.ravel()
        draw_curves(axes, Curves("", ticks[0], _MEAN_LABEL, (Line("", values, np.ones(len(values))),)))
    axes.set_title("Along the scan")


def _draw_histogram(axes: Axes, residuals: Real) -> None:
    reach = max(4.0, float(np.abs(residuals).max()))
    bins = int(np.clip(2 * np.sqrt(len(residuals)), 9, 61))
    axes.hist(residuals, bins, range=(-reach, reach), density=True, label="points")
    places = np.linspace(-4, 4, 201)
    axes.plot(places, np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi), "k", label="noise alone")
    axes.set(xlabel="residual (standard errors)", ylabel="density", title="Each point")
    axes.legend()


def series_figure(series: "CurveSeries", path: Path) -> Figure:
    """Above, an even choice of the curves with their fits. Below, the first parameters along the series."""
    if not series.axes:
        return series.fits[0].plot(path)
    result, figure = series.result, new_figure((10, 7.5), on_screen=path is None)
    above, below = figure.subfigures(2, 1, squeeze=False)[:, 0]
    shown = [series.fits[index] for index in np.unique(np.linspace(0, len(series.fits) - 1, _MOST_CURVES).astype(int))]
    pictures = [picture for fit in shown if fit.view and isinstance(picture := fit.view.of(result), Curves)]
    lines = []
    for fit, picture in zip(shown, pictures, strict=True):
        label = ", ".join(quantity(name, fit.where[name], result.layout.axis(name).unit) for name in series.axes)
        lines.append(Line(label, picture.lines[0].values, picture.lines[0].errors))
    _draw_points(axes := above.subplots(), replace(pictures[0], lines=tuple(lines)))
    fine = np.linspace(pictures[0].x.values.min(), pictures[0].x.values.max(), _FIT_POINTS)
    for number, fit in enumerate(shown):
        axes.plot(fine, fit.at(fine), "-" if fit.is_good else ":", color=f"C{number}", linewidth=1)
    names = [name for name in series.names if all(name in fit.parameters for fit in series.fits)]
    for axes, name in zip(below.subplots(1, _MOST_PARAMETERS), names, strict=False):
        found = series.parameter(name).sortby(series.axes[0])
        values, errors = (found[key].values.reshape(found.sizes[series.axes[0]], -1).T for key in ("value", "stderr"))
        along = tuple(Line("", *pair) for pair in zip(values[:_MOST_CURVES], errors, strict=False))
        draw_curves(axes, Curves("", Ticks.of(found["value"], series.axes[0]), name, along))
    return _finished(figure, f"{result.title}: {series.curve} fits; a dotted one is not good", result.origin, path)


def cuts_figure(table: "PeakTable", path: Path) -> Figure:
    """Through each of the strongest peaks: along and across the diagonal, or along a spectrum's one axis."""
    peaks = [peak for peak in table.peaks[:_MOST_CUT_PEAKS] if peak.homogeneous_fwhm_mhz]
    if table.cut is None or table.fitted_signal is None or not peaks:
        raise InputError("there is no line shape to draw: no peak stands clear of the noise, or the delays are too few")
    (signal, axes_us, signs), view, noise = table.cut, table.view, 0.0
    if isinstance(table.result, Measurement):
        options = {"over": view.over, "at": dict(view.at), "observable": view.observable}
        noise = float(table.result.spectrum_error(view.pathway, window_width=view.window_width, **options))
    # One delay is treated as two, of which the second has the single value zero.
    first_us, second_us = axes_us[0], axes_us[1] if axes_us[1:] else np.zeros(1)
    weights = _weights(Window(width=table.window_width), axes_us)
    centred = signal.mean() * (view.pathway == UNCYCLED)
    weighted = [
        np.nan_to_num(each - centred).reshape(weights.shape) * weights for each in (signal, table.fitted_signal)
    ]
    cuts = list(_CUTS.items()) if axes_us[1:] else [("", (1, "homogeneous"))]
    figure = new_figure((9.8, 0.5 + 3 * len(peaks)), on_screen=path is None)
    for peak, row in zip(peaks, figure.subplots(len(peaks), len(cuts), squeeze=False, sharey="row"), strict=True):
        widths = {"inhomogeneous": peak.inhomogeneous_fwhm_mhz, "homogeneous": peak.homogeneous_fwhm_mhz}
        reach_mhz = 4 / max(map(np.max, axes_us)) + sum(width.value for width in widths.values() if width)
        offsets_mhz = np.linspace(-reach_mhz, reach_mhz, _CUT_POINTS)
        for axes, (name, (slope, kind)) in zip(row, cuts, strict=True):
            first = np.exp(2j * np.pi * signs[0] * np.outer(peak.f_tau_mhz.value + offsets_mhz, first_us))
            second = np.exp(
                2j * np.pi * signs[-1] * np.outer(peak.f_t_prime_mhz.value + slope * offsets_mhz, second_us)
            )
            seen, shape = (np.abs((first @ values * second).sum(axis=1)) for values in weighted)
            axes.errorbar(offsets_mhz[::4], seen[::4], noise / np.sqrt(2), fmt=".", label="spectrum")
            axes.plot(offsets_mhz, shape, label="fit, with the same window")
            place = ", ".join(f"{frequency.value:.2f}" for frequency in peak.frequencies.values())
            title = f"({place}) MHz{', ' * bool(name)}{name}\n{kind} FWHM {widths[kind]} MHz"
            axes.set_title(title.replace("+/-", "±"), fontsize="medium")
            axes.set_xlabel(f"offset of {axis_label(Ticks(next(iter(peak.frequencies)), 'MHz', offsets_mhz))}")
        row[0].set(ylabel="|S| (µs²)" if axes_us[1:] else "|S| (µs)", ylim=(0, None))
    figure.axes[0].legend(fontsize="x-small", loc="upper right", frameon=False)
    return _finished(figure, f"{table.result.title}: line shapes of the {table.subject}", table.result.origin, path)


def _weights(window: Window, axes_us: list[Real]) -> Real:
    if axes_us[1:]:
        return window.weights(*axes_us)
    return (window.at(axes_us[0], axes_us[0].max()) * cell_widths(axes_us[0]))[:, None]


def _finished(figure: Figure, title: str, origin: str, path: Path) -> Figure:
    sign(figure, origin)
    figure.suptitle(title.replace("+/-", "±"), parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure
