"""Stand-ins for the roles that a station leaves out. They do nothing, and refuse an experiment that needs more.

`connection` puts them into the `Station`, so that the sequencer need not ask what a lab has.
"""

import numpy as np

from rydlab_drivers import Arrangement, EitLight, LimitError


class NoLasers:
    def check(self, light: EitLight) -> None:
        if light.probe_rabi_mhz or light.coupling_rabi_mhz:
            raise LimitError(
                "the experiment needs EIT light, but the station has no lasers. Add that role, or leave the "
                "experiment's [lasers] and [environment] out"
            )

    def switch_on(self, light: EitLight) -> None:
        self.check(light)

    def switch_off(self) -> None:
        """They are never on."""

    def is_off(self) -> bool:
        return True

    def is_locked(self) -> bool:
        return True


class FixedTraps:
    """The atoms are taken to be where the experiment first says that they are."""

    are_fixed = True

    def __init__(self) -> None:
        self._arrangement: Arrangement | None = None

    def check(self, arrangement: Arrangement) -> None:
        fixed = self._arrangement = self._arrangement or arrangement
        if not (
            np.array_equal(fixed.aggregate_um, arrangement.aggregate_um)
            and np.array_equal(fixed.environment_um, arrangement.environment_um)
        ):
            raise LimitError(
                "the experiment moves the atoms, but the station has no traps. Add that role (ManualTraps asks you to "
                "move them), or keep one arrangement: no sweep of positions, and one realisation"
            )

    def place(self, arrangement: Arrangement) -> None:
        self.check(arrangement)


STAND_INS = {"lasers": NoLasers, "traps": FixedTraps}
"""By the roles that may be left out."""
