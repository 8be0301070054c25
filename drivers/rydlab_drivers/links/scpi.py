"""What the SCPI instruments share: identification, the error queue and verified settings."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar, TypeVar

from pyvisa.resources import TCPIPSocket

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_sequences import InputError

from .recovery import EMULATED_SERIAL
from .visa import VisaLink

T = TypeVar("T")

_OUT_OF_RANGE = -222
_MOST_STALE_REPLIES = 5000
_LONGEST_ERROR_QUEUE = 200


class ScpiInstrument(VisaLink):
    """A base for drivers. Every write waits for completion and raises what the error queue then holds."""

    models: ClassVar[tuple[str, ...]] = ()
    """The second field of `*IDN?` must be one of these; empty accepts any."""
    error_query: ClassVar[str] = "SYST:ERR?"

    def ask_raw(self, cmd: str) -> str:
        return self.ask_as(str, cmd)

    def ask_as(self, parse: Callable[[str], T], query: str) -> T:
        with self._exchange(f"asking {query}"):
            return parse(self._query(query))

    def write_raw(self, cmd: str) -> None:
        with self._exchange(f"sending {cmd}"):
            self._send(cmd)
        self.confirm(f"after {cmd}")

    def confirm(self, when: str) -> None:
        """Wait until the instrument has done all that it was sent, and raise its errors."""
        with self._exchange(f"waiting for completion {when}"):
            if int(reply := self._query("*OPC?")) != 1:
                raise ValueError(reply)
        self.raise_errors(when)

    def raise_errors(self, when: str) -> None:
        with self._exchange("reading the error queue"):
            errors = self._drain_errors()
        if errors:
            kind = LimitError if _code(errors[0]) == _OUT_OF_RANGE else InstrumentFault
            more = f" and {len(errors) - 1} more" * (len(errors) > 1)
            raise kind(f"{self.name} reports {errors[0]}{more} {when}")

    def apply(self, settings: Mapping[str, float | str], tolerance: float = 0.0) -> None:
        """Set whatever differs, in this order, and read it back. `tolerance` allows for the instrument's rounding."""
        for header, wanted in settings.items():
            if not self._holds(header, wanted, 0.0)[0]:
                self.write(f"{header} {wanted}")
                holds, found = self._holds(header, wanted, tolerance)
                if not holds:
                    raise InstrumentFault(f"{self.name}: {header} was set to {wanted} but reads back as {found}")

    def get_idn(self) -> dict[str, str | None]:
        return dict(self._identity)

    def _holds(self, header: str, wanted: float | str, tolerance: float) -> tuple[bool, float | str]:
        if isinstance(wanted, str):
            word = self.ask(f"{header}?")
            return word.upper().startswith(wanted), word
        number = self.ask_as(float, f"{header}?")
        return math.isclose(number, wanted, rel_tol=1e-13, abs_tol=tolerance), number

    def _handshake(self) -> None:
        if not isinstance(self.visa_handle, TCPIPSocket):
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
        for error in self._drain_errors():
            self.log.info("Error queued before this connection: %s", error)

    def _drain_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_ERROR_QUEUE and _code(entry := self._query(self.error_query)):
            errors.append(entry)
        return errors


def _code(entry: str) -> int:
    code, _text = entry.split(",", 1)
    return int(code)
