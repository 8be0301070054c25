"""The `[sweep]` table: what is scanned, and over which values. `program` turns it into axes."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from rydlab.inputs.tables import KeyProblem, Number, Table, Whole

MAX_VALUES = 100_000
MAX_AXES = 8
_SIGNIFICANT_DIGITS = 14
_FORMS = (
    {"values"},
    {"step", "count"},
    {"start", "step", "count"},
    {"stop", "count"},
    {"start", "stop", "count"},
    {"centre", "span", "count"},
)


def listed(values: Any) -> Any:
    return values if isinstance(values, list | tuple) else [values]


def table_or_plain(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Table) else "<plain>"


Value = Annotated[Number, Field(ge=-1e30, le=1e30)]
Values = Annotated[tuple[Value, ...], Field(min_length=1, max_length=MAX_VALUES), BeforeValidator(listed)]


def _ascii_unit(unit: str) -> str:
    return unit.strip().replace("µ", "u").replace("μ", "u")


class Range(Table):
    values: Values | None = None
    start: Value | None = None
    step: Value | None = None
    stop: Value | None = None
    centre: Value | None = None
    span: Value | None = None
    count: Annotated[Whole, Field(ge=1, le=MAX_VALUES)] | None = None
    unit: Annotated[str, Field(max_length=20), AfterValidator(_ascii_unit)] | None = None
    zip: str | None = None
    """The axis with which this one steps together."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if {key for key, value in self if value is not None} - {"unit", "zip"} not in _FORMS:
            raise ValueError(
                "needs start, step and count; or start, stop and count; or centre, span and count; or values"
            )
        return self

    def numbers(self) -> NDArray[np.float64]:
        if self.values is not None:
            return np.array(self.values, dtype=float)
        count, start = self.count or 1, self.start or 0.0
        if self.centre is not None:
            numbers = self.centre + (self.span or 0.0) * (np.linspace(-0.5, 0.5, count) if count > 1 else np.zeros(1))
        elif self.stop is not None:
            numbers = np.linspace(start, self.stop, count)
        else:
            numbers = start + (self.step or 0.0) * np.arange(count)
        # Rounded, so that 3 × 0.1 can be selected as 0.3.
        size = int(np.floor(np.log10(np.abs(numbers).max() or 1.0)))
        return np.array([round(number, _SIGNIFICANT_DIGITS - size) + 0.0 for number in numbers.tolist()])


def _dotted(table: Any, prefix: str = "") -> Any:
    """Without quotes, TOML reads the key pulses.rabi_mhz as a table within a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, entry in table.items():
        name = f"{prefix}{key}".strip()
        flat |= _dotted(entry, f"{name}.") if _is_nested(name, entry) else {name: entry}
    return flat


def _is_nested(name: str, entry: Any) -> bool:
    if not (isinstance(entry, dict) and entry):
        return False
    keys = {str(key).lower(): value for key, value in entry.items()}
    return "values" not in keys and all(isinstance(value, dict | list | tuple) for value in keys.values())


Sweep = Annotated[
    dict[
        str,
        Annotated[Annotated[Range, Tag("<table>")] | Annotated[Values, Tag("<plain>")], Discriminator(table_or_plain)],
    ],
    BeforeValidator(_dotted),
]


def ranges(sweep: dict[str, Range | tuple[float, ...]] | None) -> dict[str, Range]:
    return {name: entry if isinstance(entry, Range) else Range(values=entry) for name, entry in (sweep or {}).items()}


def problem(name: str, message: str) -> KeyProblem:
    """Blames one key of the sweep. Its dots are no path, so it is named in the message."""
    return KeyProblem("sweep", f"has the axis {name!r}, which {message}")
