"""The planner's prediction for the experiment in the form, and its offer of a cheaper one."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import QLocale, Signal
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QDoubleSpinBox, QGroupBox, QPlainTextEdit

from rydlab.experiment import Experiment
from rydlab.inputs.wording import duration
from rydlab.planner import Prediction, optimise, predict
from rydlab.station.config import StationFile

from .widgets import AMBER, STRETCH, button, column, label, restyle, row
from .workers import Worker


def _optimised(experiment: Experiment, station: StationFile | None, snr: float, distortion: float) -> Prediction:
    return predict(optimise(experiment, snr=snr, max_distortion=distortion, station=station), station)


def _summary(plan: Prediction) -> str:
    snr = f", SNR {plan.snr:.3g}" if plan.snr is not None else ""
    return f"{duration(plan.lab_time_s)} of lab time, {plan.shots:.3g} shots{snr}"


def _details(plan: Prediction) -> str:
    """Warnings first, where nobody has to scroll for them."""
    return "\n".join([*(f"Warning: {warning}" for warning in plan.warnings), str(replace(plan, warnings=()))])


class PlanPanel(QGroupBox):
    adopted = Signal(object)

    def __init__(self) -> None:
        super().__init__("Plan")
        self.summary, self.offer = label(wrap=True), label(wrap=True)
        self.details = QPlainTextEdit(readOnly=True)
        self.details.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.snr = QDoubleSpinBox(minimum=1, maximum=1e5, decimals=0, value=30)
        self.distortion = QDoubleSpinBox(minimum=0.001, maximum=1, decimals=3, singleStep=0.01, value=0.1)
        self.distortion.setLocale(QLocale.c())
        self.optimise = button("Optimise", self._optimise, "Find the drive and the fewest shots that reach this")
        self.adopt = button("Use the optimised plan", self._adopt, "Put it in the form")
        goal = row(
            "Weakest peak's SNR", self.snr, " Distortion at most", self.distortion, self.optimise, STRETCH, self.adopt
        )
        self.setLayout(column(self.summary, self.details, self.offer, goal, grow=self.details))
        self._subject: tuple[Experiment, StationFile | None] | None = None
        self._better: Experiment | None = None
        self._predictor, self._optimiser = Worker(self), Worker(self)
        self._predictor.done.connect(self._show_plan)
        self._predictor.failed.connect(self.summary.setText)
        self._optimiser.done.connect(self._show_offer)
        self._optimiser.failed.connect(self.offer.setText)
        self.plan(None, None)

    def plan(self, experiment: Experiment | None, station: StationFile | None) -> None:
        self._subject = (experiment, station) if experiment else None
        for worker in (self._predictor, self._optimiser):
            worker.cancel()
        self.offer.hide()
        self.adopt.setEnabled(False)
        self.optimise.setEnabled(bool(experiment and experiment.is_four_pulse and not experiment.sweep))
        self.summary.setText("Predicting…" if experiment else "")
        restyle(self.summary, "font-weight: bold")
        self.details.clear()
        if experiment:
            self._predictor.submit(partial(predict, experiment, station))

    def _show_plan(self, plan: Prediction) -> None:
        doubts = f". {len(plan.warnings)} warning{'s' * (len(plan.warnings) > 1)}, below" * bool(plan.warnings)
        self.summary.setText(_summary(plan) + doubts)
        restyle(self.summary, "font-weight: bold" + f"; color: black; background: {AMBER}" * bool(doubts))
        self.details.setPlainText(_details(plan))

    def _optimise(self) -> None:
        if subject := self._subject:
            self.offer.setText("Optimising…")
            self.offer.show()
            self.adopt.setEnabled(False)
            self._optimiser.submit(partial(_optimised, *subject, self.snr.value(), self.distortion.value()))

    def _show_offer(self, plan: Prediction) -> None:
        self._better = plan.experiment
        distortion = f", distortion {plan.distortion:.3f}" if plan.distortion is not None else ""
        self.offer.setText(f"Optimised: {_summary(plan)}{distortion}, driven at {self._better.pulses.rabi_mhz:g} MHz")
        self.adopt.setEnabled(True)

    def _adopt(self) -> None:
        self.adopted.emit(self._better)
