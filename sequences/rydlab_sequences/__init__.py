"""What to play, as plain data."""

from .errors import InputError
from .grid import DelayGrid
from .shapes import PulseShape
from .timing import ShotTiming
from .trains import PulseTrains

__all__ = ["DelayGrid", "InputError", "PulseShape", "PulseTrains", "ShotTiming"]
