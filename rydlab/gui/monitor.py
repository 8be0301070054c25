"""The live view of one run file, shared by the console and `rydlab watch`."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QCheckBox, QSplitter, QStackedWidget, QWidget

from rydlab.analysis.pictures import Curves

from .choices import ViewChoices
from .curves import CurveView
from .feed import Feed, Frame
from .fit_bar import FitBar
from .spectrum import SpectrumView
from .status import EventLog, RunFacts
from .trends import TrendsView
from .widgets import button, column, file_to_save, label, panel, row
from .workers import Worker

_REST_S, _LONGEST_REST_S = 0.25, 3.0
# Resting this many times as long as a frame's work took leaves the cores to the acquisition.
_REST_PER_WORK = 24
_WIDTHS = [720, 340, 290]
_FIGURES = {".png": "PNG image", ".pdf": "PDF", ".svg": "SVG"}
_DATA = {".nc": "Counts, signals and spectra as netCDF", ".csv": "Counts as CSV", ".db": "QCoDeS database"}


class Monitor(QWidget):
    updated = Signal()
    said = Signal(str, str)
    """A kind of message, and the message."""

    def __init__(self) -> None:
        super().__init__()
        self.frame: Frame | None = None
        self.problem = ""
        """Why the file could not be read the last time."""
        self._feed: Feed | None = None
        self.spectrum, self.curve, self.trends = SpectrumView(), CurveView(), TrendsView()
        self.facts, self.log, self.read_out = RunFacts(), EventLog(), label(wrap=True)
        self.fit, self.gates = FitBar(), label(wrap=True)
        self.own_gates = button("The run's own gates", lambda: self._regate({}))
        self._gate_row = panel(row(self.gates, self.own_gates, grow=self.gates))
        self._readable: dict[str, Any] = {}
        """The last gates with which the file could be read."""
        self.predicted = QCheckBox("Predicted peaks")
        self.predicted.setToolTip("Circles where weak pulses would give peaks")
        self.follow = QCheckBox("Follow peak")
        self.follow.setToolTip("Keep the crosshair on the highest peak. Click the spectrum to place it yourself")
        for box in (self.predicted, self.follow):
            box.setChecked(True)
        self.save_figure = button("Save figure…", self._save_figure)
        self.save_data = button("Save data…", self._save_data)
        self.choices = ViewChoices(
            panel(row(self.save_figure, self.save_data)), panel(row(self.predicted, self.follow))
        )
        self._pictures = QStackedWidget()
        for view in (self.spectrum, self.curve):
            self._pictures.addWidget(view)

        self.side = column(self.facts, self.log, grow=self.log)
        self.columns = columns = QSplitter(childrenCollapsible=False)
        spectrum = panel(column(self._pictures, self.read_out, self.fit, self._gate_row, grow=self._pictures))
        parts: list[QWidget] = [spectrum, self.trends, panel(self.side)]
        for place, part in enumerate(parts):
            columns.addWidget(part)
            columns.setStretchFactor(place, _WIDTHS[place] // 100)
        columns.setSizes(_WIDTHS)
        self.setLayout(layout := column(self.choices, columns, grow=columns))
        layout.setContentsMargins(4, 4, 4, 4)

        self._reader, self._saver, self._timer = Worker(self), Worker(self), QTimer(self, singleShot=True)
        self._drawing_s = time.thread_time()
        self._reader.done.connect(self._arrived)
        self._reader.failed.connect(self._unreadable)
        self._saver.done.connect(partial(self._saved, "note"))
        self._saver.failed.connect(partial(self._saved, "error"))
        self._timer.timeout.connect(self.read_now)
        self.choices.changed.connect(self.read_now)
        self.fit.changed.connect(self.read_now)
        self.curve.gate_moved.connect(self._move_gate)
        self.predicted.toggled.connect(self.spectrum.marks.setVisible)
        self.follow.toggled.connect(self.spectrum.follow_peak)
        self.spectrum.placed_by_hand.connect(partial(self.follow.setChecked, False))
        self.spectrum.read_out.connect(self.read_out.setText)
        self.show_frame(None)

    @property
    def path(self) -> Path | None:
        return self._feed.path if self._feed else None

    def watch(self, path: Path | None) -> None:
        """The file need not exist yet. None lets go of it."""
        self._feed, self.problem = Feed(path) if path else None, ""
        self._reader.cancel()
        self._forget()
        self.show_frame(None)
        self.read_now()

    def show_frame(self, frame: Frame | None) -> None:
        before, self.frame = self.frame, frame
        run = frame.run if frame else None
        if frame and before and before.run.created != frame.run.created:
            # Another run has taken the file's name.
            self._forget()
            self._draw(None)
        if frame:
            self.choices.offer(frame.run, frame.picture.view)
        if not (frame and before and frame.picture is before.picture):
            self._draw(frame)
        self.fit.show_frame(frame)
        moved = [f"{key} = {start:g} to {end:g}" for key, (start, end) in self._readable.items()]
        self.gates.setText(f"Shown with {', '.join(moved)}, and no correction. The file and the station are as before.")
        self._gate_row.setVisible(bool(moved))
        self.facts.show_run(run)
        self.log.show_entries("run", [(e.unix_s, e.kind, e.message) for e in run.events[-500:]] if run else [])
        self._enable_saving()
        self.updated.emit()

    def read_now(self) -> None:
        self._timer.stop()
        if self._feed:
            self._reader.submit(partial(self._feed.read, self.choices.view(), curve=self.fit.curve))

    def _forget(self) -> None:
        self.choices.forget()
        self.fit.curve, self._readable = None, {}
        self.follow.setChecked(True)

    def _move_gate(self, key: str, start_ns: float, end_ns: float) -> None:
        self._regate(self._readable | {key: (start_ns, end_ns)})

    def _regate(self, detection: dict[str, Any]) -> None:
        if self._feed:
            self._feed = Feed(self._feed.path, detection)
            self.read_now()

    def _draw(self, frame: Frame | None) -> None:
        picture = frame.picture if frame else None
        is_curve = picture is not None and isinstance(picture.shown, Curves)
        self._pictures.setCurrentWidget(self.curve if is_curve else self.spectrum)
        self.spectrum.draw(picture)
        self.curve.draw(frame)
        self.trends.draw(frame)
        self.follow.setVisible(picture is not None and not is_curve)
        self.predicted.setVisible(picture is not None and len(picture.predicted_mhz) > 0)

    def _arrived(self, frame: Frame | None) -> None:
        self.problem, self._readable = "", self._feed.detection if self._feed else {}
        self.show_frame(frame)
        before_s, self._drawing_s = self._drawing_s, time.thread_time()
        work_s = self._reader.took_s + self._drawing_s - before_s
        rest_s = min(max(_REST_S, _REST_PER_WORK * work_s), _LONGEST_REST_S)
        self._timer.start(0 if frame and frame.behind else round(1000 * rest_s))

    def _unreadable(self, problem: str) -> None:
        if self._feed and self._feed.detection != self._readable:
            self.said.emit("error", problem)
            self._regate(self._readable)
            return
        # A shared drive may come back, so the last frame stays and reading goes on.
        if problem != self.problem:
            self.problem = problem
            self.said.emit("error", problem)
            self.updated.emit()
        self._timer.start(1000)

    def _save_figure(self) -> None:
        self._save("figure", _FIGURES, partial(_write_figure, limits=self._zoom()), replaces=True)

    def _zoom(self) -> dict[str, tuple[float, ...]]:
        is_curve = self._pictures.currentWidget() is self.curve
        box = (self.curve.curves if is_curve else self.spectrum.map).plot.getViewBox()
        ranges = zip(("xlim", "ylim"), box.viewRange(), box.autoRangeEnabled(), strict=True)
        return {name: tuple(map(float, limits)) for name, limits, is_automatic in ranges if not is_automatic}

    def _save_data(self) -> None:
        self._save("data", _DATA, _write_data, replaces=False)

    def _save(self, what: str, kinds: dict[str, str], write: Callable[[Frame, Path], None], *, replaces: bool) -> None:
        def task(frame: Frame, path: Path) -> str:
            write(frame, path)
            return f"Saved {path}"

        if frame := self.frame:
            suggested = frame.run.path.with_name(f"{frame.run.path.stem}-{what}")
            if path := file_to_save(self, f"Save the {what}", suggested, kinds, replaces=replaces):
                self._saver.submit(partial(task, frame, path))
                self._enable_saving()

    def _saved(self, kind: str, message: str) -> None:
        self._enable_saving()
        self.said.emit(kind, message)

    def _enable_saving(self) -> None:
        for save in (self.save_figure, self.save_data):
            save.setEnabled(bool(self.frame and not self.frame.behind) and not self._saver.busy)


def _write_figure(frame: Frame, path: Path, limits: dict[str, tuple[float, ...]]) -> None:
    fits = frame.fitted.fits
    fit = fits[0] if len(fits) == len(frame.picture.view.over) == 1 else None
    frame.run.plot(path, fit=fit, **vars(frame.picture.view) | limits)


def _write_data(frame: Frame, path: Path) -> None:
    from rydlab.exchange import export

    view = frame.picture.view
    export(frame.run, path, window=view.window, window_width=view.window_width)
