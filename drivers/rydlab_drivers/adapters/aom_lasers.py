"""The EIT lasers as one instrument: locked lasers, each switched, dimmed and shifted by an AOM."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from pydantic import ValidationError
from qcodes.instrument import Instrument, InstrumentChannel
from qcodes.validators import Validator

from rydlab_drivers.errors import LimitError
from rydlab_drivers.links.recovery import persist
from rydlab_drivers.links.scpi import scpi_panel
from rydlab_drivers.roles import EitLight
from rydlab_sequences import InputError

from .aom import Aom, Drive
from .parts import find_instrument, find_parameter, is_emulated

_QUERIES_PER_MESSAGE = 20
_UNMODULATED = {f"{kind}:STAT": 0 for kind in ("BURS", "AM", "FM", "PM", "FSK", "BPSK", "SUM")}
_STEADY_SINE: dict[str, float | str] = {"FUNC": "SIN", "FREQ:MODE": "CW", "VOLT:OFFS": 0, **_UNMODULATED}
_UNCOUPLED: dict[str, float | str] = {"TRAC": "OFF", "FREQ:COUP": 0, "VOLT:COUP": 0}
_VPP_PER_VRMS = 2 * math.sqrt(2)
_VRMS_AT_0_DBM = math.sqrt(0.05)


class _AtMostVpp(Validator[float]):
    """Holds `max_vpp` against a script or a sweep that sets the generator's own parameter."""

    is_numeric = True
    _valid_values = (0.0,)

    def __init__(self, channel: InstrumentChannel, max_vpp: float) -> None:
        self._channel, self._max_vpp = channel, max_vpp

    def validate(self, value: float, context: str = "") -> None:
        unit = self._channel.amplitude_unit.get()
        volts = _VRMS_AT_0_DBM * 10 ** (min(value, 100) / 20) if unit == "DBM" else value
        vpp = volts if unit == "VPP" else volts * _VPP_PER_VRMS
        if not vpp <= self._max_vpp:
            raise LimitError(
                f"{self._channel.full_name}: {vpp:g} Vpp is above the AOM's max_vpp = {self._max_vpp:g}",
                value=vpp,
                nearest=self._max_vpp,
            )

    def __repr__(self) -> str:
        return f"<at most {self._max_vpp:g} Vpp>"


class AomLasers(Instrument):
    """The EIT light, set by a two-channel generator that drives an AOM in each beam.

    Args:
        name: The instrument's name in the station.
        drive: The name of the generator on the AOMs.
        controllers: The names of instruments that have `is_locked()`.
        probe, coupling: Each beam's `channel`, its calibration as `amplitudes_vpp` against `rabi_mhz`, and the
            `max_vpp` that its AOM can take. Optional: `load_ohm`, `centre_mhz`, `range_mhz`, `centre_detuning_mhz`,
            `shift`.
        photodiode: The path of a parameter that measures the probe behind the atoms. It becomes `probe_transmission`.
    """

    unverified = ("the light itself is not measured: only the AOMs' drive and the locks are read back",)
    limits_parts = True
    """A station sends the generator's initial values only once `max_vpp` stands."""

    def __init__(
        self,
        name: str,
        *,
        drive: str,
        controllers: Sequence[str],
        probe: Mapping[str, Any],
        coupling: Mapping[str, Any],
        photodiode: str | None = None,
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
        transmission = find_parameter(name, photodiode, "gettable") if photodiode else None
        super().__init__(name, metadata={beam: aom.model_dump() for beam, aom in self._aoms.items()})
        self.emulated = any(map(is_emulated, [self._generator, *self._controllers]))
        self._panel = scpi_panel(self._generator, _QUERIES_PER_MESSAGE)
        for beam, aom in self._aoms.items():
            self._channel(beam).amplitude.add_validator(_AtMostVpp(self._channel(beam), aom.max_vpp))
        if transmission is not None:
            self.add_parameter("probe_transmission", get_cmd=transmission.get, snapshot_exclude=True)
        self.add_parameter("locked", get_cmd=self.is_locked, snapshot_exclude=True)

    def check(self, light: EitLight) -> None:
        self._drives(light)

    def switch_on(self, light: EitLight) -> None:
        drives = self._drives(light)
        self._panel.forget()
        self.switch_off()
        for aom in self._aoms.values():
            self._panel.apply(_under(f"SOUR{aom.channel}", _UNCOUPLED))
        for beam, drive in drives.items():
            if drive:
                self._shine(self._aoms[beam], drive)

    def read_back(self) -> list[str]:
        return [f"{self._generator.name}: {line}" for line in self._panel.differences()]

    def switch_off(self) -> None:
        probe_off, coupling_off = (partial(self._panel.apply, {f"OUTP{aom.channel}": 0}) for aom in self._aoms.values())
        try:
            persist(probe_off)
        finally:
            persist(coupling_off)

    def is_off(self) -> bool:
        return persist(lambda: all(self._channel(beam).output.get() == "OFF" for beam in self._aoms))

    def is_locked(self) -> bool:
        return all(controller.is_locked() for controller in self._controllers)

    def get_idn(self) -> dict[str, str | None]:
        parts = ", ".join(part.name for part in [self._generator, *self._controllers])
        return {"vendor": None, "model": f"AOM lasers on {parts}", "serial": None, "firmware": None}

    def _drives(self, light: EitLight) -> dict[str, Drive | None]:
        drives = {
            beam: aom.drive(beam, getattr(light, f"{beam}_rabi_mhz"), getattr(light, f"{beam}_detuning_mhz"))
            for beam, aom in self._aoms.items()
        }
        for beam, drive in drives.items():
            try:
                if drive:
                    self._channel(beam).frequency.validate(drive.frequency_hz)
                    for limit in self._channel(beam).amplitude.validators:
                        # Ours goes by the unit that the generator shows now, and the calibration has seen to it.
                        if not isinstance(limit, _AtMostVpp):
                            limit.validate(drive.amplitude_vpp)
            except ValueError as error:
                raise LimitError(f"{self.name}: the generator's limits refuse the {beam} beam: {error}") from None
        return drives

    def _channel(self, beam: str) -> InstrumentChannel:
        return getattr(self._generator, f"ch{self._aoms[beam].channel}")

    def _shine(self, aom: Aom, drive: Drive) -> None:
        source, output = f"SOUR{aom.channel}", f"OUTP{aom.channel}"
        # The load setting scales the amplitude that the generator shows, so the calibration holds for one load only.
        if aom.load_ohm:
            self._panel.apply({f"{output}:LOAD": aom.load_ohm})
        else:
            self._panel.keep([f"{output}:LOAD"])
        # The highest amplitude depends on the frequency, so the old one must not stand in the way.
        self._panel.apply(_under(source, {"VOLT:UNIT": "VPP", "VOLT": 0.01, **_STEADY_SINE}))
        self._panel.apply({f"{source}:FREQ": drive.frequency_hz}, tolerance=0.01)
        # The generator keeps four digits of an amplitude.
        self._panel.apply({f"{source}:VOLT": drive.amplitude_vpp}, tolerance=drive.amplitude_vpp / 1000)
        self._panel.apply({f"{output}:MODE": "NORM", output: 1})


def _under(root: str, settings: Mapping[str, float | str]) -> dict[str, float | str]:
    return {f"{root}:{header}": value for header, value in settings.items()}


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
