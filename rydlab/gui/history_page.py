"""The runs in the set-up's folder: `run_list` lists them, and `comparison` says what is drawn of those chosen."""

import time
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QShowEvent, QTransform
from PySide6.QtWidgets import QLineEdit, QPlainTextEdit, QSplitter, QStackedWidget

from rydlab.analysis.pictures import Curves, Map
from rydlab.catalogue import Catalogue, Entry, note
from rydlab.experiment import load_experiment
from rydlab.inputs.errors import InputError

from .comparison import Comparison, difference, overlay
from .plots import CurvePlot, MapPlot, evenly_spaced, pg
from .run_list import RunList
from .widgets import STRETCH, button, column, label, panel, row
from .workers import Worker

_MOST_LISTED, _MOST_COMPARED, _LOOK_AGAIN_MS = 500, 7, 5000
_CONTOUR_SHARES, _CONTOUR_COLOURS = (0.3, 0.7), ("white", "#ff3d7f", "#ffb300", "cyan", "black", "#ff7f0e")


@lru_cache(maxsize=4)
def _catalogue(folder: str) -> Catalogue:
    return Catalogue(folder)


class HistoryPage(QSplitter):
    said = Signal(str, str)
    opened = Signal(object)
    loaded = Signal(object)

    def __init__(self, folder: Callable[[], str]) -> None:
        super().__init__(childrenCollapsible=False)
        self._folder = folder
        self.search = QLineEdit(placeholderText="Search: words, or rabi_mhz=8", clearButtonEnabled=True)
        self.list, self.found, self.caption = RunList(), label(wrap=True), label(wrap=True)
        self.settings = QPlainTextEdit(readOnly=True, placeholderText="Choose a run to see its settings")
        self.notes = QPlainTextEdit(readOnly=True, placeholderText="No notes")
        self.note, self.sample, self.tags = (QLineEdit(placeholderText=text) for text in ("A note", "Sample", "Tags"))
        self.add = button("Add note", self._add_note)
        self.open = button("Show on Live", self._open, "To look at it closely, analyse it or resume it")
        self.load = button("Load its settings", self._load, "Into the form, to take it again")
        self.overlay = button("Overlay", partial(self._compare, overlay), "Choose several runs with Ctrl or Shift")
        self.difference = button("Difference", partial(self._compare, difference), "The newer of two less the older")
        self.map, self.curves, self._pictures = MapPlot(), CurvePlot(), QStackedWidget()
        self.contours: list[pg.IsocurveItem] = []
        for items in ((self.map.plot, self.map.bar), (self.curves.plot,)):
            self._pictures.addWidget(page := pg.GraphicsLayoutWidget())
            for item in items:
                page.addItem(item)
        actions = row(self.open, self.load, self.overlay, self.difference, STRETCH)
        texts = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        texts.addWidget(self.settings)
        texts.addWidget(panel(column(self.notes, self.note, row(self.sample, self.tags, self.add))))
        texts.setSizes([420, 200])
        self.addWidget(panel(column(self.search, self.list, self.found, grow=self.list), margin=4))
        self.addWidget(panel(column(actions, self._pictures, self.caption, grow=self._pictures), margin=4))
        self.addWidget(texts)
        self.setSizes([380, 580, 390])

        self._lister, self._reader, self._writer = Worker(self), Worker(self), Worker(self)
        self._lister.done.connect(self._listed)
        self._lister.failed.connect(self._not_listed)
        self._reader.done.connect(self._draw)
        self._reader.failed.connect(self._not_drawn)
        self._writer.done.connect(self._noted)
        self._writer.failed.connect(partial(self.said.emit, "error"))
        self._timer = QTimer(self, singleShot=True, interval=_LOOK_AGAIN_MS)
        self._timer.timeout.connect(self._look)
        self.search.textChanged.connect(self._look)
        self.list.itemSelectionChanged.connect(partial(self._compare, overlay))
        self.list.itemDoubleClicked.connect(self._open)
        self.note.returnPressed.connect(self.add.click)
        self._show_chosen()

    def showEvent(self, event: QShowEvent) -> None:
        self._look()

    def _look(self) -> None:
        folder, search = self._folder(), self.search.text()
        if self.isVisible():
            self._lister.submit(lambda: _catalogue(folder).runs(search))

    def _listed(self, entries: list[Entry]) -> None:
        chosen = len(self.list.chosen)
        self.list.show_entries(entries[:_MOST_LISTED])
        if len(self.list.chosen) != chosen:
            self._compare(overlay)
        cut = f"; the newest {_MOST_LISTED} are listed" * (len(entries) > _MOST_LISTED)
        self.found.setText(f"{len(entries):,} found in {self._folder()}{cut}")
        self._show_chosen()
        self._timer.start()

    def _not_listed(self, problem: str) -> None:
        self._listed([])
        self.found.setText(problem)

    def _show_chosen(self) -> None:
        chosen = self.list.chosen
        for action in (self.open, self.load, self.add):
            action.setEnabled(len(chosen) == 1)
        self.overlay.setEnabled(len(chosen) > 1)
        self.difference.setEnabled(len(chosen) == 2)
        lines = [
            " ".join(filter(None, [time.strftime("%d %b %H:%M", time.localtime(each.unix_s)), each.text, each.sample]))
            + "".join(f" #{tag}" for tag in each.tags)
            for each in (chosen[0].notes if len(chosen) == 1 else ())
        ]
        if self.notes.toPlainText() != (text := "\n".join(lines)):
            self.notes.setPlainText(text)

    def _compare(self, how: Callable[[list[Path]], Comparison]) -> None:
        self._show_chosen()
        self._reader.cancel()
        paths = [entry.path for entry in self.list.chosen]
        if len(paths) > _MOST_COMPARED:
            self._not_drawn(f"Choose at most {_MOST_COMPARED} runs.")
        else:
            self._not_drawn("Reading…" if paths else "")
            if paths:
                self._reader.submit(partial(how, paths))

    def _not_drawn(self, words: str) -> None:
        for part in (self.map, self.curves, self.settings):
            part.clear()
        while self.contours:
            self.map.plot.removeItem(self.contours.pop())
        self.caption.setText(words)

    def _draw(self, comparison: Comparison) -> None:
        self.caption.setText(comparison.caption)
        self.settings.setPlainText(comparison.settings)
        self._pictures.setCurrentIndex(int(isinstance(shown := comparison.shown, Curves)))
        if isinstance(shown, Curves):
            self.curves.draw(shown)
            return
        self.map.draw(shown)
        for other, colour in zip(comparison.contours, _CONTOUR_COLOURS, strict=False):
            self._draw_contours(other, colour)

    def _draw_contours(self, other: Map, colour: str) -> None:
        values, (left, bottom, width, height) = evenly_spaced(other)
        low, high = other.image.limits
        place = QTransform(width / values.shape[0], 0, 0, height / values.shape[1], left, bottom)
        for share in _CONTOUR_SHARES:
            level, known = low + share * (high - low), np.nan_to_num(values, nan=low)
            self.contours.append(contour := pg.IsocurveItem(known, level, pg.mkPen(colour), axisOrder="col-major"))
            contour.setTransform(place)
            self.map.plot.addItem(contour, ignoreBounds=True)

    def _open(self) -> None:
        for entry in self.list.chosen[:1]:
            self.opened.emit(entry.path)

    def _load(self) -> None:
        try:
            self.loaded.emit(load_experiment(self.list.chosen[0].path))
        except InputError as error:
            self.said.emit("error", str(error))

    def _add_note(self) -> None:
        if not self._writer.busy:
            path, tags = self.list.chosen[0].path, self.tags.text().split()
            self._writer.submit(partial(note, path, self.note.text(), sample=self.sample.text(), tags=tags))

    def _noted(self) -> None:
        for editor in (self.note, self.sample, self.tags):
            editor.clear()
        self._look()
