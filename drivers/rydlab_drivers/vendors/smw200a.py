"""Rohde & Schwarz SMW200A, modulated through its analogue I/Q inputs."""

import re
from typing import Literal

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.links.recovery import persist
from rydlab_drivers.links.scpi import ScpiInstrument
from rydlab_drivers.settings import Setting, require_between
from rydlab_sequences import InputError

_REFERENCES = {"internal": "INT", "external": "EXT"}
_LOWEST_GHZ = 1e-4
_PLAIN_CARRIER: dict[str, float | str] = {
    "UNIT:POW": "DBM",
    "SOUR1:FREQ:MODE": "CW",
    # These two change the output while the frequency reads back as it was set.
    "SOUR1:FREQ:MULT": 1,
    "SOUR1:FREQ:OFFS": 0,
    "SOUR1:POW:MODE": "CW",
    "SOUR1:CORR:STAT": 0,
    "OUTP1:AMOD": "AUTO",
}
_ANALOGUE_IQ: dict[str, float | str] = {
    "SOUR1:IQ:SOUR": "ANAL",
    "SOUR1:IQ:WBST": 1,
    "SOUR1:IQ:SWAP": 0,
    "SOUR1:IQ:IMP:STAT": 0,
    # A crest factor would raise the peak above power_dbm, and the level loop would chase the pulses.
    "SOUR1:IQ:CRES": 0,
    "SOUR1:IQ:STAT": 1,
    "SOUR1:POW:ALC:STAT": "OFFT",
}
_NO_OTHER_MODULATION = {f"SOUR1:{kind}{path}:STAT": 0 for kind in ("AM", "FM", "PM") for path in (1, 2)}


class Smw200a(ScpiInstrument):
    """A Rohde & Schwarz SMW200A, whose I/Q inputs the AWG drives.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
        power_dbm: The level at the source's own output, before any multiplier, for 0.5 V of I/Q.
        max_power_dbm: No higher level is ever set.
        multiplier: The factor of a frequency multiplier after the source.
        reference: "internal" or "external".
        pulse_gate, pulse_connector, pulse_threshold_v: Whether the AWG's marker gates the carrier, the USER connector
            that takes it, and that input's threshold.

    Raises `LimitError` for a setting out of range, and `InstrumentFault` if the instrument does not answer.
    """

    models = ("SMW200A",)
    error_query = "SYST:ERR:ALL?"
    queries_per_message = 20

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
        pulse_connector: int = 4,
        pulse_threshold_v: float = 0.5,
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
        require_between(f"{name}: pulse_connector", pulse_connector, 4, 6, whole=True)
        require_between(f"{name}: pulse_threshold_v", pulse_threshold_v, 0.1, 2)
        if reference not in _REFERENCES:
            raise InputError(f"{name}: reference = {reference!r} is neither 'internal' nor 'external'")
        self._multiplier, self._reference, self._pulse_gate = multiplier, reference, pulse_gate
        self._limit_dbm = max_power_dbm
        self._gate_input: dict[str, float | str] = {
            f"SOUR:INP:USER{pulse_connector}:DIR": "INP",
            f"SOUR:INP:USER{pulse_connector}:SIGN": "IPULSA",
            "SOUR:INP:USER:PULM:LEV": round(pulse_threshold_v, 1),
        }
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
        power_dbm = self.power_dbm()  # Reading it holds it against max_power_dbm.
        if power_dbm > (own_limit_dbm := self.ask_as(float, "SOUR1:POW:LIM?")):
            raise LimitError(
                f"{self.name}: power_dbm = {power_dbm:g} is above the level limit set on the instrument, "
                f"{own_limit_dbm:g} dBm, which would clip it. Lower power_dbm, or raise that limit at the front panel",
                value=power_dbm,
                nearest=own_limit_dbm,
            )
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
        self.apply({"OUTP1:STAT": 0, "SOUR:ROSC:SOUR": _REFERENCES[self._reference], **_PLAIN_CARRIER})
        # A short loss of the reference, between two read-backs, harms the counts far less than a dark source would.
        self.apply({"SOUR:ROSC:EXT:RFOF": 0})
        self.apply({"SOUR1:FREQ": round(frequency_ghz * 1e9 / self._multiplier)}, tolerance=1)
        if "K720" in self._options:
            self.apply(_NO_OTHER_MODULATION)
        self.apply(_ANALOGUE_IQ)
        if self._pulse_gate:
            self.apply(
                self._gate_input | {"SOUR1:PULM:SOUR": "EXT", "SOUR1:PULM:POL": "NORM", "SOUR1:PULM:TTYP": "FAST"}
            )
        if "K22" in self._options:
            self.apply({"SOUR1:PULM:STAT": int(self._pulse_gate)})
        # At max_power_dbm, the instrument's limit also stops a hand at the front panel. A lower one is the lab's, and
        # may protect an amplifier: it is kept, and put back after a reset.
        self._limit_dbm = min(self.ask_as(float, "SOUR1:POW:LIM?"), max(self._limit_dbm, self.power_dbm()))
        self.apply({"SOUR1:POW:LIM": self._limit_dbm, "SOUR1:POW:POW": self.power_dbm()}, tolerance=0.01)
        self.raise_errors("before switching on")
        if wrong := self.read_back():
            raise InstrumentFault(f"{self.name} is not ready to be switched on: {'; '.join(wrong)}")
        self.apply({"OUTP1:STAT": 1})

    def read_back(self) -> list[str]:
        return self.differences() + self.problems()

    def problems(self) -> list[str]:
        """Lasting errors, such as a missing reference. They may never enter the error queue."""
        lasting = self.ask("SYST:ERR:STAT?")
        is_clear = re.match(r'"*\+?0\b|"*$', lasting)
        return [] if is_clear else [f"it reports {lasting}"]

    def switch_off(self) -> None:
        persist(lambda: self.apply({"OUTP1:STAT": 0}))

    def is_off(self) -> bool:
        return persist(lambda: self.ask_as(int, "OUTP1:STAT?") == 0)

    def _handshake(self) -> None:
        super()._handshake()
        options = self._query("*OPT?")
        self._options = set(re.findall(r"\w+", options))
        if self._pulse_gate and "K22" not in self._options:
            raise LimitError(f"{self.name} lacks the pulse modulator, option K22. Set pulse_gate: false to do without")
        # The frequency options of path A end in their limit in GHz: B1056, B1056O, or B140 on older instruments.
        limits = [int(limit) for limit in re.findall(r"\bB10?(\d\d)[NO]?\b", options)]
        if not limits:
            raise LimitError(f"{self.name} names no frequency option among {options}")
        self._highest_ghz = max(limits)
