"""Where the traps go for a calibration, whose models know only atoms that leave each other alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.station.connected import Station
from rydlab_drivers import Arrangement, LimitError, Traps

# A coupling this weak is lost in the errors. Traps that cannot reach so far may stop at a half or a third of the way.
_WEAK_MHZ, _COMPROMISES = 0.0005, (1, 2, 3)
_SPREAD_WITHOUT_C3 = 20
_NONE = np.zeros((0, 3))
_EMPTY = Arrangement(_NONE, _NONE)


class Atoms:
    """The arrangements that the station's traps can make of the experiment's atoms."""

    def __init__(self, station: Station, experiment: Experiment) -> None:
        self._traps, self._experiment = station.traps, experiment
        self._is_tied = experiment.aggregate.couplings_mhz and station.role_kinds["counter"] == "emulated"
        self._has_fixed_sites = getattr(station.counter, "sites", None) is not None
        self._are_fixed = getattr(station.traps, "are_fixed", False)

    def apart(self, atoms: int) -> Arrangement:
        """This many atoms that do not interact; if the traps cannot change their number, the experiment's."""
        if self._are_fixed:
            return self._as_they_are()
        for arrangement in self._spread_out(atoms):
            try:
                self._traps.check(arrangement)
            except LimitError as error:
                refusal = error
                continue
            if self._is_tied and len(arrangement.aggregate_um) > 1:
                raise InputError(
                    "emulated atoms keep their aggregate.couplings_mhz however far apart they are, so only the gates "
                    "can be calibrated; emulate an experiment without that key"
                )
            return arrangement
        raise InputError(
            f"calibrating needs atoms that do not interact, but the traps can neither hold a single one nor move those "
            f"of the experiment {self._experiment.name!r} far enough apart: {refusal}"
        )

    def any(self) -> Arrangement:
        """Apart if possible."""
        try:
            return self.apart(1)
        except InputError:
            return self._experiment.arrangement()

    def none(self) -> Arrangement | None:
        """None if the traps cannot be emptied."""
        if self._are_fixed:
            return None
        try:
            self._traps.check(_EMPTY)
        except LimitError:
            return None
        return _EMPTY

    def _as_they_are(self) -> Arrangement:
        aggregate, arrangement = self._experiment.aggregate, self._experiment.arrangement()
        nearest_um = pdist(arrangement.aggregate_um).min(initial=np.inf)
        coupling_mhz = 2 * abs(aggregate.c3_mhz_um3 or 0) / nearest_um**3
        if aggregate.couplings_mhz:
            coupling_mhz = np.abs(aggregate.couplings_mhz).max()
        if coupling_mhz > _WEAK_MHZ * max(_COMPROMISES) ** 3:
            raise InputError(
                f"calibrating needs atoms that do not interact, but the station has no traps that could move those of "
                f"the experiment {self._experiment.name!r} apart. Load lone atoms and name an experiment that "
                "describes them, such as rabi; only the gates can be calibrated with any atoms"
            )
        return arrangement

    def _spread_out(self, atoms: int) -> Iterator[Arrangement]:
        usual = self._experiment.arrangement()
        # A camera that expects its number of sites must get them all.
        counts = (self._experiment.atoms,) if self._has_fixed_sites else (atoms, 1)
        for count, around in (*((count, _NONE) for count in counts), (self._experiment.atoms, usual.environment_um)):
            positions = usual.aggregate_um[:count]
            centre, spread = positions.mean(axis=0), _SPREAD_WITHOUT_C3
            if c3 := self._experiment.aggregate.c3_mhz_um3:
                spread = np.ceil(np.cbrt(2 * abs(c3) / _WEAK_MHZ) / pdist(positions).min(initial=np.inf))
            for compromise in _COMPROMISES:
                yield Arrangement(centre + max(spread / compromise, 1) * (positions - centre), around)


class EmptiedTraps:
    """Traps that hold no atom, whatever a run asks of them."""

    def __init__(self, traps: Traps) -> None:
        self._traps = traps

    def __getattr__(self, name: str) -> Any:
        return getattr(self._traps, name)

    def place(self, arrangement: Arrangement) -> None:
        self._traps.place(_EMPTY)
