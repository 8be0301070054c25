"""A stand-in for the solver that takes each pulse as an instant turn, which is ten times as fast.

The planner surveys drives with it, through `response`. The solver then refines and judges each plan.
"""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.sample import Scene
from rydlab_sequences import DelayGrid, PulseTrains
from rydlab_sim.core.members import Members
from rydlab_sim.core.system import configurations, open_system

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

MOST_ATOMS = 5

_Part = tuple[slice, Complex, Complex | int]
"""Some delays of an axis, their matrices, and the field that merges with the middle pulses there."""


class Kicks:
    """For four pulses on a whole grid, in the effective model, without decay or jitter."""

    def __init__(self, scene: Scene, grid: DelayGrid) -> None:
        scene = replace(scene, medium=replace(scene.medium.ideal(), model="effective"))
        system = open_system(Members.still(scene))
        self.sites, self._grid, self._p_atoms = configurations(scene), grid, system.p_atoms
        self._spins, self._spin_states = np.linalg.eigh(system.raising + system.raising.T)
        hamiltonian, one = system.hamiltonian[0], np.eye(len(self.sites))
        liouvillian = -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T)) + np.diag(system.damping.ravel())
        # Between pulses, the p counts of ket and bra stay as they are, so each pair of them has its own modes.
        kinds = np.add.outer(self._p_atoms * (system.atoms + 1), self._p_atoms).ravel()
        self._rates, self._modes = np.zeros(len(kinds), dtype=complex), np.zeros_like(liouvillian)
        for own in (kinds == kind for kind in np.unique(kinds)):
            self._rates[own], self._modes[np.ix_(own, own)] = np.linalg.eig(liouvillian[np.ix_(own, own)])
        self._into_modes = np.linalg.inv(self._modes)

    def expectations(self, pulses: PulseTrains, weights: Real) -> Real:
        """As the solver's: (readouts, rows, sets)."""
        tau_us, waiting_us, t_prime_us = self._grid.axes_us
        size = len(self.sites)
        angles_rad = 2 * np.pi * pulses.shape.area_us * pulses.rabi_mhz[0]
        phases_rad = pulses.phases_rad - pulses.phases_rad[:, 3:]
        first, second, third, last = (angles_rad * np.exp(1j * phases_rad)).T
        prepared, counted = np.diag(np.eye(size)[0]).astype(complex), weights[:, :, None] * np.eye(size, dtype=complex)
        opening, closing = self._turns(angles_rad[[0, 3]])
        # States run forward from the first pulse, and observables backward from the last. Both have zero phase here.
        states = self._wait(opening @ prepared @ opening.conj().T, tau_us[tau_us > 0, None])
        observables = self._wait_backward(closing.conj().T @ counted @ closing, t_prime_us[t_prime_us > 0, None, None])
        # A pulse after no delay merges with its neighbour. Results are gathered with that delay first on its axis.
        early: list[_Part] = [(slice(-len(states), None), states, 0)] * bool(len(states))
        early += [(slice(1), prepared[None], first)] * (0 in tau_us)
        late: list[_Part] = [(slice(-len(observables), None), observables, 0)] * bool(len(observables))
        late += [(slice(1), counted[None].astype(complex), last)] * (0 in t_prime_us)
        first_phase = np.exp(1j * phases_rad[:, :1] * self._p_atoms)[:, None]

        result = np.empty((len(weights), pulses.sets, *self._grid.shape))
        for (waiting, wait_us), (rows, before, with_first), (columns, after, with_last) in itertools.product(
            enumerate(waiting_us), early, late
        ):
            fields = [second + with_first, third + with_last]
            middle = _turned(before, self._turns(fields[0] if wait_us else fields[0] + fields[1]) * first_phase)
            if wait_us:
                turns = self._turns(fields[1])[:, None]
                middle = turns @ self._wait(middle, wait_us) @ turns.conj().swapaxes(-1, -2)
            readouts = np.ascontiguousarray(_as_real(after).transpose(1, 2, 0))[:, None]
            np.matmul(_as_real(middle), readouts, out=result[:, :, rows, waiting, columns])
        for axis, delays_us in ((2, tau_us), (4, t_prime_us)):
            if 0 in delays_us[1:]:
                result = result.take(np.argsort(np.argsort(delays_us > 0, kind="stable")), axis)
        return result.reshape(len(weights), pulses.sets, -1).swapaxes(1, 2)

    def _turns(self, angles_rad: NDArray[np.inexact]) -> Complex:
        """(pulses, states, states). The phase of a complex angle is the pulse's."""
        axes = np.exp(1j * np.angle(angles_rad)[:, None] * self._p_atoms)[:, :, None] * self._spin_states
        return (axes * np.exp(-0.5j * np.abs(angles_rad)[:, None, None] * self._spins)) @ axes.conj().swapaxes(1, 2)

    def _wait(self, states: Complex, times_us: Real) -> Complex:
        amplitudes = states.reshape(-1, len(self._rates)) @ self._into_modes.T * np.exp(self._rates * times_us)
        return (amplitudes @ self._modes.T).reshape(*states.shape[:-3], -1, *states.shape[-2:])

    def _wait_backward(self, observables: Complex, times_us: Real) -> Complex:
        amplitudes = observables.reshape(len(observables), -1).conj() @ self._modes * np.exp(self._rates * times_us)
        earlier = amplitudes.reshape(-1, len(self._rates)) @ self._into_modes
        return earlier.conj().reshape(len(times_us), *observables.shape)


def _turned(states: Complex, turns: Complex) -> Complex:
    """(turns, states, size, size): U·ρ·U† for every pairing, in few large products."""
    size = states.shape[-1]
    left = turns.reshape(-1, size) @ states.swapaxes(0, 1).reshape(size, -1)
    both = left.reshape(len(turns), -1, size) @ turns.conj().swapaxes(1, 2)
    return both.reshape(len(turns), size, -1, size).swapaxes(1, 2)


def _as_real(matrices: Complex) -> Real:
    """Hermitian matrices as rows whose dot product is the trace of the matrices' product."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:2], -1)
