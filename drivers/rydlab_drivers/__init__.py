"""Instrument roles, and QCoDeS drivers that fill them. No driver has met real hardware."""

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

__all__ = [
    "Arrangement",
    "Awg",
    "AwgLimits",
    "CountRequest",
    "Counter",
    "CounterLimits",
    "Counts",
    "EitLasers",
    "EitLight",
    "InstrumentFault",
    "LimitError",
    "MicrowaveSource",
    "Playback",
    "Traps",
]
