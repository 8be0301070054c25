"""The console's pages, what they pass to each other, and what is remembered of them. `console` steers the runs."""

from pathlib import Path

from PySide6.QtCore import QByteArray, QTimer, Signal
from PySide6.QtWidgets import QSplitter, QTabWidget

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.service.jobs import experiment_of
from rydlab.service.messages import Job, Status

from .analysis_page import AnalysisPage
from .calibration_page import CalibrationPage
from .history_page import HistoryPage
from .instruments_page import InstrumentsPage
from .link import Link
from .memory import Memory
from .monitor import Monitor
from .setup_page import SetupPage

_SAVING_PAUSE_MS = 2000


class Pages(QTabWidget):
    said = Signal(str, str)

    def __init__(self, link: Link, folder: Path, experiment: Experiment | None) -> None:
        super().__init__()
        self._folder, self._memory = folder, Memory.read(folder)
        self._was_busy = False
        self.setup, self.monitor = SetupPage(experiment or self._memory.experiment()), Monitor()
        where = self.setup.destination
        self.analysis, self.calibration = AnalysisPage(), CalibrationPage()
        self.instruments = InstrumentsPage(link, where)
        self.history = HistoryPage(lambda: where.folder.text().strip())
        self.addTab(self.setup, "Set up")
        self.addTab(self.monitor, "Live")
        self.addTab(self.analysis, "Analyse")
        self.addTab(self.history, "History")
        self.addTab(self.calibration, "Calibrate")
        self.addTab(self.instruments, "Instruments")
        self._splitters: dict[str, QSplitter] = {
            "set up": self.setup,
            "outlook": self.setup.outlook,
            "live": self.monitor.columns,
            "analyse": self.analysis.parts,
            "history": self.history,
            "calibrate": self.calibration.parts,
        }
        self.monitor.fit.may_offer = True
        for page in (self.setup, self.monitor, self.analysis, self.history, self.instruments):
            page.said.connect(self.said)
        for source in (self.monitor.fit, self.analysis):
            source.adopted.connect(self.setup.adopt)
        self.monitor.updated.connect(lambda: self.analysis.show_frame(self.monitor.frame))
        for signal in (where.changed, self.currentChanged):
            signal.connect(self._show_calibration)
        self.history.loaded.connect(self.load)
        where.recall(self._memory)
        self._show_calibration()
        # Saved while it is in use too, since a window may be killed.
        self._saving = QTimer(self, singleShot=True, interval=_SAVING_PAUSE_MS)
        self._saving.timeout.connect(self.remember)
        self.setup.changed.connect(self._saving.start)

    def show_status(self, status: Status | None) -> None:
        is_busy = bool(status and status.job)
        if self._was_busy and not is_busy:
            self._show_calibration()
        self._was_busy = is_busy
        self.instruments.show_status(status, self.monitor.frame.run if self.monitor.frame else None)

    def calibration_job(self) -> Job:
        if not (routines := self.calibration.routines):
            raise InputError("tick at least one routine")
        job, shots = self.setup.job(), self.calibration.shots.value() or None
        name = f"Calibration of {Path(job.station or '').name}"
        return job.model_copy(update={"name": name, "routines": routines, "shots": shots})

    def open_job(self, job: Job) -> None:
        """Copy a queued job's settings into the form."""
        if self.load(experiment_of(job)):
            where = self.setup.destination
            where.folder.setText(job.folder)
            where.seed.setText("" if job.seed is None else str(job.seed))
            where.choose(Path(job.station) if job.station else None)
            self.said.emit("note", f"The form holds a copy of {job.name}, which is still in the queue.")

    def load(self, experiment: Experiment) -> bool:
        if is_loaded := self.setup.offer(experiment):
            self.setCurrentWidget(self.setup)
        return is_loaded

    def recall_layout(self) -> bool:
        """Whether the window has its size back."""
        states = {name: QByteArray.fromBase64(text.encode()) for name, text in self._memory.layout.items()}
        for name in states.keys() & self._splitters.keys():
            self._splitters[name].restoreState(states[name])
        return "window" in states and self.window().restoreGeometry(states["window"])

    def remember(self) -> None:
        self._saving.stop()
        memory, experiment = self._memory, self.setup.form.experiment
        memory.form = experiment.to_dict() if experiment else memory.form
        self.setup.destination.note_in(memory)
        states = {name: splitter.saveState() for name, splitter in self._splitters.items()}
        states["window"] = self.window().saveGeometry()
        memory.layout = {name: bytes(state.toBase64().data()).decode() for name, state in states.items()}
        memory.write(self._folder)

    def _show_calibration(self) -> None:
        self.calibration.show_station(self.setup.destination.station)
