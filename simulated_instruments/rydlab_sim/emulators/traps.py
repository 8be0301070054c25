"""A made-up trap controller, standing in for a lab's own, and its QCoDeS driver."""

from itertools import product

import numpy as np
from qcodes.validators import Numbers

from rydlab_drivers import Arrangement, ScpiInstrument

from .scpi import ScpiDevice
from .scpi_values import Number

_REACH_UM = 1e6
_GROUPS = {"aggregate": "AGGRegate", "environment": "ENVironment"}


class TrapEmulator(ScpiDevice):
    """`AGGR2:X 10.5` moves the second aggregate trap, and `ENV:COUN?` counts the environment's."""

    def __init__(self, arrangement: Arrangement) -> None:
        super().__init__("rydlab,TRAPS,EMULATED,1")
        self._start = {"aggregate": arrangement.aggregate_um, "environment": arrangement.environment_um}
        for group, header in _GROUPS.items():
            traps = len(self._start[group])
            self.on(f"{header}:COUNt?", lambda *, traps=traps: traps)
            for axis in "XYZ":
                self.setting(group + axis, f"{header}#{traps}:{axis}", Number(0, -_REACH_UM, _REACH_UM))
        self.reset()

    def reset(self) -> None:
        for group, positions in self._start.items():
            for (trap, axis), value in np.ndenumerate(positions):
                self.put(group + "XYZ"[axis], trap + 1, value=float(value))

    def positions_um(self) -> tuple[tuple[float, ...], ...]:
        """The aggregate's coordinates, then the environment's."""
        return tuple(
            tuple(self.get(group + axis, trap + 1) for trap, axis in product(range(len(positions)), "XYZ"))
            for group, positions in self._start.items()
        )


class TrapController(ScpiInstrument):
    """The driver of the emulated traps. It has the parameters `aggregate1_x` … `environmentN_z`, in µm.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
    """

    models = ("TRAPS",)

    def __init__(self, name: str, address: str, *, timeout_s: float = 5.0, visalib: str | None = None) -> None:
        super().__init__(name, address, timeout_s=timeout_s, visalib=visalib)
        for (group, header), axis in product(_GROUPS.items(), "xyz"):
            for trap in range(1, self._traps[group] + 1):
                self.add_parameter(
                    f"{group}{trap}_{axis}",
                    unit="µm",
                    get_cmd=f"{header}{trap}:{axis}?",
                    set_cmd=f"{header}{trap}:{axis} {{}}",
                    get_parser=float,
                    vals=Numbers(-_REACH_UM, _REACH_UM),
                    snapshot_exclude=True,
                )

    def _handshake(self) -> None:
        super()._handshake()
        self._traps = {group: int(self._query(f"{header}:COUNt?")) for group, header in _GROUPS.items()}
