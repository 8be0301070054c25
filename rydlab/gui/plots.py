"""The look of every plot, and the two pictures of `rydlab.analysis` in pyqtgraph: a map and curves."""

import html
from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from matplotlib import colormaps
from numpy.typing import NDArray

from rydlab.analysis.pictures import Curves, Map

from .widgets import BLUE, GREEN, GREY, RED

pg.setConfigOptions(background="w", foreground="#202020")
AXIS_WIDTH, AXIS_HEIGHT = 54, 38
_PIXELS_FOR_UNEVEN = 512
# Qt would put marks between so few whole numbers, such as sites.
_MOST_COUNTED = 4
# Beyond this, points merge into a band, and their error bars only cost time.
_MOST_ERROR_BARS = 2000
LINE_COLOURS = (BLUE, RED, GREEN, "#c77700", "#7b3fa0", "#008b99", GREY)


def new_plot(bottom: str = "", left: str = "", title: str | None = None) -> pg.PlotItem:
    """Labels are HTML, so a user's text goes through `name_axis`."""
    plot = pg.PlotItem(enableMenu=False)
    if title:
        plot.setTitle(title, size="10pt")
    for side, text in (("bottom", bottom), ("left", left)):
        plot.getAxis(side).enableAutoSIPrefix(False)
        plot.getAxis(side).setStyle(maxTickLevel=1)
        if text:
            plot.setLabel(side, text)
    plot.getAxis("left").setWidth(AXIS_WIDTH)
    return plot


def name_axis(axis: pg.AxisItem, text: str) -> None:
    # Setting even the same label lays the plot out again.
    if axis.labelText != (escaped := html.escape(text)):
        axis.setLabel(escaped)


@cache
def _colour_map(name: str) -> pg.ColorMap:
    places = np.linspace(0, 1, 256)
    return pg.ColorMap(places, colormaps[name](places, bytes=True))


class MapPlot:
    """`plot` and `bar` go side by side in a layout."""

    def __init__(self, title: str | None = None) -> None:
        self.plot, self.image = new_plot(title=title), pg.ImageItem(axisOrder="col-major")
        self.plot.addItem(self.image)
        self.plot.getViewBox().setDefaultPadding(0)
        self.plot.getAxis("bottom").setHeight(AXIS_HEIGHT)
        self.bar = pg.ColorBarItem(interactive=False, width=14, colorMapMenu=False)
        self.bar.axis.setWidth(66)
        self.bar.axis.enableAutoSIPrefix(False)
        self.bar.getAxis("left").setWidth(1)
        self.bar.getAxis("bottom").setHeight(AXIS_HEIGHT)
        self.bar.getAxis("top").setHeight(30 if title else 1)
        self.bar.setImageItem(self.image)
        self._colours = ""
        self._extent: tuple[float, ...] = ()

    def draw(self, shown: Map) -> None:
        image = shown.image
        if self._colours != image.colour_map:
            self._colours = image.colour_map
            self.bar.setColorMap(_colour_map(image.colour_map))
        name_axis(self.bar.axis, image.label)
        name_axis(self.plot.getAxis("bottom"), shown.x.label)
        name_axis(self.plot.getAxis("left"), shown.y.label)
        values, (left, bottom, width, height) = evenly_spaced(shown)
        self.image.setImage(values, autoLevels=False)
        if self.bar.levels() != image.limits:
            self.bar.setLevels(image.limits)
        right, top = left + width, bottom + height
        # Otherwise the operator's zoom stays.
        if self._extent != (extent := (left, right, bottom, top, *image.values.shape)):
            self._extent = extent
            self.image.setRect(left, bottom, width, height)
            for side, ticks in (("bottom", shown.x), ("left", shown.y)):
                is_counted = ticks.is_whole and np.ptp(ticks.values) < _MOST_COUNTED
                self.plot.getAxis(side).setTicks([[(at, f"{at:g}") for at in ticks.values]] if is_counted else None)
            self.plot.setLimits(xMin=left, xMax=right, yMin=bottom, yMax=top)
            self.plot.setRange(xRange=(left, right), yRange=(bottom, top), padding=0)

    def clear(self) -> None:
        self.image.clear()
        self._extent = ()


class CurvePlot:
    """Points with error bars where there are errors, and lines where there are none."""

    def __init__(self, title: str | None = None) -> None:
        self.plot = new_plot(title=title)
        self.plot.showGrid(x=True, y=True, alpha=0.12)
        self.plot.getAxis("left").setWidth(AXIS_WIDTH + 16)
        self.plot.setDownsampling(auto=True, mode="peak")
        self.legend = self.plot.addLegend(offset=(-5, 5), brush=(255, 255, 255, 200))
        self.lines: list[tuple[pg.PlotDataItem, pg.ErrorBarItem]] = []
        self._subject: tuple[str, ...] = ()

    def draw(self, shown: Curves) -> None:
        x, is_one = shown.x.values, len(shown.lines) == 1
        # Otherwise the operator's zoom stays.
        if self._subject != (subject := (shown.x.label, shown.y_label, *(line.label for line in shown.lines))):
            self.clear()
            self._subject = subject
            name_axis(self.plot.getAxis("bottom"), shown.x.label)
            name_axis(self.plot.getAxis("left"), shown.y_label)
            for line in shown.lines:
                self.lines.append((self.plot.plot(name=html.escape(line.label) or None), bars := pg.ErrorBarItem()))
                self.plot.addItem(bars)
            self.legend.setVisible(not is_one)
            self.plot.getAxis("bottom").setTicks([list(zip(x, shown.x.names, strict=True))] if shown.x.names else None)
        for number, (line, (curve, bars)) in enumerate(zip(shown.lines, self.lines, strict=True)):
            colour, known = LINE_COLOURS[number % len(LINE_COLOURS)], np.isfinite(line.values)
            is_dotted = known.sum() <= (1 if line.errors is None else _MOST_ERROR_BARS)
            dots = {"symbol": "o" if is_dotted else None, "symbolSize": 5, "symbolBrush": colour, "symbolPen": None}
            curve.setData(x[known], line.values[known], pen=None if is_dotted and is_one else colour, **dots)
            errors = line.errors if is_dotted and line.errors is not None else np.full(len(x), np.nan)
            barred = known & np.isfinite(errors)
            bars.setData(x=x[barred], y=line.values[barred], height=2 * errors[barred], pen=colour)
            # Empty, they would still draw the axes to zero.
            bars.setVisible(bool(barred.any()))

    def clear(self) -> None:
        self.plot.clear()
        self.plot.enableAutoRange()
        self.lines, self._subject = [], ()


def evenly_spaced(shown: Map) -> tuple[NDArray[np.float64], tuple[float, float, float, float]]:
    """Its values as pixels, and their left edge, bottom edge, width and height."""
    (x, rows), (y, columns) = _evenly(shown.x.values), _evenly(shown.y.values)
    (left, right), (bottom, top) = _edges(x), _edges(y)
    return shown.image.values[rows][:, columns], (left, bottom, right - left, top - bottom)


def _evenly(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp] | slice]:
    """Evenly spaced pixels, and the nearest of the rising values to each."""
    steps = np.diff(values)
    if np.allclose(steps, steps[:1], atol=0, rtol=1e-4):
        return values, slice(None)
    pixels = np.linspace(values[0], values[-1], _PIXELS_FOR_UNEVEN)
    return pixels, np.searchsorted(values[:-1] + steps / 2, pixels)


def _edges(centres: NDArray[Any]) -> tuple[float, float]:
    half = float(np.ptp(centres)) / (2 * len(centres) - 2) if np.ptp(centres) else 0.5
    return float(centres[0]) - half, float(centres[-1]) + half


def rounded_up(size: float) -> float:
    """An axis that grows in steps is steadier to read, and is seldom drawn anew."""
    return float(np.sign(size) * 1.15 ** np.ceil(np.log(abs(size)) / np.log(1.15))) if size else 0.0


def peak_marks() -> pg.ScatterPlotItem:
    return pg.ScatterPlotItem(symbol="o", size=17, pen=pg.mkPen("#ff3d7f", width=1.5), brush=None)
