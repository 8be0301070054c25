"""State vectors for two vibrating atoms that neither dephase nor decay, with the operators that `system` builds.

A thermal state is a mixture, so each level that it fills becomes a member of the ensemble.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .arrays import Real
from .members import Members
from .oscillators import Vibration, vibrational_levels
from .pure import PureGenerator
from .system import open_system

_SHARE_LEFT_OUT = 5e-4


def by_starting_level(groups: list[Members]) -> list[Members]:
    """The same ensemble, with members that each start in one vibrational level."""
    split = []
    for members in groups:
        shares = Vibration.of(members.scene).populations if vibrational_levels(members.scene) > 1 else np.ones(1)
        shares = shares[: shares.cumsum().searchsorted(1 - _SHARE_LEFT_OUT) + 1]
        for level, share in enumerate(shares / shares.sum()):
            split.append(replace(members, weights=share * members.weights, level=level))
    growth = sum(map(len, split)) / sum(map(len, groups))
    return [replace(members, weights=growth * members.weights) for members in split]


class VibratingGenerator(PureGenerator):
    """Its operators are dense, and its states are those of the aggregate, each in every level."""

    def __init__(self, member: Members) -> None:
        from scipy.sparse import csr_array

        # The states ss, sp, ps and pp are in rising order of their p count as they come.
        system = open_system(member)
        self.atoms, self.p_atoms, self._configurations = system.atoms, system.p_atoms, system.configurations
        self.size, self._weight, self._level = 2 * len(self.p_atoms), float(member.weights[0]), member.level
        self.manifolds = [slice(*ends) for ends in pairwise(self.p_atoms.searchsorted(range(self.atoms + 2)).tolist())]
        self.hamiltonian = system.hamiltonian[0]
        energies, _ = self.eigenbasis
        # Series converge soonest about the middle of the spectrum.
        middle = (energies.min() + energies.max()) / 2
        self.hamiltonian -= middle * np.eye(len(energies))
        energies -= middle
        self.in_phase = csr_array(np.pi * member.drive[0] * (system.raising + system.raising.T))
        self._free_rate, self._rate_per_mhz = float(energies.max()), np.pi * self.atoms
        self._strongest_drive, self.nbytes = abs(float(member.drive[0])), 2 * self.hamiltonian.nbytes

    def prepared(self) -> Real:
        return np.sqrt(self._weight) * np.eye(1, self.size, 2 * self._level)[None]
