"""The master equation's operators, for the effective and the full model, with or without loss."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.sample import Scene

from .arrays import Complex, Index, Real
from .interactions import GONE, P, S, dephasing_mhz, dipole_couplings_mhz, eliminate_environment, rydberg_shifts_mhz

_G, _E, _R = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Jump:
    """The jump operator Σ |target⟩⟨source|."""

    rate_per_us: float
    sources: Index
    targets: Index


@dataclass(frozen=True, eq=False)
class OpenSystem:
    """Operators in rad/µs on a product basis whose first state is the prepared one."""

    atoms: int
    hamiltonian: Real
    """(members, states, states), for each member of an ensemble of positions."""
    damping: Complex
    """(members, states, states): multiplies ρ element by element in dρ/dt."""
    jumps: tuple[Jump, ...]
    """Only their L·ρ·L† terms; the rest is in `damping`."""
    raising: Real
    """Σσ⁺"""
    p_atoms: Index
    configurations: Index
    """Each state's row in `configurations(scene)`."""
    losses: Index
    """Which atoms are gone, as a bit mask. No coherence links different masks."""

    def ordered_by_p(self) -> "OpenSystem":
        """The same system with its states in rising order of their p count."""
        order = self.p_atoms.argsort(kind="stable")
        places = order.argsort()

        def ordered(matrix: NDArray) -> NDArray:
            return matrix.take(order, axis=-1).take(order, axis=-2)

        jumps = tuple(Jump(jump.rate_per_us, places[jump.sources], places[jump.targets]) for jump in self.jumps)
        counts = self.p_atoms[order], self.configurations[order], self.losses[order]
        return OpenSystem(
            self.atoms, ordered(self.hamiltonian), ordered(self.damping), jumps, ordered(self.raising), *counts
        )


def explicit_atoms(scene: Scene) -> int:
    """The environment atoms that need states of their own. Without both lasers none of them reaches r."""
    is_lit = scene.light.probe_rabi_mhz and scene.light.coupling_rabi_mhz
    return len(scene.arrangement.environment_um) if scene.medium.model == "full" and is_lit else 0


def configurations(scene: Scene) -> Index:
    """(configurations, atoms): every way for the aggregate's atoms to be in S, P or, if they decay, GONE.

    They come in counting order, with the first atom as the highest digit.
    """
    atoms = len(scene.arrangement.aggregate_um)
    return np.indices([2 if scene.medium.lifetime_us is None else 3] * atoms).reshape(atoms, -1).T


def outcome_weights(scene: Scene) -> Real:
    """(outcomes, configurations): 1 where the configuration has the outcome's p and s counts."""
    sites, (p_atoms, s_atoms) = configurations(scene), outcomes(scene)
    is_counted = ((sites == P).sum(axis=1) == p_atoms[:, None]) & ((sites == S).sum(axis=1) == s_atoms[:, None])
    return is_counted.astype(float)


def outcomes(scene: Scene) -> tuple[Index, Index]:
    """The possible p counts and the s counts that go with them."""
    atoms = len(scene.arrangement.aggregate_um)
    left = [atoms] if scene.medium.lifetime_us is None else range(atoms, -1, -1)
    p_atoms, s_atoms = np.array([(p, total - p) for total in left for p in range(total + 1)]).T
    return p_atoms, s_atoms


def open_system(scene: Scene, aggregate_um: Real, environment_um: Real) -> OpenSystem:
    """The scene's master equation with its atoms at these (members, atoms, 3) positions."""
    medium, light = scene.medium, scene.light
    members, atoms = aggregate_um.shape[:2]
    sizes = [2 if medium.lifetime_us is None else 3] * atoms + [3] * explicit_atoms(scene)
    basis = np.indices(sizes).reshape(len(sizes), -1).T
    strides = len(basis) // np.cumprod(sizes)
    aggregate, environment = basis[:, :atoms], basis[:, atoms:]
    in_s, in_p = aggregate == S, aggregate == P

    def moves(atom: int, source: int, target: int) -> tuple[Index, Index]:
        sources = np.flatnonzero(basis[:, atom] == source)
        return sources, sources + (target - source) * strides[atom]

    raising = np.zeros((len(basis), len(basis)))
    state, raised = np.nonzero(in_s)
    raising[state + strides[raised], state] = 1

    couplings = dipole_couplings_mhz(medium, aggregate_um)
    hamiltonian = np.zeros((members, len(basis), len(basis)))
    state, raised, lowered = np.nonzero(in_s[:, :, None] & in_p[:, None, :])
    hamiltonian[:, state + strides[raised] - strides[lowered], state] = couplings[:, raised, lowered]
    energies = (couplings.diagonal(axis1=1, axis2=2) - scene.detuning_mhz) @ in_p.T

    shifts = rydberg_shifts_mhz(medium, aggregate_um, environment_um, aggregate)
    jumps = []
    if environment.size:
        two_photon = shifts - light.probe_detuning_mhz - light.coupling_detuning_mhz
        energies += ((environment == _R) * two_photon - (environment == _E) * light.probe_detuning_mhz).sum(axis=-1)
        damping = np.zeros(hamiltonian.shape, dtype=complex)
        for atom in range(atoms, len(sizes)):
            for level, rabi_mhz in ((_G, light.probe_rabi_mhz), (_R, light.coupling_rabi_mhz)):
                sources, targets = moves(atom, _E, level)
                hamiltonian[:, sources, targets] = hamiltonian[:, targets, sources] = rabi_mhz / 2
            jumps.append(Jump(2 * np.pi * medium.decay_mhz, *moves(atom, _E, _G)))
    else:
        light_shifts, amplitudes = eliminate_environment(shifts, light, medium.decay_mhz)
        energies += light_shifts
        damping = 2 * np.pi * dephasing_mhz(amplitudes, medium.dephasing_scale)
    diagonal = np.arange(len(basis))
    hamiltonian[:, diagonal, diagonal] = energies

    if medium.lifetime_us is not None:
        jumps += [Jump(1 / medium.lifetime_us, *moves(atom, level, GONE)) for atom in range(atoms) for level in (S, P)]
    if jumps:
        leaving = np.zeros(len(basis))
        for jump in jumps:
            leaving[jump.sources] += jump.rate_per_us
        damping -= (leaving[:, None] + leaving) / 2
    losses = (aggregate == GONE) @ (1 << np.arange(atoms))
    rows = np.arange(len(basis)) // strides[atoms - 1]
    return OpenSystem(atoms, 2 * np.pi * hamiltonian, damping, tuple(jumps), raising, in_p.sum(axis=1), rows, losses)
