"""Phase cycles as data, and which pathways they separate."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .pathways import PATHWAYS, Pathway, describe, order, population_pathways

# The unmodulated background can be 10⁴ times the signal, so even a small leak matters.
_LEAK_TOLERANCE = 1e-6
# Bounds on the search for leaks. They allow for the twelfth order of eight pulses, or the fourth of sixty.
_MOST_QUANTA, _MOST_PLACINGS = 100, 2000
_PATHWAYS_AT_ONCE = 2000
# A seventh of a turn may be typed as 51.429.
_TYPED_RATE_DEG = 6e-4


class PathwayError(InputError):
    """The cycle cannot tell the pathway from those in `leaks`."""

    def __init__(self, message: str, leaks: Sequence[Pathway] = ()) -> None:
        super().__init__(message)
        self.leaks = tuple(leaks)


@dataclass(frozen=True, eq=False)
class PhaseCycle:
    name: str
    phases_rad: NDArray[np.float64]
    """(sets, pulses)"""
    coincident: int | None = None
    """If set, this pulse and the next must coincide, and each set also stands for the one with their phases swapped."""

    @classmethod
    def cogwheel(cls, steps: int, windings: Sequence[int]) -> "PhaseCycle":
        turns = np.outer(np.arange(steps), windings) % steps / steps
        return cls(f"cogwheel-{steps}", 2 * np.pi * turns)

    @classmethod
    def modulated(cls, deg_per_shot: Sequence[float], longest_period: int) -> "PhaseCycle":
        """One period of phases that each advance at their own rate. Raises InputError if it is longer than this.

        `weights` is then a lock-in's reference: e^{−iΩn} at shot n, where Ω is the pathway's sum of the rates.
        """
        turns = np.array(deg_per_shot) / 360
        for period in range(1, longest_period + 1):
            windings = np.rint(turns * period).astype(int)
            if 360 * np.abs(turns - windings / period).max() < _TYPED_RATE_DEG:
                return cls(f"modulated-{period}", cls.cogwheel(period, windings.tolist()).phases_rad)
        raise InputError(f"must bring all phases back within {longest_period:,} shots, as whole degrees do")

    @classmethod
    def nested(cls, counts: Sequence[int]) -> "PhaseCycle":
        """Every combination of phases, where each pulse goes round the circle in its own number of steps."""
        turns = np.array(list(itertools.product(*(np.arange(count) / count for count in counts))))
        return cls(f"nested-{len(turns)}", 2 * np.pi * turns)

    @property
    def sets(self) -> int:
        return len(self.phases_rad)

    @property
    def pulses(self) -> int:
        return int(self.phases_rad.shape[1])

    def leaks(self, pathway: Pathway, highest_order: int | None = None) -> list[Pathway]:
        """The other pathways that the cycle lets through, lowest order first; by default up to the pathway's own."""
        key = (tuple(pathway), highest_order or order(pathway))
        if key not in self._known_leaks:
            self._known_leaks[key] = self._find_leaks(*key)
        return list(self._known_leaks[key])

    def separated(self) -> list[str]:
        """The names of the four-pulse pathways that the cycle isolates."""
        return [name for name, pathway in PATHWAYS.items() if len(pathway) == self.pulses and not self.leaks(pathway)]

    def weights(self, pathway: Pathway) -> NDArray[np.complex128]:
        """What each set's count is multiplied by, in the sum that isolates the pathway."""
        if leaks := self.leaks(pathway):
            named = ", ".join(map(describe, leaks[:3])) + (f" and {len(leaks) - 3} more" if len(leaks) > 3 else "")
            raise PathwayError(
                f"the phase cycle {self.name!r} cannot separate {describe(pathway)}: what leaks in is {named}", leaks
            )
        phases, measured_as = self._unfolded()
        weights = np.zeros(self.sets, dtype=complex)
        np.add.at(weights, measured_as, np.exp(-1j * phases @ pathway) / len(phases))
        return weights

    @cached_property
    def _known_leaks(self) -> dict[tuple[Pathway, int], list[Pathway]]:
        return {}

    def _find_leaks(self, pathway: Pathway, highest_order: int) -> list[Pathway]:
        if len(pathway) != self.pulses:
            raise PathwayError(
                f"{describe(pathway)} has {len(pathway)} entries, but the cycle has {self.pulses} pulses"
            )
        if sum(pathway):
            raise PathwayError(f"{describe(pathway)} never reaches the detector: its entries must add up to zero")
        phases, _ = self._unfolded()
        leaks: list[Pathway] = []
        for quanta in range(highest_order // 2 + 1):
            if quanta > _MOST_QUANTA or math.comb(self.pulses + quanta - 1, quanta) > _MOST_PLACINGS:
                if leaks:
                    break
                raise PathwayError(f"{describe(pathway)} has too many rivals to check that the cycle separates it")
            others = population_pathways(self.pulses, 2 * quanta)
            for part in np.array_split(others, 1 + len(others) // _PATHWAYS_AT_ONCE):
                passed = np.abs(np.exp(1j * (phases @ (part - pathway).T)).mean(axis=0)) > _LEAK_TOLERANCE
                leaks += [other for other in map(tuple, part[passed].tolist()) if other != pathway]
        return leaks

    def _unfolded(self) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """All the sets that the cycle stands for, and the played set that measures each."""
        played = np.arange(self.sets)
        if self.coincident is None:
            return self.phases_rad, played
        pair = [self.coincident, self.coincident + 1]
        swapped = self.phases_rad.copy()
        swapped[:, pair] = swapped[:, pair[::-1]]
        new = (swapped != self.phases_rad).any(axis=1)
        return np.concatenate([self.phases_rad, swapped[new]]), np.concatenate([played, played[new]])


_THIRDS = np.array([(*steps, 0) for steps in itertools.product(range(3), repeat=3)]) * (2 * np.pi / 3)

CYCLES: dict[str, PhaseCycle] = {
    cycle.name: cycle
    for cycle in (
        PhaseCycle("27", _THIRDS),
        PhaseCycle("18", _THIRDS[_THIRDS[:, 2] <= _THIRDS[:, 1]], coincident=1),
        PhaseCycle.cogwheel(20, (0, 1, 6, 10)),
        PhaseCycle.cogwheel(45, (0, 1, 9, 15)),
    )
}
