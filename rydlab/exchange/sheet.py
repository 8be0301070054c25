"""Splitting delimited text into cells, however a spreadsheet or a script saved it.

`headings` finds the headings and `numerals` reads the cells. The rows come in pieces, because a cell as a Python string
takes ten times its room in the file.
"""

import bisect
import csv
import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rydlab.inputs.errors import InputError
from rydlab.inputs.text import read_text

from .headings import Form, Headings, is_number, is_row, read_headings, row_delimiter, with_units, without_empty_end

MAX_BYTES = 256 * 2**20
_LINES_BEFORE_HEADINGS = 10_000
_LINES_BELOW_HEADINGS = 5
_PIECE_CELLS = 200_000
_STRETCH_CHARACTERS = 2**14

_Lines = Iterator[tuple[int, str]]


class Piece(NamedTuple):
    lines: list[int]
    """Of each row, in the file."""
    columns: list[tuple[str, ...]]
    """The cells under each of the sheet's headings."""


class Sheet:
    """The headings are the line with the most known ones above the first row. Titles and comments are passed over."""

    def __init__(self, path: Path, form: Form) -> None:
        self.path, self._form, self._is_row = path, form, form.is_row or is_row
        self._is_known = functools.lru_cache(4096)(form.is_known)
        self._text = read_text(path, MAX_BYTES, sense=self._known_headings)
        self.line_count = self._text.count("\n") + 1
        self._stretches = list(_stretches(self._text))
        self.concerns: list[str] = []
        self.open_end: int | None = None
        """The column of the last cell, if the file ends in it without a line end; known once all rows are read."""
        first, first_row = self._first_headings()
        self.heading_line, self.headings = first.line, first.names
        # Files that were joined end to end have a part each: its first row, and its headings.
        self._parts = {first_row: first}

    def pieces(self) -> Iterator[Piece]:
        start, part = next(iter(self._parts.items()))
        lines, width = self._lines(start), len(self.headings)
        numbers, rows, usual_length, order = [], [], 0, None
        for number, line in lines:
            cells = self._cells(number, line, lines, part.delimiter)
            is_ordinary = len(cells) == usual_length > 0 and cells[0].lstrip(" -")[:1].isdigit()
            if not is_ordinary or (len(cells) > width and "".join(cells[width:]).strip()):
                if again := self._headings_again(number, line):
                    part, usual_length, order = again, 0, self._order(again)
                    continue
                if self._is_passed_over(number, line, cells):
                    continue
                self._check_length(number, line, cells, part, usual_length)
                usual_length = usual_length or len(cells)
            if number == self.line_count and cells[-1].strip() and line[-1] != '"':
                self.open_end = (order or range(width)).index(len(cells) - 1) if len(cells) <= width else None
            if len(cells) != width or order:
                cells = _arranged(cells, order or range(width))
            numbers.append(number)
            rows.append(cells)
            if len(rows) * width >= _PIECE_CELLS:
                yield Piece(numbers, list(zip(*rows, strict=True)))
                numbers, rows = [], []
        if rows:
            yield Piece(numbers, list(zip(*rows, strict=True)))

    def cell(self, line: int, column: int) -> str:
        part = self._parts[max(start for start in self._parts if start <= line)]
        lines = self._lines(line)
        cells = self._cells(*next(lines), lines, part.delimiter)
        return _arranged(cells, self._order(part) or range(len(self.headings)))[column].strip()

    def problem(self, line: int, column: int, what: str) -> InputError:
        return InputError(
            f"{self.path}: line {line}: {self.headings[column]} = {self.cell(line, column)[:60]!r} {what}"
        )

    def _headings(self, number: int, line: str) -> Headings | None:
        return read_headings(number, line, self._is_known, self._form.fewest_known)

    def _known_headings(self, text: str) -> int:
        found = (self._headings(0, line) for line in text.split("\n")[:20])
        # A heading may be known without its unit, so the signs count too.
        return max((each.known + len(re.findall("[µμτφπ°]", "".join(each.names))) for each in found if each), default=0)

    def _first_headings(self) -> tuple[Headings, int]:
        best, stray_row = None, None
        for number, line in itertools.islice(self._lines(1), _LINES_BEFORE_HEADINGS):
            if self._is_row(line):
                if best:
                    break
                stray_row = number, line
            elif (found := self._headings(number, line)) and found.known >= (best or found).known:
                best = found
        if not best:
            raise InputError(
                f"{self.path}: has no line of headings such as {self._form.example}"
                f"{f' in its first {number:,} lines' * (number < self.line_count)}; "
                "add one, or say what yours mean with --column"
            )
        headings, first_row = self._completed(best)
        if not first_row:
            raise InputError(f"{self.path}: has no rows below the headings in line {best.line}")
        if stray_row and sum(map(is_number, stray_row[1].split(headings.delimiter))) >= headings.known:
            self.concerns.append(
                f"line {stray_row[0]} looks like a row, but stands above the headings and was not read"
            )
        return headings, first_row

    def _completed(self, headings: Headings) -> tuple[Headings, int]:
        """With their units and the rows' delimiter; and the line of their first row, or 0 if they have none."""
        below: list[str] = []
        for number, line in self._lines(headings.line + 1):
            is_comment = line.lstrip().startswith(("#", "%", "//"))
            if self._is_row(line) or (len(below) > _LINES_BELOW_HEADINGS and not is_comment):
                headings = with_units(headings, below, self._form.takes_unit or self._is_known)
                return replace(headings, delimiter=row_delimiter(headings, line)), number
            if re.search(r"[^\s,;|]", line) and not (is_comment and below):
                below.append(line)
        return headings, 0

    def _headings_again(self, number: int, line: str) -> Headings | None:
        """A comment may mention a few headings in passing, so most of its cells must be known ones."""
        found = None if self._is_row(line) else self._headings(number, line)
        first = next(iter(self._parts.values()))
        if not found or (found.known < first.known and 2 * found.known <= len(found.names) + 1):
            return None
        found, first_row = self._completed(found)
        self._parts[first_row or self.line_count + 1] = found
        return found

    def _order(self, part: Headings) -> list[int] | None:
        """Where a part has each of the sheet's columns; None if in the same places."""
        ours, theirs = ([name.lower() for name in names] for names in (self.headings, part.names))
        if ours == theirs:
            return None
        if sorted(ours) != sorted(theirs):
            raise InputError(
                f"{self.path}: line {part.line}: has a second line of headings, {', '.join(part.names)}, which differ "
                f"from those in line {self.heading_line}; give all parts the same, or import them one by one"
            )
        return [theirs.index(name) for name in ours]

    def _is_passed_over(self, number: int, line: str, cells: list[str]) -> bool:
        if number < next(reversed(self._parts)) or not any(map(str.strip, cells)):
            return True
        # A row may start with a spreadsheet's #DIV/0! or ####.
        is_error_value = len(cells) >= len(self.headings) and re.fullmatch(r"#[^\s\d]\S*", cells[0].strip())
        return line.lstrip(' \t"').startswith(("#", "%", "//", "```")) and not is_error_value

    def _check_length(self, number: int, line: str, cells: list[str], part: Headings, usual_length: int) -> None:
        width, where = len(part.names), f"{self.path}: line {number}: {line.strip()[:120]!r} has {len(cells)} cells"
        if len(without_empty_end(cells)) > width or len(cells) > max(width, usual_length or len(cells)):
            raise InputError(f"{where} for {width} headings; is there a {part.delimiter!r} inside a number?")
        if len(cells) < min(width, usual_length) and number == self.line_count and self._is_row(line):
            raise InputError(f"{where} for {width} headings, and no line end; is the file cut short?")
        if len(cells) < part.known / 2 and self._is_row(line):
            raise InputError(f"{where} for {width} headings; its delimiter is not the {part.delimiter!r} of the others")

    def _cells(self, number: int, line: str, following: _Lines, delimiter: str) -> list[str]:
        if '"' not in line or line.startswith(("# ", "%", "//")):
            return line.split() if delimiter == " " else line.split(delimiter)
        # A quoted cell may go on in the next line.
        lines = itertools.chain([line], (f"\n{text}" for _, text in following))
        try:
            return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            raise InputError(f"{self.path}: line {number}: has a quotation mark out of place ({error})") from None

    def _lines(self, first: int) -> _Lines:
        """Each line with its number, from `first` on, without a copy of the whole text."""
        for number, start, end in self._stretches[bisect.bisect(self._stretches, (first + 1,)) - 1 :]:
            skipped = max(first - number, 0)
            yield from enumerate(self._text[start:end].split("\n")[skipped:], number + skipped)


def _stretches(text: str) -> Iterator[tuple[int, int, int]]:
    """Stretches of whole lines: the number of the first line, and where the stretch starts and ends."""
    start, number = 0, 1
    while start <= len(text):
        found = text.find("\n", start + _STRETCH_CHARACTERS)
        end = found if found >= 0 else len(text)
        yield number, start, end
        start, number = end + 1, number + text.count("\n", start, end) + 1


def _arranged(cells: list[str], order: list[int] | range) -> list[str]:
    return [cells[place] if place < len(cells) else "" for place in order]
