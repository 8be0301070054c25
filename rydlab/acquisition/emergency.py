"""Making a station safe from outside a run: for the guard process, and for the console's OUTPUTS OFF."""

from contextlib import closing
from typing import Any

from rydlab.inputs.errors import InputError
from rydlab.station.config import StationFile
from rydlab.station.connected import Station
from rydlab.station.connection import Connections
from rydlab_drivers import InstrumentFault
from rydlab_drivers.roles import ROLES

OUTPUTS = ("microwave", "awg", "lasers")


def switch_off(file: StationFile) -> list[str]:
    """Returns what could not be confirmed off. An instrument that does not answer keeps no other one on."""
    with closing(Connections(file)) as connections:
        instruments: dict[str, Any] = {}
        needed = {file.config.name_of(role) for role in OUTPUTS}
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


def unsafe(problems: list[str]) -> str:
    return f"OUTPUTS MAY STILL BE ON; switch them off by hand ({'; '.join(problems)})"


class _Unreachable:
    def __init__(self, error: Exception) -> None:
        self._error = error

    def switch_off(self) -> None:
        raise self._error
