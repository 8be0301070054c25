"""The SMW200A's commands."""

from .scpi import ScpiDevice
from .scpi_values import Choice, Number, Switch

HIGHEST_HZ = 67e9


class Smw200aEmulator(ScpiDevice):
    def __init__(self) -> None:
        super().__init__("Rohde&Schwarz,SMW200A,1412.0000K02/EMULATED,5.00", "SMW-B1067,SMW-B13,SMW-K22")
        source = "[SOURce#1:]"
        self.setting("output", "OUTPut#1[:STATe]", Switch())
        self.setting("mode", source + "FREQuency:MODE", Choice("CW", "FIXed", "SWEep", "LIST"))
        self.setting("frequency_hz", source + "FREQuency[:CW]", Number(1e9, 1e5, HIGHEST_HZ))
        self.setting("power_dbm", source + "POWer[:POWer][:LEVel][:IMMediate][:AMPLitude]", Number(-30, -145, 30))
        self.setting("level_loop", source + "POWer:ALC[:STATe]", Choice("AUTO", "ON", "OFF", "ONTable", "OFFTable"))
        self.setting("iq", source + "IQ:STATe", Switch())
        self.setting("iq_source", source + "IQ:SOURce", Choice("BASeband", "ANALog", "DIFFerential"))
        self.setting("wideband", source + "IQ:WBSTate", Switch())
        self.setting("crest_db", source + "IQ:CREStfactor", Number(0, 0, 35))
        self.setting("gate", source + "PULM:STATe", Switch())
        self.setting("gate_source", source + "PULM:SOURce", Choice("INTernal", "EXTernal"))
        self.setting("reference", source + "ROSCillator:SOURce", Choice("INTernal", "EXTernal"))
