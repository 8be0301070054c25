"""What a flawed detector makes of the atoms, and the way back."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.experiment.program import Program

from .layout import Layout

Real = NDArray[np.float64]

_TABLE_POINTS = 2049
# A gate whose response has flattened to this share of its first slope says too little to be inverted.
_FLATTEST, _NEARLY_FLAT = 0.1, 0.2
# Below this dead-time loss per detected atom, the s gate would add more noise than it takes away bias.
_PAIR_LOSS_THAT_MATTERS = 0.01
# The s gate helps only while it is well short of saturation.
_MOST_S_LOSS = 0.7


@dataclass(frozen=True)
class Gate:
    """One counting gate, looking at `atoms` independent atoms. An ion counts if no other in its gate hides it."""

    from_p: float
    """The chance that a p atom's ion reaches this gate."""
    from_s: float
    background: float
    loss: float
    atoms: int

    def chance(self, p_share: Any, alive: Any = 1.0) -> Any:
        """That an atom's ion reaches this gate."""
        return self.from_s * alive + (self.from_p - self.from_s) * p_share

    def counts(self, chance: Any) -> Any:
        """Per shot."""
        spared = 1 - self.loss * chance
        return self._unhidden(chance) * spared * (self.atoms * chance + self.background * spared)

    def counts_of_ions(self, chance: Any) -> Any:
        """As `counts`, in the model of dead time that can be undone shot by shot: ions in one time slot count once."""
        slot = 2 * self.loss or 1e-12
        empty = self.atoms * np.log1p(np.maximum(-slot * chance, 1e-12 - 1))
        return self.background - np.expm1(empty) / slot

    def slope(self, chance: Any) -> Any:
        """Of `counts`."""
        spared = 1 - self.loss * chance
        return self._unhidden(chance) * self.atoms * (1 - self.loss * (self.atoms * chance + self.background * spared))

    def pair_loss(self, chance: Any) -> Any:
        """The counts lost for each ordered pair of p atoms beyond those that independent atoms have."""
        others = (self.atoms - 2) * chance / (1 - self.loss * chance) + self.background
        return self.loss * (self.from_p - self.from_s) ** 2 * self._unhidden(chance) * (1 - self.loss * others / 2)

    def _unhidden(self, chance: Any) -> Any:
        return (1 - self.loss * chance) ** (self.atoms - 2) * np.exp(-self.loss * self.background)


def gates(detector: dict[str, float], atoms: int) -> tuple[Gate, Gate]:
    """The p gate and the s gate, from the values of a detector calibration."""
    p, s, p_to_s, s_to_p = (detector[key] for key in ("p_efficiency", "s_efficiency", "p_to_s", "s_to_p"))
    loss = detector.get("dead_time_loss", 0.0)
    return (
        Gate(p * (1 - p_to_s), s * s_to_p, detector.get("p_background", 0.0), loss, atoms),
        Gate(p * p_to_s, s * (1 - s_to_p), detector.get("s_background", 0.0), loss, atoms),
    )


def calibrated(station: dict[str, Any], *, is_camera: bool = False) -> dict[str, float]:
    """The values of the detector calibration, from the description of a station in a run file. Empty without one."""
    detector = station.get("calibration", {}).get("detector") or {}
    # A station may have had another kind of detector when it was calibrated.
    if bool(detector.get("of_camera")) != is_camera:
        return {}
    estimates = {key: entry for key, entry in detector.items() if isinstance(entry, dict) and "value" in entry}
    # Many replicas would turn the mere noise of a fitted dead time into a large correction.
    if (loss := estimates.get("dead_time_loss")) and loss["value"] <= 3 * loss["error"]:
        del estimates["dead_time_loss"]
    return {key: entry["value"] for key, entry in estimates.items()}


def alive_share(program: Program) -> Real | float:
    """(rows, 1): the share of the atoms that take part, and have not decayed when they are read."""
    names = [member.name.lower() for axis in program.slow.axes for member in axis.members]
    is_swept = any(word in name for name in names for word in ("lifetime", "loading.", "states."))
    media = [program.conditions(setting).sample.medium for setting in range(program.settings if is_swept else 1)]
    shares, rates_per_us = np.array([(medium.taking_part, medium.decay_rates_per_us[0]) for medium in media]).T
    if (shares == 1).all() and not rates_per_us.any():
        return 1.0
    settings = program.setting_of(np.arange(program.rows)) if is_swept else 0
    return np.asarray((shares[settings] * np.exp(-program.durations_us * rates_per_us[settings]))[:, None])


class Gains(NamedTuple):
    """How the corrected mean_p answers to one more count per shot in each gate."""

    p: Real
    """(rows, sets)"""
    s: Real | None
    """(rows, 1), if the s gate is used."""


class Correction:
    """From counts per shot, (rows, sets), to p atoms per aggregate.

    Replicas are independent, so their share of the dead time follows from the mean count. The atoms of one aggregate
    are not: their pairs carry the cross peaks. A pair costs both gates a count, so the s gate measures that share.
    That takes a phase cycle: without one, lost pairs cannot be told from lost atoms, and stay uncorrected.
    """

    def __init__(self, experiment: Experiment | Layout, detector: dict[str, float]) -> None:
        """A layout stands for the experiment of imported data, whose atoms are taken never to decay."""
        layout = experiment if isinstance(experiment, Layout) else Layout.of(experiment)
        self._atoms = layout.atoms
        self._p, self._s = gates(detector, layout.atoms * layout.replicas)
        self._contrast = self._p.from_p - self._p.from_s
        self._alive = 1.0 if isinstance(experiment, Layout) else alive_share(experiment.program)
        self.uses_s_gate = bool(
            self._atoms > 1
            and layout.sets > 1
            and self._p.loss * self._contrast > _PAIR_LOSS_THAT_MATTERS
            and self._s.from_s > self._s.from_p
            and self._s.loss * (self._s.atoms * self._s.from_s + self._s.background) < _MOST_S_LOSS
        )

    def part(self, rows: slice) -> "Correction":
        """For these rows alone."""
        part = copy.copy(self)
        part._table, part._alive = self._table, self._alive if isinstance(self._alive, float) else self._alive[rows]
        return part

    def mean_p(self, p: Real, s: Real) -> Real:
        share = (self._inverse(p)[0] - self._p.from_s * self._alive) / self._contrast
        if self.uses_s_gate:
            # Only the change within a phase cycle is used, so that lost atoms and slow drift do no harm.
            surplus = s - self._s.counts(self._s.chance(share.clip(0, 1), self._alive))
            share -= self._s_weight(share)[0] * (surplus - surplus.mean(axis=1, keepdims=True))
        return np.asarray(self._atoms * share)

    def gains(self, p: Real, mean_p: Real) -> Gains:
        p_gain = self._atoms / self._contrast * self._inverse(p)[1]
        if not self.uses_s_gate:
            return Gains(p_gain, None)
        weight, s_slope = self._s_weight(mean_p / self._atoms)
        return Gains(p_gain * (1 + weight * s_slope), -self._atoms * weight)

    def saturated(self, p: Real, shots: Real) -> int:
        """How many points are surely near the most that the p gate can count. More atoms would give fewer counts."""
        slopes = self._inverse(p - 3 * np.sqrt(p / shots))[1]
        return int(np.count_nonzero((slopes > self._table[3][0] / _NEARLY_FLAT) & (p > 0)))

    def _s_weight(self, share: Real) -> tuple[Real, Real]:
        """(rows, 1): the p share that one missing s count stands for, and how the s counts change with that share."""
        typical = share.mean(axis=1, keepdims=True).clip(0, 1)
        (p_slope, p_loss), (s_slope, s_loss) = (
            ((gate.from_p - gate.from_s) * gate.slope(chance), gate.pair_loss(chance))
            for gate in (self._p, self._s)
            for chance in [gate.chance(typical, self._alive)]
        )
        return p_loss / (s_loss * p_slope.clip(0, None) - p_loss * s_slope), s_slope

    def _inverse(self, p: Real) -> tuple[Real, Real]:
        """The chance that gives these p counts, and its slope. Linear beyond the table, where noise may put a point."""
        first, step, intercepts, slopes = self._table
        # `fmin` also replaces NaN, which stands for no shots.
        below = np.fmax(np.fmin((p - first) / step, len(slopes) - 1), 0).astype(np.intp)
        slope = slopes.take(below)
        return intercepts.take(below) + slope * p, slope

    @cached_property
    def _table(self) -> tuple[float, float, Real, Real]:
        """The first count and the width of even steps; for each step, the intercept and slope of the chance."""
        chances = np.linspace(0, 1 / max(1, self._p.loss * self._p.atoms), 8 * _TABLE_POINTS)
        slopes = self._p.slope(chances)
        chances = chances[np.logical_and.accumulate(slopes > _FLATTEST * slopes[0])]
        counts = self._p.counts(chances)
        even, step = np.linspace(counts[0], counts[-1], _TABLE_POINTS, retstep=True)
        chances = np.interp(even, counts, chances)
        slopes = np.diff(chances) / step
        return float(even[0]), float(step), chances[:-1] - slopes * even[:-1], slopes
