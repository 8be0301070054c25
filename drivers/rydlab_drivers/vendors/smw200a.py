"""Rohde & Schwarz SMW200A, modulated through its analogue I/Q inputs."""

import re
from typing import Literal

from rydlab_drivers.errors import LimitError
from rydlab_drivers.links.recovery import persist
from rydlab_drivers.links.scpi import ScpiInstrument
from rydlab_drivers.settings import Setting, require_between
from rydlab_sequences import InputError

_REFERENCES = {"internal": "INT", "external": "EXT"}
_LOWEST_GHZ = 1e-4


class Smw200a(ScpiInstrument):
    """`power_dbm` and `max_power_dbm` are levels at the source's own output, before any multiplier."""

    models = ("SMW200A",)
    error_query = "SYST:ERR:ALL?"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        power_dbm: float,
        max_power_dbm: float = 0.0,
        multiplier: int = 1,
        reference: Literal["internal", "external"] = "internal",
        pulse_gate: bool = True,
        timeout_s: float = 5.0,
        visalib: str | None = None,
    ) -> None:
        require_between(f"{name}: max_power_dbm", max_power_dbm, -145, 30)
        require_between(f"{name}: power_dbm", power_dbm, -145, 30)
        if power_dbm > max_power_dbm:
            raise LimitError(
                f"{name}: power_dbm = {power_dbm:g} is above max_power_dbm = {max_power_dbm:g}",
                value=power_dbm,
                nearest=max_power_dbm,
            )
        require_between(f"{name}: multiplier", multiplier, 1, 64, whole=True)
        if reference not in _REFERENCES:
            raise InputError(f"{name}: reference = {reference!r} is neither 'internal' nor 'external'")
        self._multiplier, self._reference, self._pulse_gate = multiplier, reference, pulse_gate
        settings = {"power_dbm": Setting(power_dbm, -145, max_power_dbm)}
        super().__init__(name, address, timeout_s=timeout_s, visalib=visalib, settings=settings)
        self.metadata.update(multiplier=multiplier, reference=reference, pulse_gate=pulse_gate)
        # What the instrument says now, for interlocks. A run sets these, so they are no part of its settings.
        for key, query, unit in (("frequency_hz", "SOUR1:FREQ?", "Hz"), ("level_dbm", "SOUR1:POW:POW?", "dBm")):
            self.add_parameter(key, get_cmd=query, get_parser=float, unit=unit, snapshot_exclude=True)
        self.add_parameter("output", get_cmd="OUTP1:STAT?", get_parser=int, snapshot_exclude=True)

    @property
    def multiplier(self) -> int:
        return self._multiplier

    def check(self, frequency_ghz: float) -> None:
        low, high = _LOWEST_GHZ * self._multiplier, self._highest_ghz * self._multiplier
        if not low <= frequency_ghz <= high:
            stage = f" with its ×{self._multiplier} multiplier" * (self._multiplier > 1)
            raise LimitError(
                f"{self.name}{stage} reaches {low:g} to {high:g} GHz, not {frequency_ghz:g} GHz",
                value=frequency_ghz,
                nearest=low if frequency_ghz < low else high,
            )

    def switch_on(self, frequency_ghz: float) -> None:
        self.check(frequency_ghz)
        self.apply({"OUTP1:STAT": 0, "SOUR:ROSC:SOUR": _REFERENCES[self._reference], "SOUR1:FREQ:MODE": "CW"})
        self.apply({"SOUR1:FREQ": round(frequency_ghz * 1e9 / self._multiplier)}, tolerance=1)
        # The level loop would chase the pulses, and a crest factor would raise the peak above power_dbm.
        self.apply(
            {
                "SOUR1:IQ:SOUR": "ANAL",
                "SOUR1:IQ:WBST": 1,
                "SOUR1:IQ:CRES": 0,
                "SOUR1:IQ:STAT": 1,
                "SOUR1:POW:ALC:STAT": "OFFT",
            }
        )
        if self._pulse_gate:
            self.apply({"SOUR1:PULM:SOUR": "EXT"})
        if self._has_pulse_modulator:
            self.apply({"SOUR1:PULM:STAT": int(self._pulse_gate)})
        self.apply({"SOUR1:POW:POW": self.power_dbm()}, tolerance=0.01)
        self.raise_errors("before switching on")
        self.apply({"OUTP1:STAT": 1})

    def switch_off(self) -> None:
        persist(lambda: self.apply({"OUTP1:STAT": 0}))

    def is_off(self) -> bool:
        return persist(lambda: self.ask_as(int, "OUTP1:STAT?") == 0)

    def _handshake(self) -> None:
        super()._handshake()
        options = self._query("*OPT?")
        self._has_pulse_modulator = bool(re.search(r"\bK22\b", options))
        if self._pulse_gate and not self._has_pulse_modulator:
            raise LimitError(f"{self.name} lacks the pulse modulator, option K22. Set pulse_gate: false to do without")
        # The frequency options of path A end in their limit in GHz: B1056, or B140 on older instruments.
        limits = [int(limit) for limit in re.findall(r"\bB10?(\d\d)N?\b", options)]
        if not limits:
            raise LimitError(f"{self.name} names no frequency option among {options}")
        self._highest_ghz = max(limits)
