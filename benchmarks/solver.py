"""Exact 64 × 64 × 27 grids: `rydlab.simulate` against QuTiP. Exits with status 1 if a target is missed.

Both sides must come within 1e-6 of a tightly converged QuTiP solve, and the peer gets whichever integrator and
tolerance does that soonest. Times are CPU times with one BLAS thread. Every repeat starts from nothing.
"""

import statistics
import sys
import time
from functools import partial

import numpy as np
from qutip_peers import QutipModel, one_sequence, reused_propagators
from solver_scale import chain
from threadpoolctl import threadpool_limits

import rydlab

ACCURACY = 1e-6
METHODS = ("adams", "dop853", "vern7")
TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10)


def timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def compare(label, experiment, peer, points, repeats, target):
    """`peer(method, tolerance)` gives mean_p at `points`, an index into (rows, sets). Its time is scaled to all."""
    ours = partial(rydlab.simulate, experiment)
    truth = peer("dop853", 1e-11)
    mean_p = ours().mean_p.transpose("tau_us", "waiting_us", "t_prime_us", "phase_set").values
    error = np.abs(mean_p.reshape(-1, mean_p.shape[-1])[points] - truth).max()
    candidates = []
    for method in METHODS:
        for tolerance in TOLERANCES:
            seconds, found = timed(partial(peer, method, tolerance))
            if (peer_error := np.abs(found - truth).max()) < ACCURACY:
                candidates.append((seconds, method, tolerance, peer_error))
                break
    _, method, tolerance, peer_error = min(candidates)
    # Taking turns exposes both sides to the same load on the machine.
    turns = [(timed(ours)[0], timed(partial(peer, method, tolerance))[0]) for _ in range(repeats)]
    our_s, peer_s = map(statistics.median, zip(*turns, strict=True))
    peer_s *= mean_p.size / truth.size
    is_met = error < ACCURACY and peer_s / our_s >= target
    print(
        f"{label}: rydlab {our_s:.3g} s (error {error:.0e}), QuTiP {peer_s:.3g} s (error {peer_error:.0e}, {method} at "
        f"{tolerance:g}): {peer_s / our_s:,.1f} times faster, target {target:,}{'' if is_met else ' MISSED'}",
        flush=True,
    )
    return is_met


def against_each_sequence(name, experiment, samples, repeats, target):
    model, trains, rng = QutipModel(experiment.scene()), experiment.trains(), np.random.default_rng(0)
    # Each row comes with its opposite in the grid, so that the sample's mean duration is the grid's.
    rows = rng.integers(trains.rows, size=samples // 2)
    points = np.concatenate([rows, trains.rows - 1 - rows]), rng.integers(trains.sets, size=samples)

    def peer(method, tolerance):
        return np.array([one_sequence(model, trains, *point, method, tolerance) for point in zip(*points, strict=True)])

    return compare(f"{name}, one mesolve a sequence", experiment, peer, points, repeats, target)


def against_reused_propagators(name):
    experiment = rydlab.load_experiment(name)
    axis_us = experiment.scan.grid().axes_us[0]
    peer = partial(reused_propagators, QutipModel(experiment.scene()), experiment.trains(), len(axis_us), axis_us[1])
    return compare(f"{name}, reused propagators", experiment, peer, slice(None), repeats=15, target=3)


if __name__ == "__main__":
    with threadpool_limits(1):
        results = [
            against_each_sequence("dimer", rydlab.load_experiment("dimer"), samples=20, repeats=9, target=100_000),
            against_reused_propagators("dimer"),
            against_reused_propagators("trimer-l"),
            against_each_sequence("six-atom chain", chain(6), samples=2, repeats=3, target=10_000),
        ]
    sys.exit(not all(results))
