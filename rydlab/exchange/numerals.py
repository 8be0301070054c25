"""Reading a sheet's numbers, with either decimal mark and any thousands separator.

The cells of `sheet` become arrays here, and `counts_table` or `shots_table` says what they mean.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress

from .sheet import Piece, Sheet

DECIMAL_MARKS = {"point": ".", "comma": ","}
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+"
    return re.compile(rf"([-+]?)({grouped}|\d+|(?=[{mark}]\d))(?:[{mark}](\d*))?(e[-+]?\d{{1,3}})?", re.ASCII)


_PATTERNS = {".": _pattern(".", ", '’"), ",": _pattern(",", ". '’")}
# What neither mark can read as thousands: most cells, which float() then reads at once.
_PLAIN = re.compile(r"-?(?:\d+|(\d+\.(?!\d{3}(?!\d))\d+|0\.\d+))", re.ASCII)
_NO_NUMBER = math.inf
_GROWTH_BETWEEN_LOOKS = 4

Real = NDArray[np.float64]


def _readings(cell: str) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma. NaN if it is empty."""
    if plain := _PLAIN.fullmatch(cell):
        return float(cell), _NO_NUMBER if plain[1] else float(cell)
    # Spreadsheets mark text as '12 or ="12".
    text = unicodedata.normalize("NFKC", cell).strip().strip("='\"").replace("−", "-").lower()
    if text in _EMPTY:
        return math.nan, math.nan
    point, comma = (
        float(f"{found[1]}{re.sub('[^0-9]', '', found[2]) or 0}.{found[3] or ''}{found[4] or ''}")
        if (found := pattern.fullmatch(text))
        else _NO_NUMBER
        for pattern in _PATTERNS.values()
    )
    return point, comma


@dataclass
class _Column:
    """Each distinct cell of a piece is read once, and the rows refer to it."""

    readings: list[Real] = field(default_factory=list)
    """For each piece, (distinct cells, marks)."""
    codes: list[NDArray[np.unsignedinteger]] = field(default_factory=list)
    digits: list[NDArray[np.int16]] = field(default_factory=list)
    """For each piece and distinct cell, the digits before its E; 0 if it has no E."""

    def add(self, cells: tuple[str, ...]) -> None:
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        self.codes.append(codes.astype(np.min_scalar_type(len(distinct))))
        self.readings.append(np.array([_readings(cell) for cell in distinct]))
        mantissas = (cell.lower().partition("e") for cell in distinct)
        digits = [len(re.sub(r"\D", "", mantissa[:99]).lstrip("0")) if e else 0 for mantissa, e, _ in mantissas]
        self.digits.append(np.array(digits, dtype=np.int16))

    def by_row(self, by_cell: list[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([values[codes] for values, codes in zip(by_cell, self.codes, strict=True)])


class Numerals:
    """1.234 and 1,234 are read by the decimal mark that the other cells show, and refused if they show none or both."""

    def __init__(self, sheet: Sheet, columns: Collection[int], whole: Collection[int], decimal: str | None) -> None:
        """`columns` are those to read, and `whole` those of them that hold counts."""
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f"decimal = {decimal!r} must be {' or '.join(DECIMAL_MARKS)}")
        self._sheet, self._whole, self._is_told = sheet, whole, decimal is not None
        self._columns = {column: _Column() for column in columns}
        self._mark = list(DECIMAL_MARKS).index(decimal) if decimal else None
        self.lines = np.zeros(0, dtype=np.int32)
        """Of each row, in the file."""

    def read(self, look: Callable[[], object], take: Callable[[Piece], None] = lambda _: None) -> None:
        """Each piece goes to `take` too. Now and then `look` sees the rows so far, to refuse a hopeless file early."""
        sheet, lines, next_look = self._sheet, [], 2
        with Progress(f"Reading {sheet.path.name}", sheet.line_count) as progress:
            for piece in sheet.pieces():
                lines.append(np.array(piece.lines, dtype=np.int32))
                for place, column in self._columns.items():
                    column.add(piece.columns[place])
                take(piece)
                if len(lines) == next_look:
                    next_look *= _GROWTH_BETWEEN_LOOKS
                    self._settle(lines)
                    look()
                progress.advance(len(piece.lines))
        if not lines:
            raise InputError(f"{sheet.path}: has no rows below the headings in line {sheet.heading_line}")
        self._settle(lines)

    def _settle(self, lines: list[NDArray[np.int32]]) -> None:
        self.lines = np.concatenate(lines)
        if not self._is_told:
            self._mark = self._shown_mark()

    def column(self, place: int) -> Real:
        """NaN for an empty cell."""
        column = self._columns[place]
        values = column.by_row([self._chosen(readings) for readings in column.readings])
        if np.isinf(values).any():
            line = int(self.lines[np.isinf(values).argmax()])
            raise self._sheet.problem(line, place, self._complaint(*_readings(self._sheet.cell(line, place))))
        if place in self._whole and any(digits.any() for digits in column.digits):
            self._refuse_rounded(place, values, column.by_row(column.digits))
        return values

    def _shown_mark(self) -> int | None:
        """0 for a point and 1 for a comma."""
        shown, by_counts = np.zeros((2, 2), dtype=bool)
        for place, column in self._columns.items():
            for readings in column.readings:
                is_number = np.isfinite(readings)
                shown |= (is_number & ~is_number[:, ::-1]).any(axis=0)
                if place in self._whole:
                    by_counts |= (readings[is_number.all(axis=1)] % 1 != 0).any(axis=0)[::-1]
        # If no cell shows it, counts are whole numbers.
        marks = np.flatnonzero(shown if shown.any() else by_counts)
        return int(marks[0]) if len(marks) == 1 else None

    def _chosen(self, readings: Real) -> Real:
        if self._mark is not None and self._is_told:
            return readings[:, self._mark]
        point, comma = readings.T
        is_in_doubt = np.isfinite(readings).all(axis=1) & (point != comma)
        doubtful = _NO_NUMBER if self._mark is None else readings[:, self._mark]
        return np.where(is_in_doubt, doubtful, np.where(np.isinf(point), comma, point))

    def _complaint(self, point: float, comma: float) -> str:
        if math.isinf(point) and math.isinf(comma):
            return "is not a number"
        if self._mark is not None:
            return f"is not a number with the decimal mark {list(_PATTERNS)[self._mark]!r}"
        return f"may mean {point:.15g} or {comma:.15g}; give --decimal point or --decimal comma"

    def _refuse_rounded(self, place: int, values: Real, digits: NDArray[np.int16]) -> None:
        """A spreadsheet saves what it shows, such as 6.75E+04 for 67514."""
        rows = np.flatnonzero((digits > 0) & (np.abs(values) >= 1))
        sizes = np.abs(values[rows])
        powers = np.floor(np.log10(sizes))
        if len(pd.unique(sizes)) < 2 or not (sizes % 10**powers).any():
            return
        # Rounding that is small beside the shot noise does no harm.
        is_coarse = powers + 1 - digits.max() > np.maximum(0, np.log10(sizes) / 2 - 0.5)
        if is_coarse.any():
            advice = "has lost digits; format the column as whole numbers, and save it again"
            raise self._sheet.problem(int(self.lines[rows[is_coarse.argmax()]]), place, advice)
