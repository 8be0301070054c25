"""Fourth-order perturbation theory for instantaneous pulses, in the effective model.

The part of ρ that carries e^{+iφ} of a pulse is −i(θ/2)[Σσ⁺, ρ], and the part with e^{−iφ} is −i(θ/2)[Σσ⁻, ρ], where θ
is the angle by which the pulse turns one atom. Expanding four nested commutators gives the double-sided diagrams.
"""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rydlab_drivers.sample import Scene
from rydlab_sequences import InputError, PulseShape

from .arrays import Complex, Index, Real, chunks, unique_rows
from .eigenstates import Eigenbasis, Transition
from .interactions import dephasing_mhz
from .limits import TooLargeError, is_watched

_MAX_ATOMS, _MAX_ATOMS_ALONE = 16, 100
_AMPLITUDES_AT_ONCE = 2**20
_SAME_LINE_MHZ = 1e-3
_FAINTEST_PEAK = 1e-6

Blocks = dict[tuple[int, int], Complex]
"""Parts of ρ by the p numbers of ket and bra, each (rows, kets, bras) in the eigenbasis."""


class PredictedPeak(NamedTuple):
    f_tau_mhz: float
    f_t_prime_mhz: float
    weight: complex
    """The peak's volume, with the phase that it has in the signal. The strongest has magnitude 1."""
    transitions: tuple[tuple[Transition, Transition], ...]
    """The transitions that ring during τ and during t′; several pairs where their lines coincide."""


def weak_drive_signal(
    scene: Scene, shape: PulseShape, rabi_mhz: float, pathway: tuple[int, ...], delays_us: ArrayLike
) -> Complex:
    """The cycled signal at each (τ, T, t′) row for weak, short pulses; without jitter or loss."""
    _check_pathway(pathway)
    delays = np.asarray(delays_us, dtype=float)
    if delays.ndim != 2 or delays.shape[1] != 3 or not (np.isfinite(delays) & (delays >= 0)).all():
        raise InputError("delays_us must have rows of three finite delays, none of them negative")
    check_weak_drive(scene)
    response = _Response(scene) if is_watched(scene) else _Diagrams(scene)
    signal = np.zeros(len(delays), dtype=complex)
    patterns, pattern_of_row = unique_rows(delays == 0)
    for number, coincide in enumerate(patterns.tolist()):
        rows = np.flatnonzero(pattern_of_row == number)
        parts = chunks(len(rows), response.rows_at_once)
        for (order, share), part in itertools.product(_orders(pathway, coincide), parts):
            signal[rows[part]] += share * response.signal(order, delays[rows[part]])
    signal *= (np.pi * rabi_mhz * shape.area_us) ** 4
    return signal


def check_weak_drive(scene: Scene) -> None:
    """Raise `TooLargeError` if `weak_drive_signal` would."""
    if (atoms := len(scene.arrangement.aggregate_um)) > (_MAX_ATOMS if is_watched(scene) else _MAX_ATOMS_ALONE):
        raise TooLargeError(
            f"pathway sums take at most {_MAX_ATOMS} aggregate atoms, or {_MAX_ATOMS_ALONE} without an environment, "
            f"not {atoms}"
        )


def predicted_peaks(scene: Scene, pathway: tuple[int, ...], waiting_us: float = 0.0) -> list[PredictedPeak]:
    """Where the pathway's spectrum has peaks at weak drive, strongest first."""
    _check_pathway(pathway)
    if pathway[3] != -1:
        raise InputError(f"the pathway {pathway} has no spectrum of its own: it mirrors {tuple(-a for a in pathway)}")
    if not 0 <= waiting_us < math.inf:
        raise InputError(f"waiting_us = {waiting_us} must be finite and not negative")
    response = _Response(scene)
    transitions = response.basis.transitions()
    ((block, excited),) = response.kick(response.prepared(), pathway[0]).items()
    # One row for each transition from the all-s state.
    each = {block: np.diag(excited.ravel()).reshape(-1, *excited.shape[1:])}
    weights = np.zeros((excited.size, len(transitions)), dtype=complex)
    for order, share in _orders(pathway, [False, waiting_us == 0, False]):
        blocks = response.kick(response.wait(response.kick(each, order[1]), np.array([waiting_us])), order[2])
        for (_, lower), terms in response.counted(blocks, -1).items():
            columns = slice(excited.size, None) if lower else slice(excited.size)
            weights[:, columns] += share * terms.swapaxes(1, 2).reshape(excited.size, -1)
    return _merge(weights, transitions)


def _merge(weights: Complex, transitions: list[Transition]) -> list[PredictedPeak]:
    lines_mhz = np.array([transition.frequency_mhz + transition.shift_mhz for transition in transitions])
    order = lines_mhz.argsort()
    lines: Index = np.empty_like(order)
    lines[order] = (np.diff(lines_mhz[order], prepend=-np.inf) > _SAME_LINE_MHZ).cumsum()
    faintest = _FAINTEST_PEAK * max(np.abs(weights).max(), 1)
    groups: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for first, last in np.argwhere(np.abs(weights) > faintest).tolist():
        groups.setdefault((lines[first], lines[last]), []).append((first, last))
    peaks = []
    for pairs in groups.values():
        pairs.sort(key=lambda pair: -abs(weights[pair]))
        weight = complex(sum(weights[pair] for pair in pairs))
        if abs(weight) > faintest:
            involved = tuple((transitions[first], transitions[last]) for first, last in pairs)
            peaks.append(PredictedPeak(float(lines_mhz[pairs[0][0]]), float(lines_mhz[pairs[0][1]]), weight, involved))
    peaks.sort(key=lambda peak: -abs(peak.weight))
    return [peak._replace(weight=peak.weight / abs(peaks[0].weight)) for peak in peaks]


def _check_pathway(pathway: tuple[int, ...]) -> None:
    if sorted(pathway) != [-1, -1, 1, 1]:
        raise InputError(f"the pathway {pathway} is not of fourth order: it needs two entries of 1 and two of -1")


def _orders(pathway: tuple[int, ...], coincide: list[bool]) -> list[tuple[tuple[int, ...], float]]:
    """Pulses that coincide act in every order with equal weight."""
    moments = [0, *itertools.accumulate(not together for together in coincide)]
    orders = [order for order in itertools.permutations(range(4)) if [moments[pulse] for pulse in order] == moments]
    counts = Counter(tuple(pathway[pulse] for pulse in order) for order in orders)
    return [(signs, count / len(orders)) for signs, count in counts.items()]


class _Diagrams:
    """Without dephasing each diagram is one ket and one bra, so no block of ρ is ever formed."""

    def __init__(self, scene: Scene) -> None:
        self._basis = Eigenbasis(scene, max_p=2)
        self.rows_at_once = _AMPLITUDES_AT_ONCE // max(len(manifold.labels) for manifold in self._basis.manifolds)

    def signal(self, order: tuple[int, ...], delays_us: Real) -> Complex:
        total = np.zeros(len(delays_us), dtype=complex)
        dipoles, manifolds = self._basis.dipoles, self._basis.manifolds
        # The last pulse and the count together act on the ket alone.
        for on_bra in itertools.product((False, True), repeat=3):
            sides = [*on_bra, False]
            steps = np.array([[0, -sign] if side else [sign, 0] for sign, side in zip(order, sides, strict=True)])
            p_atoms = steps.cumsum(axis=0)
            if p_atoms.min() < 0 or p_atoms.max() > len(dipoles):
                continue
            vectors = [np.ones((len(delays_us), 1), dtype=complex)] * 2
            for pulse, side in enumerate(sides):
                after, step = p_atoms[pulse, int(side)], steps[pulse, int(side)]
                vectors[side] = -1j * vectors[side] @ (dipoles[after - 1].T if step > 0 else dipoles[after])
                if pulse < 3:
                    times_us, time_of = np.unique(delays_us[:, pulse], return_inverse=True)
                    for own, count in enumerate(p_atoms[pulse]):
                        phases = np.exp(-2j * np.pi * np.outer(times_us, manifolds[count].energies_mhz))
                        vectors[own] = vectors[own] * phases[time_of]
            total += order[3] * np.vecdot(vectors[1], vectors[0])
        return total


class _Response:
    rows_at_once = 2048

    def __init__(self, scene: Scene) -> None:
        atoms = len(scene.arrangement.aggregate_um)
        if atoms > _MAX_ATOMS:
            raise TooLargeError(f"peaks are predicted for at most {_MAX_ATOMS} aggregate atoms, not {atoms}")
        self.basis = Eigenbasis(scene, max_p=2)
        self._modes: dict[tuple[int, int], tuple[Complex, Complex, Complex]] = {}

    def signal(self, order: tuple[int, ...], delays_us: Real) -> Complex:
        blocks = self.prepared()
        for sign, times_us in zip(order, delays_us.T, strict=False):
            blocks = self.wait(self.kick(blocks, sign), times_us)
        shares = (terms.sum(axis=(1, 2)) for terms in self.counted(blocks, order[3]).values())
        return sum(shares, start=np.zeros(len(delays_us), dtype=complex))

    @staticmethod
    def prepared() -> Blocks:
        return {(0, 0): np.ones((1, 1, 1), dtype=complex)}

    def _dipole(self, p_atoms: int, sign: int) -> Real | None:
        """Σσ⁺ or Σσ⁻ on the manifold with this many p atoms."""
        lower = min(p_atoms, p_atoms + sign)
        if not 0 <= lower < len(self.basis.dipoles):
            return None
        return self.basis.dipoles[lower] if sign > 0 else self.basis.dipoles[lower].T

    def kick(self, blocks: Blocks, sign: int) -> Blocks:
        kicked: Blocks = {}
        for (ket, bra), rho in blocks.items():
            if (dipole := self._dipole(ket, sign)) is not None:
                kicked[ket + sign, bra] = kicked.get((ket + sign, bra), 0) - 1j * dipole @ rho
            if (dipole := self._dipole(bra, -sign)) is not None:
                kicked[ket, bra - sign] = kicked.get((ket, bra - sign), 0) + 1j * rho @ dipole.T
        return kicked

    def counted(self, blocks: Blocks, sign: int) -> Blocks:
        """Each element's share of the p count after a last kick: Tr(N_p·[σ^±, ρ]) = ±Tr(σ^±·ρ)."""
        dipoles = {block: self._dipole(block[0], sign) for block in blocks}
        return {block: -1j * sign * dipole.T * blocks[block] for block, dipole in dipoles.items() if dipole is not None}

    def wait(self, blocks: Blocks, times_us: Real) -> Blocks:
        """Exact within each block: dephasing also mixes its elements, which a sum of Lorentzians would miss."""
        if not times_us.any():
            return blocks
        later: Blocks = {}
        for block, rho in blocks.items():
            if block not in self._modes:
                self._modes[block] = self._diagonalise(*block)
            rates, into, back = self._modes[block]
            amplitudes = rho.reshape(len(rho), -1) @ into * np.exp(2 * np.pi * np.outer(times_us, rates))
            later[block] = (amplitudes @ back).reshape(-1, *rho.shape[1:])
        return later

    def _diagonalise(self, ket: int, bra: int) -> tuple[Complex, Complex, Complex]:
        kets, bras = self.basis.manifolds[ket], self.basis.manifolds[bra]
        jumps = np.concatenate([self.basis.jumps[ket], self.basis.jumps[bra]])
        dephasing = dephasing_mhz(jumps, self.basis.dephasing_scale)
        damping = dephasing[: len(kets.labels), len(kets.labels) :].reshape(-1, 1)
        to_labels = np.kron(kets.vectors, bras.vectors)
        turning = np.subtract.outer(kets.energies_mhz, bras.energies_mhz).ravel()
        rates, modes = np.linalg.eig(to_labels.T @ (damping * to_labels) - 1j * np.diag(turning))
        return rates, np.linalg.inv(modes).T, modes.T
