"""How a detector turns atoms into an observable: its mean and its noise, for `response` to transform.

`rydlab.analysis` finds these from a run's shots. Here they follow from the atoms' state, for the same estimators.
A point's variance is a sum of parts, each a property of the atoms (`moments`) times a function of its shots (`shares`).
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from rydlab.analysis.observables import MEAN, PAIRS, Observable
from rydlab.experiment import Experiment
from rydlab_drivers.sample import Scene
from rydlab_sequences import PulseTrains
from rydlab_sim.core import Solver
from rydlab_sim.core.interactions import P, S

from .kicks import Kicks, Real

Moments = tuple[Real, list[Real]]
"""(rows, sets): the observable's mean for one aggregate, and the parts of its variance."""

# A run has up to ten passes, of ten shots or more for its heaviest point.
_PASSES, _FEWEST_IN_A_VISIT = 10, 10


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

    def scene(self, scene: Scene) -> Scene:
        """The shots that count: all of them."""
        return scene

    def moments(self, solver: Solver | Kicks, trains: PulseTrains, observable: Observable, run: Experiment) -> Moments:
        """Pairs are corrected for the detector's errors. The mean is that of the ions."""
        chances = _count_chances(np.select([solver.sites == P, solver.sites == S], [self.from_p, self.from_s]))
        ions, replicas = np.arange(run.atoms + 1), run.scan.replicas
        powers = solver.expectations(
            trains, (chances @ ions[:, None] ** np.arange(1, 3 if observable == MEAN else 5)).T
        )
        mean, square = powers[:2]
        spread = square - mean**2
        if observable == MEAN:
            return mean, [(spread + self.dark_counts / replicas) / replicas]
        # Cumulants add up over the replicas, so one aggregate's pairs follow from the whole count's mean and variance.
        cube, fourth = powers[2:]
        skew = cube - mean * (3 * spread + mean**2)
        tails = fourth - mean * (4 * skew + mean * (6 * spread + mean**2)) - 3 * spread**2
        all_spread, all_skew, all_tails = (replicas * each + self.dark_counts for each in (spread, skew, tails))
        false_partners, gain = self.from_s * (run.atoms - 1), 1 / (self.from_p - self.from_s) ** 2
        slope = 2 * (mean - false_partners) - 1
        variance = all_tails + 2 * all_spread**2 + slope * (2 * all_skew + slope * all_spread)
        return gain * ((square - mean) / 2 - false_partners * mean), [variance * (gain / (2 * replicas)) ** 2]

    def shares(self, shots: Real, observable: Observable, run: Experiment) -> list[Real]:
        """For these shots in each realisation. Taking out pairs across replicas costs up to a shot of each visit."""
        if self.fewest_shots(observable, run) > 1:
            visits = np.maximum(shots / max(shots.max() / _PASSES, _FEWEST_IN_A_VISIT) + 0.3, 1)
            shots = np.maximum(shots - visits * (1 - 1 / run.scan.replicas), 1e-3)
        return [1 / (shots * run.realisations)]

    def fewest_shots(self, observable: Observable, run: Experiment) -> int:
        """That a point needs to have a value."""
        return 2 if observable == PAIRS and run.scan.replicas > 1 else 1


@dataclass(frozen=True)
class Camera:
    """Sees each site before and after. Only replicas that were fully loaded count."""

    from_p: float = 1.0
    from_s: float = 0.0
    """The chances that a p or an s atom is taken for p."""
    filling: float = 1.0
    """Of each site, on top of the experiment's own."""
    decayed_as_p: bool = False
    name: ClassVar[str] = "a camera"

    def gives(self, observable: Observable) -> bool:
        return True

    def scene(self, scene: Scene) -> Scene:
        """The shots that count."""
        return replace(scene, medium=replace(scene.medium, aggregate_filling=1.0))

    def complete_share(self, run: Experiment) -> float:
        """Of the replicas."""
        return float((self.filling * (run.loading.aggregate if run.loading else 1.0)) ** run.atoms)

    def moments(self, solver: Solver | Kicks, trains: PulseTrains, observable: Observable, run: Experiment) -> Moments:
        """Each site is corrected for the camera's errors by itself."""
        looks_p = (solver.sites == P) | ((solver.sites != S) & self.decayed_as_p)
        hits = np.where(looks_p, self.from_p, self.from_s)
        chances = _count_chances(hits if observable.site is None else hits[:, [observable.site]])
        seen = np.arange(chances.shape[1])
        unseen = seen[::-1]
        yes, no = np.array([1 - self.from_s, -self.from_s]) / (self.from_p - self.from_s)
        values = seen * yes + unseen * no
        if observable == PAIRS:
            values = (values**2 - seen * yes**2 - unseen * no**2) / 2
        mean, square = solver.expectations(trains, np.array([chances @ values, chances @ values**2]))
        # A point without a complete replica gets the run's mean, so its distance from that is noise too.
        distances = [(mean - mean.mean()) ** 2] if self.complete_share(run) < 1 else []
        return mean, [square - mean**2, *distances]

    def shares(self, shots: Real, observable: Observable, run: Experiment) -> list[Real]:
        tries, complete = shots * run.scan.replicas * run.realisations, self.complete_share(run)
        if complete == 1:
            return [1 / tries]
        seen = -np.expm1(tries * np.log1p(-complete))
        return [np.interp(tries, *_scatter_costs(complete)) / (tries * complete), 1 / seen - 1]

    def fewest_shots(self, observable: Observable, run: Experiment) -> int:
        return 1


Detector = IonCounter | Camera


def ideal_detector(observable: Observable) -> Detector:
    """As a run without a station gets it."""
    return IonCounter() if observable == MEAN else Camera()


def _count_chances(hits: Real) -> Real:
    """(configurations, count): how many of the atoms count, if each does so with its own chance."""
    chances = np.eye(1, hits.shape[1] + 1).repeat(len(hits), axis=0)
    for hit in hits.T[:, :, None]:
        chances = chances * (1 - hit) + np.roll(chances, 1, axis=1) * hit
    return chances


@lru_cache(maxsize=16)
def _scatter_costs(complete: float) -> tuple[Real, Real]:
    """Numbers of tries, and by what factor each one's variance exceeds that of its mean number of complete replicas.

    That number n scatters, and a small one costs more than a large one gains. The mean of 1/n is ∫ (⟨tⁿ⟩ − P(0))/t dt.
    """
    tries, (nodes, weights) = np.geomspace(1, 300 / complete, 100), np.polynomial.legendre.leggauss(100)
    along, none = (nodes + 1) / 2, (1 - complete) ** tries
    inverse = ((1 - complete * (1 - along)) ** tries[:, None] - none[:, None]) / along @ weights / 2
    return tries, inverse * tries * complete / (1 - none) ** 2
