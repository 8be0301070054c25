"""The largest scenes and their speed, each in a fresh process. Exits with status 1 if a target is missed.

Name rows to run only those. Unless a row says otherwise, times are CPU times of all threads.
Peers solve a few evenly spread points, and are scaled to all: their cost grows linearly with the delay.
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

import rydlab

MEMORY_GB = 4
ECHO = {"sweep.t": {"start": 0.048, "step": 0.048, "count": 100}, "aggregate.c3_mhz_um3": 1619}
SAMPLED = [24, 75]
ECHO_PULSES = ((20, 0.0), (40, np.pi / 2), (20, 0.0))
"""Lengths in ns, and phases."""


def chain(preset, atoms, changes=(), *, is_lit=False):
    """Atoms 10 µm apart along x, each with its environment atom."""
    positions = {
        "aggregate.positions_um": [[10 * n, 0, 0] for n in range(atoms)],
        "environment.positions_um": [[10 * n, 1.5, 0] for n in range(atoms)],
    }
    return rydlab.load_experiment(preset, positions | dict(changes) | ({} if is_lit else {"lasers.probe_rabi_mhz": 0}))


def timed(work, clock=time.process_time):
    start = clock()
    result = work()
    return clock() - start, result


def solved(experiment):
    return timed(lambda: rydlab.simulate(experiment, progress=False).mean_p.values)


def qutip_echo(atoms):
    """A function of the delay. Building the operators is not counted."""
    import qutip

    lower = [qutip.expand_operator(qutip.destroy(2), [2] * atoms, atom).to("csr") for atom in range(atoms)]
    count, pairs = sum(one.dag() * one for one in lower), [(n, m) for n in range(atoms) for m in range(atoms) if n != m]
    free = 2 * np.pi * (sum(1.619 / abs(n - m) ** 3 * lower[n].dag() * lower[m] for n, m in pairs) - 0.5 * count)
    drives = [np.pi * 12.5 * np.exp(1j * phase) * sum(lower).dag() for _, phase in ECHO_PULSES]
    first, second, third = (free + drive + drive.dag() for drive in drives)
    # The fastest of its integrators that stays within 1e-6.
    options = {"method": "vern7", "atol": 1e-9, "rtol": 1e-7, "nsteps": 10**6}

    def mean_p(delay_us):
        state = qutip.basis([2] * atoms, [0] * atoms)
        stretches = (first, 0.02), (free, delay_us / 2), (second, 0.04), (free, delay_us / 2), (third, 0.02)
        for hamiltonian, time_us in stretches:
            state = qutip.sesolve(hamiltonian, state, [0, time_us], options=options).final_state
        return qutip.expect(count, state)

    return mean_p


def pulser_echo(atoms, delay_us):
    """Seconds to evolve one sequence in the XY mode. Building its Hamiltonian is not counted."""
    import pulser
    from pulser_simulation import QutipEmulator

    # The couplings set the cost, so the spacing is the one that gives the same with Pulser's C3.
    device = pulser.MockDevice
    spacing_um = (device.interaction_coeff_xy / (2 * np.pi * 1.619)) ** (1 / 3)
    sequence = pulser.Sequence(pulser.Register({f"q{n}": (spacing_um * n, 0) for n in range(atoms)}), device)
    sequence.declare_channel("mw", "mw_global")
    for number, (length_ns, phase) in enumerate(ECHO_PULSES):
        if number:
            sequence.add(pulser.Pulse.ConstantPulse(round(500 * delay_us), 0, np.pi, 0), "mw")
        sequence.add(pulser.Pulse.ConstantPulse(length_ns, 2 * np.pi * 12.5, np.pi, phase), "mw")
    return timed(QutipEmulator.from_sequence(sequence, evaluation_times="Minimal").run)[0]


def echo_12():
    solved(chain("echo", 7, ECHO))
    seconds, mean_p = solved(chain("echo", 12, ECHO))
    delays_us, peer = 0.048 * (1 + np.array(SAMPLED)), qutip_echo(12)
    qutip_s, expected = timed(lambda: [peer(delay_us) for delay_us in delays_us])
    qutip_s *= 100 / len(SAMPLED)
    difference = np.abs(mean_p.ravel()[SAMPLED] - expected).max()
    print(f"  QuTiP {qutip_s:.0f} s, {qutip_s / seconds:.0f} times (target 25), off by {difference:.0e}", flush=True)
    pulser_s = 100 * pulser_echo(12, 0.048 * 50)
    print(f"  Pulser {pulser_s:.0f} s, {pulser_s / seconds:.0f} times (target 30)")
    return seconds, min(qutip_s / 25, pulser_s / 30) if difference < 3e-6 else 0


def environment_8():
    """By the clock, since its target is for two cores."""
    return timed(lambda: solved(chain("dimer", 8, is_lit=True)), time.perf_counter)[0], 50


def weak_50():
    from rydlab.theory import perturbative

    return timed(lambda: perturbative(chain("dimer", 50)).spectrum())[0], 60


def on_all_cores(work):
    """Wall times, which need a quiet machine. The target is the time in one process, with the same digits."""
    (shared_s, shared), (alone_s, alone) = (timed(partial(work, workers), time.perf_counter) for workers in (None, 1))
    return shared_s, alone_s if np.array_equal(shared, alone) else 0


def disorder_run(preset):
    with tempfile.TemporaryDirectory() as folder:
        take = partial(rydlab.acquire, preset, seed=1, progress=False)
        return on_all_cores(lambda workers: take(Path(folder, f"{workers}.h5"), workers=workers).mean_p.values)


def disorder_fit():
    key = "aggregate.c3_mhz_um3"
    with tempfile.TemporaryDirectory() as folder:
        run = rydlab.acquire("dimer-disorder", Path(folder, "run.h5"), seed=1, progress=False)
        return on_all_cores(lambda workers: rydlab.fitting.fit(run, {key: 1300}, workers=workers).parameters[key])


# Each gives its seconds and their target.
ROWS = {
    "echo-12": echo_12,
    "grid-6": lambda: (min(solved(chain("dimer", 6))[0] for _ in range(3)), 0.31),
    "full-dimer": lambda: (solved(rydlab.load_experiment("dimer", {"environment.model": "full"}))[0], 5),
    "weak-50": weak_50,
    "environment-8": environment_8,
    "grid-12": lambda: (solved(chain("dimer", 12))[0], np.inf),
    "echo-18": lambda: (
        solved(chain("echo", 18, ECHO | {"sweep.t": {"start": 0, "step": 0.1, "count": 12}}))[0],
        np.inf,
    ),
    "dimer-disorder": partial(disorder_run, "dimer-disorder"),
    "trimer-disorder": partial(disorder_run, "trimer-disorder"),
    "disorder-fit": disorder_fit,
}


def measured(name):
    """A row's figures, and the most memory in GB that this process has held."""
    warnings.simplefilter("ignore")
    if sys.platform == "win32":
        return *ROWS[name](), psutil.Process().memory_info().peak_wset / 1e9
    import resource

    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_GB * 10**9,) * 2)
    unit = 1 if sys.platform == "darwin" else 1024
    return *ROWS[name](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


if __name__ == "__main__":
    missed = False
    for name in sys.argv[1:] or ROWS:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            seconds, target, gigabytes = fresh_process.submit(measured, name).result()
        missed |= (is_missed := seconds > target or gigabytes > MEMORY_GB)
        print(f"{name}: {seconds:.3g} s (target {target:.3g}), {gigabytes:.2f} GB{' MISSED' * is_missed}", flush=True)
    sys.exit(missed)
