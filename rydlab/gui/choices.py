"""The row of choices above the spectrum."""

from collections.abc import Iterable

from PySide6.QtCore import QLocale, QSignalBlocker, Signal
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QWidget

from rydlab.analysis.transform import DEFAULT_WIDTH, WINDOWS
from rydlab.analysis.views import PARTS, SCALES, View
from rydlab.experiment import Experiment

from .pictures import pathways_of
from .widgets import row


class ViewChoices(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.pathway, self.part, self.scale = self._box([View.pathway]), self._box(PARTS), self._box(SCALES)
        self.taper, self.waiting = self._box(WINDOWS), self._box([])
        self.taper_width = QDoubleSpinBox(minimum=0.05, maximum=5, singleStep=0.05, value=DEFAULT_WIDTH)
        self.taper_width.setLocale(QLocale.c())
        self.taper_width.setToolTip("The Gaussian's σ over the longest delay")
        self.taper_width.valueChanged.connect(self._chosen)
        items = ("Pathway", self.pathway, self.part, self.scale, " Window", self.taper, self.taper_width)
        self.setLayout(layout := row(*items, " Waiting time", self.waiting))
        layout.setContentsMargins(0, 0, 0, 0)

    def view(self) -> View:
        return View(
            self.pathway.currentText(),
            self.part.currentText(),
            self.scale.currentText(),
            self.taper.currentText(),
            self.taper_width.value(),
            waiting_us=self.waiting.currentData(),
        )

    def offer(self, experiment: Experiment, shown: View) -> None:
        """Only what this experiment has."""
        with QSignalBlocker(self.pathway), QSignalBlocker(self.waiting):
            self.pathway.clear()
            self.pathway.addItems([name.replace("_", " ") for name in pathways_of(experiment)])
            self.pathway.setCurrentText(shown.pathway.replace("_", " "))
            self.waiting.clear()
            for waiting_us in experiment.scan.grid().axes_us[1].tolist():
                self.waiting.addItem(f"{waiting_us:g} µs", waiting_us)
            self.waiting.setCurrentIndex(max(0, self.waiting.findData(shown.waiting_us)))

    def _box(self, choices: Iterable[str]) -> QComboBox:
        box = QComboBox(sizeAdjustPolicy=QComboBox.SizeAdjustPolicy.AdjustToContents)
        box.addItems(list(choices))
        box.currentIndexChanged.connect(self._chosen)
        return box

    def _chosen(self) -> None:
        self.taper_width.setEnabled(self.taper.currentText() == "gaussian")
        self.scale.setEnabled(self.part.currentText() != "phase")
        self.changed.emit()
