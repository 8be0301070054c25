"""The EIT lasers as one instrument: locked lasers, each switched, dimmed and shifted by an AOM."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from pydantic import ValidationError
from qcodes.instrument import Instrument, InstrumentChannel

from rydlab_drivers.errors import InstrumentFault
from rydlab_drivers.links.recovery import persist
from rydlab_drivers.roles import EitLight
from rydlab_sequences import InputError

from .aom import Aom, Drive
from .parts import find_instrument, is_emulated

# The generator keeps four digits of an amplitude.
_TOLERANCES = {"amplitude": 1e-3, "frequency": 1e-10}


class AomLasers(Instrument):
    """`drive` names the generator on the AOMs; `controllers` name instruments that have `is_locked()`."""

    def __init__(
        self,
        name: str,
        *,
        drive: str,
        controllers: Sequence[str],
        probe: Mapping[str, Any],
        coupling: Mapping[str, Any],
    ) -> None:
        self._aoms = {"probe": _aom(name, "probe", probe), "coupling": _aom(name, "coupling", coupling)}
        if self._aoms["probe"].channel == self._aoms["coupling"].channel:
            raise InputError(f"{name}: probe and coupling are both on channel {self._aoms['probe'].channel}")
        self._generator = find_instrument(name, drive)
        if not all(hasattr(getattr(self._generator, f"ch{channel}", None), "amplitude_unit") for channel in (1, 2)):
            raise InputError(f"{name}: drive = {drive!r} is not a two-channel Keysight waveform generator")
        self._controllers = [find_instrument(name, controller) for controller in controllers]
        for controller in self._controllers:
            if not hasattr(controller, "is_locked"):
                raise InputError(f"{name}: {controller.name!r} cannot tell whether it is locked: it has no is_locked()")
        super().__init__(name, metadata={beam: aom.model_dump() for beam, aom in self._aoms.items()})
        self.emulated = any(map(is_emulated, [self._generator, *self._controllers]))
        self.add_parameter("locked", get_cmd=self.is_locked, snapshot_exclude=True)

    def check(self, light: EitLight) -> None:
        self._drives(light)

    def switch_on(self, light: EitLight) -> None:
        drives = self._drives(light)
        self.switch_off()
        for beam, drive in drives.items():
            if drive:
                plain_sine = {"function_type": "SIN", "frequency_mode": "CW", "burst_state": "OFF", "offset": 0}
                # The highest amplitude depends on the frequency, so the old one must not stand in the way.
                self._apply(beam, {"amplitude_unit": "VPP", "amplitude": 0.01} | plain_sine)
                self._apply(beam, {"frequency": drive.frequency_hz, "amplitude": drive.amplitude_vpp, "output": "ON"})

    def switch_off(self) -> None:
        try:
            persist(partial(self._apply, "probe", {"output": "OFF"}))
        finally:
            persist(partial(self._apply, "coupling", {"output": "OFF"}))

    def is_off(self) -> bool:
        return persist(lambda: all(self._channel(beam).output.get() == "OFF" for beam in self._aoms))

    def is_locked(self) -> bool:
        return all(controller.is_locked() for controller in self._controllers)

    def get_idn(self) -> dict[str, str | None]:
        parts = ", ".join(part.name for part in [self._generator, *self._controllers])
        return {"vendor": None, "model": f"AOM lasers on {parts}", "serial": None, "firmware": None}

    def _drives(self, light: EitLight) -> dict[str, Drive | None]:
        return {
            beam: aom.drive(beam, getattr(light, f"{beam}_rabi_mhz"), getattr(light, f"{beam}_detuning_mhz"))
            for beam, aom in self._aoms.items()
        }

    def _channel(self, beam: str) -> InstrumentChannel:
        return getattr(self._generator, f"ch{self._aoms[beam].channel}")

    def _apply(self, beam: str, settings: Mapping[str, Any]) -> None:
        for key, wanted in settings.items():
            parameter = self._channel(beam).parameters[key]
            parameter.set(wanted)
            found = parameter.get()
            if found != wanted and not (key in _TOLERANCES and math.isclose(found, wanted, rel_tol=_TOLERANCES[key])):
                raise InstrumentFault(f"{parameter.full_name} was set to {wanted} but reads back as {found}")


def _aom(owner: str, beam: str, calibration: Mapping[str, Any]) -> Aom:
    try:
        return Aom.model_validate(calibration)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            key = ".".join(map(str, (beam, *problem["loc"])))
            if problem["type"] == "extra_forbidden":
                problems.append(f"{key} is unknown; the keys are {', '.join(Aom.model_fields)}")
            else:
                value = f" = {problem['input']!r}" if problem["loc"] and problem["type"] != "missing" else ""
                problems.append(f"{key}{value}: {problem['msg'].removeprefix('Value error, ')}")
        raise InputError(f"{owner}: {'; '.join(problems)}") from None
