"""Spectra as matplotlib figures."""

import os
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rydlab.analysis.result import Result
from rydlab.analysis.views import View, default_pathway

from .files import new_figure, save_figure


def result_figure(result: Result, path: str | os.PathLike[str] | None = None, **choices: Any) -> Figure:
    """One panel if `part` is chosen; otherwise magnitude and phase, or the real part of an absorptive spectrum."""
    choices.setdefault("pathway", default_pathway(result))
    view = View(**choices)
    parts = [view.part] if "part" in choices else ["real"] if view.pathway == "absorptive" else ["magnitude", "phase"]
    plane = view.plane(result)
    figure = new_figure((4.9 * len(parts), 4.2), on_screen=path is None)
    for part, axes in zip(parts, figure.subplots(1, len(parts), squeeze=False)[0], strict=True):
        draw_spectrum(axes, plane, View(part=part, scale=view.scale))
    subject = f"{view.pathway.replace('_', '-')} spectrum, T = {float(plane['waiting_us']):g} µs"
    figure.suptitle(f"{result.title}{': ' if len(parts) > 1 else chr(10)}{subject}", parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def draw_spectrum(axes: Axes, plane: xr.DataArray, view: View) -> None:
    image = view.image(plane.values)
    extent = (*_edges(plane["f_tau_mhz"].values), *_edges(plane["f_t_prime_mhz"].values))
    low, high = image.limits
    # Blending neighbours across a phase's jump would invent values.
    drawn = axes.imshow(
        image.values.T,
        image.colour_map,
        vmin=low,
        vmax=high,
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    axes.set_box_aspect(1)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.5, linestyle="--")
    axes.set(xlabel=r"$f_\tau$ (MHz)", ylabel=r"$f_{t^\prime}$ (MHz)", xlim=extent[:2], ylim=extent[2:])
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=image.label)
    if view.part == "phase":
        bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])


def _edges(centres: np.ndarray[Any, Any]) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)
