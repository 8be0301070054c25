"""One key of an experiment file, as a line of the form."""

import typing
from typing import Any

from pydantic.fields import FieldInfo
from PySide6.QtCore import QObject, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QComboBox, QLineEdit, QPlainTextEdit

from rydlab.inputs.toml_text import format_toml, format_value, parse_toml, parse_value
from rydlab_sequences import CYCLES

from .widgets import RED, label, restyle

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
# These keep their lines, one for each step or axis, and take the form's whole width.
_LISTINGS = {"steps": '[{ angle_deg = 90 }, { wait_us = "t" }]', "sweep": "t = { start = 0, step = 0.1, count = 16 }"}
_MOST_LINES = 12


def caption(key: str) -> str:
    suffix = next((suffix for suffix in _UNITS if key.endswith(f"_{suffix}")), None)
    stem = key.removesuffix(f"_{suffix}")
    return _CAPTIONS.get(stem, stem.replace("_", " ").capitalize()) + (f" ({_UNITS[suffix]})" if suffix else "")


class _Choice(QComboBox):
    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling the form must not change a value."""
        event.ignore()


class Field(QObject):
    edited = Signal()

    def __init__(self, key: str, declared: FieldInfo) -> None:
        super().__init__()
        self.key, self._name = key, key.rpartition(".")[2]
        self._is_text = declared.annotation is str
        self._hint = "" if declared.is_required() else "optional"
        self.is_listing = self._name in _LISTINGS
        if self.is_listing:
            self._hint = f"as in {_LISTINGS[self._name]}"
        elif self._name in _EXAMPLES:
            self._hint += f", as in {_EXAMPLES[self._name]}"
        self._loaded: Any = None
        self._is_edited = False
        self.editor: _Choice | QLineEdit | QPlainTextEdit
        self._text: QLineEdit | QPlainTextEdit
        if choices := self._choices(declared):
            self._text, self.editor = QLineEdit(), _Choice()
            self.editor.setLineEdit(self._text)
            self.editor.addItems(choices)
            self.editor.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            self.editor.setCompleter(None)  # type: ignore[arg-type]
            self.editor.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        elif self._name in _MATRICES or self.is_listing:
            self.editor = self._text = QPlainTextEdit(tabChangesFocus=True)
            self.editor.document().documentLayout().documentSizeChanged.connect(self._fit_height)
            self._fit_height()
        else:
            self.editor = self._text = QLineEdit()
        self._text.textChanged.connect(self._changed)
        self.editor.setToolTip(key)
        self.problem = label(wrap=True)
        self.problem.setStyleSheet(f"color: {RED}")

    def load(self, value: Any) -> None:
        self._loaded, self._is_edited = value, False
        text = self._text_of(value)
        too_long = len(text) > _LONGEST_SHOWN
        text = "" if too_long else text
        with QSignalBlocker(self):
            if isinstance(self._text, QLineEdit):
                self._text.setText(text)
                self._text.setCursorPosition(0)
            else:
                self._text.setPlainText(text)
        self._is_edited = False
        self._text.setPlaceholderText("a long value, kept unless you type here" if too_long else self._hint)

    def value(self) -> Any:
        """None if the field is empty. A value that was not edited is returned exactly as it was loaded."""
        if not self._is_edited:
            return self._loaded
        text = (self._text.text() if isinstance(self._text, QLineEdit) else self._text.toPlainText()).strip()
        if text and self.key == "sweep":
            return parse_toml(text, self._name)
        return None if not text else text if self._is_text else parse_value(text, self._name)

    @property
    def is_blank(self) -> bool:
        """Whether it was loaded empty and left alone."""
        return self._loaded is None and not self._is_edited

    def show_problem(self, problem: str) -> None:
        self.problem.setText(problem)
        restyle(self._text, "color: black; background: #ffe3e0" if problem else "")

    def _text_of(self, value: Any) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        if self.key == "sweep":
            return format_toml({self.key: value}).strip().partition("\n")[2]
        return format_value(value) if self.is_listing else " ".join(format_value(value).split())

    def _fit_height(self) -> None:
        assert isinstance(self.editor, QPlainTextEdit)
        lines = min(self.editor.document().lineCount() + 1, _MOST_LINES) if self.is_listing else 2
        self.editor.setFixedHeight(lines * self.editor.fontMetrics().lineSpacing() + 14)

    def _choices(self, declared: FieldInfo) -> list[str]:
        if self._name == "phase_cycle":
            return list(CYCLES)
        kinds = (declared.annotation, *typing.get_args(declared.annotation))
        if bool in kinds:
            return ["true", "false"]
        literals = (kind for kind in kinds if typing.get_origin(kind) is typing.Literal)
        return [str(choice) for literal in literals for choice in typing.get_args(literal)]

    def _changed(self) -> None:
        self._is_edited = True
        self._text.setPlaceholderText(self._hint)
        self.edited.emit()
