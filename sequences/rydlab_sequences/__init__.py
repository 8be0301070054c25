"""What to play, as plain data."""

from .cycles import CYCLES, PathwayError, PhaseCycle
from .errors import InputError
from .grid import DelayGrid
from .pathways import PATHWAYS
from .plan import Block, Plan
from .shapes import PulseShape
from .timing import ShotTiming
from .trains import PulseTrains

__all__ = [
    "CYCLES",
    "PATHWAYS",
    "Block",
    "DelayGrid",
    "InputError",
    "PathwayError",
    "PhaseCycle",
    "Plan",
    "PulseShape",
    "PulseTrains",
    "ShotTiming",
]
