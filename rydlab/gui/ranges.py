"""Editors for an axis's values: one range, and the `[sweep]` table of them. `fields` puts them in the form."""

from functools import partial
from typing import Any

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QLineEdit, QToolButton, QWidget

from rydlab.inputs.errors import InputError
from rydlab.inputs.toml_text import format_value, parse_value

from .widgets import STRETCH, SteadyChoice, button, column, label, mark, panel, row

_FORMS = {
    "steps": ("start", "step", "count"),
    "to a stop": ("start", "stop", "count"),
    "centred": ("centre", "span", "count"),
    "list": ("values",),
}
DELAY_FORMS = ("steps", "list")
_PARTS = ("start", "centre", "step", "stop", "span", "count", "values")


class RangeEditor(QWidget):
    edited = Signal()

    def __init__(self, forms: tuple[str, ...] = tuple(_FORMS)) -> None:
        super().__init__()
        self.form = SteadyChoice()
        self.form.addItems(forms)
        self.parts = {name: QLineEdit(maxLength=10**7) for name in _PARTS}
        self.parts["values"].setPlaceholderText("as in 0, 0.3, 1")
        self._captions = {name: label(name) for name in _PARTS}
        self.setLayout(layout := row(self.form))
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for name, part in self.parts.items():
            layout.addWidget(self._captions[name])
            layout.addWidget(part, 1)
            part.setMinimumWidth(34)
            part.textChanged.connect(self.edited)
        self.form.currentTextChanged.connect(self._show_form)
        self._show_form()

    def load(self, value: Any) -> None:
        table = {"values": value} if isinstance(value, list) else value or {}
        fitting = (form for form, names in _FORMS.items() if table.keys() & set(_PARTS) <= set(names))
        with QSignalBlocker(self):
            self.form.setCurrentText(next(fitting, "steps"))
            for name, part in self.parts.items():
                part.setText(format_value(table[name]).strip("[]") if name in table else "")
                part.setCursorPosition(0)

    def value(self) -> Any:
        """A table, a list, or None if all is empty."""
        texts = {name: self.parts[name].text().strip() for name in _FORMS[self.form.currentText()]}
        if listed := texts.get("values"):
            values = parse_value(f"[{listed.strip('[]')}]", "values")
            if not isinstance(values, list):
                raise InputError("must be numbers with commas between them")
            return values
        return {name: parse_value(text, name) for name, text in texts.items() if text} or None

    def mark(self, keys: list[str]) -> None:
        """The parts that these keys end in; for any other key, all."""
        blamed = {key.rpartition(".")[2] for key in keys}
        for name, part in self.parts.items():
            mark(part, name in blamed or not blamed <= set(_PARTS))

    def _show_form(self) -> None:
        for name, part in self.parts.items():
            part.setVisible(is_used := name in _FORMS[self.form.currentText()])
            self._captions[name].setVisible(is_used and name != "values")
        self.edited.emit()


class AxisEditor(QWidget):
    def __init__(self, name: str, entry: Any) -> None:
        super().__init__()
        extras = entry if isinstance(entry, dict) else {}
        self._is_table = isinstance(entry, dict)
        self.name = QLineEdit(name, placeholderText="a variable, or a dotted key")
        self.extras = {
            "unit": QLineEdit(extras.get("unit", ""), placeholderText="unit"),
            "zip": QLineEdit(extras.get("zip", ""), placeholderText="together with"),
        }
        self.range, self.remove = RangeEditor(), QToolButton()
        self.remove.setText("Remove")
        self.extras["unit"].setMaximumWidth(50)
        self.extras["zip"].setMaximumWidth(100)
        self.range.load(entry)
        self.setLayout(layout := column(row(self.name, *self.extras.values(), self.remove, grow=self.name), self.range))
        layout.setContentsMargins(0, 0, 0, 4)
        layout.setSpacing(2)

    def value(self) -> Any:
        values = self.range.value() or {}
        extras = {key: text for key, editor in self.extras.items() if (text := editor.text().strip())}
        if isinstance(values, list):
            return {"values": values} | extras if extras or self._is_table else values
        return values | extras


class SweepEditor(QWidget):
    edited = Signal()
    removed = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.axes: list[AxisEditor] = []
        self._rows = column()
        self.add = button("Add an axis", lambda: self.add_axis("", None))
        self.setLayout(layout := column(panel(self._rows), row(self.add, "or click ↔ beside any number", STRETCH)))
        layout.setContentsMargins(0, 0, 0, 0)

    def load(self, value: Any) -> None:
        with QSignalBlocker(self):
            for axis in list(self.axes):
                self._remove(axis)
            for name, entry in (value or {}).items():
                self.add_axis(name, entry)

    def add_axis(self, name: str, entry: Any) -> None:
        self.axes.append(axis := AxisEditor(name, entry))
        self._rows.addWidget(axis)
        for editor in (axis.name, *axis.extras.values()):
            editor.textChanged.connect(self.edited)
        axis.range.edited.connect(self.edited)
        axis.remove.clicked.connect(partial(self._remove, axis))
        self.edited.emit()

    def value(self) -> Any:
        names = [axis.name.text().strip() for axis in self.axes]
        if "" in names or len(set(names)) < len(names):
            raise InputError("each axis needs a name of its own")
        return {name: axis.value() for name, axis in zip(names, self.axes, strict=True)} or None

    def mark(self, keys: list[str]) -> None:
        for axis in self.axes:
            start = f"sweep.{axis.name.text().strip()}."
            axis.range.mark([key for key in keys if f"{key}.".replace("[", ".").startswith(start)])
            mark(axis.name, "sweep" in keys)

    def _remove(self, axis: AxisEditor, *_: Any) -> None:
        self.axes.remove(axis)
        axis.hide()
        axis.deleteLater()
        self.removed.emit(axis.name.text().strip())
        self.edited.emit()


def ranges_around(key: str, value: float) -> list[dict[str, float]]:
    """First guesses for a sweep of this number, the likeliest first."""
    name = key.rpartition(".")[2]
    if name == "repeat":
        return [_range(0, 1, min(max(round(value), 10), 40) + 1)]
    if name == "phase_deg":
        return [_range(0, 15, 25)]
    if name.endswith(("detuning_mhz", "offset_mhz", "chirp_mhz")) and not key.startswith("noise"):
        return [_range(value - 5, 0.5, 21)]
    if name == "carrier_ghz":
        return [_range(value - 0.005, 0.0005, 21)]
    size = abs(value) or 1.0
    if name.endswith(("_ns", "wait_us", "at_us")):
        # An AWG plays whole nanoseconds.
        nanosecond = 1 if name.endswith("_ns") else 0.001
        step = max(round((value or 100 * nanosecond) / 10 / nanosecond), 1) * nanosecond
        return [_range(0, step, 21), _range(value, step, 11)]
    from_zero = [_range(0, (value or 90) / 10, 21)] * (name == "angle_deg")
    return from_zero + [_range(value - share * size, 0.04 * size, 11) for share in (0.2, 0, 0.4)]


def _range(start: float, step: float, count: int) -> dict[str, float]:
    return {"start": float(f"{start:.10g}"), "step": float(f"{step:.10g}"), "count": count}
