"""How a detector turns atoms into an observable: its mean and its noise in one shot, for `response` to transform.

The planner finds which detector a station has. The estimators are those with which `rydlab.analysis` reads a run.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rydlab.analysis.observables import MEAN, Observable
from rydlab_sequences import PulseTrains
from rydlab_sim.core import Solver
from rydlab_sim.core.interactions import P, S

from .kicks import Kicks, Real

Moments = tuple[Real, Real]

_RARE = 0.05


@dataclass(frozen=True)
class IonCounter:
    """Counts the ions of all replicas together."""

    from_p: float = 1.0
    from_s: float = 0.0
    """The chances that a p or an s atom counts as p."""
    dark_counts: float = 0.0
    keeps_shots: bool = False
    """A time tagger or an oscilloscope does; a gated counter gives only sums."""

    @property
    def name(self) -> str:
        return "a time tagger" if self.keeps_shots else "a gated counter"

    def gives(self, observable: Observable) -> bool:
        return observable == MEAN or (self.keeps_shots and observable.site is None)

    def moments(self, solver: Solver | Kicks, trains: PulseTrains, observable: Observable, replicas: int) -> Moments:
        """(rows, sets): the observable's mean for one aggregate, and its variance from shot to shot."""
        hits = np.select([solver.sites == P, solver.sites == S], [self.from_p, self.from_s])
        chances = _count_chances(hits)
        ions = np.arange(chances.shape[1])
        if observable == MEAN:
            mean, square = solver.expectations(trains, np.array([chances @ ions, chances @ ions**2]))
            return mean, (square - mean**2 + self.dark_counts / replicas) / replicas
        pairs = ions * (ions - 1) / 2
        if replicas == 1 and not self.dark_counts:
            mean, square = solver.expectations(trains, np.array([chances @ pairs, chances @ pairs**2]))
            return mean, square - mean**2
        return self._pairs(solver.expectations(trains, np.array([chances @ ions**n for n in (1, 2, 3, 4)])), replicas)

    def _pairs(self, powers: Real, replicas: int) -> Moments:
        """Cumulants add up over the replicas, so one aggregate's pairs follow from the count's mean and variance."""
        mean, square, cube, fourth = powers
        spread = square - mean**2
        skew = cube - 3 * mean * square + 2 * mean**3
        tails = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4 - 3 * spread**2
        all_spread, all_skew, all_tails = (replicas * each + self.dark_counts for each in (spread, skew, tails))
        slope = 2 * mean - 1
        variance = all_tails + 2 * all_spread**2 + 2 * slope * all_skew + slope**2 * all_spread
        return (square - mean) / 2, variance / (2 * replicas) ** 2

    def fewest_shots(self, observable: Observable, atoms: int, replicas: int, points: int) -> int:
        """That a point needs to have a value."""
        return 2 if observable != MEAN and replicas > 1 else 1

    def worth(self, shots: Real, observable: Observable, atoms: int, replicas: int) -> Real:
        """What a point's variance is divided by, after so many shots."""
        return np.maximum(shots - (observable != MEAN) * (1 - 1 / replicas), 1e-3)


@dataclass(frozen=True)
class Camera:
    """Sees each site before and after. Only replicas that were fully loaded count."""

    from_p: float = 1.0
    from_s: float = 0.0
    """The chances that a p or an s atom is taken for p."""
    filling: float = 1.0
    decayed_as_p: bool = False
    name: ClassVar[str] = "a camera"

    def gives(self, observable: Observable) -> bool:
        return True

    def moments(self, solver: Solver | Kicks, trains: PulseTrains, observable: Observable, replicas: int) -> Moments:
        """As `IonCounter.moments`, corrected for the camera's errors."""
        looks_p = (solver.sites == P) | ((solver.sites != S) & self.decayed_as_p)
        hits = np.where(looks_p, self.from_p, self.from_s)
        chances = _count_chances(hits if observable.site is None else hits[:, [observable.site]])
        sites = chances.shape[1] - 1
        seen = np.arange(sites + 1)
        yes, no = np.array([1 - self.from_s, -self.from_s]) / (self.from_p - self.from_s)
        values = seen * yes + (sites - seen) * no
        if observable.outcome == "number":
            values = (values**2 - seen * yes**2 - (sites - seen) * no**2) / 2
        mean, square = solver.expectations(trains, np.array([chances @ values, chances @ values**2]))
        return mean, (square - mean**2) / (replicas * self.filling ** solver.sites.shape[1])

    def fewest_shots(self, observable: Observable, atoms: int, replicas: int, points: int) -> int:
        """So many that few rows of delays have a point without any loaded replica."""
        empty = (1 - self.filling**atoms) ** replicas
        return max(1, int(np.ceil(np.log(_RARE / points) / np.log(empty)))) if empty else 1

    def worth(self, shots: Real, observable: Observable, atoms: int, replicas: int) -> Real:
        """The number of loaded replicas scatters, and a small one costs more than a large one gains."""
        loaded = self.filling**atoms
        return shots / (1 + (1 - loaded) / np.maximum(shots * replicas * loaded - 1, 1))


Detector = IonCounter | Camera


def _count_chances(hits: Real) -> Real:
    """(configurations, count): how many of the atoms count, if each does so with its own chance."""
    chances = np.eye(1, hits.shape[1] + 1).repeat(len(hits), axis=0)
    for hit in hits.T[:, :, None]:
        chances = chances * (1 - hit) + np.roll(chances, 1, axis=1) * hit
    return chances
