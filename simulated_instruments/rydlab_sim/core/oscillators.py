"""Atoms in harmonic traps: their thermal spreads, for `members`, and the levels of a distance, for `system`."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import constants

from rydlab_drivers.sample import Motion, Scene
from rydlab_sequences import InputError

from .arrays import Real
from .interactions import P, S, dipole_couplings_mhz, van_der_waals_mhz

_HBAR_UM2_PER_US_U = constants.hbar / constants.atomic_mass * 1e6
_UK_PER_KHZ = constants.h / constants.k * 1e9
# The states reach twice this many standard deviations of the wave packet, which leaves out under 10⁻³ of it.
_REACH = 1.9
_NEAREST_SHARE = 0.2


def thermal_spreads(motion: Motion) -> tuple[Real, Real]:
    """The standard deviations of an atom's position in µm and of its velocity in µm/µs, along x, y and z.

    They include the zero-point motion, which is most of it below 2.4 µK in a trap of 100 kHz.
    """
    trap_khz = np.array(motion.trap_khz)
    trap_per_us = 2 * np.pi * trap_khz / 1000
    ground_um = np.sqrt(_HBAR_UM2_PER_US_U / (2 * motion.mass_u * trap_per_us))
    spreads_um = ground_um * [_warmth(motion, each) for each in trap_khz]
    return spreads_um, spreads_um * trap_per_us


def _warmth(motion: Motion, trap_khz: float) -> float:
    """√(2n + 1), with n the mean number of quanta: how much wider than its ground state an oscillator is."""
    quantum_uk = _UK_PER_KHZ * trap_khz
    return math.tanh(quantum_uk / (2 * motion.temperature_uk)) ** -0.5 if motion.temperature_uk else 1.0


@dataclass(frozen=True, eq=False)
class Vibration:
    """The distance of two atoms, in the basis of their traps' eigenstates."""

    line: Real
    """The unit vector from the first atom to the second."""
    stretches_um: Real
    """(levels,): the eigenvalues of the distance, less that of the traps."""
    at_stretches: Real
    """(levels, stretches): their eigenvectors. Any potential is diagonal in these."""
    hamiltonian_mhz: Real
    """Without the atoms' interaction."""
    populations: Real

    @classmethod
    def of(cls, scene: Scene) -> "Vibration":
        """Raises `InputError` if the atoms would come close to touching."""
        motion, pair = scene.medium.motion, _Pair(scene)
        assert motion
        # One level more than is kept makes the squares of x and p exact.
        lowering = np.diag(np.sqrt(np.arange(1, pair.levels + 1)), 1)
        position, momentum = (lowering + lowering.T) * pair.squeeze, (lowering - lowering.T) / pair.squeeze
        trap_mhz = pair.trap_khz / 1000
        kinetic, trap = (trap_mhz / 4 * (each @ each.T)[:-1, :-1] for each in (momentum, position))
        energies_mhz, states = np.linalg.eigh(kinetic + trap)
        stretches, at_stretches = np.linalg.eigh(states.T @ position[:-1, :-1] @ states)
        if pair.distance_um + stretches[0] * pair.ground_um < _NEAREST_SHARE * pair.distance_um:
            raise InputError(
                f"the distance of {pair.distance_um:.3g} µm would swing by ±{stretches[-1] * pair.ground_um:.3g} µm. "
                "The model cannot follow a collision: use stiffer traps, colder atoms or a shorter sequence"
            )
        quanta = (_warmth(motion, pair.trap_khz) ** 2 - 1) / 2
        populations = (quanta / (quanta + 1)) ** np.arange(pair.levels)
        hamiltonian_mhz = states.T @ kinetic @ states if motion.released else np.diag(energies_mhz)
        return cls(
            pair.line, stretches * pair.ground_um, at_stretches, hamiltonian_mhz, populations / populations.sum()
        )


def vibrational_levels(scene: Scene) -> int:
    """The number of states of the distance; 1 if it is no quantum variable."""
    motion = scene.medium.motion
    return _Pair(scene).levels if motion and motion.quantum and len(scene.arrangement.aggregate_um) == 2 else 1


class _Pair:
    """The scales of two atoms' relative motion, and the oscillator basis that holds it with the fewest states."""

    def __init__(self, scene: Scene) -> None:
        medium, motion = scene.medium, scene.medium.motion
        assert motion
        atoms_um = np.asarray(scene.arrangement.aggregate_um, dtype=float)
        coupling_mhz = dipole_couplings_mhz(medium, atoms_um)[0, 1]
        self.distance_um = float(np.linalg.norm(atoms_um[1] - atoms_um[0]))
        self.line = (atoms_um[1] - atoms_um[0]) / self.distance_um
        self.trap_khz = float(np.linalg.norm(self.line * motion.trap_khz))
        trap_per_us = 2 * np.pi * self.trap_khz / 1000
        # The reduced mass is half an atom's.
        self.ground_um = math.sqrt(_HBAR_UM2_PER_US_U / (motion.mass_u * trap_per_us))
        shifts_mhz = van_der_waals_mhz(medium, atoms_um, np.array([[S, S], [S, P], [P, P]]))
        force_mhz_per_um = (3 * abs(coupling_mhz) + 6 * np.abs(shifts_mhz).max()) / self.distance_um

        # Extents in phase space, in the units in which n levels fill a circle of radius √n.
        packet, turn_rad = _REACH * _warmth(motion, self.trap_khz), trap_per_us * motion.longest_us
        push = 2 * np.pi * force_mhz_per_um * self.ground_um * motion.longest_us
        if motion.released:
            wide, fast = packet * math.hypot(1, turn_rad) + push * turn_rad / 2, packet + push
            # The fastest part of the packet also gets furthest, into a corner that an upright ellipse would cut off.
            needed = wide * fast * (1 + turn_rad / math.hypot(1, turn_rad))
        else:
            wide = fast = packet + push * 2 / max(turn_rad, 2)
            needed = wide * fast
        self.squeeze, self.levels = math.sqrt(wide / fast), motion.levels or math.ceil(needed)
