"""Tests that any instrument must pass to fill a role. They need pytest, and they switch outputs on.

Subclass the class of your role under a name that starts with `Test`, and give it the fixtures that it names. Override
the class attributes with values that are safe in your lab.
"""

from .detectors import ArrivalConformance, CameraConformance, CounterConformance
from .instruments import AwgConformance, LasersConformance, MicrowaveConformance, TrapsConformance

__all__ = [
    "ArrivalConformance",
    "AwgConformance",
    "CameraConformance",
    "CounterConformance",
    "LasersConformance",
    "MicrowaveConformance",
    "TrapsConformance",
]
