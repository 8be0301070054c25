"""The generator for aggregates that neither dephase nor decay: 2^N amplitudes in place of 4^N matrix elements.

A vector holds the real and the imaginary part of each amplitude in turn, with the states in rising order of their p
count. So it passes through `drive`, `walks` and `scripts` as a density matrix does, but only forward.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .arrays import Complex, Index, Real
from .generators import Generator
from .members import Members

_LANCZOS_STEPS, _MARGIN = 60, 1.04
_DENSE_STATES, _FEW_READOUTS = 64, 2


def amplitudes(vectors: Real) -> Complex:
    return np.ascontiguousarray(vectors).view(complex)


class PureGenerator(Generator):
    """Of Schrödinger's equation, for one member."""

    members, fewest_at_once = 1, 4

    def __init__(self, member: Members) -> None:
        from scipy.sparse import diags_array

        self.atoms = atoms = len(member.scene.arrangement.aggregate_um)
        self.size, self._weight = 2 ** (atoms + 1), float(member.weights[0])
        codes = np.bitwise_count(np.arange(2**atoms)).argsort(kind="stable")
        self._is_p = (codes[:, None] >> np.arange(atoms)[::-1] & 1).astype(bool)
        self._codes, self._places = codes, codes.argsort().astype(np.int32)
        self._configurations = member.rows(self._is_p.astype(np.intp))
        self.p_atoms: Index = self._is_p.sum(axis=1)
        self.manifolds = [slice(*ends) for ends in pairwise(self.p_atoms.searchsorted(np.arange(atoms + 2)).tolist())]

        one, other = np.triu_indices(atoms, 1)
        bits = 1 << np.arange(atoms)[::-1]
        couplings = 2 * np.pi * member.couplings_mhz()[0, one, other]
        exchange = self._flips(bits[one] | bits[other], couplings, self._is_p[:, one] != self._is_p[:, other])
        hamiltonian = exchange + diags_array(2 * np.pi * member.energies_mhz(self._is_p.astype(np.intp))[0])
        del exchange
        lowest, highest = _extremes(hamiltonian)
        # A common energy changes nothing, and the series converge soonest about the middle of the spectrum.
        self.hamiltonian = self._suited(hamiltonian - diags_array(np.full(2**atoms, (lowest + highest) / 2)))
        """In rad/µs."""
        self._strongest_drive, self._drive = abs(float(member.drive[0])), np.pi * float(member.drive[0])
        self.in_phase = self._suited(self._flips(bits, np.full(atoms, self._drive), np.ones_like(self._is_p)))
        """What a field of 1 MHz adds to it."""
        self._free_rate, self._rate_per_mhz = _MARGIN * (highest - lowest) / 2, np.pi * atoms
        self.nbytes = min(2**atoms * (4 * atoms**2 + 8 * 2**atoms // (atoms + 1)), 2**28)

    def _flips(self, masks: Index, values: Real, is_linked: Any) -> Any:
        """The operator that flips the atoms of each mask, in the states where (states, masks) says so."""
        from scipy.sparse import csr_array

        partners = self._places[self._codes.astype(np.int32)[:, None] ^ masks.astype(np.int32)][is_linked]
        ends = np.append(0, is_linked.sum(axis=1).cumsum()).astype(np.int32)
        entries = np.broadcast_to(values, is_linked.shape)[is_linked]
        return csr_array((entries, partners, ends), shape=(len(is_linked),) * 2)

    @staticmethod
    def _suited(operator: Any) -> Any:
        return operator.toarray() if operator.shape[0] <= _DENSE_STATES else operator

    @cached_property
    def eigenbasis(self) -> tuple[Real, list[Real]]:
        """All energies without a field, and each manifold's (states, eigenstates)."""
        blocks = (self.hamiltonian[own, own] for own in self.manifolds)
        solved = [np.linalg.eigh(block if isinstance(block, np.ndarray) else block.toarray()) for block in blocks]
        return np.concatenate([energies for energies, _ in solved]), [vectors for _, vectors in solved]

    def prepared(self) -> Real:
        return np.sqrt(self._weight) * np.eye(1, self.size)[None]

    def basis(self) -> Real:
        return self.identity()[:, ::2]

    def propagator(self, images: Real) -> Real:
        """The imaginary unit vectors go where the real ones go, times i."""
        return np.stack([images, (1j * amplitudes(images)).view(float)], axis=2).reshape(1, self.size, self.size)

    def read(self, states: Real, weights: Real) -> Real:
        return self.weighed(amplitudes(states[0]), self.own_weights(weights))

    def own_weights(self, weights: Real) -> Real:
        """(readouts, states) from (readouts, configurations)."""
        return weights[:, self._configurations]

    @staticmethod
    def weighed(states: Complex, own_weights: Real) -> Real:
        if isinstance(own_weights, np.ndarray) and len(own_weights) <= _FEW_READOUTS:
            return np.square(states.view(float)) @ own_weights.repeat(2, axis=1).T
        probabilities = np.square(states.real)
        probabilities += np.square(states.imag)
        return np.asarray(probabilities @ own_weights.T)

    def rotate(self, vectors: Real, angles_rad: Real) -> Real:
        if not angles_rad.any():
            return vectors
        factors = np.exp(1j * angles_rad[..., None] * np.arange(self.atoms + 1)).take(self.p_atoms, axis=-1)
        return (amplitudes(vectors) * factors).view(float)

    def turning(self, vectors: Real, offsets_mhz: Real, backward: bool) -> Real:
        rates = (-2j if backward else 2j) * np.pi * offsets_mhz * (self.p_atoms - self.atoms / 2)
        return np.asarray(rates * amplitudes(vectors)).view(float)

    def packed(self, vectors: Real) -> Real:
        """(states, 2 × vectors), on which a real operator acts at once."""
        return amplitudes(vectors[0]).T.copy().view(float)

    def unpacked(self, packed: Real) -> Real:
        return packed.view(complex).T.copy().view(float)[None]

    def slope(self, free: Real, driven: Sequence[Real], backward: bool) -> Real:
        change: Real = self.hamiltonian @ free
        if driven:
            change += self.in_phase @ driven[0]
        if len(driven) == 2:
            # The other quadrature is the same drive, a quarter of a turn on.
            quarter = (1j ** (self.p_atoms % 4))[:, None]
            turned = self.in_phase @ (quarter.conj() * driven[1].view(complex)).view(float)
            change += (quarter * turned.view(complex)).view(float)
        change.view(complex)[...] *= 1j if backward else -1j
        return change


def _extremes(hamiltonian: Any) -> tuple[float, float]:
    """Nearly the lowest and the highest energy, by Lanczos's method from a fixed start."""
    if (states := hamiltonian.shape[0]) <= _DENSE_STATES:
        energies = np.linalg.eigvalsh(hamiltonian.toarray())
        return float(energies[0]), float(energies[-1])
    vector, before = np.random.default_rng(0).normal(size=states), np.zeros(states)
    vector /= np.linalg.norm(vector)
    diagonal, beside = [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        following = hamiltonian @ vector - beside[-1] * before
        diagonal.append(following @ vector)
        following -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(following)))
        if beside[-1] <= 1e-9 * max(*beside, abs(diagonal[0])):
            break
        before, vector = vector, following / beside[-1]
    energies = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    return float(energies[0]), float(energies[-1])
