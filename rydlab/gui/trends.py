"""The signal over the delays, and the counts and signal-to-noise ratio over lab time."""

from .feed import Frame
from .plots import MapPlot, new_plot, pg, rounded_up
from .widgets import BLUE, GREEN, RED


class TrendsView(pg.GraphicsLayoutWidget):
    def __init__(self) -> None:
        super().__init__()
        self.signal = MapPlot("τ (µs)", "t′ (µs)", "Signal × window")
        counts = new_plot(
            left="per shot", title=f'Counts: <span style="color: {RED}">p</span>, <span style="color: {BLUE}">s</span>'
        )
        self._snr_plot = new_plot("Lab time", "SNR", "SNR of the highest peak")
        self.p, self.s = counts.plot(pen=pg.mkPen(RED)), counts.plot(pen=pg.mkPen(BLUE))
        self.snr = self._snr_plot.plot(pen=pg.mkPen(GREEN))
        self._over_time = (counts, self._snr_plot)
        self._unit = ""
        self.addItem(self.signal.plot, 0, 0)
        self.addItem(self.signal.bar, 0, 1)
        for place, plot in enumerate(self._over_time, 1):
            plot.setMouseEnabled(False, False)
            plot.hideButtons()
            self.addItem(plot, place, 0, colspan=2)
        for place, share in enumerate((13, 6, 8)):
            self.ci.layout.setRowPreferredHeight(place, 20 * share)
            self.ci.layout.setRowStretchFactor(place, share)
        self.ci.layout.setSpacing(2)

    def draw(self, frame: Frame | None) -> None:
        if frame is None or not len(frame.trend.snr):
            for item in (self.signal, self.p, self.s, self.snr):
                item.clear()
            return
        signal, trend = frame.picture.signal, frame.trend
        self.signal.draw(signal, "phase (rad)" if frame.picture.view.part == "phase" else "p atoms")
        units = (("days", 86400), ("h", 3600), ("min", 60))
        unit, size = next((pair for pair in units if trend.lab_time_s[-1] >= 4 * pair[1]), ("s", 1))
        if unit != self._unit:
            self._unit = unit
            self._snr_plot.setLabel("bottom", f"Lab time ({unit})")
        times = trend.lab_time_s / size
        for curve, values in ((self.p, trend.p_per_shot), (self.s, trend.s_per_shot), (self.snr, trend.snr)):
            curve.setData(times, values, symbol="o" if len(times) == 1 else None, symbolSize=5)
        self.snr.setVisible(bool(trend.snr.any()))
        tops = (max(trend.p_per_shot.max(), trend.s_per_shot.max()), trend.snr.max())
        for plot, top in zip(self._over_time, tops, strict=True):
            plot.setRange(xRange=(0, rounded_up(times[-1]) or 1), yRange=(0, rounded_up(top) or 1), padding=0.02)
