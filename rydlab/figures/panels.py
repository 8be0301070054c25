"""Drawing the `pictures` of analysis into matplotlib axes. The other modules arrange such panels into figures."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import AsinhNorm, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import NDArray

from rydlab.analysis.pictures import Curves, Image, Map, Ticks
from rydlab.analysis.spectroscopy.transform import is_even

Real = NDArray[np.float64]

_TYPESET = {"f_tau_mhz": r"$f_\tau$ (MHz)", "f_t_prime_mhz": r"$f_{t^\prime}$ (MHz)"}
# Beyond this, points merge into a band, and their error bars only cost time.
_MOST_ERROR_BARS = 2000
_MOST_MARKED_POINTS = 24
_MOST_DRAWN_POINTS, _MOST_MESH_CELLS = 20_000, 1000
_FIT_POINTS = 2000
# A little darker than matplotlib's, whose ±π would look like the white of a masked phase.
_PHASE_COLOURS = ListedColormap(0.85 * colormaps["twilight"](np.linspace(0, 1, 256))[:, :3])


class Fitted(Protocol):
    """A curve's fit. As text, it gives the fitted numbers."""

    def at(self, x: Real) -> Real: ...


def draw_curves(axes: Axes, curves: Curves, fit: Fitted | None = None) -> None:
    """Points with error bars where there are errors, and lines where there are none."""
    x = curves.x.values
    for line in curves.lines:
        if line.errors is not None and len(x) <= _MOST_ERROR_BARS and np.isfinite(line.errors).any():
            # Joined, several lines are easier to tell apart; a fit must be the only line.
            style: dict[str, Any] = {
                "linestyle": "-" if len(curves.lines) > 1 else "none",
                "linewidth": 0.6,
                "elinewidth": 0.9,
            }
            axes.errorbar(x, line.values, line.errors, marker="o", markersize=3, label=_plain(line.label), **style)
        else:
            is_broken = bool(np.isnan(line.values).any()) or line.errors is not None
            marker = "." if len(x) <= _MOST_MARKED_POINTS or (is_broken and len(x) <= _MOST_ERROR_BARS) else ""
            axes.plot(*_outline(x, line.values), marker=marker, linewidth=1.2, label=_plain(line.label))
    if fit is not None:
        fine = np.linspace(x.min(), x.max(), _FIT_POINTS)
        axes.plot(fine, fit.at(fine), color="C1", linewidth=1.2, zorder=1)
    for number, span in enumerate(curves.spans, len(curves.lines)):
        axes.axvspan(span.start, span.end, color=f"C{number}", alpha=0.15, linewidth=0, label=span.label)
    if len(curves.lines) > 1 or curves.spans:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    axes.set(xlabel=axis_label(curves.x), ylabel=_plain(curves.y_label))
    axes.ticklabel_format(useOffset=False)
    _mark(axes.xaxis, curves.x)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def draw_map(axes: Axes, picture: Map, contours: int | Sequence[float] = 0) -> None:
    """With a colour bar in real units, whatever the scale. What is masked or not measured stays white."""
    image, x, y = picture.image, picture.x.values, picture.y.values
    values, (low, high), x_edges, y_edges = image.real(image.values), image.real(image.limits), _edges(x), _edges(y)
    norm = AsinhNorm(1 / image.gain, low, high) if image.gain else Normalize(low, high)
    is_phase = image.colour_map == "twilight"
    colours: dict[str, Any] = {"cmap": _PHASE_COLOURS if is_phase else image.colour_map, "norm": norm}
    extent = (x_edges[0], x_edges[-1], y_edges[0], y_edges[-1])
    drawn: ScalarMappable
    if picture.is_spectrum or (is_even(x) and is_even(y)):
        # Blending neighbours across a phase's jump would invent values.
        nearest: dict[str, Any] = {"interpolation": "nearest", "interpolation_stage": "data"}
        drawn = axes.imshow(values.T, origin="lower", extent=extent, aspect="auto", **nearest, **colours)
    else:
        x_step, y_step = (-(-len(each) // _MOST_MESH_CELLS) for each in (x, y))
        cells = values[::x_step, ::y_step].T
        drawn = axes.pcolormesh(_edges(x[::x_step]), _edges(y[::y_step]), cells, rasterized=True, **colours)
    axes.set_box_aspect(1)
    if picture.is_spectrum and picture.x.unit == picture.y.unit:
        axes.axline((0, 0), slope=1, color="0.6", linewidth=0.5, linestyle="--")
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=_plain(image.real_label))
    if is_phase:
        bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
    else:
        _mark_bar(bar, image)
        if contours and min(values.shape) > 1:
            heights = _heights(image, contours)
            colour = "white" if image.colour_map == "viridis" else "0.15"
            axes.contour(x, y, np.ma.masked_invalid(values.T), heights, colors=colour, linewidths=0.5)
    axes.set(xlabel=axis_label(picture.x), ylabel=axis_label(picture.y), xlim=extent[:2], ylim=extent[2:])
    _mark(axes.xaxis, picture.x)
    _mark(axes.yaxis, picture.y)


def _heights(image: Image, contours: int | Sequence[float]) -> Real:
    """Evenly spaced in colour. Signed values get none at zero, which would only trace the noise."""
    if not isinstance(contours, int):
        return np.unique(contours)
    low, high = image.limits
    if low != -high:
        return image.real(np.linspace(low, high, contours + 2)[1:-1])
    above = np.linspace(0, high, -(-contours // 2) + 2)[1:-1]
    return image.real(np.concatenate([-above[::-1], above]))


def _mark_bar(bar: Colorbar, image: Image) -> None:
    if image.gain:
        bar.set_ticks([value for _, value in image.marks()])
        bar.minorticks_off()
    bar.formatter = numbers = ScalarFormatter(useOffset=False, useMathText=True)
    numbers.set_powerlimits((-2, 4))
    bar.ax.yaxis.set_offset_position("left")


def _mark(axis: Axis, ticks: Ticks) -> None:
    if ticks.names:
        axis.set_ticks(ticks.values, ticks.names, rotation=90 * (axis.axes.xaxis is axis and len(ticks.names) > 8))
    elif ticks.is_whole:
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def axis_label(ticks: Ticks) -> str:
    return _TYPESET.get(ticks.name) or _plain(ticks.label)


def _plain(text: str) -> str:
    """Matplotlib takes a pair of dollar signs for a formula, and leaves a label that starts with _ out of a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _outline(x: Real, y: Real) -> tuple[Real, Real]:
    """Of millions of points, the lowest and the highest in each stretch look the same as all of them."""
    if len(x) <= _MOST_DRAWN_POINTS:
        return x, y
    starts = np.arange(0, len(x), 2 * len(x) // _MOST_DRAWN_POINTS)
    return x[starts].repeat(2), np.stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)], axis=1).ravel()


def _edges(centres: Real) -> Real:
    if not np.ptp(centres):
        return centres[0] + np.linspace(-0.5, 0.5, len(centres) + 1)
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - between[0]], between, [2 * centres[-1] - between[-1]]])
