"""The experiment as a form. It is built from the file's model, so every key has a field."""

import re
import typing
from typing import Any

from pydantic.fields import FieldInfo
from PySide6.QtCore import QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtWidgets import QFormLayout, QGroupBox, QScrollArea, QWidget

from rydlab.experiment import Experiment
from rydlab.experiment.scan import FOUR_PULSE_KEYS
from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import KeyedInputError, validate
from rydlab.inputs.tables import Table

from .fields import Field, caption
from .widgets import STRETCH, column, label, panel

# What changes from run to run comes first.
_FIRST = ("name", "sequence", "sweep", "scan", "pulses")
_CAPTION_LETTERS = 22


class ExperimentForm(QScrollArea):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__(widgetResizable=True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.experiment: Experiment | None = None
        """None while the form has a mistake."""
        self.problem = ""
        self.fields: dict[str, Field] = {}
        self.tables: dict[str, QGroupBox] = {}
        self._forms: dict[str, QFormLayout] = {}
        parts = []
        declared = Experiment.model_fields
        for name in [*_FIRST, *(name for name in declared if name not in _FIRST)]:
            annotations = (declared[name].annotation, *typing.get_args(declared[name].annotation))
            model = next((kind for kind in annotations if isinstance(kind, type) and issubclass(kind, Table)), None)
            if model is None:
                holder = QGroupBox("Sweep: one axis to a line") if name == "sweep" else QWidget()
                parts.append(self._with_fields(holder, {name: declared[name]}))
                continue
            box = self.tables[name] = QGroupBox(name.capitalize(), checkable=not declared[name].is_required())
            box.toggled.connect(self._check)
            parts.append(self._with_fields(box, {f"{name}.{key}": info for key, info in model.model_fields.items()}))
        self.setWidget(panel(column(*parts, STRETCH), margin=4))

    def load(self, experiment: Experiment) -> None:
        data = experiment.to_dict()
        for name, box in self.tables.items():
            with QSignalBlocker(box):
                box.setChecked(name in data)
        for key, field in self.fields.items():
            table, _, name = key.rpartition(".")
            field.load((data.get(table, {}) if table else data).get(name))
        self._check()

    def _with_fields(self, holder: QWidget, declared: dict[str, FieldInfo]) -> QWidget:
        form = QFormLayout(holder, verticalSpacing=3)
        form.setContentsMargins(6, 4, 6, 4)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for key, info in declared.items():
            field = self.fields[key] = Field(key, info)
            text = label(caption(key.rpartition(".")[2]))
            text.setMinimumWidth(_CAPTION_LETTERS * text.fontMetrics().horizontalAdvance("x"))
            if field.is_listing:
                form.addRow(field.editor)
            else:
                form.addRow(text, field.editor)
            form.addRow(field.problem)
            self._forms[key] = form
            field.edited.connect(self._check)
        return holder

    def _check(self) -> None:
        blamed, beside = "", ""
        try:
            self.experiment, self.problem = validate(Experiment, self._data(), "form"), ""
        except KeyedInputError as error:
            blamed = self._field_for(error.key)
            self.experiment, self.problem = None, str(error).removeprefix(f"{error.source}: ")
            beside = error.problem if error.key == blamed else self.problem
        for key, field in self.fields.items():
            field.show_problem(beside if key == blamed else "")
            self._forms[key].setRowVisible(field.problem, key == blamed)
            self._forms[key].setRowVisible(field.editor, key == blamed or self._is_relevant(key))
        if blamed and self.fields[blamed].editor.hasFocus():
            QTimer.singleShot(0, self, lambda: self.ensureWidgetVisible(self.fields[blamed].problem, 0, 10))
        self.changed.emit()

    def _is_relevant(self, key: str) -> bool:
        """A table that is left out folds up, and a sequence hides the empty keys of a four-pulse scan."""
        table, _, name = key.rpartition(".")
        if table and self.tables[table].isCheckable():
            return self.tables[table].isChecked()
        is_four_pulse_key = key == "pulses.relative_areas" or (table == "scan" and name in FOUR_PULSE_KEYS)
        return not (is_four_pulse_key and self.tables["sequence"].isChecked() and self.fields[key].is_blank)

    def _data(self) -> dict[str, Any]:
        data: dict[str, Any] = {
            name: {} for name, box in self.tables.items() if box.isChecked() or not box.isCheckable()
        }
        for key, field in self.fields.items():
            table, _, name = key.rpartition(".")
            if table and table not in data:
                continue
            try:
                if (value := field.value()) is not None:
                    (data[table] if table else data)[name] = value
            except InputError as error:
                raise KeyedInputError("form", key, str(error).removeprefix(f"{name}: ")) from None
        return data

    def _field_for(self, key: str) -> str:
        """The field that holds this key or, for a whole table, its first."""
        steps = re.split(r"[.\[]", key)
        starts = (".".join(steps[:2]), steps[0])
        return next((known for start in starts for known in self.fields if f"{known}.".startswith(f"{start}.")), "name")
