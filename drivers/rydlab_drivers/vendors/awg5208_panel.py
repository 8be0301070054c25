"""The front-panel settings that `awg5208` makes before each block, and reads back after it."""

from dataclasses import dataclass

from rydlab_drivers.links.panel import Panel
from rydlab_drivers.settings import require_between
from rydlab_sequences import InputError

_CLOCK_SOURCES = {"internal": "INT", "external": "EFIX"}
_SLOPES = {"rising": "POS", "falling": "NEG"}
_BITS_WITH_TWO_MARKERS = 14


@dataclass(frozen=True)
class Wiring:
    """What is plugged in where. The fields are keys of the driver."""

    i_channel: int
    q_channel: int
    reference: str
    trigger_level_v: float
    trigger_slope: str
    trigger_ohm: int

    def check(self, name: str) -> None:
        require_between(f"{name}: i_channel", self.i_channel, 1, 8, whole=True)
        require_between(f"{name}: q_channel", self.q_channel, 1, 8, whole=True)
        require_between(f"{name}: trigger_level_v", self.trigger_level_v, -5, 5)
        if self.i_channel == self.q_channel:
            raise InputError(f"{name}: i_channel and q_channel are both {self.i_channel}")
        choices = {"reference": tuple(_CLOCK_SOURCES), "trigger_slope": tuple(_SLOPES), "trigger_ohm": (50, 1000)}
        for key, (one, other) in choices.items():
            if getattr(self, key) not in (one, other):
                raise InputError(f"{name}: {key} = {getattr(self, key)!r} is neither {one!r} nor {other!r}")

    def set_clock(self, panel: Panel, sample_rate_gsps: float) -> None:
        panel.apply({"INST:MODE": "AWG", "INST:COUP:SOUR": "NONE", "CLOC:SOUR": _CLOCK_SOURCES[self.reference]})
        panel.apply({"CLOC:SRAT": round(sample_rate_gsps * 1e9)}, tolerance=1)

    def set_levels(self, panel: Panel, vpp: float, offsets_v: tuple[float, float], marker_high_v: float) -> None:
        for channel, offset_v in zip((self.i_channel, self.q_channel), offsets_v, strict=True):
            source = f"SOUR{channel}"
            panel.apply({f"OUTP{channel}:PATH": "DCHB", f"{source}:DMOD": "NRZ", f"{source}:DDR": 0})
            # The lab may have set these to make up for its cables.
            panel.keep([f"{source}:SKEW", f"{source}:MARK1:DEL", f"{source}:MARK2:DEL"])
            levels = {f"{source}:VOLT": vpp, f"{source}:VOLT:LEV:IMM:OFFS": offset_v}
            for marker in (1, 2):
                levels |= {f"{source}:MARK{marker}:VOLT:LOW": 0, f"{source}:MARK{marker}:VOLT:HIGH": marker_high_v}
            panel.apply({f"{source}:DAC:RES": _BITS_WITH_TWO_MARKERS} | levels, tolerance=0.001)

    def set_trigger_input(self, panel: Panel) -> None:
        """Input A, which these commands mean where they name none."""
        panel.apply({"TRIG:SOUR": "EXT", "TRIG:SLOP": _SLOPES[self.trigger_slope], "TRIG:IMP": self.trigger_ohm})
        panel.apply({"TRIG:LEV": self.trigger_level_v}, tolerance=0.1)
        # While it waits, it must not hold the next shot's first sample, whose preparation marker is high.
        for channel in (self.i_channel, self.q_channel):
            waiting = f"OUTP{channel}:WVAL"
            panel.apply({f"{waiting}:ANAL:STAT": "ZERO", f"{waiting}:MARK1": "LOW", f"{waiting}:MARK2": "LOW"})
