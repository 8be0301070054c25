"""SCPI's errors, and the kinds of value that a setting takes."""

import math
import re
from dataclasses import dataclass
from typing import Any, Protocol

from rydlab_sequences.errors import PlainMessage

_TEXTS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -250: "Mass storage error",
    -256: "File name not found",
    -300: "Device-specific error",
    -350: "Queue overflow",
}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)")
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "V": 1, "MV": 1e-3, "DBM": 1, "DB": 1, "S": 1}


class ScpiError(PlainMessage):
    def __init__(self, code: int, detail: str = "") -> None:
        text = "; ".join(filter(None, [_TEXTS[code], re.sub(r'[^ -~]|"', "?", detail)[:200]]))
        super().__init__(f'{code},"{text}"')


class Kind(Protocol):
    @property
    def default(self) -> Any: ...

    def parse(self, text: str) -> Any: ...

    def format(self, value: Any) -> str: ...


def number(text: str) -> float:
    match = _NUMBER.fullmatch(text.upper()) if isinstance(text, str) else None
    if not match or match[2] not in _UNITS or not math.isfinite(value := float(match[1]) * _UNITS[match[2]]):
        raise ScpiError(-104)
    return value


def whole(text: str, low: int, high: int) -> int:
    if not low <= (value := round(number(text))) <= high:
        raise ScpiError(-222, text)
    return value


def unquoted(text: str) -> str:
    if not isinstance(text, str) or len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
        raise ScpiError(-104, "a quoted string was expected")
    return text[1:-1]


def short_form(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


def choose(text: str, *options: str) -> str | None:
    """The short form of the option that `text` spells, in either form."""
    return next((short_form(o) for o in options if text.upper() in (o.upper(), short_form(o))), None)


@dataclass(frozen=True)
class Number:
    default: float
    low: float
    high: float

    def parse(self, text: str) -> float:
        if word := choose(text, "MINimum", "MAXimum", "DEFault"):
            return {"MIN": self.low, "MAX": self.high, "DEF": self.default}[word]
        if not self.low <= (value := number(text)) <= self.high:
            raise ScpiError(-222, text)
        return value

    def format(self, value: float) -> str:
        return f"{value:.15G}"


class Choice:
    """The first option is the default."""

    def __init__(self, *options: str) -> None:
        self._options, self.default = options, short_form(options[0])

    def parse(self, text: str) -> str:
        if not (word := choose(text, *self._options)):
            raise ScpiError(-224, text)
        return word

    def format(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class Switch:
    default: bool = False

    def parse(self, text: str) -> bool:
        word = choose(text, "ON", "OFF")
        return word == "ON" if word else round(number(text)) != 0

    def format(self, value: bool) -> str:
        return str(int(value))


@dataclass(frozen=True)
class Text:
    default: str = ""

    def parse(self, text: str) -> str:
        return unquoted(text)

    def format(self, value: str) -> str:
        return f'"{value}"'
