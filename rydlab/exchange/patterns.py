"""The columns of a `shots_table` that hold a 0 or a 1 for each site, and what spreadsheets do to them.

A spreadsheet takes 0110 for the number 110. What it then saves cannot be put right with certainty, so it is refused.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError

from .sheet import Piece, Sheet

_SPREADSHEET_DIGITS = 15
_FEWEST_TELLING_PATTERNS = 10
_AS_TEXT = "Go back to the original file, and open these columns as text or not at all"
_NOT_A_BIT = re.compile("[^01]")
_LISTED = re.compile(r"[\[(]\s*[01]\.?(?:[\s,;]+[01]\.?)*[\s,]*[\])]|[01](?:\s+[01])+")
_NUMBER = re.compile(r"\d+([.,]\d*)?e[-+]?\d+|\d+[.,]0+|\d{1,3}([.,'’\s]\d{3})+", re.IGNORECASE)


class Patterns:
    def __init__(self, sheet: Sheet, places: Sequence[int]) -> None:
        self._sheet, self._places = sheet, places
        self._digits: list[list[bytes]] = [[] for _ in places]
        self._lengths: list[list[NDArray[np.int32]]] = [[] for _ in places]
        self._is_text = False
        """Whether a mark or a leading zero shows that no spreadsheet took the patterns for numbers."""

    def add(self, piece: Piece) -> None:
        for place, digits, lengths in zip(self._places, self._digits, self._lengths, strict=True):
            cells: Sequence[str] = piece.columns[place]
            if _NOT_A_BIT.search("".join(cells)) or not all(cells):
                cells = [self._bits(cell, line, place) for cell, line in zip(cells, piece.lines, strict=True)]
            self._is_text = self._is_text or any(cell[0] == "0" and len(cell) > 1 for cell in cells)
            digits.append("".join(cells).encode())
            lengths.append(np.fromiter(map(len, cells), np.int32, len(cells)))

    def arrays(self, lines: NDArray[np.int32]) -> list[NDArray[np.bool_]]:
        """(rows, sites) for each column. Raises InputError unless every pattern is whole."""
        lengths = np.stack([np.concatenate(column) for column in self._lengths], axis=1)

        def refuse(is_wrong: NDArray[np.bool_], complaint: Callable[[str], str]) -> InputError:
            row, column = np.argwhere(is_wrong)[0]
            line, place = int(lines[row]), self._places[column]
            return self._sheet.problem(line, place, complaint(self._bits(self._sheet.cell(line, place), line, place)))

        sites = self._sites(lengths)
        if (lengths != sites).any():
            raise refuse(lengths != sites, lambda bits: self._wrong_length(bits, sites))
        arrays = [np.frombuffer(b"".join(digits), np.uint8).reshape(-1, sites) == ord("1") for digits in self._digits]
        is_rounded = not any(array[:, _SPREADSHEET_DIGITS:].any() for array in arrays)
        if (
            sites > _SPREADSHEET_DIGITS
            and is_rounded
            and lengths.size >= _FEWEST_TELLING_PATTERNS
            and not self._is_text
        ):
            complaint = (
                f"has only zeros after its {_SPREADSHEET_DIGITS}th digit, as every pattern here does: a spreadsheet "
                f"keeps no more digits of a number. {_AS_TEXT}. If those sites were empty, put a ' before any pattern"
            )
            raise refuse(lengths > 0, lambda _: complaint)
        return arrays

    def _sites(self, lengths: NDArray[np.int32]) -> int:
        """The commonest length. Where zeros may be lost it is the longest, unless that is a single slip."""
        counts = np.bincount(lengths.ravel())
        return len(counts) - 1 if not self._is_text and counts[-1] > 1 else len(counts) - 1 - int(counts[::-1].argmax())

    def _wrong_length(self, bits: str, sites: int) -> str:
        complaint = f"has {len(bits)} site{'s' * (len(bits) > 1)}, but other patterns have {sites}"
        if len(bits) < sites and (bits[0] == "1" or bits == "0") and not self._is_text:
            return f"{complaint}: it has lost its leading zeros in a spreadsheet, or is cut short. {_AS_TEXT}"
        return complaint + "; is it cut short, or robbed of leading zeros?" * (len(bits) < sites)

    def _bits(self, cell: str, line: int, place: int) -> str:
        # Spreadsheets mark text as '0110 or ="0110".
        text = cell.strip().strip("='\"").strip()
        if text and (not _NOT_A_BIT.search(text) or _LISTED.fullmatch(text)):
            self._is_text = self._is_text or not cell.strip().isdigit()
            return _NOT_A_BIT.sub("", text)
        if text.lower() in ("", "nan", "na", "n/a", "#n/a", "null", "none", "-"):
            complaint = "is a missing frame; delete the row of a shot that was lost"
        elif _NUMBER.fullmatch(text):
            complaint = f"is a pattern that a spreadsheet has turned into a number, which loses sites. {_AS_TEXT}"
        else:
            complaint = "is no pattern: it needs a 0 or a 1 for each site, as in 0110"
        raise self._sheet.problem(line, place, complaint)
