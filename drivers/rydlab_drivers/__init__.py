"""Instrument roles, and QCoDeS drivers that fill them. No driver has met real hardware."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .detection import Frames, Histograms, Readout, ShotCounts, Tags, Traces
from .errors import InstrumentFault, LimitError
from .roles import (
    Arrangement,
    ArrivalDetector,
    Awg,
    AwgLimits,
    Camera,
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
    from .adapters.aom_lasers import AomLasers
    from .adapters.detectors import CallableCamera, CallableTagger
    from .adapters.traps import CallableTraps, ManualTraps, ParameterTraps
    from .links.scpi import ScpiInstrument
    from .vendors.awg5208 import Awg5208
    from .vendors.dlc_pro import DlcPro
    from .vendors.keysight33622a import AomDrive33622A
    from .vendors.mso import TektronixMso
    from .vendors.smw200a import Smw200a
    from .vendors.sr400 import Sr400

_DRIVERS = {
    "AomDrive33622A": "vendors.keysight33622a",
    "AomLasers": "adapters.aom_lasers",
    "Awg5208": "vendors.awg5208",
    "CallableCamera": "adapters.detectors",
    "CallableTagger": "adapters.detectors",
    "CallableTraps": "adapters.traps",
    "DlcPro": "vendors.dlc_pro",
    "ManualTraps": "adapters.traps",
    "ParameterTraps": "adapters.traps",
    "ScpiInstrument": "links.scpi",
    "Smw200a": "vendors.smw200a",
    "Sr400": "vendors.sr400",
    "TektronixMso": "vendors.mso",
}

__all__ = [
    "AomDrive33622A",
    "AomLasers",
    "Arrangement",
    "ArrivalDetector",
    "Awg",
    "Awg5208",
    "AwgLimits",
    "CallableCamera",
    "CallableTagger",
    "CallableTraps",
    "Camera",
    "CountRequest",
    "Counter",
    "CounterLimits",
    "Counts",
    "DlcPro",
    "EitLasers",
    "EitLight",
    "Frames",
    "Histograms",
    "InstrumentFault",
    "LimitError",
    "ManualTraps",
    "MicrowaveSource",
    "ParameterTraps",
    "Playback",
    "Readout",
    "ScpiInstrument",
    "ShotCounts",
    "Smw200a",
    "Sr400",
    "Tags",
    "TektronixMso",
    "Traces",
    "Traps",
]


def __getattr__(name: str) -> Any:
    # On first use, so that the roles can be imported without QCoDeS and pyvisa.
    if name not in _DRIVERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_DRIVERS[name]}", __name__), name)
