"""The read-only window."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QApplication, QWidget

from rydlab.analysis.views import View
from rydlab.inputs.errors import InputError

from .feed import Feed
from .monitor import Monitor
from .status import AlarmBanner, RunProgress
from .widgets import MessageBar, StationBadge, column, row

SIZE = (1366, 768)


def show_fitted(window: QWidget) -> None:
    room = window.screen().availableSize()
    window.resize(*SIZE)
    if room.width() < SIZE[0] + 40 or room.height() < SIZE[1] + 60:
        window.showMaximized()
    else:
        window.resize(room * 0.85 if room.width() * 0.85 > SIZE[0] else window.size())
        window.show()


class WatchWindow(QWidget):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.setWindowTitle(f"{path.name} – rydlab watch")
        self.alarm = AlarmBanner(self.windowTitle())
        self.badge, self.progress, self.messages, self.monitor = StationBadge(), RunProgress(), MessageBar(), Monitor()
        top = row(self.badge, self.progress, "Read only", grow=self.progress)
        self.setLayout(layout := column(top, self.alarm, self.messages, self.monitor, grow=self.monitor))
        layout.setContentsMargins(6, 6, 6, 4)
        self.monitor.said.connect(self.messages.say)
        self.monitor.updated.connect(self._refresh)
        self._refresh()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.monitor.watch(None)

    def _refresh(self) -> None:
        frame = self.monitor.frame
        self.badge.show_kinds(set(frame.run.station["roles"].values()) if frame else set())
        self.alarm.show_run(frame.run if frame else None)
        if self.monitor.problem:
            state = "The file cannot be read"
        else:
            state = "Waiting for the run file" if not frame else "Reading" if frame.behind else ""
        self.progress.show_run(frame.run if frame else None, state)


def save_screenshot(path: Path, out: Path) -> None:
    feed, window = Feed(path), WatchWindow(path)
    while (frame := feed.read(View())) and frame.behind:
        pass
    window.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    window.resize(*SIZE)
    window.show()
    window.monitor.show_frame(frame)
    # The plots lay themselves out as they are first drawn.
    for _ in range(3):
        QApplication.processEvents()
        image = window.grab()
    window.close()
    if not image.save(str(out)):
        raise InputError(f"{out}: cannot be written")
