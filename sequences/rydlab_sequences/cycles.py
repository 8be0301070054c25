"""Phase cycles as data, and which pathways they separate."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .pathways import PATHWAYS, Pathway, describe, order, population_pathways

# The unmodulated background can be 10⁴ times the signal, so even a small leak matters.
_LEAK_TOLERANCE = 1e-6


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

    @property
    def sets(self) -> int:
        return len(self.phases_rad)

    def leaks(self, pathway: Pathway, highest_order: int | None = None) -> list[Pathway]:
        """The other pathways that the cycle lets through, lowest order first; by default up to the pathway's own."""
        phases, _ = self._unfolded()
        others = [
            other
            for other in population_pathways(phases.shape[1], highest_order or order(pathway))
            if other != tuple(pathway)
        ]
        offsets = np.reshape(others, (len(others), phases.shape[1])) - pathway
        passed = np.abs(np.exp(1j * phases @ offsets.T).mean(axis=0)) > _LEAK_TOLERANCE
        return sorted(itertools.compress(others, passed), key=order)

    def separated(self) -> list[str]:
        """The names of the four-pulse pathways that the cycle isolates."""
        return [name for name, pathway in PATHWAYS.items() if not self.leaks(pathway)]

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
