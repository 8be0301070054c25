"""An instrument's front panel as its driver last set it. Every driver's `read_back` asks a `Panel` what has changed."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from rydlab_drivers.errors import InstrumentFault

Value = float | str


class Panel:
    """Sets values, confirms each, and remembers the instrument's own answer, rounding included.

    `read` yields the answers to a list of headers, in as few round trips as the link allows. `write` sets one header.
    """

    def __init__(
        self, name: str, read: Callable[[Sequence[str]], Iterator[str]], write: Callable[[str, Value], object]
    ) -> None:
        self._name, self._read, self._write = name, read, write
        self._answers: dict[str, str] = {}
        self._kept: dict[str, Value] = {}

    def apply(self, settings: Mapping[str, Value], tolerance: float = 0.0) -> None:
        """Set whatever differs, in this order, and read it back. `tolerance` allows for the instrument's rounding."""
        remaining = list(settings)
        while remaining:
            # One setting can move others, so the rest are asked anew after each write.
            for answer in self._read(list(remaining)):
                header = remaining.pop(0)
                if not _agrees(answer, settings[header], 0.0):
                    self._write(header, settings[header])
                    self.confirm({header: settings[header]}, tolerance)
                    break
                self._answers[header] = answer

    def confirm(self, settings: Mapping[str, Value], tolerance: float = 0.0) -> None:
        """Read back and remember what the caller has just set. Raises `InstrumentFault` if one did not take."""
        for (header, wanted), answer in zip(settings.items(), self._read(list(settings)), strict=True):
            if not _agrees(answer, wanted, tolerance):
                raise InstrumentFault(f"{self._name}: {header} was set to {wanted} but reads back as {answer}")
            self._answers[header] = answer

    def keep(self, headers: Iterable[str]) -> None:
        """For numbers that the lab chooses at the instrument: hold them as they were at the first call."""
        headers = list(headers)
        new = [header for header in headers if header not in self._kept]
        self._kept |= dict(zip(new, map(float, self._read(new)), strict=True))
        self.apply({header: self._kept[header] for header in headers})

    def forget(self) -> None:
        """Stop watching what was set so far, before a set-up that may leave some of it out."""
        self._answers.clear()

    def differences(self) -> list[str]:
        """One line for each remembered setting that the instrument answers differently."""
        remembered = dict(self._answers)
        return [
            f"{header} is {answer}, but was set to {before}"
            for (header, before), answer in zip(remembered.items(), self._read(list(remembered)), strict=True)
            if answer != before
        ]


def _agrees(answer: str, wanted: Value, tolerance: float) -> bool:
    if isinstance(wanted, str):
        # An instrument may answer with a word's long form, or in quotes.
        return answer.strip('"').upper().startswith(wanted.upper())
    try:
        return math.isclose(float(answer), wanted, rel_tol=1e-13, abs_tol=tolerance)
    except ValueError:
        return False
