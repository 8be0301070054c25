"""A simulated QCoDeS instrument for each role. Their arguments are their flaws; by default they have none."""

from .awg import SimulatedAwg
from .base import SimulatedInstrument
from .camera import SimulatedCamera
from .counter import SimulatedCounter
from .lasers import SimulatedLasers
from .microwave import SimulatedMicrowave
from .tagger import SimulatedTagger
from .traps import SimulatedTraps

__all__ = [
    "SimulatedAwg",
    "SimulatedCamera",
    "SimulatedCounter",
    "SimulatedInstrument",
    "SimulatedLasers",
    "SimulatedMicrowave",
    "SimulatedTagger",
    "SimulatedTraps",
]
