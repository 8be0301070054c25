"""All the emulators, wired to one chamber and served on loopback."""

import random
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from rydlab_drivers import Arrangement, EitLight
from rydlab_drivers.sample import Sample

from .apparatus import AOM_CENTRE_MHZ, Apparatus
from .awg5208 import Awg5208Emulator
from .chamber import Chamber, Conditions
from .dlc_pro import DlcProEmulator
from .keysight33622a import Keysight33622aEmulator
from .knobs import KNOBS
from .master import Master
from .mso import KNOBS as MSO_KNOBS
from .mso import MsoEmulator
from .photodiode import PhotodiodeEmulator
from .replay import Outputs, Passage
from .server import Device, Server
from .smw200a import Smw200aEmulator
from .sr400 import Sr400Emulator
from .station import DetectorKind, describe_station
from .traps import TrapEmulator


class EmulatedLab:
    """Every instrument of a lab, served on loopback ports from its creation until `close`.

    Args:
        sample, arrangement: The atoms and their first traps, as an `Experiment` gives them under these names.
        apparatus: The flaws and calibrations. The attribute may be replaced at any time; the next block sees it.
        seed: Makes the counts repeatable.
        panel_seed: If given, every instrument starts as a stranger might have left it.
        master: Triggers the AWG. `station` then tells a run to follow it.
        detector: "sr400", or an oscilloscope that searches for ions ("scope") or integrates ("scope-windows").
    """

    PANELS = tuple(KNOBS)
    """The instruments that `reset` and `turn_knob` take."""

    def __init__(
        self,
        sample: Sample,
        arrangement: Arrangement,
        apparatus: Apparatus | None = None,
        *,
        seed: int | None = None,
        panel_seed: int | None = None,
        master: Master | None = None,
        detector: DetectorKind = "sr400",
    ) -> None:
        self.apparatus = apparatus or Apparatus()
        self._sample, self._arrangement, self._chamber = sample, arrangement, Chamber(sample, seed)
        self.awg = Awg5208Emulator(self._listen)
        self.awg.master = master
        self.microwave = Smw200aEmulator()
        self.dlc = DlcProEmulator()
        self.aom = Keysight33622aEmulator()
        self.trap_controller = TrapEmulator(arrangement)
        self._detector, self._knobs = detector, KNOBS | ({} if detector == "sr400" else {"counter": MSO_KNOBS})
        self.counter = Sr400Emulator() if detector == "sr400" else MsoEmulator()
        self.counter.on_start = self.awg.play_endless_part
        devices: dict[str, Device] = {
            "awg": self.awg,
            "microwave": self.microwave,
            "dlc": self.dlc,
            "dlc_monitoring": self.dlc.monitor,
            "aom": self.aom,
            "trap_controller": self.trap_controller,
            "counter": self.counter,
            "photodiode": PhotodiodeEmulator(self._light, sample.medium.decay_mhz),
        }
        if panel_seed is not None:
            chance = random.Random(panel_seed)
            for name, knobs in self._knobs.items():
                for command in chance.sample(knobs, 2 * len(knobs) // 3):
                    getattr(self, name).operate(command)
        self._server = Server()
        self.ports = {name: self._server.serve(device) for name, device in devices.items()}

    def station(
        self, *, sample_rate_gsps: float = 1.0, timeout_s: float = 5.0, photodiode: bool = False
    ) -> dict[str, Any]:
        """The content of a station file that reaches these instruments, calibrated for the present apparatus.

        `sample_rate_gsps` is the AWG's clock, and `timeout_s` how long the drivers wait for a reply. With `photodiode`,
        the probe's transmission is logged with every block.
        """
        numbers = {name: port.number for name, port in self.ports.items() if photodiode or name != "photodiode"}
        station = describe_station(
            numbers, self.apparatus, self._sample, self._arrangement, sample_rate_gsps, timeout_s, self._detector
        )
        return station | ({"timing": self.awg.master.timing()} if self.awg.master else {})

    def reset(self, name: str) -> None:
        """Return the instrument `name`, one of `PANELS`, to its power-on state, as after a short power cut."""
        self._server.call(getattr(self, name).reset)

    def turn_knob(self, name: str, chance: random.Random | np.random.Generator) -> str:
        """Change one setting of `name`, one of `PANELS`, picked by `chance`. Returns a command that does the same."""
        command = str(chance.choice(self._knobs[name]))
        self._server.call(partial(getattr(self, name).operate, command))
        return command

    def outputs_on(self) -> list[str]:
        """The instruments that have an output on."""
        channels = {"awg": (1, 2), "microwave": (1,), "aom": (1, 2)}
        return [name for name in channels if any(getattr(self, name).get("output", n) for n in channels[name])]

    def close(self) -> None:
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _listen(self, played: list[Passage], outputs: Outputs) -> Callable[[], Callable[[], None]]:
        positions_um = self.trap_controller.positions_um()
        conditions = Conditions(
            self.apparatus, outputs, self.microwave.carrier(), self._light(), positions_um, self.counter.trigger_input
        )
        return lambda: partial(self.counter.receive, *self._chamber.respond(played, conditions))

    def _light(self) -> EitLight:
        light = {}
        for number, beam in enumerate(("probe", "coupling"), 1):
            frequency_hz, vpp = self.aom.sine(number)
            if vpp and self.dlc.is_resonant(number):
                shift_mhz = self.apparatus.aom_passes * (frequency_hz / 1e6 - AOM_CENTRE_MHZ)
                light[f"{beam}_rabi_mhz"] = vpp * getattr(self.apparatus, f"{beam}_rabi_mhz_per_vpp")
                light[f"{beam}_detuning_mhz"] = shift_mhz + getattr(self.apparatus, f"{beam}_detuning_mhz")
        return EitLight(**light)
