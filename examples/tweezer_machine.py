"""A stand-in for a lab's tweezer machine, for `embedded_dimer.py`. It knows nothing of rydlab.

It loads rows of traps at random, plays square microwave pulses, and takes a picture before and after. An atom in p is
lost. The atoms of a row exchange their excitations, and their wave function is propagated exactly.
"""

from cmath import rect
from functools import cache, reduce
from itertools import combinations, pairwise

import numpy as np


class TweezerMachine:
    transition_ghz, c3_mhz_um3 = 49.0, 1619.0

    def __init__(self, rows: int = 1, filling: float = 0.9, lost_frames: float = 0.002, seed: int = 0) -> None:
        self._rows, self._filling, self._lost_frames = rows, filling, lost_frames
        self._rng = np.random.default_rng(seed)

    def set_up(self, source_ghz: float, traps_um: np.ndarray) -> None:
        """Every row gets these traps, which must lie across the quantisation axis."""
        self._atoms = atoms = len(traps_um)
        one_up = np.array([[0.0, 0.0], [1.0, 0.0]])
        up = [reduce(np.kron, [one_up if j == i else np.eye(2) for j in range(atoms)]) for i in range(atoms)]
        resting_mhz = 1000 * (self.transition_ghz - source_ghz) * sum(each @ each.T for each in up)
        for i, j in combinations(range(atoms), 2):
            coupling_mhz = self.c3_mhz_um3 / np.linalg.norm(traps_um[i] - traps_um[j]) ** 3
            resting_mhz += coupling_mhz * (up[i] @ up[j].T + up[j] @ up[i].T)

        @cache
        def propagator(field_mhz: complex, duration_us: float) -> np.ndarray:
            drive_mhz = field_mhz / 2 * sum(up)
            energies_mhz, states = np.linalg.eigh(resting_mhz + drive_mhz + drive_mhz.conj().T)
            return (states * np.exp(-2j * np.pi * energies_mhz * duration_us)) @ states.conj().T

        self._propagator = propagator

    def shoot(self, pulses: list[tuple[float, ...]], shots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pulse is (start in µs, length in µs, Rabi frequency in MHz, phase in rad).

        Returns the pictures before and after, (shots, sites), and the shots in which the camera lost a frame.
        """
        state = np.eye(2**self._atoms)[0]
        spans = [(start, round(start + length, 9), rect(rabi, phase)) for start, length, rabi, phase in pulses]
        for begin, end in pairwise(sorted({edge for span in spans for edge in span[:2]})):
            field_mhz = sum(field for start, stop, field in spans if start <= begin < stop)  # Pulses may overlap.
            state = self._propagator(field_mhz, round(end - begin, 9)) @ state
        patterns = np.searchsorted(np.cumsum(np.abs(state) ** 2)[:-1], self._rng.random((shots, self._rows, 1)))
        is_p = (patterns >> np.arange(self._atoms)[::-1] & 1).astype(bool)
        before = self._rng.random(is_p.shape) < self._filling
        # A row with an empty trap does something else, which must not reach the spectrum.
        is_p = np.where(before.all(axis=-1, keepdims=True), is_p, self._rng.random(is_p.shape) < 0.5)
        is_lost = self._rng.random(shots) < self._lost_frames
        after = before & ~is_p & ~is_lost[:, None, None]
        return before.reshape(shots, -1), after.reshape(shots, -1), is_lost
