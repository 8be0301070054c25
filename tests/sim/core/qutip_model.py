"""The model written out again with QuTiP, from the paper's formulas as printed, sharing no code with the core."""

import functools
import itertools
import warnings

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip

S, P = 0, 1
G, E, R = 0, 1, 2


class QutipModel:
    """Operators in rad/µs."""

    def __init__(self, scene):
        medium = scene.medium
        self.scene, self.sites = scene, scene.arrangement.aggregate_um
        self.atoms = atoms = len(self.sites)
        self.levels = 2 if medium.lifetime_us is None else 3
        self.dims = [self.levels] * atoms + [3] * len(scene.arrangement.environment_um) * (medium.model == "full")
        self.raising = sum(self.flip(n, P, S) for n in range(atoms))
        self.p_count = sum(self.flip(n, P, P) for n in range(atoms))
        self.s_count = sum(self.flip(n, S, S) for n in range(atoms))
        self.start = qutip.ket2dm(qutip.basis(self.dims, [0] * len(self.dims)))
        hamiltonian, self.jumps = -scene.detuning_mhz * self.p_count, []
        for n, m in itertools.product(range(atoms), repeat=2):
            hamiltonian += self.coupling(n, m) * self.flip(n, P, S) * self.flip(m, S, P)
        for number, position in enumerate(scene.arrangement.environment_um):
            shift = 0
            for n, distance in enumerate(np.linalg.norm(self.sites - position, axis=1)):
                by_p = medium.c4_rp_mhz_um4 / distance**4 + medium.c6_rp_mhz_um6 / distance**6
                shift += medium.c6_rs_mhz_um6 / distance**6 * self.flip(n, S, S) + by_p * self.flip(n, P, P)
            energy, jump = self.explicit(atoms + number, shift) if medium.model == "full" else self.eliminated(shift)
            hamiltonian += energy
            self.jumps.append(np.sqrt(2 * np.pi) * jump)
        if medium.lifetime_us is not None:
            self.jumps += [self.flip(n, 2, old) / np.sqrt(medium.lifetime_us) for n in range(atoms) for old in (S, P)]
        self.hamiltonian = 2 * np.pi * hamiltonian

    def flip(self, atom, new, old):
        factors = [qutip.qeye(size) for size in self.dims]
        factors[atom] = qutip.projection(self.dims[atom], new, old)
        return qutip.tensor(factors).to("csr")

    def coupling(self, n, m):
        medium = self.scene.medium
        if medium.couplings_mhz is not None:
            return medium.couplings_mhz[n][m]
        if n == m:
            return 0
        apart = self.sites[n] - self.sites[m]
        cosine = apart @ medium.axis / np.linalg.norm(apart) / np.linalg.norm(medium.axis)
        return medium.c3_mhz_um3 * (1 - 3 * cosine**2) / np.linalg.norm(apart) ** 3

    def explicit(self, atom, shift):
        light = self.scene.light
        drive = light.probe_rabi_mhz / 2 * self.flip(atom, E, G) + light.coupling_rabi_mhz / 2 * self.flip(atom, R, E)
        energy = drive + drive.dag() - light.probe_detuning_mhz * self.flip(atom, E, E)
        energy += (shift - light.probe_detuning_mhz - light.coupling_detuning_mhz) * self.flip(atom, R, R)
        return energy, np.sqrt(self.scene.medium.decay_mhz) * self.flip(atom, G, E)

    def eliminated(self, shift):
        light, decay = self.scene.light, self.scene.medium.decay_mhz
        probe, detuning = light.probe_rabi_mhz, light.probe_detuning_mhz
        v = (shift.diag().real - detuning - light.coupling_detuning_mhz) / light.coupling_rabi_mhz**2
        damped = detuning + 0.5j * decay
        energy = (4 * v * detuning + 1) * probe**2 * v / (16 * v**2 * abs(damped) ** 2 + 8 * v * detuning + 1)
        jump = -2 * v * probe * np.sqrt(decay) / (1 + 4 * v * damped)
        return (qutip.Qobj(np.diag(values), dims=shift.dims).to("csr") for values in (energy, jump))

    def driven(self, field):
        """The Hamiltonian under a field, in MHz, that is a function of time."""
        field = functools.lru_cache(maxsize=1)(field)
        return [
            self.hamiltonian,
            [np.pi * self.raising, lambda t: complex(field(t))],
            [np.pi * self.raising.dag(), lambda t: complex(field(t)).conjugate()],
        ]

    def after_train(self, shape, centres_us, fields_mhz):
        """Integrates from each edge or centre to the next."""
        half = shape.duration_us / 2
        times = np.unique(np.add.outer(centres_us, [-half, 0, half]).round(13))
        options = {"rtol": 1e-10, "atol": 1e-11, "nsteps": 10**7, "method": "dop853"}
        rho = self.start
        for start, end in itertools.pairwise(times):
            fields = fields_mhz * (np.abs((start + end) / 2 - centres_us) < half)

            def field(t, fields=fields):
                return fields @ shape.envelope(np.clip(t - centres_us, -half * (1 - 1e-13), half * (1 - 1e-13)))

            hamiltonian = self.driven(field) if fields.any() else self.hamiltonian
            rho = qutip.mesolve(hamiltonian, rho, [start, end], self.jumps, options=options).final_state
        return rho

    def after_samples(self, samples_mhz, period_us):
        vector = qutip.operator_to_vector(self.start)
        free = qutip.liouvillian(self.hamiltonian, self.jumps)
        for value, run in itertools.groupby(samples_mhz):
            drive = np.pi * value * self.raising
            exponent = (free + qutip.liouvillian(drive + drive.dag())) * (len(list(run)) * period_us)
            vector = exponent.to("dense").expm() @ vector
        return qutip.vector_to_operator(vector)

    def probabilities(self, rho, distribution):
        """In the order of this distribution's outcomes."""
        p, s = self.p_count.diag().real, self.s_count.diag().real
        return ((p == distribution.p_atoms[:, None]) & (s == distribution.s_atoms[:, None])) @ rho.diag().real
