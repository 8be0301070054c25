"""QCoDeS's driver of the Keysight 33622A, on a link that recovers and with every write checked."""

from qcodes.instrument_drivers.Keysight import Keysight33622A

from rydlab_drivers.links.scpi import ScpiInstrument


class AomDrive33622A(Keysight33622A, ScpiInstrument):
    """QCoDeS's Keysight 33622A, with a link that recovers from faults. `AomLasers` drives the AOMs through it.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
    """

    models = ("33622A",)

    def __init__(self, name: str, address: str, *, timeout_s: float = 5.0, visalib: str | None = None) -> None:
        # QCoDeS passes keywords that it does not know on to the next base class, which is ours.
        super().__init__(name, address, silent=True, timeout_s=timeout_s, visalib=visalib)  # type: ignore[call-arg]
        # A run sets the channels from the experiment, so they are no part of the station's settings.
        for part in (self.ch1, self.ch2, self.sync):
            for parameter in part.parameters.values():
                parameter.snapshot_exclude = True
