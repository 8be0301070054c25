"""The station's parameters: read and set through the acquisition process, or during a run taken from its file."""

import time
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QTreeWidget, QTreeWidgetItem, QWidget

from rydlab.analysis.run import Run
from rydlab.inputs.errors import InputError
from rydlab.inputs.toml_text import parse_value
from rydlab.service.instruments import parameters_in
from rydlab.service.messages import Parameter, Status

from .destination import Destination
from .link import Link
from .widgets import button, column, confirm, label, row


class InstrumentsPage(QWidget):
    said = Signal(str, str)

    def __init__(self, link: Link, destination: Destination) -> None:
        super().__init__()
        self._link, self._destination = link, destination
        self._shown: object = None
        self._may_set = False
        self.items: dict[str, QTreeWidgetItem] = {}
        self.subject, self.filter = label(wrap=True), QLineEdit(placeholderText="Filter", clearButtonEnabled=True)
        self.tree = QTreeWidget()
        self.tree.setRootIsDecorated(False)
        self.tree.setAlternatingRowColors(True)
        self.tree.setHeaderLabels(["Parameter", "Value", "Unit"])
        for place in (0, 1):
            self.tree.setColumnWidth(place, 400)
        self.read = button("Read", lambda: self._send({}), "Connect to the station, and send no setting")
        self.value = QLineEdit(placeholderText="A new value for the chosen parameter")
        self.set = button("Set", self._set)
        self.setLayout(column(self.subject, row(self.read, self.filter, self.value, self.set), self.tree))
        self.filter.textChanged.connect(self._apply_filter)
        self.tree.currentItemChanged.connect(self._enable_setting)

    def show_status(self, status: Status | None, run: Run | None) -> None:
        is_idle = status is not None and status.job is None
        read = status.instruments if status and is_idle else None
        read = read if read and read.station == self._destination.path else None
        self.read.setEnabled(is_idle and bool(self._destination.kinds))
        self._may_set = read is not None
        self.tree.headerItem().setText(1, "Value" if is_idle else "Value before the run switched on")
        if read:
            self.subject.setText(f"Read at {time.strftime('%H:%M:%S', time.localtime(read.unix_s))}.")
            self._fill(read.unix_s, read.parameters)
        elif run and not is_idle:
            self.subject.setText("Read-only during a run: its latest readings, and the settings before it switched on.")
            self._fill((run.created, run.reading_names and run.blocks), _of_run(run) if self.isVisible() else None)
        else:
            self.subject.setText("Press Read to see the station that is chosen on the page Set up." * is_idle)
            self._fill(None, [])
        self._enable_setting()

    def _fill(self, source: object, parameters: list[Parameter] | None) -> None:
        if source == self._shown or parameters is None:
            return
        self._shown, latest = source, {each.name: each for each in parameters}
        if list(latest) != list(self.items):
            self.tree.clear()
            self.items = {name: QTreeWidgetItem(self.tree, [name]) for name in latest}
            self._apply_filter()
        for name, each in latest.items():
            self.items[name].setText(1, each.value)
            self.items[name].setText(2, each.unit)

    def _apply_filter(self) -> None:
        for name, item in self.items.items():
            item.setHidden(self.filter.text().strip().lower() not in name.lower())

    def _enable_setting(self) -> None:
        for part in (self.value, self.set):
            part.setEnabled(self._may_set and self.tree.currentItem() is not None)

    def _set(self) -> None:
        chosen = self.tree.currentItem()
        assert chosen
        name = chosen.text(0)
        try:
            value = parse_value(self.value.text(), name)
            if not isinstance(value, bool | int | float | str) or value == "":
                raise InputError(f"{name}: type a number, true, false or a word")
        except InputError as error:
            self.said.emit("error", str(error))
            return
        question = f"{name} = {value} will be sent to REAL HARDWARE. No interlock is watched between runs."
        if self._destination.simulated or confirm(self, question, "Send it"):
            self._send({name: value})

    def _send(self, settings: dict[str, Any]) -> None:
        self._link.send("instruments", station=self._destination.path, settings=settings)


def _of_run(run: Run) -> list[Parameter]:
    columns = [run.readings[name] for name in run.reading_names if run.blocks]
    latest = [
        Parameter(name=f"{each.name} (latest)", value=f"{each.values[-1]:.9g}", unit=each.attrs.get("units", ""))
        for each in columns
    ]
    return [*latest, *parameters_in(run.station.get("snapshot", {}))]
