"""The page on which the next run is set up."""

from pathlib import Path

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QComboBox, QSplitter

from rydlab.experiment import Experiment, load_experiment, preset_names
from rydlab.experiment.changes import flatten
from rydlab.inputs.errors import InputError
from rydlab.service.messages import Job

from .destination import Destination
from .findings import Offer
from .form import ExperimentForm
from .planning import PlanPanel
from .previews import Previews
from .widgets import RED, button, column, confirm, file_to_open, file_to_save, label, panel, row

_TYPING_PAUSE_MS = 400


class SetupPage(QSplitter):
    changed = Signal()
    said = Signal(str, str)

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(childrenCollapsible=False)
        self.form, self.destination = ExperimentForm(), Destination()
        self.previews, self.plan, self.problem = Previews(), PlanPanel(), label(wrap=True)
        self.problem.setStyleSheet(f"color: {RED}; font-weight: bold")
        self.presets = QComboBox(placeholderText="Load a preset…")
        self.presets.addItems(preset_names())
        self.open, self.save = button("Open…", self._open), button("Save as…", self._save)
        files = row(self.presets, self.open, self.save, grow=self.presets)
        self.addWidget(panel(column(files, self.form, self.problem, grow=self.form), margin=4))
        self.outlook = outlook = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        outlook.addWidget(self.previews)
        outlook.addWidget(self.plan)
        outlook.setSizes([1300, 1000])
        self.addWidget(panel(column(self.destination, outlook, grow=outlook), margin=4))
        self.setSizes([540, 820])
        self.setStretchFactor(1, 1)

        self._timer = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._timer.timeout.connect(self._preview)
        self.form.changed.connect(self._edited)
        self.destination.changed.connect(self._edited)
        self.presets.textActivated.connect(self._load_source)
        self.plan.adopted.connect(self.form.load)
        self._scaled: tuple[float, float] | None = None
        """A value before and after it was last scaled."""
        self._load(experiment)

    @property
    def ready(self) -> bool:
        return self.form.experiment is not None and bool(self.destination.kinds)

    def job(self) -> Job:
        """Once `ready`."""
        experiment, where = self.form.experiment, self.destination
        assert experiment
        folder = Path(where.folder.text().strip()).expanduser().absolute()
        if not folder.is_dir():
            raise InputError(f"{folder}: the folder for run files does not exist")
        return Job(
            name=experiment.name,
            experiment=experiment.to_dict(),
            folder=str(folder),
            station=where.path,
            simulated=where.simulated,
            seed=int(where.seed.text()) if where.seed.text() else None,
            pace_s=where.pace.value(),
        )

    def offer(self, experiment: Experiment) -> bool:
        """Load it, unless the operator wants to keep what is not saved."""
        is_free = self.form.experiment in (self._stored, experiment)
        if agreed := is_free or confirm(self, "The form has changes that are not saved.", "Drop them"):
            self._load(experiment)
        return agreed

    def adopt(self, offer: Offer) -> None:
        """Put a fitted number in the form."""
        if not (experiment := self.form.experiment):
            self.said.emit("error", f"Mend the form first: {self.form.problem}")
            return
        before, value = flatten(experiment.to_dict()).get(offer.key), offer.value
        if offer.is_factor:
            # A second click must not correct the same error twice.
            unscaled = self._scaled[0] if self._scaled and self._scaled[1] == before else before or 0.0
            self._scaled = (unscaled, value := float(f"{unscaled * value:.5g}"))
        try:
            self.form.load(experiment.with_changes({offer.key: value}))
        except InputError as error:
            self.said.emit("error", str(error))
        else:
            was = "" if before is None else f"; it was {before:.10g}"
            self.said.emit("note", f"In the set-up of {experiment.name}, {offer.key} is {value:.10g}{was}")

    def keep(self) -> None:
        """The form is safe in a run or in the queue."""
        self._stored = self.form.experiment

    def rest(self) -> None:
        self._timer.stop()
        self.previews.preview(None)
        self.plan.plan(None, None)

    def _edited(self) -> None:
        self.problem.setText(self.form.problem)
        self.problem.setVisible(bool(self.form.problem))
        self.save.setEnabled(self.form.experiment is not None)
        # An offer made for the earlier values must not be taken for these.
        self.plan.plan(None, None)
        self._timer.start()
        self.changed.emit()

    def _preview(self) -> None:
        self.previews.preview(self.form.experiment)
        self.plan.plan(self.form.experiment, self.destination.station)

    def _load(self, experiment: Experiment) -> None:
        self.form.load(experiment)
        self._stored = self.form.experiment

    def _load_source(self, source: str | Path) -> None:
        self.presets.setCurrentIndex(-1)
        try:
            experiment = load_experiment(source)
        except InputError as error:
            self.said.emit("error", str(error))
            return
        self.offer(experiment)

    def _open(self) -> None:
        if path := file_to_open(self, "Open an experiment", "Experiments and runs (*.toml *.h5)"):
            self._load_source(path)

    def _save(self) -> None:
        if not (experiment := self.form.experiment):
            return
        suggested = Path(self.destination.folder.text(), f"{experiment.name}.toml")
        if path := file_to_save(self, "Save the experiment", suggested, {".toml": "Experiment file"}):
            try:
                path.write_text(experiment.to_toml(), encoding="utf-8")
            except OSError as error:
                self.said.emit("error", f"{path}: cannot be written: {error.strerror}")
            else:
                self._stored = experiment
                self.said.emit("note", f"Saved {path}")
