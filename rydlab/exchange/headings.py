"""Finding the headings of a delimited text, for `sheet`: their line, their units and the delimiter of the rows."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

_DELIMITERS = ",;\t| "
_COMMENT_MARKS = "#%/ "
_FEWEST_KNOWN = 3
_LONGEST_LINE = 10_000
_NUMBER = re.compile(r"""[\s="']*[-+−]?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?["\s]*""", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_eE]")

IsKnown = Callable[[str], bool]


@dataclass(frozen=True)
class Form:
    """What tells a kind of table's headings and rows from its titles and comments."""

    is_known: IsKnown
    example: str
    """Of its headings, for messages."""
    fewest_known: int = _FEWEST_KNOWN
    """In a line of headings."""
    is_row: Callable[[str], bool] | None = None
    """By default, a row is a line of mostly numbers."""
    takes_unit: IsKnown | None = None
    """Whether a heading makes sense with what stands below it; by default, if it is known."""


@dataclass(frozen=True)
class Headings:
    line: int
    names: list[str]
    delimiter: str
    known: int


def read_headings(number: int, line: str, is_known: IsKnown, fewest_known: int) -> Headings | None:
    """The line split so that it gives the most known headings; None if they are too few for a line of headings."""
    # NumPy and MATLAB write their headings as a comment.
    line = line[:_LONGEST_LINE].lstrip(_COMMENT_MARKS)
    if not _LETTER.search(line):
        return None
    splits = [(next(csv.reader([line], delimiter=mark, skipinitialspace=True)), mark) for mark in _DELIMITERS]
    # Between spaces, a heading may have spaces of its own: "phase 1 (deg)".
    splits += [
        (re.split(r"\s{2,}", line), " "),
        (re.findall(r"\S+(?: \d\b)?(?: +(?:\(.*?\)|\[.*?\]|/ \w+))?", line), " "),
    ]
    splits = [(without_empty_end([" ".join(cell.split()) for cell in cells]), mark) for cells, mark in splits]
    names, delimiter = max(splits, key=lambda split: (sum(map(is_known, split[0])), -len(split[0])))
    known = sum(map(is_known, names))
    return Headings(number, names, delimiter, known) if known >= fewest_known else None


def with_units(headings: Headings, below: Iterable[str], is_known: IsKnown) -> Headings:
    """`below` are the lines of text between the headings and the first row. One of them may hold the units."""
    for line in below:
        units = itertools.chain(split(line.lstrip("#%"), headings.delimiter), itertools.repeat(""))
        merged = [f"{name} {unit.strip()}".strip() for name, unit in zip(headings.names, units, strict=False)]
        names = [new if is_known(new) else old for new, old in zip(merged, headings.names, strict=True)]
        headings = Headings(headings.line, names, headings.delimiter, headings.known)
    return headings


def row_delimiter(headings: Headings, row: str) -> str:
    """That of the headings, unless only another gives one number for each of them, as after numpy.savetxt."""
    width = len(headings.names)
    if len(without_empty_end(split(row, headings.delimiter))) != width:
        for mark in _DELIMITERS:
            cells = without_empty_end(split(row, mark))
            if len(cells) == width and sum(map(is_number, cells)) >= headings.known - 1:
                return mark
    return headings.delimiter


def is_row(line: str) -> bool:
    """Whether a line holds numbers. A unit may be written as 1, and a title may have a number or two."""
    if is_comment(line):
        return False
    cells = [cell.strip() for cell in re.split(r"[,;\t| ]", line[:_LONGEST_LINE])]
    numbers = [cell for cell in cells if is_number(cell) and (cell != "1" or not _LETTER.search(line))]
    return len(numbers) >= _FEWEST_KNOWN and 2 * len(numbers) >= sum(map(bool, cells)) - len(numbers)


def plain(heading: str) -> str:
    """As headings are compared with those that the user names."""
    return " ".join(heading.lower().split())


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("# ", "%", "//")) or bool(re.match(r"\s*#\d", line))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:_LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True), [])


def without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)]
