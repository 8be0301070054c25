"""The peak table and the fit of an experiment's keys, for the run and the view on the page Live."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QLineEdit, QSplitter, QWidget

from rydlab.fitting import Fit, PeakTable, fit, peak_table
from rydlab.inputs.errors import InputError
from rydlab.inputs.toml_text import parse_value

from .feed import Frame
from .findings import Offer
from .widgets import STRETCH, FigureView, button, column, file_to_save, label, report, row
from .workers import Worker, heard_warnings


class _Outcome(NamedTuple):
    result: Fit | PeakTable
    text: str
    png: bytes


def _analysed(name: str, analyse: Callable[[], Fit | PeakTable]) -> _Outcome:
    with heard_warnings() as doubts, tempfile.TemporaryDirectory() as folder:
        result, png = analyse(), b""
        try:
            result.plot(path := Path(folder, "figure.png"))
            png = path.read_bytes()
        except InputError as error:
            doubts.append(str(error))
    return _Outcome(result, "\n".join([name, *(f"Warning: {doubt}" for doubt in doubts), str(result)]), png)


def _peaks(frame: Frame) -> PeakTable:
    view = frame.picture.view
    if view.kind != "spectrum":
        return peak_table(frame.run)
    shown = {"over": view.over, "at": dict(view.at), "observable": view.observable, "window_width": view.window_width}
    return peak_table(frame.run, view.pathway, **shown)


def _fit(frame: Frame, typed: str, free_gain: bool) -> Fit:
    starts: dict[str, float | None] = {}
    for entry in filter(str.strip, typed.split(",")):
        key, equals, text = (part.strip() for part in entry.partition("="))
        start = parse_value(text, key) if equals else None
        if equals and type(start) not in (int, float):
            raise InputError(f"{key}: the start {text!r} is no number")
        starts[key] = start
    return fit(frame.run, starts, observable=frame.picture.view.observable, free_gain=free_gain)


class AnalysisPage(QWidget):
    said = Signal(str, str)
    adopted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._frame: Frame | None = None
        self.outcome: _Outcome | None = None
        self.subject, self.text, self.figure = label(wrap=True), report(), FigureView()
        self.keys = QLineEdit("aggregate.c3_mhz_um3", placeholderText="KEY or KEY=START, with commas between them")
        self.free_gain = QCheckBox("Free gain")
        self.peaks = button("Peak table", self._find_peaks, "Of the spectrum that is chosen on the page Live")
        self.fit = button("Fit", self._fit_keys, "Fit the simulator to every point, varying these keys")
        self.adopt = button("Use in the set-up", self._adopt)
        self.save = button("Save figure…", self._save)
        self.parts = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        self.parts.addWidget(self.text)
        self.parts.addWidget(self.figure)
        self.parts.setSizes([150, 450])
        actions = row(
            self.peaks, "   Vary", self.keys, self.free_gain, self.fit, self.adopt, STRETCH, self.save, grow=self.keys
        )
        self.setLayout(column(self.subject, actions, self.parts, grow=self.parts))
        self._worker = Worker(self)
        self._worker.done.connect(self._show)
        self._worker.failed.connect(self._refused)
        self.show_frame(None)

    def show_frame(self, frame: Frame | None) -> None:
        self._frame = frame if frame and not frame.behind and frame.run.blocks else None
        shown = f"{frame.run.path.name}, as shown on the page Live" if frame else ""
        self.subject.setText(shown or "Take a run, or open one from the history, to analyse it here.")
        is_free, result = not self._worker.busy, self.outcome and self.outcome.result
        for action in (self.peaks, self.fit):
            action.setEnabled(is_free and self._frame is not None)
        self.adopt.setEnabled(isinstance(result, Fit))
        self.save.setEnabled(is_free and bool(self.outcome and self.outcome.png))

    def _find_peaks(self) -> None:
        self._begin("Finding the peaks…", _peaks)

    def _fit_keys(self) -> None:
        self._begin("Fitting…", partial(_fit, typed=self.keys.text(), free_gain=self.free_gain.isChecked()))

    def _begin(self, words: str, analyse: Callable[[Frame], Fit | PeakTable]) -> None:
        if frame := self._frame:
            self._worker.submit(partial(_analysed, frame.run.path.name, partial(analyse, frame)))
            self._refused(words)

    def _refused(self, words: str) -> None:
        self._show(None)
        self.text.setPlainText(words)

    def _show(self, outcome: _Outcome | None) -> None:
        self.outcome = outcome
        self.text.setPlainText(outcome.text if outcome else "")
        self.figure.show_png(outcome.png if outcome else b"")
        self.show_frame(self._frame)

    def _adopt(self) -> None:
        if self.outcome and isinstance(result := self.outcome.result, Fit):
            for key, (value, stderr) in result.parameters.items():
                if stderr is not None:
                    self.adopted.emit(Offer("", key, float(f"{value:.9g}")))

    def _save(self) -> None:
        folder = self._frame.run.path.parent if self._frame else Path()
        kinds = {".png": "PNG image", ".pdf": "PDF", ".svg": "SVG"}
        if (outcome := self.outcome) and (path := file_to_save(self, "Save the figure", folder / "analysis", kinds)):
            try:
                outcome.result.plot(path)
            except InputError as error:
                self.said.emit("error", str(error))
            else:
                self.said.emit("note", f"Saved {path}")
