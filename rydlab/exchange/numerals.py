"""Reading a sheet's numbers, with either decimal mark and any thousands separator."""

import math
import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError

from .sheet import Sheet

DECIMAL_MARKS = {"point": ".", "comma": ","}
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+"
    return re.compile(rf"([-+]?)({grouped}|\d+|(?=[{mark}]\d))(?:[{mark}](\d*))?(e[-+]?\d{{1,3}})?", re.ASCII)


_PATTERNS = {".": _pattern(".", ", '’"), ",": _pattern(",", ". '’")}
_Readings = dict[str, Decimal]
"""A cell's value by each decimal mark with which it is a number."""


def _readings(cell: str) -> _Readings:
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(_PATTERNS, Decimal(cell))
    # Spreadsheets mark text as '12 or ="12".
    text = unicodedata.normalize("NFKC", cell).strip().strip("='\"").replace("−", "-").lower()
    if text in _EMPTY:
        return dict.fromkeys(_PATTERNS, Decimal("nan"))
    matches = {mark: pattern.fullmatch(text) for mark, pattern in _PATTERNS.items()}
    return {
        mark: Decimal(f"{found[1]}{re.sub('[^0-9]', '', found[2]) or 0}.{found[3] or ''}{found[4] or ''}")
        for mark, found in matches.items()
        if found
    }


class Numerals:
    """1.234 and 1,234 are read by the decimal mark that the other cells show, and refused if they show none or both."""

    def __init__(self, sheet: Sheet, columns: Collection[int], whole: Collection[int], decimal: str | None) -> None:
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f"decimal = {decimal!r} must be {' or '.join(DECIMAL_MARKS)}")
        self._sheet, self._whole, self._is_told = sheet, whole, decimal is not None
        self._readings = {column: {cell: _readings(cell) for cell in set(sheet.cells(column))} for column in columns}
        marks = {
            mark for cells in self._readings.values() for each in cells.values() if len(each) == 1 for mark in each
        }
        # Failing that, counts are whole numbers.
        marks = marks or {
            other
            for column in whole
            for each in self._readings[column].values()
            for mark, other in (".,", ",.")
            if len(each) == 2 and each[mark].is_finite() and each[mark] != each[mark].to_integral_value()
        }
        self._mark = DECIMAL_MARKS[decimal] if decimal else marks.pop() if len(marks) == 1 else None

    def column(self, column: int) -> NDArray[np.float64]:
        """NaN for an empty cell."""
        cells, values = self._sheet.cells(column), {}
        for row, cell in enumerate(cells):
            if cell not in values:
                values[cell] = self._value(row, column, self._readings[column][cell])
        if column in self._whole:
            self._refuse_rounded(column, cells, values)
        as_floats = {cell: float(value) for cell, value in values.items()}
        return np.array([as_floats[cell] for cell in cells])

    def _value(self, row: int, column: int, readings: _Readings) -> Decimal:
        if self._mark in readings:
            return readings[str(self._mark)]
        if not readings:
            raise self._sheet.problem(row, column, "is not a number")
        if self._is_told:
            raise self._sheet.problem(row, column, f"is not a number with the decimal mark {self._mark!r}")
        first, *others = readings.values()
        if others and first.is_finite() and first != others[0]:
            meanings = " or ".join(f"{value.normalize():f}" for value in readings.values())
            raise self._sheet.problem(row, column, f"may mean {meanings}; give --decimal point or --decimal comma")
        return first

    def _refuse_rounded(self, column: int, cells: list[str], values: dict[str, Decimal]) -> None:
        """A spreadsheet saves what it shows, such as 6.75E+04 for 67514."""
        scientific = {cell: value for cell, value in values.items() if value.is_finite() and "e" in cell.lower()}
        if len(scientific) < 2 or all(len(value.normalize().as_tuple().digits) == 1 for value in scientific.values()):
            return
        digits = max(len(value.as_tuple().digits) for value in scientific.values())
        for cell, value in scientific.items():
            # Rounding that is small beside the shot noise does no harm.
            if value.adjusted() + 1 - digits > max(0, math.log10(max(abs(float(value)), 1)) / 2 - 0.5):
                advice = "has lost digits; format the column as whole numbers, and save it again"
                raise self._sheet.problem(cells.index(cell), column, advice)
