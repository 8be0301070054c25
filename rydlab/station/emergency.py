"""Switching a station off from outside a run: for OUTPUTS OFF, and after a kill. It never waits for the lock."""

import threading
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

from rydlab.inputs.errors import InputError
from rydlab_drivers import InstrumentFault

from . import outputs
from .classes import instrument_class
from .config import StationFile

if TYPE_CHECKING:
    from .connection import Connections


def real_instruments(file: StationFile) -> list[str]:
    """Known without connecting. An emulator counts as real, since only its answers tell it apart."""
    return [name for name in file.config.instruments if not getattr(instrument_class(file, name), "simulated", False)]


def switch_off(file: StationFile) -> list[str]:
    """Returns what could not be confirmed off. An instrument that does not answer keeps no other one on.

    Only the outputs and their parts are opened. Neither the calibration nor any `initial_value` is applied.
    """
    from .connection import Connections

    with closing(Connections(file, read_only=True, calibrated=False)) as connections:
        opener = _Opener(connections)
        filled = [role for role in outputs.OUTPUT_ROLES if role in file.config.filled_roles]
        roles = {role: _Unopened(opener, file.config.name_of(role)) for role in filled}
        return outputs.switch_off(roles, file.config.recovery.switch_off_s)


class _Opener:
    """Opens an instrument once, after its parts, whichever thread asks first."""

    def __init__(self, connections: "Connections") -> None:
        self._connections = connections
        self._locks = {name: threading.RLock() for name in connections.names}

    def open(self, name: str) -> Any:
        with self._locks[name]:
            if name not in self._connections.instruments:
                config = self._connections.file.config
                earlier = list(config.instruments)[: list(config.instruments).index(name)]
                for part in (part for part in config.parts_of(name) if part in earlier):
                    self.open(part)
                self._open_with_helpers(name, earlier)
            return self._connections.instruments[name]

    def _open_with_helpers(self, name: str, earlier: list[str]) -> None:
        try:
            self._connections.open(name)
        except InputError:
            # A lab's own driver may look for an instrument that its `init` does not name.
            for other in earlier:
                with suppress(InputError, InstrumentFault):
                    self.open(other)
            self._connections.open(name)


class _Unopened:
    """An output that is opened in its own thread, so that a dead address delays no other."""

    def __init__(self, opener: _Opener, name: str) -> None:
        self._opener, self._name = opener, name

    def switch_off(self) -> None:
        self._opener.open(self._name).switch_off()

    def is_off(self) -> bool:
        return bool(self._opener.open(self._name).is_off())
