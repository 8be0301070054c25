"""What is asked of a station outside a run."""

from contextlib import closing
from typing import Any

from rydlab.inputs.errors import InputError
from rydlab.station.classes import instrument_class
from rydlab.station.config import StationFile
from rydlab_drivers import InstrumentFault
from rydlab_drivers.roles import ROLES


def real_instruments(file: StationFile) -> list[str]:
    """Known without connecting. An emulator counts as real, since only its answers tell it apart."""
    return [name for name in file.config.instruments if not getattr(instrument_class(file, name), "simulated", False)]


def switch_off(file: StationFile) -> list[str]:
    """Returns what could not be confirmed off. An instrument that does not answer keeps no other one on."""
    from rydlab.station.connected import Station
    from rydlab.station.connection import Connections

    with closing(Connections(file)) as connections:
        instruments: dict[str, Any] = {}
        needed = {file.config.name_of(role) for role in ("microwave", "awg", "lasers")}
        for name in connections.names:
            # A part is listed before the instrument that uses it, so the rest would only cost time.
            if needed <= set(instruments):
                break
            try:
                instruments[name] = connections.open(name)
            except (InstrumentFault, InputError) as error:
                instruments[name] = _Unreachable(error)
        roles: dict[str, Any] = {role: instruments.get(file.config.name_of(role)) for role in ROLES}
        return Station(file, instruments, interlocks=[], **roles).switch_off()


class _Unreachable:
    def __init__(self, error: Exception) -> None:
        self._error = error

    def switch_off(self) -> None:
        raise self._error
