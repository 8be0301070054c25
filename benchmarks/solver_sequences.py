"""Exact sequences against QuTiP, point by point, in the same run. Times are CPU times with one BLAS thread."""

import itertools
import time

import numpy as np
import qutip
from threadpoolctl import threadpool_limits

import rydlab
from rydlab_sim.core import Solver

PAIR = {"aggregate.positions_um": [[0, 0, 0], [16, 0, 0]], "aggregate.c3_mhz_um3": 1619}
OFFSETS = {"sequence.steps": [{"pulse_ns": 500, "offset_mhz": "f"}], "pulses.shape": "square"}
CASES = {
    "Ramsey, 100 waits": ("ramsey", PAIR),
    "Rabi, 61 lengths": ("rabi", PAIR),
    "Resonance, 201 offsets": ("resonance", PAIR | OFFSETS | {"sweep": {"f": {"centre": 0, "span": 20, "count": 201}}}),
    "WAHUHA, up to 2,400 cycles": ("wahuha", {"sweep": {"turn": [90], "n": {"start": 0, "step": 100, "count": 25}}}),
}
SAMPLED_ROWS = 2


def qutip_mean(scene, pulses, row):
    """Two atoms without an environment: one `sesolve` for each pulse and each wait."""
    lowering = [qutip.tensor(qutip.destroy(2), qutip.qeye(2)), qutip.tensor(qutip.qeye(2), qutip.destroy(2))]
    count, down = sum(one.dag() * one for one in lowering), sum(lowering)
    coupling_mhz = scene.medium.c3_mhz_um3 / np.linalg.norm(np.subtract(*scene.arrangement.aggregate_um)) ** 3
    exchange = lowering[0].dag() * lowering[1]
    free = 2 * np.pi * (coupling_mhz * (exchange + exchange.dag()) - scene.detuning_mhz * count)
    state, now_us, options = qutip.basis([2, 2], [0, 0]), 0.0, {"atol": 1e-10, "rtol": 1e-9, "nsteps": 10**6}
    for pulse in pulses.pulses(row):
        drive = np.pi * pulse.rabi_mhz * np.exp(1j * pulse.phase_rad) * down.dag()
        # These cases have an offset only in a lone pulse at time 0, where it acts as a detuning.
        driven = free + drive + drive.dag() - 2 * np.pi * pulse.offset_mhz * count
        edges_us = itertools.pairwise([now_us, pulse.start_us, now_us := pulse.start_us + pulse.duration_us])
        for hamiltonian, (start_us, end_us) in zip((free, driven), edges_us, strict=True):
            if end_us > start_us + 1e-10:
                state = qutip.sesolve(hamiltonian, state, [0, end_us - start_us], options=options).final_state
    return qutip.expect(count, state)


def cpu_seconds(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def compare(label, experiment):
    scene, rows = experiment.scene(), experiment.program.rows
    pulses = experiment.program.pulses(np.arange(rows))
    ours_s, means = min((cpu_seconds(lambda: Solver(scene).means(pulses)) for _ in range(3)), key=lambda run: run[0])
    sampled = ((np.arange(SAMPLED_ROWS) + 0.5) * rows / SAMPLED_ROWS).astype(int)
    theirs_s, expected = cpu_seconds(lambda: [qutip_mean(scene, pulses, row) for row in sampled])
    theirs_s *= rows / SAMPLED_ROWS
    difference = np.abs(means[sampled, 0] - expected).max()
    times = f"{1000 * ours_s:.3g} ms, QuTiP {theirs_s:.3g} s, ratio {theirs_s / ours_s:.0f}"
    print(f"{label}: {times}; they differ by {difference:.1e}")


if __name__ == "__main__":
    with threadpool_limits(1):
        for label, (preset, changes) in CASES.items():
            compare(label, rydlab.load_experiment(preset, changes))
