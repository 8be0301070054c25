"""The right-hand side of the equation of motion. `methods` chooses among its forms here, in `factored` and in `pure`.

A Hermitian matrix is held as the real vector of Re + Im of its elements. That loses nothing, halves the memory, and
turns Tr(Oρ) into a dot product. Batches of vectors are shaped (members, vectors, size).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Index, Real, groups
from .system import OpenSystem

DENSE_SIZE = 128
"""Up to here one product with the whole Liouvillian beats anything cleverer."""

Entries = tuple[Index, Index, NDArray]
"""Rows, columns and (members, entries) values of a sparse matrix."""


class Generator(ABC):
    """The rate of change of states or, `backward`, its transpose for observables."""

    members: int
    size: int
    atoms: int
    nbytes: int
    """A generous estimate."""
    fewest_at_once = 1
    """With fewer vectors than this in a batch, each costs more."""
    _free_rate: float
    _rate_per_mhz: float
    _strongest_drive: float

    def rate(self, field_mhz: Any = 0.0, offset_mhz: Any = 0.0) -> Any:
        """A bound on how fast anything turns or decays, in rad/µs."""
        return self._free_rate + self._rate_per_mhz * (self._strongest_drive * abs(field_mhz) + abs(offset_mhz))

    def identity(self) -> Real:
        return np.eye(self.size)[None].repeat(self.members, axis=0)

    def basis(self) -> Real:
        """The vectors whose images fix a `propagator`."""
        return self.identity()

    def propagator(self, images: Real) -> Real:
        return images.copy()

    @abstractmethod
    def prepared(self) -> Real:
        """(members, 1, size)"""

    @abstractmethod
    def read(self, states: Real, weights: Real) -> Real:
        """(states, readouts), summed over the members. Each row of `weights` weighs the atoms' configurations."""

    @abstractmethod
    def rotate(self, vectors: Real, angles_rad: Real) -> Real:
        """What adding these angles to all phases so far would have given. They broadcast against the leading axes."""

    @abstractmethod
    def turning(self, vectors: Real, offsets_mhz: Real, backward: bool) -> Real:
        """What to add to `apply` in the frame of a field that lies this far above the source's frequency."""

    def apply(self, vectors: Real, fields_mhz: NDArray | None, backward: bool) -> Real:
        """Fields are (vectors or 1, 1). Real ones cost less than complex ones."""
        driven = [] if fields_mhz is None else [self.packed(fields_mhz.real * vectors)]
        if fields_mhz is not None and fields_mhz.dtype.kind == "c":
            driven.append(self.packed(fields_mhz.imag * vectors))
        return self.unpacked(self.slope(self.packed(vectors), driven, backward))

    @abstractmethod
    def slope(self, free: Real, driven: Sequence[Real], backward: bool) -> Real:
        """The free part on `free`, plus up to two quadratures of a 1 MHz drive on `driven`. All are `packed`."""

    def packed(self, vectors: Real) -> Real:
        """In the layout that `slope` works on."""
        return vectors

    def unpacked(self, packed: Real) -> Real:
        return packed

    def squared(self, silence: Real) -> Real:
        """The square of a propagator without a field."""
        return silence @ silence


class DensityGenerator(Generator):
    """Of the master equation."""

    def __init__(self, system: OpenSystem) -> None:
        self.system, self.atoms = system, system.atoms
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
        self._rate_per_mhz = 2 * np.pi * system.atoms
        self.nbytes = 64 * system.hamiltonian.size + 1024 * self.members * self.size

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
        return states[..., self.places.diagonal()].sum(axis=0) @ weights[:, self.system.configurations].T

    def rotate(self, vectors: Real, angles_rad: Real) -> Real:
        if not angles_rad.any():
            return vectors
        turned = angles_rad[..., None] * np.arange(-self.system.atoms, self.system.atoms + 1)
        at = self.orders + self.system.atoms
        result = vectors.take(self.mirror, axis=-1)
        result *= np.sin(turned).take(at, axis=-1)
        result += np.cos(turned).take(at, axis=-1) * vectors
        return result

    def turning(self, vectors: Real, offsets_mhz: Real, backward: bool) -> Real:
        return (-2 if backward else 2) * np.pi * offsets_mhz * self.orders * vectors.take(self.mirror, axis=-1)

    def squared(self, silence: Real) -> Real:
        if self.size <= DENSE_SIZE:
            return silence @ silence
        # Without a field, coherences of different orders never mix.
        square = np.zeros_like(silence)
        for _, own in groups(np.abs(self.orders)):
            block = silence[:, own[:, None], own]
            square[:, own[:, None], own] = block @ block
        return square


class MatrixGenerator(DensityGenerator):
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

    def _drives(self) -> Iterator[tuple[Any, Any]]:
        yield self._in_phase
        yield self._quadrature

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

    def slope(self, free: Real, driven: Sequence[Real], backward: bool) -> Real:
        change: Real = free @ self._free[backward]
        for vectors, matrices in zip(driven, self._drives(), strict=False):
            change += vectors @ matrices[backward]
        return change


class SparseGenerator(MatrixGenerator):
    """For one member at a time."""

    fewest_at_once = 8

    def _assemble(self, rows: Index, columns: Index, values: Real) -> tuple[Any, Any]:
        from scipy.sparse import csr_array

        (only,) = values
        matrix = csr_array((only, (rows, columns)), shape=(self.size, self.size))
        matrix.eliminate_zeros()
        return matrix, matrix.T.tocsr()

    def packed(self, vectors: Real) -> Real:
        return vectors[0].T.copy()

    def unpacked(self, packed: Real) -> Real:
        return packed.T[None]

    def slope(self, free: Real, driven: Sequence[Real], backward: bool) -> Real:
        change: Real = self._free[backward] @ free
        for columns, matrices in zip(driven, self._drives(), strict=False):
            change += matrices[backward] @ columns
        return change
