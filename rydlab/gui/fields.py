"""One key of an experiment file, as a line of the `form`: text, or one of the editors of `ranges` and `steps`."""

import typing
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic.fields import FieldInfo
from PySide6.QtCore import QObject, QSignalBlocker, Signal
from PySide6.QtWidgets import QComboBox, QLineEdit, QMenu, QPlainTextEdit, QToolButton, QWidget

from rydlab.experiment.scan import DELAY_AXES
from rydlab.experiment.targets import PHYSICAL_TABLES
from rydlab.inputs.errors import InputError
from rydlab.inputs.toml_text import format_value, parse_value
from rydlab_sequences import CYCLES

from .ranges import DELAY_FORMS, RangeEditor, SweepEditor
from .steps import StepsEditor
from .widgets import BLUE, RED, SWEEP_SIGN, SteadyChoice, label, mark, panel, row

_LONGEST_SHOWN = 4000
_UNITS = {
    "mhz_um3": "MHz µm³",
    "mhz_um4": "MHz µm⁴",
    "mhz_um6": "MHz µm⁶",
    "mhz": "MHz",
    "ghz": "GHz",
    "um": "µm",
    "us": "µs",
    "ns": "ns",
    "uk": "µK",
    "khz": "kHz",
}
_CAPTIONS = {
    "tau": "Delay τ",
    "t_prime": "Delay t′",
    "waiting": "Waiting time",
    "rabi": "Rabi frequency",
    "probe_rabi": "Probe Rabi",
    "coupling_rabi": "Coupling Rabi",
    "c6_rs": "C6 with s",
    "c4_rp": "C4 with p",
    "c6_rp": "C6 with p",
    "axis": "Quantisation axis",
    "until_snr": "Stop at SNR",
    "peaks": "Peaks of interest",
    "sigma": "Spread σ",
}
_EXAMPLES = {
    "allocation": "{ floor = 0.001 }",
    "sparse": "{ share = 0.3 }",
    "peaks_mhz": "[[1.5, -1.7]]",
    "relative_areas": "[1, 0.8, 0.8, 1]",
    "couplings_mhz": "[[0, 1.6], [1.6, 0]]",
}
_MATRICES = ("positions_um", "couplings_mhz", "directions")
_NOT_SWEPT = ("realisations", "seed", "levels", "samples")
_MOST_OFFERED_NUMBERS = 60


def caption(key: str) -> str:
    suffix = next((suffix for suffix in _UNITS if key.endswith(f"_{suffix}")), None)
    stem = key.removesuffix(f"_{suffix}")
    return _CAPTIONS.get(stem, stem.replace("_", " ").capitalize()) + (f" ({_UNITS[suffix]})" if suffix else "")


class Field(QObject):
    edited = Signal()
    swept = Signal(str, float)
    """The dotted key of a number that is to be swept, and its value."""
    editor: Any
    line: QWidget
    """The editor, with its button."""
    is_wide = False

    def __init__(self, key: str) -> None:
        super().__init__()
        self.key, self.problem = key, label(wrap=True)
        self.problem.setStyleSheet(f"color: {RED}")

    @staticmethod
    def of(key: str, declared: FieldInfo) -> "Field":
        if key in ("sweep", "sequence.steps"):
            return _EditorField(key, SweepEditor() if key == "sweep" else StepsEditor())
        if key in (f"scan.{name}" for name in DELAY_AXES):
            return _EditorField(key, RangeEditor(DELAY_FORMS))
        return _TextField(key, declared)

    def load(self, value: Any) -> None:
        self.editor.load(value)

    def value(self) -> Any:
        """None if the field is empty. Raises InputError for text that cannot be read."""
        return self.editor.value()

    def show_problem(self, problem: str, keys: list[str]) -> None:
        """`keys` are those of all its mistakes."""
        self.problem.setText(problem)
        self.editor.mark(keys)


class _EditorField(Field):
    def __init__(self, key: str, editor: RangeEditor | SweepEditor | StepsEditor) -> None:
        super().__init__(key)
        self.editor = self.line = editor
        self.is_wide = not isinstance(editor, RangeEditor)
        editor.edited.connect(self.edited)


class _TextField(Field):
    def __init__(self, key: str, declared: FieldInfo) -> None:
        super().__init__(key)
        table, _, self._name = key.rpartition(".")
        self._is_text = declared.annotation is str
        self._hint = "" if declared.is_required() else "optional"
        if self._name in _EXAMPLES:
            self._hint += f", as in {_EXAMPLES[self._name]}"
        self._loaded: Any = None
        self._is_edited = False
        self._text: QLineEdit | QPlainTextEdit
        if choices := self._choices(declared):
            self._text, self.editor = QLineEdit(), SteadyChoice()
            self.editor.setLineEdit(self._text)
            self.editor.addItems(choices)
            self.editor.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            self.editor.setCompleter(None)
        elif self._name in _MATRICES:
            self.editor = self._text = QPlainTextEdit(tabChangesFocus=True)
            self.editor.setFixedHeight(2 * self.editor.fontMetrics().lineSpacing() + 14)
        else:
            self.editor = self._text = QLineEdit()
        self._text.textChanged.connect(self._changed)
        self.editor.setToolTip(key)
        self._is_physical = table in PHYSICAL_TABLES and self._name not in _NOT_SWEPT
        self.sweep = QToolButton(autoRaise=True)
        self.sweep.setText(SWEEP_SIGN)
        self.sweep.setToolTip("Sweep this number")
        self.sweep.setStyleSheet(f"color: {BLUE}")
        self.sweep.clicked.connect(self._sweep)
        self.line = panel(layout := row(self.editor, self.sweep, grow=self.editor))
        layout.setSpacing(1)

    def load(self, value: Any) -> None:
        text = value or "" if value is None or isinstance(value, str) else " ".join(format_value(value).split())
        too_long = len(text) > _LONGEST_SHOWN
        text = "" if too_long else text
        with QSignalBlocker(self):
            if isinstance(self._text, QLineEdit):
                self._text.setText(text)
                self._text.setCursorPosition(0)
            else:
                self._text.setPlainText(text)
        self._loaded, self._is_edited = value, False
        self._text.setPlaceholderText("a long value, kept unless you type here" if too_long else self._hint)

    def value(self) -> Any:
        """A value that was not edited is returned exactly as it was loaded."""
        if not self._is_edited:
            return self._loaded
        text = (self._text.text() if isinstance(self._text, QLineEdit) else self._text.toPlainText()).strip()
        return None if not text else text if self._is_text else parse_value(text, self._name)

    def show_problem(self, problem: str, keys: list[str]) -> None:
        self.problem.setText(problem)
        mark(self._text, bool(problem))
        self.sweep.setVisible(bool(self._numbers()))

    def _numbers(self) -> list[tuple[str, float]]:
        with suppress(InputError):
            return list(_numbers_in(self.value(), self.key)) if self._is_physical else []
        return []

    def _sweep(self) -> None:
        if len(numbers := self._numbers()) == 1:
            self.swept.emit(*numbers[0])
            return
        menu = QMenu(self.sweep)
        for key, value in numbers[:_MOST_OFFERED_NUMBERS]:
            places = key.split(".")[2:]
            words = (
                f"atom {places[0]}, {'xyz'[int(places[1]) % 3]}" if self._name == "positions_um" and places[1:] else key
            )
            menu.addAction(f"{words} = {value:g}", partial(self.swept.emit, key, value))
        menu.popup(self.sweep.mapToGlobal(self.sweep.rect().bottomLeft()))

    def _choices(self, declared: FieldInfo) -> list[str]:
        if self._name == "phase_cycle":
            return list(CYCLES)
        kinds = (declared.annotation, *typing.get_args(declared.annotation))
        if bool in kinds:
            return ["true", "false"]
        inner = (*kinds, *(each for kind in kinds for each in typing.get_args(kind)))
        literals = (kind for kind in inner if typing.get_origin(kind) is typing.Literal)
        return [str(choice) for literal in literals for choice in typing.get_args(literal)]

    def _changed(self) -> None:
        self._is_edited = True
        self._text.setPlaceholderText(self._hint)
        self.edited.emit()


def _numbers_in(value: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, list):
        for place, entry in enumerate(value):
            yield from _numbers_in(entry, f"{key}.{place}")
    elif type(value) in (int, float) and abs(value) < 1e30:
        yield key, float(value)
