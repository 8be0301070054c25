"""A 2D spectrum or any other map, with a crosshair and the cuts through it."""

from typing import Any

import numpy as np
from PySide6.QtCore import Qt, Signal

from rydlab.analysis.pictures import Map, quantity

from .pictures import Picture
from .plots import AXIS_HEIGHT, MapPlot, new_plot, peak_marks, pg, rounded_up
from .widgets import BLUE, RED


class SpectrumView(pg.GraphicsLayoutWidget):
    read_out = Signal(str)
    placed_by_hand = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.picture: Picture | None = None
        self._follows_peak = True
        self.map, self.marks = MapPlot(), peak_marks()
        plot = self.map.plot
        self.lines = [
            pg.InfiniteLine(angle=angle, movable=True, pen=pg.mkPen((150, 150, 150, 220))) for angle in (90, 0)
        ]
        self._diagonal = pg.InfiniteLine(angle=45, pen=pg.mkPen((150, 150, 150, 120), style=Qt.PenStyle.DashLine))
        for item in (self._diagonal, self.marks, *self.lines):
            plot.addItem(item, ignoreBounds=True)
        self._above, self._beside = new_plot(left="cut"), new_plot(bottom="cut")
        self._above.hideAxis("bottom")
        self._beside.hideAxis("left")
        self._beside.getAxis("bottom").setHeight(AXIS_HEIGHT)
        # There is no room for numbers, and the cut above has the same ones.
        self._beside.getAxis("bottom").setStyle(showValues=False)
        self.cuts = [cut.plot(pen=pg.mkPen(BLUE)) for cut in (self._above, self._beside)]
        dashed = pg.mkPen(RED, style=Qt.PenStyle.DashLine)
        self.noise_lines = [[pg.InfiniteLine(angle=angle, pen=dashed) for _ in range(2)] for angle in (0, 90)]
        for cut, lines in zip((self._above, self._beside), self.noise_lines, strict=True):
            cut.setMouseEnabled(False, False)
            cut.hideButtons()
            cut.disableAutoRange()
            for line in lines:
                line.hide()
                cut.addItem(line, ignoreBounds=True)
        self.addItem(self._above, 0, 0)
        self._noise_label = self.addLabel(f'<span style="color: {RED}">- - rms noise</span>', 0, 1, size="9pt")
        for place, item in enumerate((plot, self._beside, self.map.bar)):
            self.addItem(item, 1, place)
        self.ci.layout.setRowFixedHeight(0, 90)
        self.ci.layout.setColumnFixedWidth(1, 85)
        self.ci.layout.setSpacing(4)

        plot.sigRangeChanged.connect(self._align_cuts)
        plot.scene().sigMouseClicked.connect(self._clicked)
        for line in self.lines:
            line.sigDragged.connect(self._dragged)

    def draw(self, picture: Picture | None) -> None:
        self.picture = picture
        if picture is None or not isinstance(shown := picture.shown, Map):
            self.picture = None
            for item in (self.map, self.marks, *self.cuts):
                item.clear()
            self.read_out.emit("")
            return
        self.map.draw(shown)
        self._diagonal.setVisible(shown.is_spectrum)
        self._noise_label.setOpacity(bool(picture.noise_levels))
        self.marks.setData(pos=picture.predicted_mhz)
        limits = [rounded_up(limit) if shown.is_spectrum else limit for limit in shown.image.limits]
        self._above.setYRange(*limits, padding=0.04)
        self._beside.setXRange(*limits, padding=0.04)
        for lines in self.noise_lines:
            for index, line in enumerate(lines):
                line.setVisible(known := index < len(picture.noise_levels))
                line.setValue(picture.noise_levels[index] if known else 0)
        self._cut()

    def follow_peak(self, follow: bool) -> None:
        self._follows_peak = follow
        self._cut()

    def _cut(self) -> None:
        if not ((picture := self.picture) and isinstance(shown := picture.shown, Map)):
            return
        x, y, values = shown.x.values, shown.y.values, shown.image.values
        heights = np.nan_to_num(np.abs(values if picture.plane is None else picture.plane))
        if self._follows_peak and heights.any():
            row, column = divmod(int(heights.argmax()), len(y))
            self.lines[0].setValue(x[row])
            self.lines[1].setValue(y[column])
        row, column = (int(np.abs(axis - line.value()).argmin()) for axis, line in zip((x, y), self.lines, strict=True))
        self.cuts[0].setData(x, values[:, column], connect="finite")
        self.cuts[1].setData(values[row], y, connect="finite")
        if picture.plane is None:
            place = ", ".join(
                quantity(axis.name, axis.values[at], axis.unit) for axis, at in ((shown.x, row), (shown.y, column))
            )
            found = (
                "not measured yet"
                if np.isnan(values[row, column])
                else f"{shown.image.label} {values[row, column]:.4g}"
            )
            self.read_out.emit(f"{place}:  {found}")
            return
        value, unit = picture.plane[row, column], picture.unit
        text = f"({x[row]:.2f}, {y[column]:.2f}) MHz:  |S| {abs(value):.3g} {unit}, phase {np.angle(value):.2f} rad"
        if picture.noise:
            text += f", noise {picture.noise:.2g} {unit}, SNR {abs(value) / picture.noise:.1f}"
        self.read_out.emit(text)

    def _align_cuts(self, _: Any, ranges: list[list[float]], *__: Any) -> None:
        self._above.setXRange(*ranges[0], padding=0)
        self._beside.setYRange(*ranges[1], padding=0)

    def _clicked(self, event: Any) -> None:
        box = self.map.plot.getViewBox()
        if event.button() == Qt.MouseButton.LeftButton and box.sceneBoundingRect().contains(event.scenePos()):
            if event.double():
                box.autoRange(padding=0)
            at = box.mapSceneToView(event.scenePos())
            self.lines[0].setValue(at.x())
            self.lines[1].setValue(at.y())
            self._dragged()

    def _dragged(self, *_: Any) -> None:
        self.follow_peak(False)
        self.placed_by_hand.emit()
