"""The generator for large density matrices that only dephase. It forms no superoperator, unlike `generators`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .arrays import Real, groups
from .generators import DensityGenerator
from .system import OpenSystem

# With fewer states, skipping the zeros of an operator does not pay.
_BLOCKED_STATES = 128

_Blocks = list[tuple[slice, slice, Real]]
"""The rows and columns of an operator's blocks, and their values."""


class FactoredGenerator(DensityGenerator):
    """Multiplies ρ by Hilbert-space operators. For one member at a time, with diagonal jump operators only."""

    def __init__(self, system: OpenSystem) -> None:
        # With the even p counts before the odd ones, the two manifolds that a drive leads to lie side by side.
        ranks = system.p_atoms + (system.atoms + 1) * (system.p_atoms % 2)
        p_atoms = system.p_atoms[ranks.argsort(kind="stable")]
        super().__init__(system := replace(replace(system, p_atoms=ranks).ordered_by_p(), p_atoms=p_atoms))
        raising = np.pi * system.drive[0] * system.raising
        self._hamiltonian, self._in_phase = map(self._blocks, (system.hamiltonian[0], raising + raising.T))
        self._quadrature = raising - raising.T
        self._decay, self._shift = system.damping[0].real.copy(), system.damping[0].imag.T.copy()

    def _blocks(self, operator: Real) -> _Blocks:
        if len(operator) < _BLOCKED_STATES:
            return [(slice(None), slice(None), operator)]
        blocks = []
        for _, own in groups(self.system.p_atoms):
            linked = np.flatnonzero(operator[own].any(axis=0))
            linked = linked if len(linked) else own
            rows, columns = (slice(states[0], states[-1] + 1) for states in (own, linked))
            blocks.append((rows, columns, operator[rows, columns].copy()))
        return blocks

    def slope(self, free: Real, driven: Sequence[Real], backward: bool) -> Real:
        rho, *lit = (vectors.reshape(-1, *self._decay.shape) for vectors in (free, *driven))
        # The turning part is summed as its transpose, so that only one array has to be transposed.
        turning, product = rho * self._shift, np.empty(rho.shape)
        for operator, matrices in zip((self._hamiltonian, self._in_phase), (rho, *lit), strict=False):
            for rows, columns, block in operator:
                np.matmul(block, matrices[:, columns], out=product[:, rows])
            turning += product
            for rows, columns, block in operator:
                np.matmul(matrices[..., columns], block.T, out=product[..., rows])
            turning -= product
        if len(lit) == 2:
            turning += (self._quadrature @ lit[1] - lit[1] @ self._quadrature).swapaxes(1, 2)
        change = np.multiply(rho, self._decay, out=product)
        return (np.subtract if backward else np.add)(change, turning.swapaxes(1, 2), out=change).reshape(free.shape)
