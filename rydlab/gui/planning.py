"""The planner's prediction for the experiment in the form, and its offer of a cheaper one."""

from PySide6.QtCore import QLocale, Signal
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QDoubleSpinBox, QGroupBox, QPlainTextEdit

from rydlab.experiment import Experiment
from rydlab.station.config import StationFile

from .widgets import STRETCH, button, column, row
from .workers import Worker


def _predict(experiment: Experiment, station: StationFile | None) -> str:
    from rydlab.planner import predict

    return str(predict(experiment, station=station))


def _optimise(
    experiment: Experiment, station: StationFile | None, snr: float, distortion: float
) -> tuple[Experiment, str]:
    from rydlab.planner import optimise

    better = optimise(experiment, snr=snr, max_distortion=distortion, station=station)
    return better, _predict(better, station)


class PlanPanel(QGroupBox):
    adopted = Signal(object)

    def __init__(self) -> None:
        super().__init__("Plan")
        self.text, self.offer = QPlainTextEdit(readOnly=True), QPlainTextEdit(readOnly=True)
        for text in (self.text, self.offer):
            text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.snr = QDoubleSpinBox(minimum=1, maximum=1e5, decimals=0, value=30)
        self.distortion = QDoubleSpinBox(minimum=0.001, maximum=1, decimals=3, singleStep=0.01, value=0.1)
        self.distortion.setLocale(QLocale.c())
        self.optimise = button("Optimise", self._optimise, "Find the drive and the shots that reach this soonest")
        self.adopt = button("Use the optimised plan", self._adopt)
        goal = ("Weakest peak's SNR", self.snr, " Distortion at most", self.distortion)
        texts = row(self.text, self.offer)
        self.setLayout(column(texts, row(*goal, self.optimise, STRETCH, self.adopt), grow=texts))
        self._subject: tuple[Experiment, StationFile | None] | None = None
        self._better: Experiment | None = None
        self._predictor, self._optimiser = Worker(self), Worker(self)
        self._predictor.done.connect(self.text.setPlainText)
        self._predictor.failed.connect(self.text.setPlainText)
        self._optimiser.done.connect(self._show_offer)
        self._optimiser.failed.connect(self.offer.setPlainText)
        self.plan(None, None)

    def plan(self, experiment: Experiment | None, station: StationFile | None) -> None:
        self._subject = (experiment, station) if experiment else None
        for worker in (self._predictor, self._optimiser):
            worker.cancel()
        self.offer.hide()
        self.adopt.setEnabled(False)
        self.optimise.setEnabled(experiment is not None)
        self.text.setPlainText("Predicting…" if experiment else "")
        if experiment:
            self._predictor.submit(lambda: _predict(experiment, station))

    def _optimise(self) -> None:
        if subject := self._subject:
            goal = (self.snr.value(), self.distortion.value())
            self.offer.setPlainText("Optimising…")
            self.offer.show()
            self.adopt.setEnabled(False)
            self._optimiser.submit(lambda: _optimise(*subject, *goal))

    def _show_offer(self, offer: tuple[Experiment, str]) -> None:
        self._better, prediction = offer
        self.offer.setPlainText(f"Optimised:\n{prediction}")
        self.adopt.setEnabled(True)

    def _adopt(self) -> None:
        self.adopted.emit(self._better)
