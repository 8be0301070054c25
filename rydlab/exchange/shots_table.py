"""A table with a row for each shot: `patterns` reads its sites, `numerals` the rest, and `shots` makes a run of it."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab_drivers.detection import Frames, ShotCounts
from rydlab_sequences import unit_in_name

from .found_axes import Real, axis_name
from .headings import Form, is_comment, plain, read_headings
from .numerals import Numerals
from .patterns import Patterns
from .sheet import Sheet

FRAMES, IONS, TIME = ("before", "after"), ("p_ions", "s_ions"), "unix_s"
_MOST_IONS = 2**32 - 1
_SNIFFED_BYTES = 2**18
_STARTS_WITH_A_DIGIT = re.compile(r"""(^|[,;\t| ])[="'\[(]*[-+−.]?\d""")
_HEADINGS_OF_SHOTS = re.compile(
    r'^(?!.*count)(?=.*(^|[,;\t|])[\s"#]*(before|p_ions)[ "]*([,;\t|]|$))'
    r'(?=.*(^|[,;\t|])[\s"#]*(after|s_ions)[ "]*([,;\t|]|$))'
)


def holds_shots(path: Path) -> bool:
    """Whether a file's headings are those of shots rather than of counts. A pipe is not looked into."""
    start = b""
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES)
    text = start.replace(b"\0", b"").decode("ascii", "ignore").lower()
    return any(_HEADINGS_OF_SHOTS.match(line[:1000]) for line in text.splitlines())


class ShotsTable:
    """`meanings` maps our names to the file's headings, and the headings in `ignored` are not read."""

    def __init__(self, path: Path, meanings: Mapping[str, str], ignored: Collection[str], decimal: str | None) -> None:
        self._renamed = {plain(theirs): ours for ours, theirs in meanings.items()}
        form = Form(self._is_outcome, "wait_us, before, after", 2, self._is_row, self._has_unit)
        self._sheet = sheet = Sheet(path, form)
        self.concerns, where = sheet.concerns, f"{path}: line {sheet.heading_line}"
        if absent := [name for name in (*meanings.values(), *ignored) if plain(name) not in map(plain, sheet.headings)]:
            raise InputError(f"{where}: has no heading {absent[0]!r}, only {', '.join(sheet.headings)}")
        self._places: dict[str, int] = {}
        for place, heading in enumerate(sheet.headings):
            if not (name := self._name(heading)):
                self.concerns.append(f"column {place + 1} has no heading, and was not read")
            elif plain(heading) not in map(plain, ignored) and self._places.setdefault(name, place) != place:
                other = sheet.headings[self._places[name]]
                raise InputError(f"{where}: {other!r} and {heading!r} both give {name}; rename or remove one")
        self._outcomes = tuple(name for name in (*FRAMES, *IONS) if name in self._places)
        if self._outcomes not in (FRAMES, IONS):
            raise InputError(f"{where}: needs either the columns before and after, or p_ions and s_ions")
        self.axes = [name for name in self._places if name not in (*self._outcomes, TIME)]
        numbers = [place for name, place in self._places.items() if name not in FRAMES]
        self._numerals = Numerals(
            sheet, numbers, [self._places[name] for name in IONS if name in self._places], decimal
        )
        self._patterns = Patterns(sheet, [self._places[name] for name in FRAMES if name in self._places])

    def read(self, look: Callable[[], object]) -> None:
        """Read the rows, as `Numerals.read` does."""
        self._numerals.read(look, self._patterns.add)
        last = next((name for name in self.axes if self._places[name] == self._sheet.open_end), None)
        if last and len(values := self.numbers(last)) > len(np.unique(values)) and values[-1] not in values[:-1]:
            advice = "is a new value, and has no line end after it: is the file cut short? If not, end the line"
            self.refuse(last, np.arange(len(values)) == len(values) - 1, advice)

    @property
    def lines(self) -> NDArray[np.int32]:
        return self._numerals.lines

    def numbers(self, name: str) -> Real:
        try:
            values = self._numerals.column(self._places[name])
        except InputError as error:
            is_text = name in self.axes and str(error).endswith("is not a number")
            raise InputError(str(error) + "; if this column is no axis, name it with --ignore" * is_text) from None
        self.refuse(name, np.isnan(values), "holds no number")
        return values

    def shots(self) -> Frames | ShotCounts:
        """All of them as one point, numbered in the order of the file."""
        times_s = self.numbers(TIME)[None] if TIME in self._places else None
        numbers = np.arange(len(self.lines))[None]
        if self._outcomes == FRAMES:
            before, after = self._patterns.arrays(self.lines)
            if after.sum() > 1.1 * before.sum() + 3:
                self.concerns.append("more sites are full after the shots than before; are the two columns swapped?")
            return Frames(before[None], after[None], shot_numbers=numbers, shot_times_s=times_s)
        p, s = (self._ions(name)[None] for name in IONS)
        return ShotCounts(p, s, shot_numbers=numbers, shot_times_s=times_s)

    def refuse(self, name: str, is_wrong: NDArray[np.bool_], what: str) -> None:
        if is_wrong.any():
            raise self._sheet.problem(int(self.lines[is_wrong.argmax()]), self._places[name], what)

    def _ions(self, name: str) -> NDArray[np.int64]:
        ions = self.numbers(name)
        self.refuse(name, (ions < 0) | (ions > _MOST_IONS) | (ions % 1 != 0), "is no count of ions")
        return ions.astype(np.int64)

    def _name(self, heading: str) -> str:
        name = axis_name(self._renamed.get(plain(heading), heading))
        return name.lower() if name.lower() in (*FRAMES, *IONS, TIME) else name

    def _is_outcome(self, heading: str) -> bool:
        return self._name(heading) in (*FRAMES, *IONS) and not re.search("[,;|]", heading)

    def _has_unit(self, heading: str) -> bool:
        return " " in heading and unit_in_name(self._name(heading)) is not None

    def _is_row(self, line: str) -> bool:
        """Any line with a number counts, so that a spoilt first row is refused rather than passed over."""
        is_numeric = _STARTS_WITH_A_DIGIT.search(line) and not is_comment(line)
        return bool(is_numeric) and read_headings(0, line, self._is_outcome, 2) is None
