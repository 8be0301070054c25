"""Figures that show how well a fit describes the counts."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rydlab.analysis.measurement import Measurement
from rydlab.analysis.spectroscopy.transform import Window
from rydlab.analysis.views import UNCYCLED, View
from rydlab.inputs.errors import InputError
from rydlab_sequences import PATHWAYS

from .files import new_figure, save_figure
from .panels import draw_map

if TYPE_CHECKING:
    from rydlab.fitting.model_fit import Fit
    from rydlab.fitting.peak_table import PeakTable

_MOST_CUT_PEAKS = 4
_CUT_POINTS = 161
_DELAY_LABELS = {"tau_us": r"$\tau$ (µs)", "t_prime_us": r"$t^\prime$ (µs)"}
_MEAN_LABEL = "mean residual (standard errors)"
_DIRECTIONS = {"diagonal": 1, "anti-diagonal": -1}


def residual_figure(fit: "Fit", path: str | os.PathLike[str] | None) -> Figure:
    view = View(scale="linear").resolved(fit.run)
    measured, fitted = view.plane(fit.run), view.plane(fit.model)
    picture = view.of(fit.run)
    figure = new_figure((15.6, 8.4), on_screen=path is None)
    spectra, (over_delays, over_sets, histogram) = figure.subplots(2, 3)
    planes = {"Measured": measured, "Fitted": fitted, "Measured − fitted": measured - fitted}
    for axes, (title, plane) in zip(spectra, planes.items(), strict=True):
        draw_map(axes, replace(picture, image=view.image(plane.values)))
        axes.set_title(title)
    spectra[1].images[0].set_clim(spectra[0].images[0].get_clim())
    if view.pathway != UNCYCLED:
        spectra[2].set_title(f"Measured − fitted; rms noise {float(fit.run.spectrum_error(view.pathway)[0]):.2g} µs²")
    _draw_over_delays(over_delays, fit.residuals)
    over_sets.plot(_combined(fit.residuals, ["waiting_us", "tau_us", "t_prime_us"]), "o")
    over_sets.axhspan(-2, 2, color="0.9", zorder=0)
    over_sets.set(xlabel="phase set", ylabel=_MEAN_LABEL, title="All delays together")
    _draw_histogram(histogram, fit.residuals.values[np.isfinite(fit.residuals.values)])
    subject = f"{view.pathway.replace('_', '-')} spectrum, T = {float(measured['waiting_us']):g} µs"
    figure.suptitle(f"{fit.run.title}: {subject}\n{fit!r}".replace("+/-", "±"), parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _combined(residuals: xr.DataArray, axes: list[str]) -> xr.DataArray:
    """Sums with unit variance."""
    return residuals.sum(axes, min_count=1) / residuals.count(axes).clip(1) ** 0.5


def _draw_over_delays(axes: Axes, residuals: xr.DataArray) -> None:
    plane = _combined(residuals, ["waiting_us", "phase_set"]).sortby(["tau_us", "t_prime_us"])
    if 1 in plane.shape:
        scanned = "tau_us" if plane.shape[1] == 1 else "t_prime_us"
        axes.plot(plane[scanned], plane.values.ravel(), ".")
        axes.set(xlabel=_DELAY_LABELS[scanned], ylabel=_MEAN_LABEL, title="All phase sets together")
        return
    top = max(4.0, float(abs(plane).max()))
    drawn = axes.pcolormesh(
        plane["tau_us"], plane["t_prime_us"], plane.values.T, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True
    )
    axes.set(xlabel=_DELAY_LABELS["tau_us"], ylabel=_DELAY_LABELS["t_prime_us"], box_aspect=1)
    axes.set_title("All phase sets together")
    axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=_MEAN_LABEL)


def _draw_histogram(axes: Axes, residuals: NDArray[np.float64]) -> None:
    reach = max(4.0, float(np.abs(residuals).max()))
    axes.hist(residuals, 61, range=(-reach, reach), density=True, label="points")
    places = np.linspace(-4, 4, 201)
    axes.plot(places, np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi), "k", label="noise alone")
    axes.set(xlabel="residual (standard errors)", ylabel="density", title="Each point")
    axes.legend()


def cuts_figure(table: "PeakTable", path: str | os.PathLike[str] | None) -> Figure:
    peaks = [peak for peak in table.peaks[:_MOST_CUT_PEAKS] if peak.homogeneous_fwhm_mhz]
    if table.fitted_signal is None or not peaks:
        raise InputError("there is no line shape to draw: no peak stands clear of the noise, or the delays are too few")
    result, fitted = table.result, table.fitted_signal
    index = result.waiting_index(table.waiting_us)
    signal = result.signal(table.pathway)[index]
    tau_us, t_prime_us = signal["tau_us"].values, signal["t_prime_us"].values
    weights = Window(width=table.window_width).weights(tau_us, t_prime_us)
    noise = 0.0
    if isinstance(result, Measurement):
        noise = float(result.spectrum_error(table.pathway, window_width=table.window_width)[index])
    figure = new_figure((9.8, 0.5 + 3 * len(peaks)), on_screen=path is None)
    for peak, row in zip(peaks, figure.subplots(len(peaks), 2, squeeze=False, sharey="row"), strict=True):
        widths = {"inhomogeneous": peak.inhomogeneous_fwhm_mhz, "homogeneous": peak.homogeneous_fwhm_mhz}
        reach_mhz = 4 / max(tau_us.max(), t_prime_us.max()) + sum(width.value for width in widths.values() if width)
        offsets_mhz = np.linspace(-reach_mhz, reach_mhz, _CUT_POINTS)
        for axes, (name, slope), (kind, width) in zip(row, _DIRECTIONS.items(), widths.items(), strict=True):
            turns = PATHWAYS[table.pathway][0] * np.outer(peak.f_tau_mhz.value + offsets_mhz, tau_us)
            over_tau = np.exp(2j * np.pi * turns)
            over_t_prime = np.exp(2j * np.pi * np.outer(peak.f_t_prime_mhz.value + slope * offsets_mhz, t_prime_us))
            seen, shape = (
                np.abs((over_tau @ (np.nan_to_num(values.values) * weights) * over_t_prime).sum(axis=1))
                for values in (signal, fitted)
            )
            axes.errorbar(offsets_mhz[::4], seen[::4], noise / np.sqrt(2), fmt=".", label="spectrum")
            axes.plot(offsets_mhz, shape, label="fit, with the same window")
            place = f"({peak.f_tau_mhz.value:.2f}, {peak.f_t_prime_mhz.value:.2f}) MHz"
            axes.set_title(f"{place}, {name}\n{kind} FWHM {width} MHz".replace("+/-", "±"), fontsize="medium")
            axes.set_xlabel(r"offset of $f_\tau$ (MHz)")
        row[0].set(ylabel="|S| (µs²)", ylim=(0, None))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    subject = f"{table.pathway.replace('_', '-')} line shapes, T = {table.waiting_us:g} µs"
    figure.suptitle(f"{result.title}: {subject}", parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure
