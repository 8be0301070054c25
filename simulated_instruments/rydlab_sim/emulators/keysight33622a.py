"""The 33622A's commands."""

import math
from functools import partial

from .scpi import ScpiDevice
from .scpi_values import Choice, Number, ScpiError, Switch, choose, number

_WEAKEST_VPP, _STRONGEST_VPP, _STRONGEST_ABOVE_80_MHZ_VPP = 0.001, 10.0, 4.0
_VPP_PER_VRMS = 2 * math.sqrt(2)
_VPP_AT_0_DBM = _VPP_PER_VRMS * math.sqrt(0.05)
_SCPI_INFINITY = 9.9e37
_MODULATIONS = ("AM", "FM", "PM", "FSKey", "BPSK", "SUM")
_OHMS = 50


class _Load(Number):
    def parse(self, text: str) -> float:
        return _SCPI_INFINITY if choose(text, "INFinity", str(_SCPI_INFINITY).upper()) else super().parse(text)


class Keysight33622aEmulator(ScpiDevice):
    """A frequency or amplitude out of range is clipped, and queues an error. Only a steady sine diffracts light."""

    no_error = '+0,"No error"'

    def __init__(self) -> None:
        super().__init__("Agilent Technologies,33622A,EMULATED,A.02.03")
        source = "[SOURce#2:]"
        # These come first, so they take the place of the plain settings below.
        self.on(source + "FREQuency", self._set_frequency)
        self.on(source + "VOLTage", self._set_amplitude)
        self.on(source + "VOLTage?", self._amplitude)
        functions = Choice("SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "PRBS", "NOISe", "ARB", "DC")
        for key, header, kind in (
            ("frequency_hz", source + "FREQuency", Number(1e3, 1e-6, 120e6)),
            ("vpp", source + "VOLTage", Number(0.1, _WEAKEST_VPP, _STRONGEST_VPP)),
            ("unit", source + "VOLTage:UNIT", Choice("VPP", "VRMS", "DBM")),
            ("function", source + "FUNCtion", functions),
            ("mode", source + "FREQuency:MODE", Choice("CW", "LIST", "SWEep", "FIXed")),
            ("output", "OUTPut#2[:STATe]", Switch()),
            ("gating", "OUTPut#2:MODE", Choice("NORMal", "GATed")),
            ("load_ohm", "OUTPut#2:LOAD", _Load(50, 1, 1e4)),
            ("coupled", source + "VOLTage:COUPle[:STATe]", Switch()),
            ("burst", source + "BURSt:STATe", Switch()),
        ):
            self.setting(key, header, kind)
        for modulation in _MODULATIONS:
            self.setting(modulation, f"{source}{modulation}:STATe", Switch())
        remembered = partial(self._remember, source)
        remembered("TRACk", Choice("OFF", "ON", "INVerted"))
        remembered("FREQuency:COUPle[:STATe]", Switch())
        remembered("PHASe", Number(0, -360, 360))
        remembered("VOLTage:OFFSet", Number(0, -5, 5))
        remembered("FUNCtion:RAMP:SYMMetry", Number(100, 0, 100))
        remembered("FUNCtion:PULSe:WIDTh", Number(1e-4, 5e-9, 1e6))
        remembered("FUNCtion:PULSe:TRANsition", Number(4e-9, 2.9e-9, 1e-6))
        remembered("FUNCtion:ARBitrary:SRATe", Number(4e4, 1e-6, 1e9))
        remembered("VOLTage:RANGe:AUTO", Switch(True))
        remembered("BURSt:MODE", Choice("TRIGgered", "GATed"))
        remembered("BURSt:NCYCles", Number(1, 1, 1e8))
        remembered("BURSt:PHASe", Number(0, -360, 360))
        remembered("BURSt:GATE:POLarity", Choice("NORMal", "INVerted"))
        remembered("BURSt:INTernal:PERiod", Number(0.01, 1e-6, 8e3))
        self._remember("TRIGger#2:", "SOURce", Choice("IMMediate", "EXTernal", "TIMer", "BUS"))
        self._remember("TRIGger#2:", "SLOPe", Choice("POSitive", "NEGative"))
        self._remember("TRIGger#2:", "COUNt", Number(1, 1, 1e6))
        self._remember("TRIGger#2:", "DELay", Number(0, 0, 1000))
        self._remember("TRIGger#2:", "TIMer", Number(1, 1e-6, 8000))
        self._remember("OUTPut#2:", "POLarity", Choice("NORMal", "INVerted"))
        self._remember("OUTPut:", "SYNC", Switch(True))
        self._remember("OUTPut:", "SYNC:SOURce", Choice("CH1", "CH2"))
        self.on("*TRG", lambda: None)
        self.on(source + "PHASe:SYNChronize", lambda channel: None)

    def sine(self, channel: int) -> tuple[float, float]:
        """The frequency in Hz and the amplitude in Vpp of the steady sine that this channel puts out."""
        is_modulated = any(self.get(kind, channel) for kind in (*_MODULATIONS, "burst"))
        is_steady = self.get("mode", channel) in ("CW", "FIX") and self.get("gating", channel) == "NORM"
        is_on = self.get("output", channel) and self.get("function", channel) == "SIN"
        # The amplitude is stated for the load that the generator is told of, but the amplifier has 50 Ω.
        vpp = self.get("vpp", channel) * (1 + _OHMS / self.get("load_ohm", channel)) / 2
        return self.get("frequency_hz", channel), vpp if is_on and is_steady and not is_modulated else 0.0

    def _remember(self, root: str, header: str, kind: Number | Choice | Switch) -> None:
        self.setting(root + header, root + header, kind)

    def _set_frequency(self, channel: int, text: str) -> None:
        self._clip("frequency_hz", channel, number(text), 1e-6, 120e6)
        self._clip("vpp", channel, self.get("vpp", channel), _WEAKEST_VPP, self._strongest_vpp(channel))

    def _set_amplitude(self, channel: int, text: str) -> None:
        value = number(text)
        vpp = {"VPP": value, "VRMS": value * _VPP_PER_VRMS, "DBM": _VPP_AT_0_DBM * 10 ** (min(value, 100) / 20)}
        for moved in (1, 2) if self.get("coupled", 1) or self.get("coupled", 2) else (channel,):
            self._clip("vpp", moved, vpp[self.get("unit", channel)], _WEAKEST_VPP, self._strongest_vpp(moved))

    def _amplitude(self, channel: int) -> str:
        vpp = self.get("vpp", channel)
        values = {"VPP": vpp, "VRMS": vpp / _VPP_PER_VRMS, "DBM": 20 * math.log10(vpp / _VPP_AT_0_DBM)}
        return f"{values[self.get('unit', channel)]:+.13E}"

    def _strongest_vpp(self, channel: int) -> float:
        return _STRONGEST_ABOVE_80_MHZ_VPP if self.get("frequency_hz", channel) > 80e6 else _STRONGEST_VPP

    def _clip(self, key: str, channel: int, value: float, low: float, high: float) -> None:
        self.put(key, channel, value=min(max(value, low), high))
        if not low <= value <= high:
            self.report(ScpiError(-222, "value clipped to the limit"))
