"""State vectors under a tone or in silence, for `holds`: in a small eigenbasis, or by Chebyshev's series."""

import numpy as np

from .arrays import Complex, Index, Real, chunks, unique_rows
from .limits import MOST_ATOMS_FOR_MATRICES, check_steps
from .pure import PureGenerator, amplitudes
from .threads import on_every_core

_NEGLIGIBLE = 1e-13
_RAD_PER_STEP = 8.0
_BATCH_STATES = 2**15
_TERMS_AT_ONCE = 8


def has_eigenbasis(generator: PureGenerator) -> bool:
    return generator.atoms <= MOST_ATOMS_FOR_MATRICES


def changed_basis(generator: PureGenerator, states: Complex, *, to_eigenstates: bool) -> Complex:
    """(vectors, states), in the eigenbasis or back from it."""
    columns = states.T.copy().view(float)
    for own, vectors in zip(generator.manifolds, generator.eigenbasis[1], strict=True):
        columns[own] = (vectors.T if to_eigenstates else vectors) @ columns[own]
    return columns.view(complex).T.copy()


def free_phases(generator: PureGenerator, times_us: Real) -> Complex:
    """(times, eigenstates)"""
    return np.exp(-1j * np.outer(times_us, generator.eigenbasis[0]))


def evolve(
    generator: PureGenerator, starts: Real, origins: Index, times_us: Real, field_mhz: complex, offset_mhz: float
) -> Real:
    """Item i of the result is `starts[:, origins[i]]` after `times_us[i]`; both are (1, items, width, size)."""
    _, _, width, size = starts.shape
    rate = generator.rate(field_mhz, offset_mhz)
    sources, source_of = np.unique((origins[:, None] * width + np.arange(width)).ravel(), return_inverse=True)
    vectors, times_us = starts.reshape(-1, size)[sources], times_us.repeat(width)
    if not (field_mhz or offset_mhz) and has_eigenbasis(generator):
        # No steps are taken, but phases lose their digits.
        check_steps(rate * times_us.max() / _RAD_PER_STEP**3, rate)
        distinct_us, time_of = np.unique(times_us, return_inverse=True)
        modes = changed_basis(generator, amplitudes(vectors), to_eigenstates=True)[source_of]
        modes *= free_phases(generator, distinct_us)[time_of]
        result = changed_basis(generator, modes, to_eigenstates=False).view(float)
    else:
        check_steps(rate * times_us.max() / _RAD_PER_STEP, rate)
        # In the field's own frame the Hamiltonian is real.
        phase_rad = np.array(np.angle(field_mhz))
        turned = generator.rotate(vectors, -phase_rad)
        turned = _chebyshev(generator, turned, source_of, times_us, abs(field_mhz), offset_mhz)
        result = generator.rotate(turned, phase_rad)
    return result.reshape(1, -1, width, size)


def _coefficients(angles_rad: Real) -> Complex:
    """(angles, terms): of exp(−i·angle·x) in Chebyshev's polynomials."""
    from scipy.special import jv

    orders = np.arange(int(angles_rad.max() + 11 * angles_rad.max() ** (1 / 3)) + 12)
    bessel = jv(orders, angles_rad[:, None])
    bessel[np.abs(bessel) < _NEGLIGIBLE] = 0
    terms = np.flatnonzero(bessel.any(axis=0))[-1] + 1
    return np.asarray(bessel * np.where(orders, 2, 1) * np.array([1, -1j, -1, 1j])[orders % 4])[:, :terms]


def _chebyshev(
    generator: PureGenerator, vectors: Real, source_of: Index, times_us: Real, field_mhz: float, offset_mhz: float
) -> Real:
    """All the times of one source share its terms, so the longest one sets the cost."""
    states, rate = generator.size // 2, max(generator.rate(field_mhz, offset_mhz), 1e-9)
    detunings = (2 * np.pi * offset_mhz * (generator.p_atoms - generator.atoms / 2))[:, None]
    stops, stop_of = unique_rows(np.column_stack([source_of, times_us]))
    owners, result = stops[:, 0].astype(np.intp), np.zeros((len(stops), states), dtype=complex)
    firsts = owners.searchsorted(np.arange(len(vectors) + 1))
    # Sources that go on for about as long share a batch.
    by_length = stops[firsts[1:] - 1, 1].argsort(kind="stable")

    def follow(part: slice) -> None:
        owned = [slice(firsts[source], firsts[source + 1]) for source in by_length[part]]
        coefficients = [_coefficients(rate * stops[own, 1]) for own in owned]
        terms = max(each.shape[1] for each in coefficients)
        before, term = None, generator.packed(vectors[None, by_length[part]])
        recent = np.empty((len(owned), _TERMS_AT_ONCE, states), dtype=complex)
        for block in chunks(terms, _TERMS_AT_ONCE):
            for order in range(block.start, min(block.stop, terms)):
                if order:
                    following = generator.hamiltonian @ term
                    if field_mhz:
                        following += generator.in_phase @ (field_mhz * term)
                    if offset_mhz:
                        following -= detunings * term
                    following *= (1 if before is None else 2) / rate
                    before, term = term, following if before is None else np.subtract(following, before, out=following)
                recent[:, order - block.start] = term.view(complex).T
            for own, each, kept in zip(owned, coefficients, recent, strict=True):
                if count := each[:, block].shape[1]:
                    result[own] += each[:, block] @ kept[:count]

    on_every_core(follow, chunks(len(vectors), max(_BATCH_STATES // states, generator.fewest_at_once)))
    return result[stop_of].view(float)
