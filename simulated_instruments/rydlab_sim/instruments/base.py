"""What the simulated instruments have in common."""

from typing import Any

from qcodes.instrument import Instrument
from qcodes.parameters import Parameter

from rydlab_drivers.sample import Medium, Sample
from rydlab_sim.world import World

# Four times a real counter's buffer: a dry run spends its time on blocks, not on shots.
MAX_POINTS = 8192
MAX_SHOTS = 10**12


class SimulatedInstrument(Instrument):
    """One that is made without a `world` joins that of each run which uses it."""

    simulated = True

    def __init__(self, name: str, world: World | None = None) -> None:
        super().__init__(name)
        self._as_set: dict[str, Any] = {}
        self.join(world or World(Sample(Medium(), transition_ghz=0.0)))

    def join(self, world: World) -> None:
        """Act on this world's atoms from here on."""
        self.world = world

    def read_back(self) -> list[str]:
        found = {name: getattr(self, name).get() for name in self._as_set}
        return [f"{name} was {was}, is {found[name]}" for name, was in self._as_set.items() if found[name] != was]

    def _remember(self, *names: str) -> None:
        """`read_back` holds these parameters to their present values."""
        self._as_set = {name: getattr(self, name).get() for name in names}

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "rydlab", "model": type(self).__name__, "serial": "simulated", "firmware": None}

    def _setting(self, name: str, value: Any, unit: str = "") -> Parameter:
        """A parameter that only holds its value, for snapshots, interlocks and scripts."""
        return self.add_parameter(name, unit=unit, get_cmd=None, set_cmd=None, initial_value=value)
