"""Curves in the live view: points with error bars, a 1D spectrum, or a reading against time."""

from rydlab.analysis.pictures import Curves

from .pictures import Picture
from .plots import CurvePlot, pg


class CurveView(pg.GraphicsLayoutWidget):
    def __init__(self) -> None:
        super().__init__()
        self.curves = CurvePlot()
        self.addItem(plot := self.curves.plot)
        plot.scene().sigMouseClicked.connect(lambda event: event.double() and plot.enableAutoRange())

    def draw(self, picture: Picture | None) -> None:
        if picture and isinstance(picture.shown, Curves):
            self.curves.draw(picture.shown)
        else:
            self.curves.clear()
