"""Splitting delimited text into headings and cells, however a spreadsheet or a script saved it."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from rydlab.inputs.errors import InputError
from rydlab.inputs.text import read_text

_MAX_BYTES = 256 * 2**20
_DELIMITERS = ",;\t| "
_LINES_BEFORE_HEADINGS = 200
_FEWEST_KNOWN_HEADINGS = 3


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    heading_line: int
    headings: list[str]
    lines: list[int]
    """Of each row, in the file."""
    rows: list[list[str]]

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def problem(self, row: int, column: int, what: str) -> InputError:
        where = f"{self.path}: line {self.lines[row]}"
        return InputError(f"{where}: {self.headings[column]} = {self.cells(column)[row][:60]!r} {what}")


def read_sheet(path: Path, is_known: Callable[[str], bool]) -> Sheet:
    """The headings are the line with the most known ones. Titles, comments and empty rows are passed over."""
    text = read_text(path, _MAX_BYTES).replace("\ufeff", "")
    known, heading_line, delimiter = max(_candidates(text, is_known), key=lambda each: each[0], default=(0, 0, ""))
    if known < _FEWEST_KNOWN_HEADINGS:
        raise InputError(
            f"{path}: has no line of headings such as tau_us, waiting_us, t_prime_us, phase_1_deg ... phase_4_deg, "
            "shots, p_counts; add one, or say what yours mean with --column"
        )
    records = _records(path, text, heading_line, delimiter)
    headings = [" ".join(cell.split()) for cell in next(records)[1]]
    named = _without_empty_end(headings)
    lines, rows = [], []
    for line, cells in records:
        # Files that were joined end to end repeat their headings.
        if any(map(str.strip, cells)) and not _is_comment(cells, named) and not _repeats(cells, named):
            lines.append(line)
            rows.append(cells)
    if rows and not any(character.isdigit() for cell in rows[0] for character in cell.replace("1", "")):
        # A second line of headings, with the units.
        units = itertools.chain(rows[0], itertools.repeat(""))
        merged = [f"{name} {unit.strip()}".strip() for name, unit in zip(named, units, strict=False)]
        if any(is_known(new) and new != old for new, old in zip(merged, named, strict=True)):
            named = [new if is_known(new) else old for new, old in zip(merged, named, strict=True)]
            del lines[0], rows[0]
    if not rows:
        raise InputError(f"{path}: has no rows below the headings in line {heading_line}")
    shortest = max(min(map(len, rows)), len(headings))
    for line, cells in zip(lines, rows, strict=True):
        if len(cells) > len(named) and (len(cells) > shortest or len(_without_empty_end(cells)) > len(named)):
            raise InputError(
                f"{path}: line {line}: {delimiter.join(cells)[:120]!r} has {len(cells)} cells for {len(named)} "
                f"headings; is there a {delimiter!r} inside a number?"
            )
    return Sheet(path, heading_line, named, lines, rows)


def _candidates(text: str, is_known: Callable[[str], bool]) -> Iterator[tuple[int, int, str]]:
    """The number of known headings for each early line and delimiter."""
    for number, line in enumerate(itertools.islice(io.StringIO(text), _LINES_BEFORE_HEADINGS), start=1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:10_000].lstrip("#% ")], delimiter=delimiter, skipinitialspace=True), [])
            yield sum(map(is_known, cells)), number, delimiter


def _records(path: Path, text: str, first_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.islice(io.StringIO(text), first_line - 1, None)
    # NumPy writes its headings as a comment.
    lines_from_headings = itertools.chain([next(lines).lstrip("#% ")], lines)
    reader = csv.reader(lines_from_headings, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: has a quotation mark out of place ({error})") from None


def _is_comment(cells: list[str], headings: list[str]) -> bool:
    """A row that starts with a spreadsheet's #DIV/0! or #### is none."""
    first = cells[0].strip()
    return first.startswith("#") and not (len(cells) >= len(headings) and re.fullmatch(r"#[^\s\d]\S*", first))


def _repeats(cells: list[str], headings: list[str]) -> bool:
    return cells[0].strip() == headings[0] and [cell.strip() for cell in _without_empty_end(cells)] == headings


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)]
