"""The look of every plot, and an image with its colour bar."""

from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from matplotlib import colormaps
from numpy.typing import NDArray

from .pictures import Map

pg.setConfigOptions(background="w", foreground="#202020")
F_TAU, F_T_PRIME = "Frequency of τ (MHz)", "Frequency of t′ (MHz)"
AXIS_WIDTH, AXIS_HEIGHT = 54, 38


def new_plot(bottom: str = "", left: str = "", title: str | None = None) -> pg.PlotItem:
    """Labels are HTML, so they must never hold a user's text."""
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


@cache
def _colour_map(name: str) -> pg.ColorMap:
    places = np.linspace(0, 1, 256)
    return pg.ColorMap(places, colormaps[name](places, bytes=True))


class MapPlot:
    """`plot` and `bar` go side by side in a layout."""

    def __init__(self, bottom: str, left: str, title: str | None = None) -> None:
        self.plot, self.image = new_plot(bottom, left, title), pg.ImageItem(axisOrder="col-major")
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
        self._style: tuple[str, str] | None = None
        self._extent: tuple[float, ...] = ()

    def draw(self, shown: Map, label: str | None = None) -> None:
        image = shown.image
        if self._style != (style := (image.colour_map, label or image.label)):
            self._style = style
            self.bar.setColorMap(_colour_map(image.colour_map))
            self.bar.axis.setLabel(style[1])
        self.image.setImage(image.values, autoLevels=False)
        if self.bar.levels() != image.limits:
            self.bar.setLevels(image.limits)
        (left, right), (bottom, top) = _edges(shown.x), _edges(shown.y)
        # Otherwise the operator's zoom stays.
        if self._extent != (extent := (left, right, bottom, top, *image.values.shape)):
            self._extent = extent
            self.image.setRect(left, bottom, right - left, top - bottom)
            self.plot.setLimits(xMin=left, xMax=right, yMin=bottom, yMax=top)
            self.plot.setRange(xRange=(left, right), yRange=(bottom, top), padding=0)

    def clear(self) -> None:
        self.image.clear()


def _edges(centres: NDArray[Any]) -> tuple[float, float]:
    half = float(np.ptp(centres)) / (2 * len(centres) - 2) if len(centres) > 1 else 0.5
    return float(centres[0]) - half, float(centres[-1]) + half


def rounded_up(size: float) -> float:
    """An axis that grows in steps is steadier to read, and is seldom drawn anew."""
    return float(np.sign(size) * 1.15 ** np.ceil(np.log(abs(size)) / np.log(1.15))) if size else 0.0


def peak_marks() -> pg.ScatterPlotItem:
    return pg.ScatterPlotItem(symbol="o", size=17, pen=pg.mkPen("#ff3d7f", width=1.5), brush=None)
