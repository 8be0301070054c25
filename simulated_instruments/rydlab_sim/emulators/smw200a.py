"""The SMW200A's commands, and the carrier that its settings add up to."""

from typing import Any

from .chamber import Carrier
from .scpi import ScpiDevice
from .scpi_values import Choice, Kind, Number, Switch

HIGHEST_HZ = 67e9

_DBUV_AT_0_DBM = 106.99
_SOURCE = "[SOURce#1:]"
_SIGNALS = Choice("IPULSA", "IPULSB", "NONE", "TRIG1", "TRIG2", "CLOCK1", "CLOCK2", "NSEGM1", "NSEGM2")
_POWER = Number(-30, -145, 30)
_SETTINGS: dict[str, tuple[str, Kind]] = {
    "output": ("OUTPut#1[:STATe]", Switch()),
    "attenuator": ("OUTPut#1:AMODe", Choice("AUTO", "FIXed", "MANual")),
    "power_unit": ("UNIT#1:POWer", Choice("DBM", "DBUV")),
    "mode": (_SOURCE + "FREQuency:MODE", Choice("CW", "FIXed", "SWEep", "LIST")),
    "frequency_hz": (_SOURCE + "FREQuency[:CW]", Number(1e9, 1e5, HIGHEST_HZ)),
    "multiplier": (_SOURCE + "FREQuency:MULTiplier", Number(1, -1e4, 1e4)),
    "offset_hz": (_SOURCE + "FREQuency:OFFSet", Number(0, -HIGHEST_HZ, HIGHEST_HZ)),
    "power_dbm": (_SOURCE + "POWer:POWer", _POWER),
    "power_mode": (_SOURCE + "POWer:MODE", Choice("CW", "FIXed", "SWEep")),
    "limit_dbm": (_SOURCE + "POWer:LIMit[:AMPLitude]", Number(30, -145, 30)),
    "offset_db": (_SOURCE + "POWer[:LEVel][:IMMediate]:OFFSet", Number(0, -100, 100)),
    "level_loop": (_SOURCE + "POWer:ALC[:STATe]", Choice("AUTO", "ON", "OFF", "ONTable", "OFFTable")),
    "correction": (_SOURCE + "CORRection[:STATe]", Switch()),
    "iq": (_SOURCE + "IQ:STATe", Switch()),
    "iq_source": (_SOURCE + "IQ:SOURce", Choice("BASeband", "ANALog", "DIFFerential")),
    "iq_swapped": (_SOURCE + "IQ:SWAP[:STATe]", Switch()),
    "impaired": (_SOURCE + "IQ:IMPairment[:STATe]", Switch()),
    "wideband": (_SOURCE + "IQ:WBSTate", Switch()),
    "crest_db": (_SOURCE + "IQ:CREStfactor", Number(0, 0, 35)),
    "gate": (_SOURCE + "PULM:STATe", Switch()),
    "gate_source": (_SOURCE + "PULM:SOURce", Choice("INTernal", "EXTernal")),
    "gate_polarity": (_SOURCE + "PULM:POLarity", Choice("NORMal", "INVerted")),
    "gate_edges": (_SOURCE + "PULM:TTYPe", Choice("FAST", "SMOothed")),
    "gate_threshold_v": (_SOURCE + "INPut:USER:PULM:LEVel", Number(0.5, 0.1, 2)),
    "direction": (_SOURCE + "INPut:USER#6:DIRection", Choice("INPut", "OUTPut", "UNUSed")),
    "signal": (_SOURCE + "INPut:USER#6:SIGNal", _SIGNALS),
    "reference": (_SOURCE + "ROSCillator:SOURce", Choice("INTernal", "EXTernal")),
    "dark_without_reference": (_SOURCE + "ROSCillator:EXTernal:RFOFf[:STATe]", Switch()),
}
_MODULATIONS = ("AM", "FM", "PM")
_GATE_CONNECTOR = 4
_FREE_RUNNING_ERROR = 1e-5


class Smw200aEmulator(ScpiDevice):
    """The gate's cable is on USER 4. Set `has_reference` to False to pull the external reference's cable."""

    def __init__(self) -> None:
        super().__init__("Rohde&Schwarz,SMW200A,1412.0000K02/EMULATED,5.00", "SMW-B1067,SMW-B13,SMW-K22,SMW-K720")
        self.has_reference = True
        # These come first, so they take the place of the plain setting below.
        self.on(_SOURCE + "POWer:POWer", lambda path, text: self._set_level(text, 0))
        self.on(_SOURCE + "POWer:POWer?", lambda path: self._level(0))
        shown = _SOURCE + "POWer[:LEVel][:IMMediate][:AMPLitude]"
        self.on(shown, lambda path, text: self._set_level(text, self._setting("offset_db")))
        self.on(shown + "?", lambda path: self._level(self._setting("offset_db")))
        for key, (header, kind) in _SETTINGS.items():
            self.setting(key, header, kind)
        for modulation in _MODULATIONS:
            self.setting(modulation, f"{_SOURCE}{modulation}#2:STATe", Switch())
        missing = '50,"Extern reference out of range or disconnected"'
        self.on("SYSTem:ERRor:STATic?", lambda: missing if self._is_unlocked() else self.no_error)

    def carrier(self) -> Carrier | None:
        """None if nothing steady comes out: a sweep or an analogue modulation counts as nothing."""
        setting = self._setting
        is_steady = {setting("mode"), setting("power_mode")} <= {"CW", "FIX"} and not any(
            self.get(modulation, 1, path) for modulation in _MODULATIONS for path in (1, 2)
        )
        connector = (self.get("direction", 1, _GATE_CONNECTOR), self.get("signal", 1, _GATE_CONNECTOR))
        gate_arrives = setting("gate_source") == "EXT" and connector == ("INP", "IPULSA")
        lacks_input = (setting("iq") and setting("iq_source") != "ANAL") or (setting("gate") and not gate_arrives)
        is_dark = not setting("output") or (self._is_unlocked() and setting("dark_without_reference"))
        if is_dark or lacks_input or not (is_steady and setting("multiplier")):
            return None
        frequency_hz = (setting("frequency_hz") - setting("offset_hz")) / setting("multiplier")
        return Carrier(
            frequency_hz=frequency_hz * (1 + _FREE_RUNNING_ERROR * self._is_unlocked()),
            level_dbm=min(setting("power_dbm"), setting("limit_dbm")) + setting("crest_db") * setting("iq"),
            is_modulated=setting("iq"),
            is_swapped=setting("iq_swapped"),
            is_gated=setting("gate"),
            gate_is_inverted=setting("gate_polarity") == "INV",
            gate_threshold_v=setting("gate_threshold_v"),
        )

    def _setting(self, key: str) -> Any:
        return self.get(key, 1)

    def _is_unlocked(self) -> bool:
        return self._setting("reference") == "EXT" and not self.has_reference

    def _shift_db(self, offset_db: float) -> float:
        return offset_db + _DBUV_AT_0_DBM * (self._setting("power_unit") == "DBUV")

    def _level(self, offset_db: float) -> str:
        return _POWER.format(self._setting("power_dbm") + self._shift_db(offset_db))

    def _set_level(self, text: str, offset_db: float) -> None:
        shift_db = self._shift_db(offset_db)
        shown = Number(_POWER.default + shift_db, _POWER.low + shift_db, _POWER.high + shift_db)
        self.put("power_dbm", 1, value=shown.parse(text) - shift_db)
