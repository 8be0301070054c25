"""The right-hand side of the master equation, in the form that suits the system's size.

A Hermitian matrix is held as the real vector of Re + Im of its elements. That loses nothing, halves the memory, and
turns Tr(Oρ) into a dot product. Batches of vectors are shaped (members, vectors, size).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Index, Real
from .system import OpenSystem

DENSE_SIZE = 128
"""Up to here one product with the whole Liouvillian beats anything cleverer."""
_BLOCKED_ATOMS = 6

Entries = tuple[Index, Index, NDArray]
"""Rows, columns and (members, entries) values of a sparse matrix."""


class Generator(ABC):
    """dρ/dt for states or, `backward`, its transpose for observables."""

    def __init__(self, system: OpenSystem) -> None:
        self.system = system
        self.members = len(system.hamiltonian)
        is_kept = system.losses[:, None] == system.losses
        self.kets, self.bras = np.nonzero(is_kept)
        self.size = len(self.kets)
        self.places = is_kept.cumsum().reshape(is_kept.shape) - 1
        self.mirror = self.places[self.bras, self.kets]
        self.orders = system.p_atoms[self.kets] - system.p_atoms[self.bras]
        energies = np.linalg.eigvalsh(system.hamiltonian)
        self._free_rate = float((energies[:, -1] - energies[:, 0]).max() + np.abs(system.damping).max())
        self._strongest_drive = float(np.abs(system.drive).max())

    @property
    def nbytes(self) -> int:
        """A generous estimate."""
        return 64 * self.system.hamiltonian.size + 1024 * self.members * self.size

    def rate(self, field_mhz: Any = 0.0, offset_mhz: Any = 0.0) -> Any:
        """A bound on how fast anything turns or decays, in rad/µs."""
        return self._free_rate + 2 * np.pi * self.system.atoms * (
            self._strongest_drive * abs(field_mhz) + abs(offset_mhz)
        )

    def prepared(self) -> Real:
        vectors = np.zeros((self.members, 1, self.size))
        vectors[:, 0, self.places.diagonal()] = self.system.populations
        return vectors

    def observables(self, weights: Real) -> Real:
        """(members, readouts, size), from a row of weights over the atoms' configurations for each readout."""
        vectors = np.zeros((self.members, len(weights), self.size))
        vectors[..., self.places.diagonal()] = weights[:, self.system.configurations]
        return vectors

    def read(self, states: Real, weights: Real) -> Real:
        """(states, readouts): the expectations of those observables, summed over the members."""
        return states[..., self.places.diagonal()].sum(axis=0) @ weights[:, self.system.configurations].T

    def identity(self) -> Real:
        return np.eye(self.size)[None].repeat(self.members, axis=0)

    def rotate(self, vectors: Real, angles_rad: Real) -> Real:
        """What adding these angles to all phases so far would have given. They broadcast against the leading axes."""
        if not angles_rad.any():
            return vectors
        turned = angles_rad[..., None] * np.arange(-self.system.atoms, self.system.atoms + 1)
        at = self.orders + self.system.atoms
        result = vectors.take(self.mirror, axis=-1)
        result *= np.sin(turned).take(at, axis=-1)
        result += np.cos(turned).take(at, axis=-1) * vectors
        return result

    def turning(self, vectors: Real, offsets_mhz: Real, backward: bool) -> Real:
        """What to add to `apply` in the frame of a field that lies this far above the source's frequency."""
        return (-2 if backward else 2) * np.pi * offsets_mhz * self.orders * vectors.take(self.mirror, axis=-1)

    @abstractmethod
    def apply(self, vectors: Real, fields_mhz: NDArray | None, backward: bool) -> Real:
        """Fields are (vectors or 1, 1). Real ones cost less than complex ones."""


class FactoredGenerator(Generator):
    """Multiplies ρ by Hilbert-space operators, so no superoperator is formed. Takes diagonal jump operators only."""

    def __init__(self, system: OpenSystem) -> None:
        system = system.ordered_by_p()
        super().__init__(system)
        # In this order H is block diagonal, and block tridiagonal under a drive. Skipping its zeros pays when large.
        edges = np.searchsorted(system.p_atoms, np.arange(-1, system.atoms + 3)).tolist()
        manifolds = [slice(*pair) for pair in pairwise(edges[1:-1])]
        neighbours = [slice(*pair) for pair in zip(edges[:-3], edges[3:], strict=True)]
        self._free_blocks = list(zip(manifolds, manifolds, strict=True))
        self._driven_blocks = list(zip(manifolds, neighbours, strict=True))
        if system.atoms < _BLOCKED_ATOMS:
            self._free_blocks = self._driven_blocks = [(slice(None), slice(None))]
        drive = np.pi * system.drive[:, None, None, None]
        self._in_phase = drive * (system.raising + system.raising.T)
        self._quadrature = drive * (system.raising - system.raising.T)
        self._hamiltonian = system.hamiltonian[:, None]
        self._decay = system.damping.real[:, None].copy()
        self._shift = system.damping.imag[:, None].copy()

    def apply(self, vectors: Real, fields_mhz: NDArray | None, backward: bool) -> Real:
        rho = vectors.reshape(*vectors.shape[:2], *self.places.shape)
        mirrored = rho.swapaxes(-1, -2).copy()
        hamiltonian = self._hamiltonian
        if fields_mhz is not None:
            hamiltonian = hamiltonian + fields_mhz.real[..., None] * self._in_phase
        change, from_left = np.empty_like(mirrored), np.empty_like(mirrored)
        for own, linked in self._free_blocks if fields_mhz is None else self._driven_blocks:
            np.matmul(mirrored[..., linked], hamiltonian[..., linked, own], out=change[..., own])
            np.matmul(hamiltonian[..., own, linked], mirrored[..., linked, :], out=from_left[..., own, :])
        change -= from_left
        mirrored *= self._shift
        change += mirrored
        if fields_mhz is not None and fields_mhz.dtype.kind == "c":
            change += fields_mhz.imag[..., None] * (self._quadrature @ rho - rho @ self._quadrature)
        damped = np.multiply(rho, self._decay, out=mirrored)
        return (np.subtract if backward else np.add)(damped, change, out=change).reshape(vectors.shape)


class MatrixGenerator(Generator):
    """Holds the Liouvillian's free part and its two drive quadratures as matrices."""

    def __init__(self, system: OpenSystem) -> None:
        super().__init__(system)
        everything = np.arange(self.size)
        free = [
            *self._commutator(system.hamiltonian),
            (everything, everything, system.damping[:, self.kets, self.bras]),
        ]
        for jump in system.jumps:
            ket, bra = np.nonzero(system.losses[jump.sources, None] == system.losses[jump.sources])
            rows, columns = (self.places[states[ket], states[bra]] for states in (jump.targets, jump.sources))
            free.append((rows, columns, np.full((self.members, len(ket)), jump.rate_per_us)))
        self._free = self._assemble(*self._real_entries(free))
        self._in_phase = self._drive(1)

    @cached_property
    def _quadrature(self) -> tuple[Any, Any]:
        """Only overlapping pulses and sampled waveforms need it."""
        return self._drive(1j)

    def _drive(self, field_mhz: complex) -> tuple[Any, Any]:
        raising = np.pi * field_mhz * self.system.raising
        drive = self.system.drive[:, None, None] if (self.system.drive != 1).any() else np.ones((1, 1, 1))
        return self._assemble(*self._real_entries(self._commutator(drive * (raising + raising.T.conj()))))

    def _commutator(self, hamiltonian: NDArray) -> list[Entries]:
        rows, kets = np.nonzero(np.logical_or.reduce(hamiltonian != 0)[self.kets])
        columns = self.places[kets, self.bras[rows]]
        values = -1j * hamiltonian[:, self.kets[rows], kets]
        return [(rows, columns, values), (self.mirror[rows], self.mirror[columns], values.conj())]

    def _real_entries(self, parts: list[Entries]) -> Entries:
        rows, columns, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return (
            np.concatenate([rows, rows]),
            np.concatenate([columns, self.mirror[columns]]),
            np.concatenate([values.real, values.imag], axis=1),
        )

    @abstractmethod
    def _assemble(self, rows: Index, columns: Index, values: Real) -> tuple[Any, Any]:
        """The matrices to go forward and backward with."""


class DenseGenerator(MatrixGenerator):
    def __init__(self, system: OpenSystem) -> None:
        super().__init__(system)
        self._pair = np.empty((self.members, 2, self.size**2))
        self._pair[:, 0], self._pair[:, 1] = (
            part[0].reshape(-1, self.size**2) for part in (self._free, self._in_phase)
        )

    def matrices(self, factors: Real) -> Real:
        """(members, rows, size, size): each row of factors weighs the free part and a 1 MHz drive of zero phase."""
        return (factors @ self._pair).reshape(self.members, -1, self.size, self.size)

    def _assemble(self, rows: Index, columns: Index, values: Real) -> tuple[Real, Real]:
        flat = (np.arange(len(values))[:, None] * self.size + rows) * self.size + columns
        matrix: NDArray = np.bincount(flat.ravel(), values.ravel(), len(values) * self.size**2).reshape(
            -1, self.size, self.size
        )
        return matrix.swapaxes(1, 2).copy(), matrix

    def apply(self, vectors: Real, fields_mhz: NDArray | None, backward: bool) -> Real:
        change = vectors @ self._free[backward]
        if fields_mhz is not None:
            change += fields_mhz.real * (vectors @ self._in_phase[backward])
            if fields_mhz.dtype.kind == "c":
                change += fields_mhz.imag * (vectors @ self._quadrature[backward])
        return change


class SparseGenerator(MatrixGenerator):
    """For one member at a time."""

    def _assemble(self, rows: Index, columns: Index, values: Real) -> tuple[Any, Any]:
        from scipy.sparse import csr_array

        (only,) = values
        matrix = csr_array((only, (rows, columns)), shape=(self.size, self.size))
        matrix.eliminate_zeros()
        return matrix, matrix.T.tocsr()

    def apply(self, vectors: Real, fields_mhz: NDArray | None, backward: bool) -> Real:
        columns = vectors[0].T.copy()
        change = self._free[backward] @ columns
        if fields_mhz is not None:
            change += self._in_phase[backward] @ (columns * fields_mhz.real.T)
            if fields_mhz.dtype.kind == "c":
                change += self._quadrature[backward] @ (columns * fields_mhz.imag.T)
        return change.T[None]


def generator_for(system: OpenSystem) -> Generator:
    if (np.bincount(system.losses) ** 2).sum() <= DENSE_SIZE:
        return DenseGenerator(system)
    return SparseGenerator(system) if system.jumps else FactoredGenerator(system)
