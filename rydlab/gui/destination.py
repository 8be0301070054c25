"""Where a run is taken and where it is stored."""

import os
from pathlib import Path

from PySide6.QtCore import QRegularExpression, Signal
from PySide6.QtGui import QRegularExpressionValidator
from PySide6.QtWidgets import QComboBox, QFileDialog, QGridLayout, QGroupBox, QLineEdit, QSpinBox

from rydlab.station.config import StationFile, load_station
from rydlab.station.emergency import real_instruments

from .memory import Memory
from .widgets import RED, StationBadge, button, file_to_open, label, row
from .workers import Worker

_PACE_S, _MOST_REMEMBERED = 60, 10


def _inspect(path: str) -> tuple[StationFile, set[str]]:
    file = load_station(path)
    real = real_instruments(file)
    return file, {"real" if name in real else "simulated" for name in file.config.instruments}


class Destination(QGroupBox):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__("Station and run file")
        self.station: StationFile | None = None
        """None for the built-in one, and while `kinds` is empty."""
        self.kinds = {"simulated"}
        """Of the chosen station's instruments; empty while they are not known."""
        self.stations = QComboBox()
        self.stations.addItem("Built-in simulator", None)
        self.badge, self.problem = StationBadge(), label(wrap=True)
        self.problem.setStyleSheet(f"color: {RED}")
        self.folder = QLineEdit(str(Path.cwd()))
        self.seed = QLineEdit(placeholderText="random")
        self.seed.setMaximumWidth(110)
        self.seed.setValidator(QRegularExpressionValidator(QRegularExpression("[0-9]{0,18}")))
        self.pace = QSpinBox(maximum=10**6, suffix=" s", value=_PACE_S)
        self.pace.setSpecialValueText("full speed")
        self.pace.setToolTip("A simulated run is stretched to about this long. A real one never is")
        grid = QGridLayout(self)
        lines = {
            "Station": row(self.stations, button("Open…", self._browse_station), self.badge, grow=self.stations),
            "Folder": row(
                self.folder,
                button("Choose…", self._browse_folder),
                " Seed",
                self.seed,
                " Pace",
                self.pace,
                grow=self.folder,
            ),
        }
        for place, (name, line) in enumerate(lines.items()):
            grid.addWidget(label(name), place, 0)
            grid.addLayout(line, place, 1)
        grid.addWidget(self.problem, 2, 0, 1, 2)
        self._worker = Worker(self)
        self._worker.done.connect(self._inspected)
        self._worker.failed.connect(self._refused)
        self.stations.activated.connect(self._inspect)
        self._inspect()

    @property
    def path(self) -> str | None:
        path: str | None = self.stations.currentData()
        return path

    @property
    def simulated(self) -> bool:
        return self.kinds == {"simulated"}

    def choose(self, path: Path | None) -> None:
        """None is the built-in simulator."""
        self.stations.setCurrentIndex(self._listed(path) if path else 0)
        self._inspect()

    def recall(self, memory: Memory) -> None:
        for path in memory.stations:
            self._listed(Path(path))
        if memory.station:
            self.choose(Path(memory.station))
        if memory.folder:
            self.folder.setText(memory.folder)
        if memory.pace_s is not None:
            self.pace.setValue(memory.pace_s)

    def note_in(self, memory: Memory) -> None:
        """Not the seed, which would give every later run the same noise."""
        listed = [self.stations.itemData(place) for place in range(1, self.stations.count())]
        memory.stations, memory.station = listed[-_MOST_REMEMBERED:], self.path
        memory.folder, memory.pace_s = self.folder.text(), self.pace.value()

    def _listed(self, path: Path) -> int:
        full = os.path.normpath(path.expanduser().absolute())
        if self.stations.findData(full) < 0:
            self.stations.addItem(f"{path.name}  ({Path(full).parent.name})", full)
        return self.stations.findData(full)

    def _inspect(self) -> None:
        self._worker.cancel()
        self._show(None, set() if self.path else {"simulated"})
        if path := self.path:
            self._worker.submit(lambda: _inspect(path))

    def _inspected(self, found: tuple[StationFile, set[str]]) -> None:
        self._show(*found)

    def _refused(self, problem: str) -> None:
        self._show(None, set(), problem)

    def _show(self, station: StationFile | None, kinds: set[str], problem: str = "") -> None:
        self.station, self.kinds = station, kinds
        self.badge.show_kinds(kinds)
        self.problem.setText(problem)
        self.problem.setVisible(bool(problem))
        self.pace.setEnabled(self.simulated)
        self.changed.emit()

    def _browse_station(self) -> None:
        if path := file_to_open(self, "Open a station file", "Station files (*.yaml *.yml)"):
            self.choose(path)

    def _browse_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "The folder for new run files", self.folder.text()):
            self.folder.setText(str(Path(name)))
