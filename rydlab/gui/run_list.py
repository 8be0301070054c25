"""The catalogue's entries as a list. Thumbnails are made one at a time, for the rows that can be seen."""

from contextlib import suppress
from functools import partial

import numpy as np
from matplotlib import colormaps
from PySide6.QtCore import QPointF, QSignalBlocker, QSize, Qt
from PySide6.QtGui import QColor, QIcon, QImage, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem

from rydlab.analysis.pictures import Map
from rydlab.catalogue import Entry
from rydlab.inputs.errors import InputError

from .comparison import first_view
from .plots import LINE_COLOURS
from .widgets import RED
from .workers import Worker

_SIZE = QSize(72, 54)
_ROWS_AT_ONCE, _MOST_POINTS = 16, 200


def _thumbnail(entry: Entry) -> tuple[Entry, QImage]:
    """Blank for a file that cannot be drawn."""
    image = QImage(_SIZE, QImage.Format.Format_RGB32)
    image.fill(QColor("white"))
    with suppress(InputError, OSError), QPainter(image) as painter:
        if isinstance(shown := first_view(entry.path), Map):
            low, high = shown.image.limits
            colours = colormaps[shown.image.colour_map]((shown.image.values.T[::-1] - low) / (high - low), bytes=True)
            pixels, (height, width, _) = colours.tobytes(), colours.shape
            painter.drawImage(image.rect(), QImage(pixels, width, height, QImage.Format.Format_RGBA8888))
        else:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            x = _scaled(shown.x.values, _SIZE.width())
            heights = _scaled(-np.array([line.values for line in shown.lines]), _SIZE.height())
            for colour, y in zip(LINE_COLOURS, heights, strict=False):
                known = np.flatnonzero(np.isfinite(y))[:: len(y) // _MOST_POINTS + 1]
                painter.setPen(QColor(colour))
                painter.drawPolyline([QPointF(x[at], y[at]) for at in known])
    return entry, image


def _scaled(values: np.ndarray, pixels: int) -> np.ndarray:
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return np.asarray(2 + (values - low) / (high - low or 1) * (pixels - 4))


def _words(entry: Entry) -> str:
    notes = [entry.sample, *(f"#{tag}" for tag in entry.tags), *[note.text for note in entry.notes if note.text][-1:]]
    lines = [entry.name, f"{entry.local_time}, {entry.status}, {entry.source}", entry.error or " ".join(notes)]
    return "\n".join(" ".join(line.split())[:200] for line in lines)


class RunList(QListWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setIconSize(_SIZE)
        self.setUniformItemSizes(True)
        self.setAlternatingRowColors(True)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.entries: list[Entry] = []
        self.thumbnails: dict[tuple[str, str], QIcon] = {}
        (blank := QPixmap(_SIZE)).fill(QColor("lightgrey"))
        self._blank, self._worker = QIcon(blank), Worker(self)
        self._worker.done.connect(self._drawn)
        self._worker.failed.connect(self._draw_next)
        self.verticalScrollBar().valueChanged.connect(self._draw_next)

    @property
    def chosen(self) -> list[Entry]:
        """Newest first."""
        return [self.entries[row] for row in sorted(map(self.row, self.selectedItems()))]

    def show_entries(self, entries: list[Entry]) -> None:
        if entries == self.entries:
            return
        chosen, scrolled = {entry.path for entry in self.chosen}, self.verticalScrollBar().value()
        with QSignalBlocker(self):
            self.clear()
            self.entries = entries
            for entry in entries:
                item = QListWidgetItem(self.thumbnails.get(_key(entry), self._blank), _words(entry), self)
                item.setSelected(entry.path in chosen)
                if entry.status in ("damaged", "failed", "killed", "suspended"):
                    item.setForeground(QColor(RED))
        self.doItemsLayout()
        self.verticalScrollBar().setValue(scrolled)
        self._draw_next()

    def _draw_next(self) -> None:
        top = max(self.indexAt(self.viewport().rect().topLeft()).row(), 0)
        waiting = [entry for entry in self.entries[top : top + _ROWS_AT_ONCE] if _key(entry) not in self.thumbnails]
        if waiting and not self._worker.busy and self.isVisible():
            self.thumbnails[_key(waiting[0])] = self._blank
            self._worker.submit(partial(_thumbnail, waiting[0]))

    def _drawn(self, made: tuple[Entry, QImage]) -> None:
        entry, pixmap = made[0], QPixmap.fromImage(made[1])
        icon = self.thumbnails[_key(entry)] = QIcon(pixmap)
        icon.addPixmap(pixmap, QIcon.Mode.Selected)
        for row, listed in enumerate(self.entries):
            if listed.name == entry.name:
                self.item(row).setIcon(icon)
        self._draw_next()


def _key(entry: Entry) -> tuple[str, str]:
    # A run that is being taken would otherwise be read again at each look at the folder.
    return str(entry.path), entry.created + entry.status
