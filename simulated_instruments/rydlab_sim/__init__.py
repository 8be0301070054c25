"""The master-equation core, simulated instruments and wire-protocol emulators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .instruments import (
        SimulatedAwg,
        SimulatedCamera,
        SimulatedCounter,
        SimulatedLasers,
        SimulatedMicrowave,
        SimulatedTagger,
        SimulatedTraps,
    )

__all__ = [
    "SimulatedAwg",
    "SimulatedCamera",
    "SimulatedCounter",
    "SimulatedLasers",
    "SimulatedMicrowave",
    "SimulatedTagger",
    "SimulatedTraps",
]


def __getattr__(name: str) -> Any:
    # Lazy, so that the core can be used without importing QCoDeS.
    if name in __all__:
        return getattr(import_module(".instruments", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
