"""The simulated traps."""

import numpy as np

from rydlab_drivers import Arrangement, LimitError
from rydlab_sim.flaws import Drift, require_between
from rydlab_sim.world import World

from .base import SimulatedInstrument


class SimulatedTraps(SimulatedInstrument):
    """Traps that reach any positions at once.

    Args:
        name, world: Its name in the station, and the simulated atoms that it acts on. A station supplies both.
        filling: The chance that a replica is loaded in a shot.
        atom_number_drift: The share by which that swings down and back.
        drift_period_s: The lab time of one such swing.
        flicker_seed: Turns the swing into 1/f noise.
    """

    def __init__(
        self,
        name: str,
        world: World | None = None,
        *,
        filling: float = 1.0,
        atom_number_drift: float = 0.0,
        drift_period_s: float = 3600.0,
        flicker_seed: int | None = None,
    ) -> None:
        require_between("filling", filling, 0, 1)
        require_between("atom_number_drift", atom_number_drift, 0, 1)
        require_between("drift_period_s", drift_period_s, 1e-3, 1e12)
        self._loading = filling, Drift(atom_number_drift, drift_period_s, flicker_seed)
        super().__init__(name, world)
        self._placed: Arrangement | None = None
        self.aggregate_um = self._setting("aggregate_um", [], "µm")
        self.environment_um = self._setting("environment_um", [], "µm")

    def join(self, world: World) -> None:
        super().join(world)
        world.filling, world.atom_number_drift = self._loading

    def read_back(self) -> list[str]:
        has_moved = self._placed is not None and self.world.arrangement is not self._placed
        return super().read_back() + ["the traps have moved"] * has_moved

    def check(self, arrangement: Arrangement) -> None:
        if not (np.isfinite(arrangement.aggregate_um).all() and np.isfinite(arrangement.environment_um).all()):
            raise LimitError("a trap position is not a finite number")

    def place(self, arrangement: Arrangement) -> None:
        self.check(arrangement)
        self.aggregate_um(arrangement.aggregate_um.tolist())
        self.environment_um(arrangement.environment_um.tolist())
        self.world.arrangement = self._placed = arrangement
        self._remember("aggregate_um", "environment_um")
