"""From the atoms' state to whole counts: projection noise, then the detector's flaws.

These are a gated counter's sums. `tagging` takes the same flaws to single ions, with their arrival times.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from rydlab_drivers import Counts
from rydlab_drivers.detection.readout import Window as Window

from .core import Distribution
from .flaws import require_between

# Probabilities are rounded so that the solver's last digits, which depend on what it has cached, change no draw.
_DECIMALS = 12


def chances(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along the last axis, fit to be drawn from."""
    rounded = np.round(np.clip(probabilities, 0, 1), _DECIMALS)
    return np.asarray(rounded / rounded.sum(axis=-1, keepdims=True))


def draw(probabilities: NDArray[np.float64], points: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.intp]:
    """An outcome for each entry of `points`, which indexes the rows of `probabilities`: (points, outcomes)."""
    rows, outcomes = probabilities.shape
    # Row k covers k to k + 1, so one search serves all rows.
    bounds = np.cumsum(chances(probabilities), axis=1).clip(0, 1) + np.arange(rows)[:, None]
    found = np.searchsorted(bounds.ravel(), points + rng.random(points.shape), side="right")
    return np.asarray(np.minimum(found - points * outcomes, outcomes - 1))


@dataclass(frozen=True)
class Detector:
    """A field-ionisation detector with two time gates; ideal by default."""

    efficiency: float = 1.0
    s_to_p: float = 0.0
    """The share of detected s atoms that land in the p gate."""
    p_to_s: float = 0.0
    dark_counts: float = 0.0
    """Per shot and gate."""
    dead_time_ns: float = 0.0
    arrival_spread_ns: float = 100.0
    """The time over which one gate's ions arrive. Each hides a later one with probability dead time / spread."""

    def __post_init__(self) -> None:
        highest = {"efficiency": 1, "s_to_p": 1, "p_to_s": 1, "dark_counts": 100, "arrival_spread_ns": 1e9}
        for name, limit in (highest | {"dead_time_ns": self.arrival_spread_ns / 2}).items():
            require_between(name, getattr(self, name), 0, limit)

    def count(
        self, atoms: Distribution, shots: ArrayLike, replicas: int, rng: np.random.Generator, filling: ArrayLike = 1.0
    ) -> Counts:
        """Sum the shots of each point. `filling` is the chance that a replica is loaded in a shot."""
        probabilities = chances(atoms.probabilities)
        aggregates = np.asarray(shots, dtype=np.int64) * replicas
        if np.any(np.asarray(filling) < 1):
            aggregates = rng.binomial(aggregates, np.asarray(filling, dtype=float), size=probabilities.shape[:-1])
        outcomes = rng.multinomial(aggregates, probabilities)
        p, s = outcomes @ atoms.p_atoms, outcomes @ atoms.s_atoms
        if self.efficiency < 1:
            p, s = rng.binomial(p, self.efficiency), rng.binomial(s, self.efficiency)
        if self.s_to_p or self.p_to_s:
            moved = rng.binomial(s, self.s_to_p) - rng.binomial(p, self.p_to_s)
            p, s = p + moved, s - moved
        if self.dark_counts:
            dark_p, dark_s = rng.poisson(self.dark_counts * np.asarray(shots), size=(2, *p.shape))
            p, s = p + dark_p, s + dark_s
        if self.dead_time_ns:
            p = rng.binomial(p, self._unhidden(atoms, 1 - self.p_to_s, self.s_to_p, replicas, filling))
            s = rng.binomial(s, self._unhidden(atoms, self.p_to_s, 1 - self.s_to_p, replicas, filling))
        return Counts(p, s)

    def _unhidden(
        self, atoms: Distribution, from_p: float, from_s: float, replicas: int, filling: ArrayLike
    ) -> NDArray[np.float64]:
        """The share of a gate's ions that survive dead time: G′(1 − ε)/G′(1), G generating a shot's ion number."""
        hit_p, hit_s, loaded = self.efficiency * from_p, self.efficiency * from_s, np.asarray(filling)

        def slope(hiding: float) -> NDArray[np.float64]:
            miss_p, miss_s = 1 - hit_p * hiding, 1 - hit_s * hiding
            terms = miss_p**atoms.p_atoms * miss_s**atoms.s_atoms
            slopes = terms * (atoms.p_atoms * hit_p / miss_p + atoms.s_atoms * hit_s / miss_s)
            one = 1 - loaded + loaded * (atoms.probabilities @ terms)
            rate = replicas * loaded * (atoms.probabilities @ slopes) / one + self.dark_counts
            return np.asarray(one**replicas * np.exp(-self.dark_counts * hiding) * rate)

        arriving = slope(0)
        share = slope(self.dead_time_ns / self.arrival_spread_ns) / np.where(arriving > 0, arriving, 1)
        return np.asarray(np.round(np.clip(share, 0, 1), _DECIMALS), dtype=float)


@dataclass(frozen=True)
class Arrivals:
    """When the ions of p and s atoms reach the counter: two Gaussians, timed from the start of the ionisation ramp."""

    p_arrival_ns: float
    s_arrival_ns: float
    arrival_sigma_ns: float

    def __post_init__(self) -> None:
        for name, lowest in {"p_arrival_ns": 0, "s_arrival_ns": 0, "arrival_sigma_ns": 1e-3}.items():
            require_between(name, getattr(self, name), lowest, 1e9)

    def gated(
        self, ions: Counts, a: Window, b: Window, rng: np.random.Generator, ramp_delays_ns: ArrayLike = 0.0
    ) -> NDArray[np.int64]:
        """(2, points): the ions in each window, if each point's ramp starts this long after the trigger."""
        # The windows' edges cut time into five spans. An ion arrives in one, which belongs to A, B, both or neither.
        edges = np.array([-np.inf, *sorted([*a, *b]), np.inf])
        belongs = np.array([(opens <= edges[:-1]) & (edges[1:] <= closes) for opens, closes in (a, b)], dtype=np.int64)
        counts = np.zeros((2, len(ions.p)), dtype=np.int64)
        for number, arrival_ns in ((ions.p, self.p_arrival_ns), (ions.s, self.s_arrival_ns)):
            shares = np.diff(ndtr((edges - np.reshape(ramp_delays_ns, (-1, 1)) - arrival_ns) / self.arrival_sigma_ns))
            if len(shares) == 1 and shares.max() == 1:
                counts += belongs[:, [shares.argmax()]] * number
            else:
                counts += belongs @ rng.multinomial(number, shares).T
        return counts
