"""Any point of a pulse table by plain matrix exponentials of QuTiP's Liouvillian, sharing no code with the core."""

import itertools

import numpy as np
from scipy.linalg import expm

from tests.sim.core.qutip_model import QutipModel, qutip

_GAUSS_NODES = 0.5 + np.array([-1, 1]) / np.sqrt(12)


class PlainModel:
    def __init__(self, scene):
        self.model = model = QutipModel(scene)
        self.free = qutip.liouvillian(model.hamiltonian, model.jumps).full()
        self.up, self.down = (
            -1j * np.pi * (qutip.spre(flip) - qutip.spost(flip)).full() for flip in (model.raising, model.raising.dag())
        )
        self.start = qutip.operator_to_vector(model.start).full().ravel()

    def liouvillian(self, field_mhz):
        field_mhz = np.asarray(field_mhz)[..., None, None]
        return self.free + field_mhz * self.up + field_mhz.conj() * self.down

    def propagator(self, table, row, phase_set, step_us=2e-4):
        """One exponential where the field is constant, and fourth-order Magnus steps where it is not."""
        corners = [0, table.read_us[row]]
        for pulse in table.pulses(row, phase_set):
            corners += list(pulse.start_us + np.linspace(0, pulse.duration_us, len(pulse.shape.samples) or 3))
        product = np.eye(len(self.start))
        for start, end in itertools.pairwise(np.unique(np.round(corners, 13))):
            steps = int(np.ceil((end - start) / step_us))
            length = (end - start) / steps
            fields = table.field_mhz(row, phase_set, start + length * (np.arange(steps)[:, None] + _GAUSS_NODES))
            if (fields == fields[0, 0]).all():
                product = expm(self.liouvillian(fields[0, 0]) * (end - start)) @ product
                continue
            early, late = length * self.liouvillian(fields.T)
            for step in expm((early + late) / 2 + (late @ early - early @ late) * np.sqrt(3) / 12):
                product = step @ product
        return product

    def patterns_after(self, propagator):
        """The probability of each configuration of the aggregate, with its first atom as the highest digit."""
        size = np.prod(self.model.dims)
        diagonal = (propagator @ self.start).reshape(size, size).diagonal().real
        return diagonal.reshape(self.model.levels**self.model.atoms, -1).sum(axis=1)

    def patterns(self, table, row, phase_set=0):
        return self.patterns_after(self.propagator(table, row, phase_set))
