"""Instrument roles, and QCoDeS drivers that fill them. No driver has met real hardware."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InstrumentFault, LimitError
from .roles import (
    Arrangement,
    Awg,
    AwgLimits,
    Counter,
    CounterLimits,
    CountRequest,
    Counts,
    EitLasers,
    EitLight,
    MicrowaveSource,
    Playback,
    Traps,
)

if TYPE_CHECKING:
    from .aom_lasers import AomLasers
    from .awg5208 import Awg5208
    from .dlc_pro import DlcPro
    from .keysight33622a import AomDrive33622A
    from .scpi import ScpiInstrument
    from .smw200a import Smw200a
    from .sr400 import Sr400
    from .traps import CallableTraps, ManualTraps, ParameterTraps

_DRIVERS = {
    "AomDrive33622A": "keysight33622a",
    "AomLasers": "aom_lasers",
    "Awg5208": "awg5208",
    "CallableTraps": "traps",
    "DlcPro": "dlc_pro",
    "ManualTraps": "traps",
    "ParameterTraps": "traps",
    "ScpiInstrument": "scpi",
    "Smw200a": "smw200a",
    "Sr400": "sr400",
}

__all__ = [
    "AomDrive33622A",
    "AomLasers",
    "Arrangement",
    "Awg",
    "Awg5208",
    "AwgLimits",
    "CallableTraps",
    "CountRequest",
    "Counter",
    "CounterLimits",
    "Counts",
    "DlcPro",
    "EitLasers",
    "EitLight",
    "InstrumentFault",
    "LimitError",
    "ManualTraps",
    "MicrowaveSource",
    "ParameterTraps",
    "Playback",
    "ScpiInstrument",
    "Smw200a",
    "Sr400",
    "Traps",
]


def __getattr__(name: str) -> Any:
    # On first use, so that the roles can be imported without QCoDeS and pyvisa.
    if name not in _DRIVERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_DRIVERS[name]}", __name__), name)
