"""The 2D spectrum, with a crosshair and the cuts through it."""

from typing import Any

import numpy as np
from PySide6.QtCore import Qt, Signal

from .pictures import Picture
from .plots import AXIS_HEIGHT, F_T_PRIME, F_TAU, MapPlot, new_plot, peak_marks, pg, rounded_up
from .widgets import BLUE, RED


class SpectrumView(pg.GraphicsLayoutWidget):
    read_out = Signal(str)
    placed_by_hand = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.picture: Picture | None = None
        self._follows_peak = True
        self.map, self.marks = MapPlot(F_TAU, F_T_PRIME), peak_marks()
        plot = self.map.plot
        self.lines = [
            pg.InfiniteLine(angle=angle, movable=True, pen=pg.mkPen((150, 150, 150, 220))) for angle in (90, 0)
        ]
        diagonal = pg.InfiniteLine(angle=45, pen=pg.mkPen((150, 150, 150, 120), style=Qt.PenStyle.DashLine))
        for item in (diagonal, self.marks, *self.lines):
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
        self.addLabel(f'<span style="color: {RED}">- - rms noise</span>', 0, 1, size="9pt")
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
        if picture is None:
            for item in (self.map, self.marks, *self.cuts):
                item.clear()
            self.read_out.emit("")
            return
        self.map.draw(picture.spectrum)
        self.marks.setData(pos=picture.predicted_mhz)
        limits = [rounded_up(limit) for limit in picture.spectrum.image.limits]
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
        if not (picture := self.picture):
            return
        x, y, shown = picture.spectrum.x, picture.spectrum.y, picture.spectrum.image.values
        if self._follows_peak and picture.values.any():
            row, column = divmod(int(np.abs(picture.values).argmax()), len(y))
            self.lines[0].setValue(x[row])
            self.lines[1].setValue(y[column])
        row, column = (int(np.abs(axis - line.value()).argmin()) for axis, line in zip((x, y), self.lines, strict=True))
        self.cuts[0].setData(x, shown[:, column])
        self.cuts[1].setData(shown[row], y)
        value = picture.values[row, column]
        text = f"({x[row]:.2f}, {y[column]:.2f}) MHz:  |S| {abs(value):.3g} µs², phase {np.angle(value):.2f} rad"
        if picture.noise:
            text += f", noise {picture.noise:.2g} µs², SNR {abs(value) / picture.noise:.1f}"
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
