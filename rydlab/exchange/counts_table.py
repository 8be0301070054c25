"""The columns of a table of counts, as checked numbers: `numerals` reads them, and `importing` makes a run of them."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment.scan import MAX_DELAY_US, MAX_REPETITIONS
from rydlab.inputs.errors import InputError

from .columns import COUNTS, Column, read_heading, units_of
from .headings import Form, plain
from .numerals import Numerals
from .sheet import Sheet

_NEEDED = ("tau", "t_prime", "phase_1", "phase_2", "phase_3", "shots", "p_counts")
_EXAMPLE = "tau_us, waiting_us, t_prime_us, phase_1_deg ... phase_4_deg, shots, p_counts"
_MOST_TURNS = 1000
_MOST_COUNTS = 2**53
# A value that this share of the rows has is no remnant of a longer one.
_COMMON = 0.2


class CountsTable:
    def __init__(self, path: Path, meanings: Mapping[str, str], decimal: str | None) -> None:
        for ours in meanings:
            if (column := read_heading(ours)) is None or column.factor is None:
                raise InputError(f"{ours!r} is not a column's name with its unit, such as tau_ns, phase_1_deg or shots")
        self._renamed = {plain(theirs): ours for ours, theirs in meanings.items()}
        self._sheet = sheet = Sheet(path, Form(lambda heading: self._meaning(heading) is not None, _EXAMPLE))
        self._where = f"{path}: line {sheet.heading_line}"
        if absent := [theirs for theirs in meanings.values() if plain(theirs) not in map(plain, sheet.headings)]:
            raise InputError(f"{self._where}: has no heading {absent[0]!r}, only {', '.join(sheet.headings)}")
        self.unread = [heading for heading in sheet.headings if heading and not self._meaning(heading)]
        self._places: dict[str, int] = {}
        self._factors: dict[str, float] = {}
        for place, heading in enumerate(sheet.headings):
            if column := self._meaning(heading):
                self._add(place, heading, column)
        for quantity in _NEEDED:
            self._require(quantity)
        whole = [self._places[name] for name in COUNTS if self.has(name)]
        self._numerals = Numerals(sheet, self._places.values(), whole, decimal)
        self.concerns = sheet.concerns

    def read(self, look: Callable[[], object]) -> None:
        """Read the rows, as `Numerals.read` does."""
        self._numerals.read(look)
        self._check_last_cell()

    @property
    def lines(self) -> NDArray[np.int32]:
        return self._numerals.lines

    def has(self, quantity: str) -> bool:
        return quantity in self._places

    def heading(self, quantity: str) -> str:
        return self._sheet.headings[self._places[quantity]]

    def delays_us(self, quantity: str) -> NDArray[np.float64]:
        delays_us = self._filled(quantity) * self._factors[quantity]
        self._refuse(quantity, delays_us < 0, "is negative")
        self._refuse(quantity, delays_us > MAX_DELAY_US, f"is above the limit of {MAX_DELAY_US} µs; is the unit right?")
        return delays_us

    def phases(self, quantity: str) -> tuple[NDArray[np.float64], float]:
        """As written, and the turns in their unit. The last pulse's phase is zero unless the table gives it."""
        if quantity == "phase_4" and not self.has(quantity):
            return np.zeros(len(self.lines)), 1.0
        phases = self._filled(quantity)
        self._refuse(quantity, np.abs(phases) * self._factors[quantity] > _MOST_TURNS, "is too large for a phase")
        return phases, self._factors[quantity]

    def counts(self, atoms: int) -> dict[str, NDArray[np.int64]]:
        """Shots, p counts and s counts, for a sample of this many atoms. A row with none of them was not measured."""
        columns = {name: self._numbers(name) for name in COUNTS if self.has(name)}
        is_measured = np.any([values > 0 for values in columns.values()], axis=0)
        if not is_measured.any():
            raise InputError(f"{self._sheet.path}: no row has any shots")
        # With room for background counts.
        most = 1.5 * atoms * columns["shots"] + 5 * np.sqrt(atoms * columns["shots"].clip(0))
        for name, values in columns.items():
            self._refuse(
                name, np.isnan(values) & is_measured, "holds no number; a point that was not measured has 0 shots"
            )
            self._refuse(name, values < 0, "is negative")
            limit = MAX_REPETITIONS if name == "shots" else _MOST_COUNTS
            self._refuse(name, values > limit, f"is above the limit of {limit:.3g}")
            self._refuse(name, np.nan_to_num(values) % 1 != 0, "is not a whole number: give sums, not means")
            self._refuse(
                name,
                values > most,
                f"is more than the row's shots can give with {atoms} atoms; check the columns and scan.replicas",
            )
        blank = np.zeros(len(self.lines))
        return {name: np.nan_to_num(columns.pop(name, blank)).astype(np.int64) for name in COUNTS}

    def mean_p(self) -> NDArray[np.float64]:
        """Only a cross-check, so it may be absent or hold a spreadsheet's #DIV/0!."""
        try:
            return self._numbers("mean_p")
        except InputError:
            return np.full(len(self.lines), np.nan)

    def _check_last_cell(self) -> None:
        """Many whole files lack the last line end too, so the number itself must look cut."""
        quantity = next((name for name, place in self._places.items() if place == self._sheet.open_end), None)
        if quantity in (None, "mean_p") or len(self.lines) < 2:
            return
        values = np.nan_to_num(self._numbers(str(quantity)))
        others, last = values[:-1], values[-1]
        could_be_longer = 10 * last <= 1.5 * others.max() if quantity in COUNTS else True
        if (others == last).mean() > _COMMON or (quantity not in COUNTS and last in others) or not could_be_longer:
            return
        advice = "has no line end after it: is the file cut short? If the number is whole, end the line"
        problem = self._sheet.problem(int(self.lines[-1]), self._places[str(quantity)], advice)
        if quantity in COUNTS and 0 < 3 * last < others.min():
            raise problem
        self.concerns.append(str(problem).removeprefix(f"{self._sheet.path}: "))

    def _meaning(self, heading: str) -> Column | None:
        if plain(heading) in self._renamed:
            return read_heading(self._renamed[plain(heading)])
        column = read_heading(heading)
        claimed = [named.quantity for named in map(read_heading, self._renamed.values()) if named]
        return column if column and column.quantity not in claimed else None

    def _add(self, place: int, heading: str, column: Column) -> None:
        name = column.quantity
        if self.has(name):
            other = self.heading(name)
            raise InputError(f"{self._where}: {other!r} and {heading!r} both give {name}; rename or remove one")
        if column.factor is None:
            raise InputError(
                f"{self._where}: the heading {heading!r} needs a unit, one of {', '.join(units_of(name))}: "
                f"write {_example(name)}, or give --column {_example(name)}={heading}"
            )
        self._places[name], self._factors[name] = place, column.factor

    def _require(self, quantity: str) -> None:
        if not self.has(quantity):
            raise InputError(
                f"{self._where}: has no column {_example(quantity)} among {', '.join(self._sheet.headings)}; "
                f"add it, or name it with --column {_example(quantity)}=HEADING"
            )

    def _numbers(self, quantity: str) -> NDArray[np.float64]:
        self._require(quantity)
        return self._numerals.column(self._places[quantity])

    def _filled(self, quantity: str) -> NDArray[np.float64]:
        values = self._numbers(quantity)
        self._refuse(quantity, np.isnan(values), "holds no number")
        return values

    def _refuse(self, quantity: str, is_wrong: NDArray[np.bool_], what: str) -> None:
        if is_wrong.any():
            raise self._sheet.problem(int(self.lines[is_wrong.argmax()]), self._places[quantity], what)


def _example(quantity: str) -> str:
    return next((f"{quantity}_{unit}" for unit in ("us", "deg") if unit in units_of(quantity)), quantity)
