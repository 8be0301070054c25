"""A sequence as a table with one row for each step. `fields` puts it in the form, and `previews` draws its pulses."""

import re
from collections.abc import Iterator
from typing import Any

from PySide6.QtCore import QEvent, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QBrush, QColor
from PySide6.QtWidgets import QAbstractItemView, QStyledItemDelegate, QTableWidget, QTableWidgetItem, QWidget

from rydlab.experiment.steps import NUMBERS
from rydlab.inputs.toml_text import format_value, parse_value

from .widgets import BLUE, PINK, STRETCH, SWEEP_SIGN, button, column, row

Step = dict[str, Any]
COLUMNS = {
    "wait_us": "Wait\nµs",
    "angle_deg": "Angle\n°",
    "pulse_ns": "Length\nns",
    "phase_deg": "Phase\n°",
    "rabi_mhz": "Rabi\nMHz",
    "repeat": "Rounds",
    "shape": "Shape",
    "rise_ns": "Rise\nns",
    "offset_mhz": "Offset\nMHz",
    "chirp_mhz": "Chirp\nMHz",
    "at_us": "At\nµs",
    "samples": "Samples",
}
_KEYS = list(COLUMNS)
_NEW: dict[str, Step] = {"pulse": {"angle_deg": 90}, "wait": {"wait_us": 0.1}, "repeat": {"repeat": 2, "steps": []}}
_SIGN_WIDTH, _MOST_ROWS_SHOWN = 16, 9
_SWEEPABLE = Qt.ItemDataRole.UserRole


def _kind(step: Step) -> str:
    return "repeat" if "steps" in step else "wait" if "wait_us" in step else "pulse"


def _walk(steps: list[Step], key: str = "sequence.steps") -> Iterator[tuple[str, list[Step], int]]:
    """Each step's key as messages spell it, the list that holds it, and its place there."""
    for place, step in enumerate(steps):
        yield f"{key}[{place}]", steps, place
        yield from _walk(step.get("steps", []), f"{key}[{place}].steps")


class _SweepSigns(QStyledItemDelegate):
    clicked = Signal(int, int)

    def paint(self, painter: Any, option: Any, index: Any) -> None:
        super().paint(painter, option, index)
        if index.data(_SWEEPABLE):
            painter.save()
            painter.setPen(QColor(BLUE))
            right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            painter.drawText(option.rect.adjusted(0, 0, -2, 0), right, SWEEP_SIGN)
            painter.restore()

    def editorEvent(self, event: Any, model: Any, option: Any, index: Any) -> bool:
        is_click = event.type() == QEvent.Type.MouseButtonPress and index.data(_SWEEPABLE)
        if is_click and event.position().x() > option.rect.right() - _SIGN_WIDTH:
            self.clicked.emit(index.row(), index.column())
            return True
        return super().editorEvent(event, model, option, index)


class StepsEditor(QWidget):
    edited = Signal()
    swept = Signal(str, float)
    """A number has given way to this variable, which needs an axis."""

    def __init__(self) -> None:
        super().__init__()
        self._steps: list[Step] = []
        self._rows: list[tuple[str, list[Step], int]] = []
        self._before_sweep: dict[str, float] = {}
        self._marked: list[QTableWidgetItem] = []
        self.table = QTableWidget(0, len(COLUMNS))
        self.table.setHorizontalHeaderLabels(list(COLUMNS.values()))
        self.table.horizontalHeader().setDefaultSectionSize(64)
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().lineSpacing() + 6)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.setItemDelegate(signs := _SweepSigns(self))
        signs.clicked.connect(self._sweep)
        self.table.itemChanged.connect(self._typed)
        tip = "After the chosen step, or inside a chosen repeat"
        self.buttons = {kind: button(f"+ {kind}", lambda kind=kind: self._add(kind), tip) for kind in _NEW}  # type: ignore[misc]
        self.buttons["up"] = button("Up", lambda: self._move(-1))
        self.buttons["down"] = button("Down", lambda: self._move(+1))
        self.buttons["remove"] = button("Remove", self._remove)
        for each in self.buttons.values():
            each.setMinimumWidth(40)
        self.setLayout(layout := column(self.table, row(*self.buttons.values(), STRETCH)))
        layout.setContentsMargins(0, 0, 0, 0)

    def load(self, value: Any) -> None:
        self._steps, self._before_sweep = value or [], {}
        self._fill()

    def value(self) -> Any:
        return [_parsed(step) for step in self._steps]

    def mark(self, keys: list[str]) -> None:
        blamed = [re.sub(r"\.(\d+)", r"[\1]", key) for key in keys]
        with QSignalBlocker(self.table):
            for item in self._marked:
                item.setBackground(QBrush())
            self._marked = []
            for line, (key, _, _) in enumerate(self._rows if blamed else ()):
                for place, name in enumerate(_KEYS):
                    cell = self.table.item(line, place)
                    if cell and cell.flags() and (key in blamed or f"{key}.{name}" in blamed):
                        cell.setBackground(QColor(PINK))
                        self._marked.append(cell)

    def unsweep(self, variable: str) -> None:
        """Put back the number that this variable took the place of."""
        if (number := self._before_sweep.pop(variable, None)) is not None:
            for _, steps, place in self._rows:
                steps[place].update({key: number for key, value in steps[place].items() if value == variable})
            self._fill()

    def _fill(self, chosen: Step | None = None) -> None:
        self._rows, self._marked = list(_walk(self._steps)), []
        table, names = self.table, []
        with QSignalBlocker(table):
            table.setRowCount(len(self._rows))
            for line, (key, steps, place) in enumerate(self._rows):
                step = steps[place]
                names.append("    " * (key.count("[") - 1) + f"{place} {_kind(step)}")
                for index, name in enumerate(_KEYS):
                    table.setItem(line, index, _cell(step, name))
                if step is chosen:
                    table.setCurrentCell(line, _KEYS.index(next(iter(_NEW[_kind(step)]))))
        table.setVerticalHeaderLabels(names)
        shown = min(max(len(names), 2), _MOST_ROWS_SHOWN)
        frame = table.horizontalHeader().sizeHint().height() + table.horizontalScrollBar().sizeHint().height() + 6
        table.setFixedHeight(shown * table.verticalHeader().defaultSectionSize() + frame)

    def _typed(self, item: QTableWidgetItem) -> None:
        _, steps, place = self._rows[item.row()]
        name = _KEYS[item.column()]
        steps[place][name] = item.text().strip()
        with QSignalBlocker(self.table):
            item.setData(_SWEEPABLE, _number(steps[place], name) is not None)
        self.edited.emit()

    def _sweep(self, line: int, index: int) -> None:
        _, steps, place = self._rows[line]
        name = _KEYS[index]
        number, taken = _number(steps[place], name) or 0.0, str(self._steps)
        # The variable ends as the key does, which gives its axis the unit.
        variable = next(free for count in range(line, 10**6) if (free := f"s{count}_{name}") not in taken)
        steps[place][name], self._before_sweep[variable] = variable, number
        with QSignalBlocker(self.table):
            if item := self.table.item(line, index):
                item.setText(variable)
                item.setData(_SWEEPABLE, False)
        self.table.resizeColumnToContents(index)
        self.swept.emit(variable, number)

    def _chosen(self) -> tuple[list[Step], int] | None:
        return self._rows[line][1:] if 0 <= (line := self.table.currentRow()) < len(self._rows) else None

    def _add(self, kind: str) -> None:
        steps, place = self._chosen() or (self._steps, len(self._steps) - 1)
        if self._chosen() and _kind(steps[place]) == "repeat":
            steps, place = steps[place]["steps"], -1
        steps.insert(place + 1, new := _parsed(_NEW[kind]))
        self._rearranged(new)

    def _move(self, by: int) -> None:
        """Past the end of a repeat, a step leaves it."""
        if not (chosen := self._chosen()):
            return
        steps, place = chosen
        step, goal = steps.pop(place), place + by
        around = next(((outer, at) for _, outer, at in _walk(self._steps) if outer[at].get("steps") is steps), None)
        if around and not 0 <= goal <= len(steps):
            steps, goal = around[0], around[1] + (by > 0)
        steps.insert(max(goal, 0), step)
        self._rearranged(step)

    def _remove(self) -> None:
        if chosen := self._chosen():
            del chosen[0][chosen[1]]
            self._rearranged(None)

    def _rearranged(self, chosen: Step | None) -> None:
        self._fill(chosen)
        self.edited.emit()


def _parsed(step: Step) -> Step:
    """A copy, with what was typed read as a file would read it."""
    parsed: Step = {}
    for key, value in step.items():
        if key == "steps":
            parsed[key] = [_parsed(inner) for inner in value]
        elif value != "" or key in ("wait_us", "repeat"):
            parsed[key] = parse_value(value, key) if isinstance(value, str) else value
    return parsed


def _number(step: Step, name: str) -> float | None:
    try:
        return float(step[name]) if name in NUMBERS and abs(float(step[name])) < 1e30 else None
    except (KeyError, ValueError):
        return None


def _cell(step: Step, name: str) -> QTableWidgetItem:
    value = step.get(name, "")
    item = QTableWidgetItem(value if isinstance(value, str) else format_value(value))
    item.setData(_SWEEPABLE, _number(step, name) is not None)
    if {"wait_us": "wait", "repeat": "repeat"}.get(name, "pulse") != _kind(step):
        item.setFlags(Qt.ItemFlag.NoItemFlags)
        item.setBackground(QColor(128, 128, 128, 40))
    return item
