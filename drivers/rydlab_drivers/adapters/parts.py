"""How a composite instrument finds the instruments that the station file lists before it, and a lab's own functions."""

import pkgutil
from collections.abc import Callable
from functools import reduce
from typing import Any

from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase

from rydlab_sequences import InputError


def find_instrument(owner: str, name: str) -> Instrument:
    try:
        return Instrument.find_instrument(name)
    except KeyError:
        raise InputError(f"{owner} needs an instrument named {name!r}, listed before it in the station file") from None


def find_parameter(owner: str, path: str, ability: str = "settable") -> ParameterBase:
    """`path` is like `dac.ch1.voltage`; `ability` is "settable" or "gettable"."""
    first, *rest = path.split(".")
    found = reduce(lambda parent, key: getattr(parent, key, None), rest, find_instrument(owner, first))  # type: ignore[arg-type,return-value]
    if not isinstance(found, ParameterBase) or not getattr(found, ability):
        raise InputError(f"{owner}: {path!r} is not a {ability} parameter")
    return found


def find_function(owner: str, function: str | Callable[..., Any]) -> Callable[..., Any]:
    try:
        found = pkgutil.resolve_name(function) if isinstance(function, str) else function
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{owner}: cannot import {function!r}: {error}") from None
    if not callable(found):
        raise InputError(f"{owner}: {function!r} is not a function")
    return found


def is_emulated(part: object) -> bool:
    return bool(getattr(part, "emulated", False) or getattr(part, "simulated", False))
