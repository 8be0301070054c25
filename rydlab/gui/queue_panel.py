"""The runs that wait their turn."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QGroupBox, QListWidget, QListWidgetItem

from rydlab.service.messages import Job, Status

from .link import Link
from .widgets import AMBER, button, column, row


class QueuePanel(QGroupBox):
    def __init__(self, link: Link) -> None:
        super().__init__("Queue")
        self._link, self._held = link, True
        self._jobs: list[Job] = []
        self.list = QListWidget()
        self.list.setWordWrap(True)
        self.list.setAlternatingRowColors(True)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setFixedHeight(7 * self.fontMetrics().lineSpacing() + 12)
        self.go = button("Run queue", lambda: link.send("hold", held=not self._held))
        self.up = button("Up", lambda: self._send("move_up"))
        self.remove = button("Remove", lambda: self._send("remove"))
        self.open = button("Open", lambda: self._send("open"), "Load its settings into the form")
        for each in (self.up, self.open, self.remove):
            each.setMinimumWidth(40)
        self.setLayout(column(self.list, row(self.go, self.up, self.open, self.remove)))
        self.list.itemDoubleClicked.connect(lambda: self._send("open"))
        self.list.currentRowChanged.connect(self._enable)
        self.show_status(Status())

    def show_status(self, status: Status) -> None:
        if status.queue != self._jobs:
            chosen, self._jobs = self._chosen(), status.queue
            self.list.clear()
            for place, job in enumerate(self._jobs):
                title = f"{place + 1}. {job.name} ({'simulated' if job.simulated else 'REAL'})"
                item = QListWidgetItem(f"{title}\n{job.differs}" if job.differs else title)
                if not job.simulated:
                    item.setBackground(QColor(AMBER))
                    item.setForeground(QColor("black"))
                self.list.addItem(item)
                if job.id == chosen:
                    self.list.setCurrentRow(place)
        self._held = status.held or not self._jobs
        self.setTitle("Queue: " + ("empty" if not self._jobs else "held" if self._held else "goes on after this run"))
        self.go.setText("Run queue" if self._held else "Hold queue")
        self._enable()

    def _chosen(self) -> str | None:
        return self._jobs[place].id if 0 <= (place := self.list.currentRow()) < len(self._jobs) else None

    def _send(self, command: str) -> None:
        self._link.send(command, id=self._chosen())

    def _enable(self) -> None:
        self.go.setEnabled(bool(self._jobs))
        self.up.setEnabled(self.list.currentRow() > 0)
        for each in (self.open, self.remove):
            each.setEnabled(self._chosen() is not None)
