"""What the SCPI instruments share: identification, the error queue and verified settings."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, TypeVar

from pyvisa.resources import TCPIPSocket
from qcodes.instrument import Instrument

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_sequences import InputError

from .panel import Panel
from .recovery import EMULATED_SERIAL
from .visa import VisaLink

T = TypeVar("T")

_OUT_OF_RANGE = -222
_MOST_STALE_REPLIES = 5000
_LONGEST_ERROR_QUEUE = 200


class ScpiInstrument(VisaLink):
    """A base for drivers. Every write waits for completion and raises what the error queue then holds.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
        settings: Numbers of the driver's own, with their ranges. Each becomes a QCoDeS parameter.
    """

    models: ClassVar[tuple[str, ...]] = ()
    """The second field of `*IDN?` must be one of these; empty accepts any."""
    error_query: ClassVar[str] = "SYST:ERR?"
    queries_per_message: ClassVar[int] = 1
    """How many settings are read back in one round trip, joined by semicolons."""

    def ask_raw(self, cmd: str) -> str:
        return self.ask_as(str, cmd)

    def ask_as(self, parse: Callable[[str], T], query: str) -> T:
        """The reply to `query`, turned into a value by `parse`. Raises `InstrumentFault` if either fails."""
        with self._exchange(f"asking {query}"):
            return parse(self._query(query))

    def write_raw(self, cmd: str) -> None:
        with self._exchange(f"sending {cmd}"):
            self._discard_old_errors()
            self._send(cmd)
        self.confirm(f"after {cmd}")

    def confirm(self, when: str) -> None:
        """Wait until the instrument has done all that it was sent, and raise its errors, with the words `when`."""
        with self._exchange(f"waiting for completion {when}"):
            if int(reply := self._query("*OPC?")) != 1:
                raise ValueError(reply)
        self.raise_errors(when)

    def raise_errors(self, when: str) -> None:
        """Raise `InstrumentFault` or `LimitError` if the error queue holds any. The message ends with `when`."""
        with self._exchange("reading the error queue"):
            self._discard_old_errors()
            errors = self._drain_errors()
        if errors:
            kind = LimitError if _code(errors[0]) == _OUT_OF_RANGE else InstrumentFault
            more = f" and {len(errors) - 1} more" * (len(errors) > 1)
            raise kind(f"{self.name} reports {errors[0]}{more} {when}")

    def apply(self, settings: Mapping[str, float | str], tolerance: float = 0.0) -> None:
        """Set and read back those `settings`, by SCPI header, that differ. `tolerance` allows for rounding."""
        self._panel.apply(settings, tolerance)

    def differences(self) -> list[str]:
        """One line for each setting that is not as `apply` left it: what a driver's `read_back` returns."""
        return self._panel.differences()

    def get_idn(self) -> dict[str, str | None]:
        return dict(self._identity)

    @cached_property
    def _panel(self) -> Panel:
        return scpi_panel(self, self.queries_per_message)

    def _handshake(self) -> None:
        # A device clear would also drop a reply that another program waits for, so it is kept for recovery.
        if self._openings > 1 and not isinstance(self.visa_handle, TCPIPSocket):
            self.device_clear()
        # No other query is answered by this many ones, so all that precedes them is stale.
        ones = 2 + self._handshakes % 11
        reply = self._query(";".join(["*OPC?"] * ones))
        for _ in range(_MOST_STALE_REPLIES):
            if reply.replace("+", "").split(";") == ["1"] * ones:
                break
            reply = self._receive()
        fields = [field.strip() for field in self._query("*IDN?").split(",", 3)]
        self._identity = dict(zip(("vendor", "model", "serial", "firmware"), fields, strict=True))
        if self.models and fields[1].upper() not in self.models:
            raise InputError(
                f"{self.name}: the instrument at {self._where} is a {fields[0]} {fields[1]}, "
                f"but this driver is for the {' or '.join(self.models)}"
            )
        self.emulated = EMULATED_SERIAL in fields[2]
        self._has_old_errors = True

    def _discard_old_errors(self) -> None:
        """Reading the queue empties it, so a program that only looks leaves it to the one that is running."""
        if self._has_old_errors:
            for error in self._drain_errors():
                self.log.info("Error queued before this connection: %s", error)
            self._has_old_errors = False

    def _drain_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_ERROR_QUEUE and _code(entry := self._query(self.error_query)):
            errors.append(entry)
        return errors


def scpi_panel(instrument: Instrument, queries_per_message: int) -> Panel:
    """The panel of any QCoDeS instrument whose `ask` and `write` take SCPI."""

    def read(headers: Sequence[str]) -> Iterator[str]:
        for first in range(0, len(headers), queries_per_message):
            batch = headers[first : first + queries_per_message]
            query = ";:".join(f"{header}?" for header in batch)
            reply = instrument.ask(query)
            answers = reply.split(";") if batch[1:] else [reply]
            if len(answers) != len(batch):
                raise InstrumentFault(f"{instrument.name} gave {len(answers)} of {len(batch)} answers to {query}")
            yield from map(str.strip, answers)

    return Panel(instrument.name, read, lambda header, value: instrument.write(f"{header} {value}"))


def _code(entry: str) -> int:
    code, _text = entry.split(",", 1)
    return int(code)
