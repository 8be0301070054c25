"""All the emulators, wired to one chamber and served on loopback."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

from rydlab_drivers import Arrangement, EitLight
from rydlab_drivers.sample import Sample

from .apparatus import AOM_CENTRE_MHZ, Apparatus
from .awg5208 import Awg5208Emulator
from .chamber import Carrier, Chamber, Conditions
from .dlc_pro import DlcProEmulator
from .keysight33622a import Keysight33622aEmulator
from .replay import Outputs, Passage
from .server import Device, Server
from .smw200a import Smw200aEmulator
from .sr400 import Sr400Emulator
from .station import describe_station
from .traps import TrapEmulator


class EmulatedLab:
    """Listens from its creation until `close`. `apparatus` may be replaced at any time; the next block sees it."""

    def __init__(
        self, sample: Sample, arrangement: Arrangement, apparatus: Apparatus | None = None, *, seed: int | None = None
    ) -> None:
        self.apparatus = apparatus or Apparatus()
        self._sample, self._arrangement, self._chamber = sample, arrangement, Chamber(sample, seed)
        self.awg = Awg5208Emulator(self._listen)
        self.microwave = Smw200aEmulator()
        self.dlc = DlcProEmulator()
        self.aom = Keysight33622aEmulator()
        self.trap_controller = TrapEmulator(arrangement)
        self.counter = Sr400Emulator()
        self.counter.on_start = self.awg.play_endless_part
        devices: dict[str, Device] = {
            "awg": self.awg,
            "microwave": self.microwave,
            "dlc": self.dlc,
            "dlc_monitoring": self.dlc.monitor,
            "aom": self.aom,
            "trap_controller": self.trap_controller,
            "counter": self.counter,
        }
        self._server = Server()
        self.ports = {name: self._server.serve(device) for name, device in devices.items()}

    def station(self, *, sample_rate_gsps: float = 1.0, timeout_s: float = 5.0) -> dict[str, Any]:
        """The content of a station file that reaches these instruments, calibrated for the present apparatus."""
        numbers = {name: port.number for name, port in self.ports.items()}
        return describe_station(numbers, self.apparatus, self._sample, self._arrangement, sample_rate_gsps, timeout_s)

    def close(self) -> None:
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _listen(self, played: list[Passage], outputs: Outputs) -> Callable[[], Callable[[], None]]:
        positions_um = self.trap_controller.positions_um()
        conditions = Conditions(
            self.apparatus, outputs, self._carrier(), self._light(), positions_um, self.counter.trigger_input
        )
        return lambda: partial(self.counter.receive, *self._chamber.respond(played, conditions))

    def _carrier(self) -> Carrier | None:
        def setting(key: str) -> Any:
            return self.microwave.get(key, 1)

        no_input = (setting("iq") and setting("iq_source") != "ANAL") or (
            setting("gate") and setting("gate_source") != "EXT"
        )
        if no_input or not setting("output") or setting("mode") not in ("CW", "FIX"):
            return None
        level_dbm = setting("power_dbm") + setting("crest_db") * setting("iq")
        return Carrier(setting("frequency_hz"), level_dbm, setting("iq"), setting("gate"))

    def _light(self) -> EitLight:
        light = {}
        for number, beam in enumerate(("probe", "coupling"), 1):
            frequency_hz, vpp = self.aom.sine(number)
            if vpp and self.dlc.is_resonant(number):
                shift_mhz = 2 * (frequency_hz / 1e6 - AOM_CENTRE_MHZ)
                light[f"{beam}_rabi_mhz"] = vpp * getattr(self.apparatus, f"{beam}_rabi_mhz_per_vpp")
                light[f"{beam}_detuning_mhz"] = shift_mhz + getattr(self.apparatus, f"{beam}_detuning_mhz")
        return EitLight(**light)
