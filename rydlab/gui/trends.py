"""The signal over the delays, and the counts and signal-to-noise ratio over lab time."""

from PySide6.QtWidgets import QWidget

from .feed import Frame
from .plots import MapPlot, new_plot, pg, rounded_up
from .widgets import BLUE, GREEN, RED, column


class TrendsView(QWidget):
    """The signal and the signal-to-noise ratio appear only where there is a 2D spectrum, the sites with a camera."""

    def __init__(self) -> None:
        super().__init__()
        self.signal = MapPlot("Signal × window")
        self.sites = MapPlot("Sites")
        counts = new_plot(
            left="per shot", title=f'Counts: <span style="color: {RED}">p</span>, <span style="color: {BLUE}">s</span>'
        )
        self._snr_plot = new_plot("Lab time", "SNR", "SNR of the highest peak")
        self.p, self.s = counts.plot(pen=pg.mkPen(RED)), counts.plot(pen=pg.mkPen(BLUE))
        self.snr = self._snr_plot.plot(pen=pg.mkPen(GREEN))
        self._over_time = (counts, self._snr_plot)
        self._unit = ""
        panels = [pg.GraphicsLayoutWidget() for _ in range(4)]
        self._signal_panel, self._sites_panel, counts_panel, self._snr_panel = panels
        for panel, image in ((self._signal_panel, self.signal), (self._sites_panel, self.sites)):
            panel.addItem(image.plot, 0, 0)
            panel.addItem(image.bar, 0, 1)
        for panel, plot in zip((counts_panel, self._snr_panel), self._over_time, strict=True):
            plot.setMouseEnabled(False, False)
            plot.hideButtons()
            panel.addItem(plot)
        self.setLayout(layout := column(*panels))
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for place, (panel, share) in enumerate(zip(panels, (12, 9, 8, 8), strict=True)):
            panel.ci.setContentsMargins(4, 0, 4, 2)
            layout.setStretch(place, share)
        self._sites_panel.hide()

    def draw(self, frame: Frame | None) -> None:
        if frame:
            self._signal_panel.setVisible(frame.picture.signal is not None)
            self._snr_panel.setVisible(frame.trend.has_spectrum)
            self._sites_panel.setVisible(frame.sites is not None)
            if frame.sites:
                self.sites.draw(frame.sites)
        if frame is None or not len(frame.trend.snr):
            for item in (self.signal, self.p, self.s, self.snr):
                item.clear()
            return
        trend = frame.trend
        if frame.picture.signal:
            self.signal.draw(frame.picture.signal)
        units = (("days", 86400), ("h", 3600), ("min", 60))
        unit, size = next((pair for pair in units if trend.lab_time_s[-1] >= 4 * pair[1]), ("s", 1))
        if unit != self._unit:
            self._unit = unit
            for plot in self._over_time:
                plot.setLabel("bottom", f"Lab time ({unit})")
        times = trend.lab_time_s / size
        for curve, values in ((self.p, trend.p_per_shot), (self.s, trend.s_per_shot), (self.snr, trend.snr)):
            curve.setData(times, values, symbol="o" if len(times) == 1 else None, symbolSize=5)
        self.snr.setVisible(bool(trend.snr.any()))
        tops = (max(trend.p_per_shot.max(), trend.s_per_shot.max()), trend.snr.max())
        for plot, top in zip(self._over_time, tops, strict=True):
            plot.setRange(xRange=(0, rounded_up(times[-1]) or 1), yRange=(0, rounded_up(top) or 1), padding=0.02)
