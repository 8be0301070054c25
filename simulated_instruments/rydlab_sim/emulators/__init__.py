"""Emulators that speak the real instruments' protocols on loopback TCP, around one chamber of simulated atoms."""

from .apparatus import Apparatus
from .lab import EmulatedLab
from .master import Master
from .photodiode import Photodiode
from .traps import TrapController

__all__ = ["Apparatus", "EmulatedLab", "Master", "Photodiode", "TrapController"]
