"""A made-up photodiode behind the cloud, standing in for a lab's own, and its QCoDeS driver."""

import math
from collections.abc import Callable

from rydlab_drivers import EitLight, ScpiInstrument
from rydlab_sim.instruments.lasers import probe_absorption

from .scpi import ScpiDevice


class PhotodiodeEmulator(ScpiDevice):
    """`TRAN?` gives the probe's transmission through a cloud of optical depth 1."""

    def __init__(self, light: Callable[[], EitLight], decay_mhz: float) -> None:
        super().__init__("rydlab,PHOTODIODE,EMULATED,1")
        self.on("TRANsmission?", lambda: math.exp(-probe_absorption(light(), decay_mhz)))


class Photodiode(ScpiInstrument):
    """The driver of the emulated photodiode. It has the parameter `transmission`, from 0 to 1.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
    """

    models = ("PHOTODIODE",)

    def __init__(self, name: str, address: str, *, timeout_s: float = 5.0, visalib: str | None = None) -> None:
        super().__init__(name, address, timeout_s=timeout_s, visalib=visalib)
        self.add_parameter("transmission", get_cmd="TRAN?", get_parser=float, snapshot_exclude=True)
