"""The master equation's operators, for the effective and the full model, with or without loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.sample import Scene

from .arrays import Complex, Index, Real
from .interactions import GONE, P, S, dephasing_mhz, eliminate_environment, rydberg_shifts_mhz
from .members import Members
from .oscillators import Vibration, vibrational_levels

_G, _E, _R = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Jump:
    """The jump operator Σ |target⟩⟨source|."""

    rate_per_us: float
    sources: Index
    targets: Index


@dataclass(frozen=True, eq=False)
class OpenSystem:
    """Operators in rad/µs on a product basis."""

    atoms: int
    hamiltonian: Real
    """(members, states, states), for each member of an ensemble."""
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
    populations: Real
    """(members, states): the prepared density matrix, which is diagonal, times the member's weight."""
    drive: Real
    """(members,): the factor on every field."""

    def ordered_by_p(self) -> "OpenSystem":
        """The same system with its states in rising order of their p count."""
        order = self.p_atoms.argsort(kind="stable")
        places = order.argsort()

        def ordered(matrix: NDArray) -> NDArray:
            return matrix.take(order, axis=-1).take(order, axis=-2)

        jumps = tuple(Jump(jump.rate_per_us, places[jump.sources], places[jump.targets]) for jump in self.jumps)
        counts = self.p_atoms[order], self.configurations[order], self.losses[order], self.populations[:, order]
        return OpenSystem(
            self.atoms,
            ordered(self.hamiltonian),
            ordered(self.damping),
            jumps,
            ordered(self.raising),
            *counts,
            self.drive,
        )


def explicit_atoms(scene: Scene) -> int:
    """The environment atoms that need states of their own. Without both lasers none of them reaches r."""
    is_lit = scene.light.probe_rabi_mhz and scene.light.coupling_rabi_mhz
    return len(scene.arrangement.environment_um) if scene.medium.model == "full" and is_lit else 0


def configurations(scene: Scene) -> Index:
    """(configurations, atoms): every way for the aggregate's atoms to be in S, P or, if they can be lost, GONE.

    They come in counting order, with the first atom as the highest digit.
    """
    atoms = len(scene.arrangement.aggregate_um)
    return np.indices([3 if scene.medium.loses_atoms else 2] * atoms).reshape(atoms, -1).T


def outcome_weights(scene: Scene) -> Real:
    """(outcomes, configurations): 1 where the configuration has the outcome's p and s counts."""
    sites, (p_atoms, s_atoms) = configurations(scene), outcomes(scene)
    is_counted = ((sites == P).sum(axis=1) == p_atoms[:, None]) & ((sites == S).sum(axis=1) == s_atoms[:, None])
    return is_counted.astype(float)


def outcomes(scene: Scene) -> tuple[Index, Index]:
    """The possible p counts and the s counts that go with them."""
    atoms = len(scene.arrangement.aggregate_um)
    left = range(atoms, -1, -1) if scene.medium.loses_atoms else [atoms]
    p_atoms, s_atoms = np.array([(p, total - p) for total in left for p in range(total + 1)]).T
    return p_atoms, s_atoms


def open_system(members: Members) -> OpenSystem:
    """The master equation of each of these members."""
    medium, light = members.scene.medium, members.scene.light
    atoms = len(members.scene.arrangement.aggregate_um)
    sizes = np.array([3 if medium.decays else 2] * atoms + [3] * explicit_atoms(members.scene), dtype=np.intp)
    basis = np.indices(sizes.tolist(), dtype=np.intp).reshape(len(sizes), sizes.prod()).T
    strides = len(basis) // sizes.cumprod()
    aggregate, environment = basis[:, :atoms], basis[:, atoms:]
    in_s, in_p, diagonal = aggregate == S, aggregate == P, np.arange(len(basis))

    def moves(atom: int, source: int, target: int) -> tuple[Index, Index]:
        sources = np.flatnonzero(basis[:, atom] == source)
        return sources, sources + (target - source) * strides[atom]

    def aggregate_mhz(placed: Members) -> Real:
        own = np.zeros((len(placed), len(basis), len(basis)))
        state, raised, lowered = np.nonzero(in_s[:, :, None] & in_p[:, None, :])
        own[:, state + strides[raised] - strides[lowered], state] = placed.couplings_mhz()[:, raised, lowered]
        own[:, diagonal, diagonal] = placed.energies_mhz(aggregate)
        return own

    raising = np.zeros((len(basis), len(basis)))
    state, raised = np.nonzero(in_s)
    raising[state + strides[raised], state] = 1

    hamiltonian = aggregate_mhz(members)
    shifts = rydberg_shifts_mhz(medium, members.aggregate_um, members.environment_um, aggregate)
    jumps = []
    if environment.size:
        two_photon = shifts - light.probe_detuning_mhz - light.coupling_detuning_mhz
        energies = ((environment == _R) * two_photon - (environment == _E) * light.probe_detuning_mhz).sum(axis=-1)
        damping = np.zeros(hamiltonian.shape, dtype=complex)
        for atom in range(atoms, len(sizes)):
            for level, rabi_mhz in ((_G, light.probe_rabi_mhz), (_R, light.coupling_rabi_mhz)):
                sources, targets = moves(atom, _E, level)
                hamiltonian[:, sources, targets] = hamiltonian[:, targets, sources] = rabi_mhz / 2
            jumps.append(Jump(2 * np.pi * medium.decay_mhz, *moves(atom, _E, _G)))
    else:
        energies, amplitudes = eliminate_environment(shifts, light, medium.decay_mhz)
        damping = 2 * np.pi * dephasing_mhz(amplitudes, medium.dephasing_scale)
    hamiltonian[:, diagonal, diagonal] += energies

    if medium.decays:
        rates_per_us = medium.decay_rates_per_us
        jumps += [Jump(rates_per_us[level], *moves(atom, level, GONE)) for atom in range(atoms) for level in (S, P)]
    if jumps:
        leaving = np.zeros(len(basis))
        for jump in jumps:
            leaving[jump.sources] += jump.rate_per_us
        damping -= (leaving[:, None] + leaving) / 2
    system = OpenSystem(
        atoms,
        2 * np.pi * hamiltonian,
        damping,
        tuple(jumps),
        raising,
        p_atoms=in_p.sum(axis=1),
        configurations=members.rows(aggregate),
        losses=(aggregate == GONE) @ (1 << np.arange(atoms)),
        populations=np.outer(members.weights, diagonal == 0),
        drive=members.drive,
    )
    return system if vibrational_levels(members.scene) == 1 else _vibrating(system, members, aggregate_mhz)


def _product(of_states: Real, of_levels: Real) -> Real:
    return np.asarray(np.kron(of_states, of_levels), dtype=float)


def _vibrating(system: OpenSystem, members: Members, aggregate_mhz: Callable[[Members], Real]) -> OpenSystem:
    """Each state becomes one for each level of the distance. The environment goes on seeing the atoms at rest."""
    vibration = Vibration.of(members.scene)
    levels, at_rest_mhz = len(vibration.populations), aggregate_mhz(members)
    same_level = np.eye(levels)
    hamiltonian = _product(system.hamiltonian, same_level)
    hamiltonian += 2 * np.pi * np.kron(np.eye(len(system.p_atoms)), vibration.hamiltonian_mhz)
    for stretch_um, vector in zip(vibration.stretches_um, vibration.at_stretches.T, strict=True):
        offsets_um = members.offsets_um.copy()
        offsets_um[:, 1] += stretch_um * vibration.line
        change_mhz = aggregate_mhz(replace(members, offsets_um=offsets_um)) - at_rest_mhz
        hamiltonian += 2 * np.pi * np.kron(change_mhz, np.outer(vector, vector))

    def in_every_level(states: Index) -> Index:
        return np.add.outer(levels * states, np.arange(levels)).ravel()

    return replace(
        system,
        hamiltonian=hamiltonian,
        damping=system.damping.repeat(levels, axis=1).repeat(levels, axis=2),
        jumps=tuple(
            Jump(jump.rate_per_us, *map(in_every_level, (jump.sources, jump.targets))) for jump in system.jumps
        ),
        raising=_product(system.raising, same_level),
        p_atoms=system.p_atoms.repeat(levels),
        configurations=system.configurations.repeat(levels),
        losses=system.losses.repeat(levels),
        populations=_product(system.populations, vibration.populations),
    )
