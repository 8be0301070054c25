"""What to play, as plain data."""

from .axes import Axis, Grid, cell_widths, unit_in_name
from .cycles import CYCLES, PathwayError, PhaseCycle
from .errors import InputError
from .grid import DelayGrid
from .pathways import PATHWAYS
from .plan import Block, Plan
from .shapes import PulseShape
from .table import Pulse, PulseTable
from .timing import ShotTiming
from .trains import PulseTrains

__all__ = [
    "CYCLES",
    "PATHWAYS",
    "Axis",
    "Block",
    "DelayGrid",
    "Grid",
    "InputError",
    "PathwayError",
    "PhaseCycle",
    "Plan",
    "Pulse",
    "PulseShape",
    "PulseTable",
    "PulseTrains",
    "ShotTiming",
    "cell_widths",
    "unit_in_name",
]
