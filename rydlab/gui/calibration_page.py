"""Asking for a calibration of the chosen station, and the results in force. The acquisition process takes it."""

from contextlib import suppress
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QSpinBox, QSplitter, QWidget

from rydlab.station.calibration import ROUTINES, calibration_path, read_calibration
from rydlab.station.config import StationFile

from .widgets import STRETCH, FigureView, button, column, label, report, row
from .workers import Worker


def _in_force(station: StationFile) -> tuple[str, bytes]:
    """The results as text, and the figure of the last calibration."""
    path, lines, png = calibration_path(station), [], b""
    for routine, outcome in read_calibration(path).current.outcomes().items():
        lines.append(f"{routine}, {outcome.measured.astimezone():%d %b %Y %H:%M}")
        lines += [f"  {name:<21}{value}".replace("+/-", "±") for name, value in outcome.quantities().items()]
    with suppress(OSError):
        png = path.with_suffix(".png").read_bytes() if path else b""
    return "\n".join(lines) or "This station has not been calibrated.", png


class CalibrationPage(QWidget):
    asked = Signal(str)
    """The command: "start" or "enqueue"."""

    def __init__(self) -> None:
        super().__init__()
        self.subject, self.results, self.figure = label(wrap=True), report(), FigureView()
        self.boxes = {name: QCheckBox(name) for name in ROUTINES}
        for box in self.boxes.values():
            box.setChecked(True)
        self.shots = QSpinBox(minimum=0, maximum=10**9, singleStep=1000)
        self.shots.setSpecialValueText("usual")
        self.start = button(
            "Calibrate", partial(self.asked.emit, "start"), "Later runs on this station use the results"
        )
        self.enqueue = button("Queue it", partial(self.asked.emit, "enqueue"))
        self.parts = QSplitter(childrenCollapsible=False)
        self.parts.addWidget(self.results)
        self.parts.addWidget(self.figure)
        self.parts.setSizes([400, 950])
        actions = row(*self.boxes.values(), "  Shots a point", self.shots, self.start, self.enqueue, STRETCH)
        self.setLayout(column(self.subject, actions, self.parts, grow=self.parts))
        self._worker = Worker(self)
        self._worker.done.connect(self._show)
        self._worker.failed.connect(self.results.setPlainText)

    @property
    def routines(self) -> list[str]:
        return [name for name, box in self.boxes.items() if box.isChecked()]

    def show_station(self, station: StationFile | None) -> None:
        self._worker.cancel()
        if station:
            self.subject.setText(f"{station.label}, with the carrier, the traps and the replicas of the set-up")
            self._worker.submit(partial(_in_force, station))
        else:
            self.subject.setText("The built-in simulator is ideal. Choose a station file on the page Set up.")
            self._show(("", b""))

    def _show(self, found: tuple[str, bytes]) -> None:
        self.results.setPlainText(found[0])
        self.figure.show_png(found[1])
