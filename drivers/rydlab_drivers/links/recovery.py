"""Handling of faults that several drivers share."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from rydlab_drivers.errors import InstrumentFault

T = TypeVar("T")

EMULATED_SERIAL = "EMULATED"
"""An instrument whose serial number holds this is an emulator."""


def persist(action: Callable[[], T]) -> T:
    """Do something harmless to repeat. The first try may only reveal that the link died while it was idle."""
    for _ in range(2):
        with suppress(InstrumentFault):
            return action()
    return action()
