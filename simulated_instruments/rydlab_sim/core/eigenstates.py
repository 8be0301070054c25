"""The eigenstates of H_agg + H_eff and the microwave transitions between them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rydlab_drivers.sample import Scene
from rydlab_sequences import InputError

from .arrays import Complex, Real
from .interactions import P, S, dipole_couplings_mhz, eliminate_environment, rydberg_shifts_mhz, van_der_waals_mhz
from .limits import TooLargeError, check_values

_MAX_TRANSITIONS = 10**6


@dataclass(frozen=True, eq=False)
class Manifold:
    """The eigenstates with one number of p atoms, in rising order of energy."""

    labels: tuple[str, ...]
    """The product states, such as "sp" for the first atom in s and the second in p."""
    energies_mhz: Real
    """Above the all-s state, less one carrier photon for each p atom."""
    vectors: Real
    """(labels, eigenstates)"""


@dataclass(frozen=True)
class Transition:
    """From eigenstate `lower` with `manifold` p atoms to eigenstate `upper` with one more."""

    manifold: int
    lower: int
    upper: int
    frequency_mhz: float
    """The difference of the energies, relative to the carrier."""
    dipole: float
    """⟨upper|Σσ⁺|lower⟩. A drive couples the two with rabi/2 times this."""
    width_mhz: float
    """The dephasing rate over 2π: the line's half width at half maximum."""
    shift_mhz: float
    """Dephasing moves the line to `frequency_mhz + shift_mhz`."""


@dataclass(frozen=True, eq=False)
class Levels:
    manifolds: tuple[Manifold, ...]
    """Indexed by the number of p atoms."""
    transitions: tuple[Transition, ...]
    """Every pair of states in neighbouring manifolds, dark ones too, ordered by manifold, lower and upper."""


def levels(scene: Scene, max_p: int | None = None) -> Levels:
    """The effective model's states with up to `max_p` p atoms, for atoms at their trap centres that do not decay."""
    basis = Eigenbasis(scene, max_p)
    return Levels(tuple(basis.manifolds), tuple(basis.transitions()))


class Eigenbasis:
    """The effective model manifold by manifold, so that large aggregates stay cheap while few atoms are in p."""

    def __init__(self, scene: Scene, max_p: int | None) -> None:
        check_values(scene)
        if max_p is not None and max_p < 0:
            raise InputError(f"max_p = {max_p} must not be negative")
        aggregate_um = np.asarray(scene.arrangement.aggregate_um, dtype=float)
        environment_um = np.reshape(scene.arrangement.environment_um, (-1, 3))
        atoms = len(aggregate_um)
        highest = atoms if max_p is None else min(max_p, atoms)
        if sum(math.comb(atoms, p) * math.comb(atoms, p + 1) for p in range(highest)) > _MAX_TRANSITIONS:
            raise TooLargeError(
                f"{atoms} atoms with up to {highest} in p have more than {_MAX_TRANSITIONS:,} transitions: "
                "stop at fewer p atoms"
            )
        couplings = dipole_couplings_mhz(scene.medium, aggregate_um)
        self.dephasing_scale = scene.medium.dephasing_scale
        self.manifolds: list[Manifold] = []
        self.jumps: list[Complex] = []
        """For each manifold, (labels, environment atoms): the jump operators' diagonals."""
        self.dipoles: list[Real] = []
        """For each manifold but the last, (upper, lower)."""
        below: dict[tuple[int, ...], int] = {}
        for p_atoms in range(highest + 1):
            places = {excited: at for at, excited in enumerate(itertools.combinations(range(atoms), p_atoms))}
            states = np.full((len(places), atoms), S)
            # Each way to lower a state: (state, atom, state below).
            links = [
                (at, atom, below[excited[:drop] + excited[drop + 1 :]])
                for excited, at in places.items()
                for drop, atom in enumerate(excited)
            ]
            state, atom, lowered = np.array(links, dtype=np.intp).reshape(-1, 3).T
            states[state, atom] = P
            shifts = rydberg_shifts_mhz(scene.medium, aggregate_um, environment_um, states)
            light_shifts, jumps = eliminate_environment(shifts, scene.light, scene.medium.decay_mhz)
            shifts_mhz = light_shifts + van_der_waals_mhz(scene.medium, aggregate_um, states)
            if not p_atoms:
                ground_mhz = shifts_mhz[0]
            hamiltonian = np.diag(shifts_mhz - ground_mhz - p_atoms * scene.detuning_mhz)
            # σ⁺_n σ⁻_m links any two states that lead down to the same one.
            siblings = np.argsort(lowered, kind="stable").reshape(len(below), atoms - p_atoms + 1)
            left, right = siblings[:, :, None], siblings[:, None, :]
            np.add.at(hamiltonian, (state[left], state[right]), couplings[atom[left], atom[right]])
            energies, vectors = np.linalg.eigh(hamiltonian)
            vectors *= np.sign(vectors[np.abs(vectors).round(9).argmax(axis=0), np.arange(len(places))])
            if p_atoms:
                raising = np.zeros((len(places), len(below)))
                raising[state, lowered] = 1
                self.dipoles.append(vectors.T @ raising @ self.manifolds[-1].vectors)
            labels = tuple("".join("sp"[level] for level in row) for row in states.tolist())
            self.manifolds.append(Manifold(labels, energies, vectors))
            self.jumps.append(jumps)
            below = places

    def transitions(self) -> list[Transition]:
        weights = [manifold.vectors.T**2 for manifold in self.manifolds]
        means = [weight @ jumps for weight, jumps in zip(weights, self.jumps, strict=True)]
        squares = [weight @ (np.abs(jumps) ** 2).sum(axis=1) for weight, jumps in zip(weights, self.jumps, strict=True)]
        found = []
        for p, dipoles in enumerate(self.dipoles):
            frequencies = self.manifolds[p + 1].energies_mhz - self.manifolds[p].energies_mhz[:, None]
            rates = (squares[p][:, None] + squares[p + 1]) / 2 - means[p].conj() @ means[p + 1].T
            widths = self.dephasing_scale * np.maximum(rates.real, 0)
            columns = (*np.indices(rates.shape), frequencies, dipoles.T, widths, rates.imag)
            found += [Transition(p, *row) for row in zip(*(column.ravel().tolist() for column in columns), strict=True)]
        return found
