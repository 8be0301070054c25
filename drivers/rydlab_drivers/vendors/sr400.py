"""Stanford Research Systems SR400 gated photon counter."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from pyvisa.constants import RENLineOperation
from pyvisa.resources import GPIBInstrument, SerialInstrument

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.links.panel import Panel, Value
from rydlab_drivers.links.visa import VisaLink
from rydlab_drivers.roles import CounterLimits, CountRequest, Counts
from rydlab_drivers.settings import Setting, require_between

_FRONT_PANEL, _DATA_READY, _FINISHED, _OVERFLOW, _MISSED_GATE, _COMMAND_ERROR = 1, 2, 4, 8, 16, 128
_INSERTION_DELAY_NS = 25
_LONGEST_GATE_NS = 0.9992e9
MAX_IONS_PER_SHOT = 100
_FULL_COUNTER = 10**9 - 1
_MAX_POINTS = 2000
_DWELL_US = 2000
_DWELL_MARGIN = 1.1
# Both buffers hold 256 characters, and an overflow erases them.
_COMMANDS_PER_LINE = 10
_MOST_STALE_REPLIES = 5000
_FETCH_WHILE_POLLING_S = 0.05


def sr400_limits(max_ions_per_shot: int) -> CounterLimits:
    # The first trigger opens a point and the last closes it, so N gates take N + 1 triggers.
    most_shots = (_FULL_COUNTER - 1) // max_ions_per_shot
    return CounterLimits(_MAX_POINTS, most_shots, extra_triggers=1, gap_us=round(_DWELL_US * _DWELL_MARGIN))


class Sr400(VisaLink):
    """Counts the detector on INPUT 1: gate A takes the p ions and gate B the s ions.

    A gate opens its delay after the trigger; the driver allows for the instrument's own 25 ns.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
        p_gate_delay_ns, s_gate_delay_ns, gate_width_ns: From the trigger to each gate's opening, and their width.
        discriminator_v, trigger_level_v: The thresholds of the ions' pulses, whose sign sets the slope, and of TRIG.
        max_ions_per_shot: Bounds the shots in one sum, which overflows at 10⁹ counts.
        baud_rate: For a serial port.

    Raises `LimitError` for a setting out of range, and `InstrumentFault` if the instrument does not answer.
    """

    def __init__(
        self,
        name: str,
        address: str,
        *,
        p_gate_delay_ns: float,
        s_gate_delay_ns: float,
        gate_width_ns: float,
        discriminator_v: float = -0.02,
        trigger_level_v: float = 0.5,
        max_ions_per_shot: int = MAX_IONS_PER_SHOT,
        baud_rate: int = 9600,
        timeout_s: float = 5.0,
        visalib: str | None = None,
    ) -> None:
        require_between(f"{name}: max_ions_per_shot", max_ions_per_shot, 1, _FULL_COUNTER - 1, whole=True)
        require_between(f"{name}: baud_rate", baud_rate, 300, 19200, whole=True)
        self._limits, self._baud_rate = sr400_limits(max_ions_per_shot), baud_rate
        self._points = self._status = 0
        self._sums: list[tuple[int, int]] = []
        self._panel = Panel(name, self._read_settings, lambda header, value: self.write(_command(header, value)))
        settings = {
            "p_gate_delay_ns": Setting(p_gate_delay_ns, _INSERTION_DELAY_NS, _LONGEST_GATE_NS),
            "s_gate_delay_ns": Setting(s_gate_delay_ns, _INSERTION_DELAY_NS, _LONGEST_GATE_NS),
            "gate_width_ns": Setting(gate_width_ns, 5, _LONGEST_GATE_NS),
            "discriminator_v": Setting(discriminator_v, -0.3, 0.3),
            "trigger_level_v": Setting(trigger_level_v, -2, 2),
        }
        super().__init__(name, address, timeout_s=timeout_s, visalib=visalib, settings=settings)

    @property
    def limits(self) -> CounterLimits:
        return self._limits

    def arm(self, request: CountRequest) -> None:
        self._check(request)
        self._points = self._status = 0
        with self._exchange("arming"):
            # Behind a serial bridge too, it waits 20 ms after each character unless told otherwise.
            if not isinstance(self.visa_handle, GPIBInstrument):
                self._send("SW 0")
        self._ask_numbers("CR", "SS", replies=1)
        self._apply({"CM": 0, "CI 0": 1, "CI 1": 1, "CI 2": 3, "CP 2": request.shots, "NP": request.points, "NE": 0})
        falling = int(self.discriminator_v() < 0)
        self._apply({"DT": _DWELL_US / 1e6, "TS": 0})
        self._apply({"TL": self.trigger_level_v()}, tolerance=0.001)
        for gate, delay_ns in enumerate((self.p_gate_delay_ns(), self.s_gate_delay_ns())):
            self._apply({f"DS {gate}": falling, f"DM {gate}": 0, f"GM {gate}": 1})
            self._apply({f"DL {gate}": self.discriminator_v()}, tolerance=0.0002)
            for header, time_ns in (
                (f"GD {gate}", delay_ns - _INSERTION_DELAY_NS),
                (f"GW {gate}", self.gate_width_ns()),
            ):
                self._apply({header: time_ns / 1e9}, tolerance=max(1, time_ns / 1000) / 1e9)
        self._status, self._sums = 0, []
        self.write("CR;CS")
        self._points = request.points

    def is_done(self) -> bool:
        if not self._points:
            raise InstrumentFault(f"{self.name} is not armed, or its link was lost during the scan")
        self._read_status()
        self._raise_scan_errors()
        if self._status & _FINISHED:
            return True
        # Fetching during the scan hides the slow link behind the shots.
        if self._status & _DATA_READY:
            self._status &= ~_DATA_READY
            deadline = time.monotonic() + _FETCH_WHILE_POLLING_S
            while self._fetch() and time.monotonic() < deadline:
                pass
        return False

    def read(self) -> Counts:
        if not self.is_done():
            raise InstrumentFault(f"{self.name} has not finished its scan: a trigger is missing")
        while self._fetch():
            pass
        if len(self._sums) != self._points:
            raise InstrumentFault(f"{self.name} finished with {len(self._sums)} of {self._points} points")
        p, s = np.array(self._sums, dtype=np.int64).T
        return Counts(p, s)

    def read_back(self) -> list[str]:
        return self._panel.differences()

    def problems(self) -> list[str]:
        overlap_ns = self.gate_width_ns() - abs(self.p_gate_delay_ns() - self.s_gate_delay_ns())
        return [f"the p and s gates overlap by {overlap_ns:g} ns"] if overlap_ns > 0 else []

    def get_idn(self) -> dict[str, str | None]:
        # The instrument has no identification query; the handshake has shown that it speaks like an SR400.
        return {"vendor": "Stanford Research Systems", "model": "SR400", "serial": None, "firmware": None}

    def ask_raw(self, cmd: str) -> str:
        with self._exchange(f"asking {cmd}"):
            return self._query(cmd)

    def write_raw(self, cmd: str) -> None:
        with self._exchange(f"sending {cmd}"):
            self._send(cmd)
        # On a line of its own, since an error drops the rest of its line.
        self._read_status()
        if self._status & _COMMAND_ERROR:
            self._status &= ~_COMMAND_ERROR
            raise InstrumentFault(f"{self.name} refused {cmd}")

    def _handshake(self) -> None:
        # A status byte may have been lost with the link, and reading cleared it: the scan cannot be trusted.
        self._points = 0
        handle = self.visa_handle
        self.set_terminator("\r")
        if isinstance(handle, GPIBInstrument):
            handle.read_termination = "\r\n"
            handle.control_ren(RENLineOperation.asrt_address)
        elif isinstance(handle, SerialInstrument):
            handle.baud_rate = self._baud_rate
            # No other program can hold this port, and the setting concerns the link alone.
            self._send("SW 0")
        # Presets read like 1E5 and the mode is one digit. No end of this pattern is also its start, so stale
        # replies cannot complete it early.
        pattern = "PP" + "M" * (2 + self._handshakes % 5) + "PM"
        seen = _kind(self._query(";".join("CP 2" if kind == "P" else "CM" for kind in pattern)))
        while not seen.endswith(pattern):
            if len(seen) > _MOST_STALE_REPLIES:
                raise ValueError("it does not answer like an SR400")
            seen += _kind(self._receive())
        # For want of a serial number, the emulator pads the exponent of this unused preset.
        self.emulated = bool(re.fullmatch(r"\dE\d{3}", self._query("CP 1")))

    def _check(self, request: CountRequest) -> None:
        if not 1 <= request.points <= _MAX_POINTS:
            raise LimitError(f"{self.name} holds 1 to {_MAX_POINTS} points, not {request.points}", value=request.points)
        if not 1 <= request.shots <= self._limits.max_shots or len(str(request.shots).rstrip("0")) > 1:
            raise LimitError(
                f"{self.name} cannot count {request.shots} shots in one sum: "
                f"the number must have one significant digit and be at most {self._limits.max_shots}",
                value=request.shots,
            )

    def _ask_numbers(self, *commands: str, replies: int | None = None) -> list[float]:
        line = ";".join(commands)
        with self._exchange(f"asking {line}"):
            first = self._query(line)
            return [float(first), *(float(self._receive()) for _ in range((replies or len(commands)) - 1))]

    def _apply(self, settings: Mapping[str, float], tolerance: float = 0.0) -> None:
        self.write(";".join(_command(header, value) for header, value in settings.items()))
        self._panel.confirm(settings, tolerance)

    def _read_settings(self, headers: Sequence[str]) -> Iterator[str]:
        for first in range(0, len(headers), _COMMANDS_PER_LINE):
            yield from (f"{number:g}" for number in self._ask_numbers(*headers[first : first + _COMMANDS_PER_LINE]))

    def _read_status(self) -> None:
        # Reading clears the byte, so its bits are collected here.
        self._status |= int(self._ask_numbers("SS")[0])

    def _raise_scan_errors(self) -> None:
        if self._status & _OVERFLOW:
            raise LimitError(f"{self.name} overflowed at 10⁹ counts in one point. Raise max_ions_per_shot")
        if self._status & _MISSED_GATE:
            raise InstrumentFault(
                f"{self.name} missed a gate: a trigger came early, or a gate's delay or width is too long for the shot"
            )
        if self._status & _FRONT_PANEL:
            raise InstrumentFault(f"{self.name} was changed at its front panel during the scan")
        if self._status & _COMMAND_ERROR:
            raise InstrumentFault(f"{self.name} received a garbled command during the scan")

    def _fetch(self) -> bool:
        """Read the next few points, and tell whether more may be ready."""
        points = range(len(self._sums) + 1, self._points + 1)[: _COMMANDS_PER_LINE // 2]
        if not points:
            return False
        counts = self._ask_numbers(*(f"Q{gate} {point}" for point in points for gate in "AB"))
        for p, s in zip(counts[::2], counts[1::2], strict=True):
            if min(p, s) < 0:
                return False
            self._sums.append((int(p), int(s)))
        return True


def _command(header: str, value: Value) -> str:
    separator = "," if " " in header else " "
    return f"{header}{separator}{value:.6G}"


def _kind(reply: str) -> str:
    return "P" if re.fullmatch(r"\dE\d+", reply) else "M" if re.fullmatch(r"[0-3]", reply) else "?"
