"""The experiment as a form. It is built from the file's model, so every key has one of the `fields`."""

import copy
import re
import typing
from contextlib import suppress
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from PySide6.QtCore import QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtWidgets import QFormLayout, QGroupBox, QScrollArea, QWidget

from rydlab.experiment import Experiment
from rydlab.experiment.scan import FOUR_PULSE_KEYS
from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import KeyedInputError, explain_all, validate
from rydlab.inputs.tables import Table

from .fields import Field, caption
from .ranges import SweepEditor, ranges_around
from .steps import StepsEditor
from .widgets import STRETCH, column, label, panel

# What changes from run to run comes first.
_FIRST = ("name", "sequence", "sweep", "scan", "pulses")
_CAPTION_LETTERS = 19
_FOUR_PULSE_FIELDS = ("pulses.relative_areas", *(f"scan.{key}" for key in FOUR_PULSE_KEYS))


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
                holder = QGroupBox("Sweep") if name == "sweep" else QWidget()
                parts.append(self._with_fields(holder, {name: declared[name]}))
                continue
            box = self.tables[name] = QGroupBox(name.capitalize(), checkable=not declared[name].is_required())
            box.toggled.connect(self._check)
            parts.append(self._with_fields(box, {f"{name}.{key}": info for key, info in model.model_fields.items()}))
        self.setWidget(panel(column(*parts, STRETCH), margin=4))
        self.steps = typing.cast(StepsEditor, self.fields["sequence.steps"].editor)
        self.sweep = typing.cast(SweepEditor, self.fields["sweep"].editor)
        self.steps.swept.connect(self._sweep_variable)
        self.sweep.removed.connect(self.steps.unsweep)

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
            field = self.fields[key] = Field.of(key, info)
            if field.is_wide:
                form.addRow(field.line)
            else:
                text = label(caption(key.rpartition(".")[2]))
                text.setMinimumWidth(_CAPTION_LETTERS * text.fontMetrics().horizontalAdvance("x"))
                form.addRow(text, field.line)
            form.addRow(field.problem)
            self._forms[key] = form
            field.edited.connect(self._check)
            field.swept.connect(self._sweep)
        return holder

    def _sweep_variable(self, variable: str, value: float) -> None:
        self._sweep(variable, value, kind=variable.partition("_")[2])

    def _sweep(self, name: str, value: float, kind: str = "") -> None:
        """Add an axis, with the first range about this value that the experiment allows."""
        data, _ = self._data()
        if name not in (sweep := data.get("sweep", {})):
            guesses = ranges_around(kind or name, value)
            allowed = (guess for guess in guesses if _is_valid(data | {"sweep": sweep | {name: guess}}))
            self.sweep.add_axis(name, next(allowed, guesses[0]))
        QTimer.singleShot(0, self, lambda: self.ensureWidgetVisible(self.sweep.add))

    def _check(self) -> None:
        data, mistakes = self._data()
        unread, experiment = {mistake.key for mistake in mistakes}, None
        try:
            experiment = Experiment.model_validate(copy.deepcopy(data))
        except ValidationError as error:
            mistakes += [each for each in explain_all(error, data, "form") if self._field_for(each.key) not in unread]
        self.experiment = None if mistakes else experiment
        by_field: dict[str, list[KeyedInputError]] = {}
        for mistake in mistakes:
            by_field.setdefault(self._field_for(mistake.key), []).append(mistake)
        more = f" (and {len(by_field) - 1} more, marked in the form)" * (len(by_field) > 1)
        self.problem = str(mistakes[0]).removeprefix("form: ") + more if mistakes else ""
        for key, field in self.fields.items():
            own = by_field.get(key, [])
            beside = own and (own[0].problem if own[0].key == key else str(own[0]).removeprefix("form: "))
            field.show_problem(beside or "", [mistake.key for mistake in own])
            self._forms[key].setRowVisible(field.problem, bool(own))
            self._forms[key].setRowVisible(field.line, bool(own) or self._is_relevant(key))
            if own and field.editor.hasFocus():
                QTimer.singleShot(0, self, lambda shown=field.problem: self.ensureWidgetVisible(shown, 0, 10))
        self.changed.emit()

    def _is_relevant(self, key: str) -> bool:
        """A table that is left out folds up, and a sequence takes the place of a four-pulse scan's keys."""
        table = key.rpartition(".")[0]
        if table and self.tables[table].isCheckable():
            return self.tables[table].isChecked()
        return not (key in _FOUR_PULSE_FIELDS and self.tables["sequence"].isChecked())

    def _data(self) -> tuple[dict[str, Any], list[KeyedInputError]]:
        """The tables, and the fields that cannot even be read."""
        data: dict[str, Any] = {
            name: {} for name, box in self.tables.items() if box.isChecked() or not box.isCheckable()
        }
        mistakes = []
        for key in filter(self._is_relevant, self.fields):
            table, _, name = key.rpartition(".")
            try:
                if (value := self.fields[key].value()) is not None:
                    (data[table] if table else data)[name] = value
            except InputError as error:
                mistakes.append(KeyedInputError("form", key, str(error).removeprefix(f"{name}: ")))
        return data, mistakes

    def _field_for(self, key: str) -> str:
        """The field that holds this key or, for a whole table, its first."""
        steps = re.split(r"[.\[]", key)
        starts = (".".join(steps[:2]), steps[0])
        return next((known for start in starts for known in self.fields if f"{known}.".startswith(f"{start}.")), "name")


def _is_valid(data: dict[str, Any]) -> bool:
    with suppress(InputError):
        return bool(validate(Experiment, data, "form"))
    return False
