"""Curves in the live view: points with error bars and their fits, a 1D spectrum, a reading, or arrivals with gates."""

import html
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QSignalBlocker, Signal

from rydlab.analysis.pictures import Curves

from .feed import Frame
from .plots import CurvePlot, pg

_FIT_POINTS = 600
_GATE_COLOURS = {"p gate": (179, 38, 30, 45), "s gate": (26, 95, 180, 45), "baseline": (94, 100, 112, 45)}


class CurveView(pg.GraphicsLayoutWidget):
    gate_moved = Signal(str, float, float)
    """Its keyword of `Run.with_detection`, its start and its end."""

    def __init__(self) -> None:
        super().__init__()
        self.curves = CurvePlot()
        self.fits: list[pg.PlotCurveItem] = []
        self.gates: dict[str, pg.LinearRegionItem] = {}
        self._edges_ns = np.zeros(1)
        self.addItem(plot := self.curves.plot)
        plot.scene().sigMouseClicked.connect(lambda event: event.double() and plot.enableAutoRange())

    def draw(self, frame: Frame | None) -> None:
        plot = self.curves.plot
        while self.fits:
            plot.removeItem(self.fits.pop())
        if not (frame and isinstance(shown := frame.picture.shown, Curves)):
            self.curves.clear()
            self.gates = {}
            return
        self.curves.draw(shown)
        x = np.linspace(shown.x.values[0], shown.x.values[-1], _FIT_POINTS)
        for fit in frame.fitted.fits:
            self.fits.append(pg.PlotCurveItem(x, fit.at(x), pen=pg.mkPen("#202020"), antialias=True))
            plot.addItem(self.fits[-1], ignoreBounds=True)
        self.gates = {name: gate for name, gate in self.gates.items() if gate in plot.items}
        if shown.spans and frame.run.readout:
            half_ns = frame.run.readout.bin_ns / 2
            self._edges_ns = np.append(shown.x.values - half_ns, shown.x.values[-1] + half_ns)
        for name, start, end in shown.spans:
            gate = self.gates.get(name) or self._add_gate(name)
            if not (gate.moving or any(line.moving for line in gate.lines)):
                with QSignalBlocker(gate):
                    gate.setRegion((start, end))

    def _add_gate(self, name: str) -> pg.LinearRegionItem:
        gate = self.gates[name] = pg.LinearRegionItem(brush=_GATE_COLOURS.get(name), pen="#5e6470")
        pg.InfLineLabel(gate.lines[0], html.escape(name), position=0.95, anchors=[(0, 0), (0, 0)], color="#202020")
        gate.sigRegionChangeFinished.connect(partial(self._dropped, name))
        self.curves.plot.addItem(gate, ignoreBounds=True)
        return gate

    def _dropped(self, name: str, gate: Any) -> None:
        # A run that kept histograms can be gated only on their edges.
        start, end = (float(self._edges_ns[np.abs(self._edges_ns - edge).argmin()]) for edge in gate.getRegion())
        self.gate_moved.emit(f"{name.replace(' ', '_')}_ns", round(start, 6), round(end, 6))
