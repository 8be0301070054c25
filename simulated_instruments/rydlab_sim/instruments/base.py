"""What the simulated instruments have in common."""

from typing import Any

from qcodes.instrument import Instrument
from qcodes.parameters import Parameter

from rydlab_sim.world import World

# Four times a real counter's buffer: a dry run spends its time on blocks, not on shots.
MAX_POINTS = 8192
MAX_SHOTS = 10**12


class SimulatedInstrument(Instrument):
    simulated = True

    def __init__(self, name: str, world: World) -> None:
        super().__init__(name)
        self.world = world

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "rydlab", "model": type(self).__name__, "serial": "simulated", "firmware": None}

    def _setting(self, name: str, value: Any, unit: str = "") -> Parameter:
        """A parameter that only holds its value, for snapshots, interlocks and scripts."""
        return self.add_parameter(name, unit=unit, get_cmd=None, set_cmd=None, initial_value=value)
