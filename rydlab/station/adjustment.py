"""Putting a calibration into effect on connected instruments."""

import numbers
from dataclasses import replace
from typing import Any

from rydlab.inputs.errors import InputError
from rydlab_drivers import MicrowaveSource
from rydlab_drivers.sample import Sample

from .calibration import Calibration, calibration_path
from .connected import Station
from .parameters import Preset, assign

GATE_SETTINGS = ("p_gate_delay_ns", "s_gate_delay_ns", "gate_width_ns")
_GATES = tuple(f"counter.{name}" for name in GATE_SETTINGS)
ADJUSTED = (*_GATES, "awg.full_scale_rabi_mhz")
"""The parameters that a calibration sets, by role."""
_DEPENDS_ON = {
    "resonance": ("pulses.carrier_ghz",),
    "gates": _GATES,
    "rabi": (
        "awg.full_scale_rabi_mhz",
        "awg.amplitude_vpp",
        "awg.multiplier_exponent",
        "microwave.power_dbm",
        "pulses.carrier_ghz",
    ),
    "ramsey": ("pulses.carrier_ghz",),
    "detector": (*_GATES, "counter.discriminator_v", "scan.replicas"),
}


class _OffsetSource:
    """A source that plays every frequency higher by an offset."""

    def __init__(self, source: MicrowaveSource, offset_mhz: float) -> None:
        self._source, self._offset_ghz = source, offset_mhz / 1000

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def check(self, frequency_ghz: float) -> None:
        self._source.check(frequency_ghz + self._offset_ghz)

    def switch_on(self, frequency_ghz: float) -> None:
        self._source.switch_on(frequency_ghz + self._offset_ghz)


def parameter(instrument: Any, name: str) -> Any:
    """The QCoDeS parameter, or None: a lab's own instrument need not have it."""
    return getattr(instrument, "parameters", {}).get(name)


def adjusted(station: Station, calibration: Calibration, *, read_only: bool = False) -> Station:
    """Set the calibrated parameters of a station as `Connections` opened it, and return it with its carrier offset.

    With `read_only`, nothing is sent to an instrument.
    """
    settings: dict[tuple[str, str], float] = {}
    if calibration.gates:
        settings |= {("counter", name): getattr(calibration.gates, name) for name in GATE_SETTINGS}
    if calibration.rabi:
        settings["awg", "full_scale_rabi_mhz"] = calibration.rabi.full_scale_rabi_mhz.value
    presets = list(station.presets)
    for (role, name), value in settings.items():
        try:
            if (setting := parameter(getattr(station, role), name)) is None:
                raise ValueError(f"the {role} has no parameter {name}")
            assign(setting, value, read_only=read_only)
            presets.append(Preset(f"{role}.{name}", setting, value))
        except ValueError as error:
            raise InputError(f"{calibration_path(station.file)}: does not fit this station: {error}") from None
    source: Any = station.microwave
    if calibration.carrier_offset_mhz:
        source = _OffsetSource(source, calibration.carrier_offset_mhz)
    return replace(station, microwave=source, presets=tuple(presets), calibration=calibration)


class Conditions:
    """The settings that results depend on. Make it before `adjusted`, while they are still the station file's."""

    def __init__(self, station: Station, sample: Sample | None) -> None:
        self._settings = (
            {"pulses.carrier_ghz": sample.transition_ghz, "scan.replicas": sample.replicas} if sample else {}
        )
        for key in {key for keys in _DEPENDS_ON.values() for key in keys}:
            role, _, name = key.partition(".")
            setting = parameter(getattr(station, role, None), name)
            if getattr(setting, "gettable", False) and isinstance(value := setting.get(), numbers.Real):
                self._settings[key] = float(value)

    def of(self, routine: str, calibration: Calibration) -> dict[str, float]:
        settings = self._settings
        if routine == "detector" and calibration.gates:
            settings = settings | {f"counter.{name}": getattr(calibration.gates, name) for name in GATE_SETTINGS}
        return {key: settings[key] for key in _DEPENDS_ON[routine] if key in settings}

    def doubts(self, calibration: Calibration) -> dict[str, str]:
        """One sentence for each routine whose result was measured under other conditions."""
        doubts = {}
        for routine, outcome in calibration.outcomes().items():
            now = self.of(routine, calibration)
            if changes := [
                f"{key} was {was:.12g}, is {now[key]:.12g}"
                for key, was in outcome.conditions.items()
                if now.get(key, was) != was
            ]:
                doubts[routine] = (
                    f"the {routine} calibration of {outcome.measured:%Y-%m-%d} stays in force but may not hold: "
                    f"{'; '.join(changes)}. Renew it with rydlab calibrate --only {routine}"
                )
        return doubts
