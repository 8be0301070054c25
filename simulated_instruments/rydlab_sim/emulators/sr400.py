"""The SR400's commands."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from rydlab_sim.detection import Window

from .ions import Ions
from .scan import Gates, Scan, Triggers
from .server import LineSession

_BUFFER = 256
_DATA_READY, _FINISHED, _OVERFLOW, _MISSED_GATE, _COMMAND_ERROR = 2, 4, 8, 16, 128
_FULL = 10**9 - 1
_INSERTION_DELAY_NS = 25
_ION_PULSE_V = -0.05
_INPUT_1, _TRIGGER_INPUT = 1, 3


def _one_digit(value: float) -> float:
    digits = Decimal(repr(value))
    return float(f"{int(digits.scaleb(-digits.adjusted()))}E{digits.adjusted()}") if value else 0.0


def _gate_time(seconds: float) -> float:
    ns = seconds * 1e9
    step = 1
    if ns >= 1000:
        unit = 10 ** (math.floor(math.log10(ns)) - 3)
        step = unit * 2 ** sum(ns / unit >= mantissa for mantissa in (2048, 4096, 8192))
    return round(ns / step) * step / 1e9


def _whole(value: float) -> float:
    if value != int(value):
        raise ValueError(value)
    return value


class _Setting(NamedTuple):
    defaults: dict[int | None, float]
    """By index; the key None stands for a command without one."""
    low: float
    high: float
    rounded: Callable[[float], float] = _whole


_SETTINGS = {
    "CM": _Setting({None: 0}, 0, 3),
    "CI": _Setting({0: 1, 1: 2, 2: 0}, 0, 3),
    "CP": _Setting({1: 1e3, 2: 1e7}, 1, 9e11, _one_digit),
    "NP": _Setting({None: 1}, 1, 2000),
    "NE": _Setting({None: 0}, 0, 1),
    "DT": _Setting({None: 1}, 0, 60, _one_digit),
    "TS": _Setting({None: 0}, 0, 1),
    "TL": _Setting({None: 2}, -2, 2, lambda volts: round(volts, 3)),
    "DS": _Setting(dict.fromkeys(range(3), 1), 0, 1),
    "DM": _Setting(dict.fromkeys(range(3), 0), 0, 1),
    "DL": _Setting(dict.fromkeys(range(3), -0.01), -0.3, 0.3, lambda volts: round(volts * 5000) / 5000),
    "GM": _Setting(dict.fromkeys(range(2), 0), 0, 2),
    "GD": _Setting(dict.fromkeys(range(2), 0), 0, 0.9992, _gate_time),
    "GW": _Setting(dict.fromkeys(range(2), 5e-9), 5e-9, 0.9992, _gate_time),
    "SW": _Setting({None: 6}, 0, 25),
}
_INPUTS = {0: (0, 1), 1: (1, 2), 2: (0, 2, 3)}


class Sr400Emulator:
    """Answers as over GPIB. Only a scan that is preset to a number of triggers advances; only INPUT 1 has a signal."""

    def __init__(self) -> None:
        self.on_start: Callable[[], None] = lambda: None
        self._losses: list[int] = []
        self._strays: list[int] = []
        self._scan: Scan | None = None
        self._running = False
        self._counts = np.zeros((2, 2000), dtype=np.int64)
        self.reset()

    def lose_trigger(self, *, after_points: int = 0) -> None:
        """Drop one trigger, once this many more points have been counted."""
        self._losses.append(after_points)

    def add_stray_trigger(self, *, after_points: int = 0) -> None:
        """Hear one trigger that the AWG never sent, once this many more points have been counted."""
        self._strays.append(after_points)

    def operate(self, command: str) -> None:
        """Change a setting without the status bit that would give it away, as a second program would."""
        self._execute_line(command)

    def reset(self) -> None:
        self._values = {(key, i): value for key, setting in _SETTINGS.items() for i, value in setting.defaults.items()}
        self._status = 0
        self._reset_scan()

    @property
    def trigger_input(self) -> tuple[float, bool]:
        """The level in volts, and whether it listens for rising edges."""
        return self._get("TL"), self._get("TS") == 0

    def connect(self, send: Callable[[bytes], None]) -> LineSession:
        return LineSession(lambda line: send(self._execute_line(line)), _BUFFER)

    def receive(self, patterns: list[Triggers], duration_ns: float, ions: Ions) -> None:
        scan = self._scan
        if not (scan and self._running and self._get("CI", 2) == _TRIGGER_INPUT and self._get("CM") < 3):
            return
        longest_ns = (
            max(self._get(key, gate) * bool(self._get("GM", gate)) for key in ("GD", "GW") for gate in (0, 1)) * 1e9
        )
        gates: list[Gates] = []
        before = scan.completed
        for triggers in patterns:
            lost = sum(remaining <= 0 for remaining in self._losses)
            completed = scan.completed
            if strays := sum(remaining <= 0 for remaining in self._strays):
                gates += scan.take(Triggers(triggers.time(0) - strays, 1, strays, [0], [-1], [0]))
            gates += scan.take(triggers, lost)
            self._strays = [left - (scan.completed - completed) for left in self._strays if left > 0]
            self._losses = [left - (scan.completed - completed) for left in self._losses if left > 0]
            if longest_ns > triggers.shortest_interval - 1000:
                self._status |= _MISSED_GATE
        scan.pass_time(duration_ns)
        if gates:
            counted = ions(gates, self._window(0), self._window(1))
            np.add.at(self._counts.T, [gate.point for gate in gates], counted.T)
        self._status |= _OVERFLOW * bool((self._counts >= _FULL).any()) | _DATA_READY * (scan.completed > before)
        if scan.completed == scan.points:
            self._running = False
            self._status |= _FINISHED * (self._get("NE") == 0)

    def _window(self, gate: int) -> Window:
        if self._get("CI", gate) != _INPUT_1 or not _ION_PULSE_V < self._get("DL", gate) < 0:
            return 0, 0
        if self._get("GM", gate) == 0:
            return -math.inf, math.inf
        opens = _INSERTION_DELAY_NS + self._get("GD", gate) * 1e9
        return opens, opens + self._get("GW", gate) * 1e9

    def _get(self, key: str, index: int | None = None) -> float:
        return self._values[key, index]

    def _reset_scan(self) -> None:
        self._scan, self._running = None, False
        self._counts[:] = 0

    def _execute_line(self, line: str) -> bytes:
        replies: list[object] = []
        try:
            if len(line) > _BUFFER:
                raise ValueError(line)
            for command in filter(None, re.sub(r"\s", "", line).upper().split(";")):
                arguments = [float(text) for text in command[2:].split(",")] if command[2:] else []
                if command in ("EA", "EB"):
                    # A dump is paced by the reader, so it cannot overflow the buffer.
                    return _framed(replies + [self._count("AB".index(command[1]), n + 1) for n in range(self._done)])
                if (reply := self._execute(command[:2], arguments)) is not None:
                    replies.append(reply)
        except (ValueError, OverflowError):
            self._status |= _COMMAND_ERROR
        return framed if len(framed := _framed(replies)) <= _BUFFER else b""

    def _execute(self, key: str, arguments: list[float]) -> object:
        match key, arguments:
            case "QA" | "QB", []:
                return self._count("AB".index(key[1]), self._done)
            case "QA" | "QB", [point] if 1 <= point <= 2000:
                return self._count("AB".index(key[1]), int(point))
            case "SS", []:
                status, self._status = self._status, 0
                return status
            case "SS", [bit] if bit in range(8):
                status, self._status = self._status, self._status & ~(1 << int(bit))
                return status >> int(bit) & 1
            case "SI", []:
                return 4 * self._running
            case "NN", []:
                return self._done
            case "CS", []:
                self._start()
            case "CH", [] if self._running:
                self._running = False
            case "CH" | "CR", []:
                self._reset_scan()
            case "CL", []:
                self.reset()
            case _:
                return self._set_or_get(key, arguments)
        return None

    def _set_or_get(self, key: str, arguments: list[float]) -> str | None:
        indexed = (key, None) not in self._values
        index = int(_whole(arguments.pop(0))) if indexed and arguments else None
        if (key, index) not in self._values or len(arguments) > 1:
            raise ValueError(key)
        if not arguments:
            return _formatted(key, index, self._get(key, index))
        setting, value = _SETTINGS[key], arguments[0]
        wrong_input = key == "CI" and value not in _INPUTS[index or 0]
        if not setting.low <= value <= setting.high or wrong_input or (key == "DT" and 0 < value < 2e-3):
            raise ValueError(value)
        self._values[key, index] = setting.rounded(value)
        return None

    def _start(self) -> None:
        # With an external dwell, every point waits for a start pulse that nothing here sends.
        self._scan = self._scan or Scan(int(self._get("CP", 2)), int(self._get("NP")), self._get("DT") * 1e9 or 1e30)
        self._running = self._done < self._scan.points
        self.on_start()

    @property
    def _done(self) -> int:
        return self._scan.completed if self._scan else 0

    def _count(self, gate: int, point: int) -> int:
        return min(int(self._counts[gate, point - 1]), _FULL) if 1 <= point <= self._done else -1


def _formatted(key: str, index: int | None, value: float) -> str:
    if key not in ("CP", "DT", "GD", "GW"):
        return f"{value:g}"
    mantissa, exponent = f"{value:.3E}".split("E")
    # The padded exponent of preset B is how a driver tells this from a real instrument.
    return f"{float(mantissa):g}E{int(exponent):0{3 if (key, index) == ('CP', 1) else 1}d}"


def _framed(replies: list[object]) -> bytes:
    return "".join(f"{reply}\r\n" for reply in replies).encode()
