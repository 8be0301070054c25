"""The DLC pro's command and monitoring lines, for a controller with two lasers."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any

from .server import LineSession

_PROMPT = "\r\n> "
_LONGEST_LINE = 4096
_REQUEST = re.compile(r"\s*\(\s*([\w!-]+)\s+'([\w:-]+)\s*(.*?)\s*\)\s*")
_IDLE, _LOCKED, _RELOCKING = 0, 5, 9
_STATE_TEXTS = {_IDLE: "Idle", _LOCKED: "Locked", _RELOCKING: "Relocking"}
_UNKNOWN = "Error: -3 no such parameter"


class DlcProEmulator:
    """Both lasers start emitting and locked, as a lab leaves them."""

    def __init__(self) -> None:
        self.interlock_open = False
        self._lost: set[int] = set()
        self._settings: dict[str, Any] = {"echo": False, "system-label": ""}
        for laser in (1, 2):
            switches = ("enabled", "dl:cc:enabled", "dl:lock:lock-enabled", "power-stabilization:enabled")
            numbers = {"dl:cc:current-set": 100.0, "dl:pc:voltage-set": 70.0, "power-stabilization:setpoint": 10.0}
            self._settings |= {f"laser{laser}:{key}": v for key, v in (dict.fromkeys(switches, True) | numbers).items()}
        self.monitor = _MonitoringLine(self)

    def lose_lock(self, laser: int) -> None:
        self._lost.add(laser)

    def regain_lock(self, laser: int) -> None:
        self._lost.discard(laser)

    def is_resonant(self, laser: int) -> bool:
        """A laser that is out of lock is too far off resonance to matter."""
        return self._lock_state(laser) == _LOCKED

    def connect(self, send: Callable[[bytes], None]) -> LineSession:
        send(f"DeCoF Command Line{_PROMPT}".encode())
        return LineSession(lambda line: send(self._reply(line).encode("latin-1")), _LONGEST_LINE)

    def read(self, name: str) -> str | None:
        value = self._settings[name] if name in self._settings else self._readings().get(name)
        if isinstance(value, bool):
            return "#t" if value else "#f"
        return None if value is None else f'"{value}"' if isinstance(value, str) else str(value)

    def _reply(self, line: str) -> str:
        echo = line + "\r\n" if self._settings["echo"] else ""
        verb, name, text = match.groups() if (match := _REQUEST.fullmatch(line)) else ("", "", "")
        if verb in ("param-ref", "param-gsv"):
            answer = self.read(name) or _UNKNOWN
        elif verb == "param-set!":
            answer = self._set(name, text)
        else:
            answer = _UNKNOWN if verb == "exec" else "Error: -1 unknown command"
        self.monitor.publish()
        return echo + answer + _PROMPT

    def _set(self, name: str, text: str) -> str:
        if name not in self._settings:
            return "Error: -11 parameter not settable" if self.read(name) else _UNKNOWN
        kind = type(self._settings[name])
        patterns = {bool: "#[tf]", float: r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", str: '"[^"]*"'}
        if not re.fullmatch(patterns[kind], text, re.IGNORECASE):
            return "Error: -2 wrong type"
        self._settings[name] = text.lower() == "#t" if kind is bool else kind(text.strip('"'))
        return "0"

    def _emits(self, laser: int) -> bool:
        enabled = self._settings[f"laser{laser}:enabled"] and self._settings[f"laser{laser}:dl:cc:enabled"]
        return enabled and not self.interlock_open

    def _lock_state(self, laser: int) -> int:
        if not self._settings[f"laser{laser}:dl:lock:lock-enabled"]:
            return _IDLE
        return _LOCKED if self._emits(laser) and laser not in self._lost else _RELOCKING

    def _readings(self) -> dict[str, Any]:
        readings: dict[str, Any] = {
            "system-type": "DLCpro",
            "serial-number": "DLC PRO_EMULATED",
            "fw-ver": "3.3.3",
            "ul": 3,
            "emission": self._emits(1) or self._emits(2),
            "interlock-open": self.interlock_open,
            "frontkey-locked": False,
            "system-health": 0,
            "system-health-txt": "OK",
        }
        for laser in (1, 2):
            state, stabilised = self._lock_state(laser), self._settings[f"laser{laser}:power-stabilization:enabled"]
            power = self._settings[f"laser{laser}:power-stabilization:setpoint"] * self._emits(laser)
            values = {
                "emission": self._emits(laser),
                "health": 0,
                "health-txt": "OK",
                "dl:lock:state": state,
                "dl:lock:state-txt": _STATE_TEXTS[state],
                "power-stabilization:state": int(stabilised),
                "power-stabilization:input-channel-value-act": power,
                "nlo:shg:lock:state-txt": _STATE_TEXTS[state],
                "nlo:pd:shg:power": power,
            }
            readings |= {f"laser{laser}:{key}": value for key, value in values.items()}
        return readings


class _MonitoringLine:
    """Tells subscribers a value at once, and again when a command has changed it."""

    def __init__(self, controller: DlcProEmulator) -> None:
        self._controller = controller
        self._told: dict[tuple[Callable[[bytes], None], str], str | None] = {}

    def connect(self, send: Callable[[bytes], None]) -> LineSession:
        return LineSession(partial(self._request, send), _LONGEST_LINE)

    def publish(self) -> None:
        for (send, name), told in self._told.items():
            if self._controller.read(name) != told:
                self._told[send, name] = self._tell(send, name)

    def _request(self, send: Callable[[bytes], None], line: str) -> None:
        verb, name, _ = match.groups() if (match := _REQUEST.fullmatch(line)) else ("", "", "")
        if verb == "add":
            self._told[send, name] = self._tell(send, name)
        elif verb == "query":
            self._tell(send, name)
        elif verb == "remove":
            self._told.pop((send, name), None)

    def _tell(self, send: Callable[[bytes], None], name: str) -> str | None:
        value, now = self._controller.read(name), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        line = f"({now} '{name} {value})" if value else f"(Error: -3 ({now} '{name}) no such parameter)"
        send(line.encode("latin-1") + b"\r\n")
        return value
