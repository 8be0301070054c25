"""Whether phase modulation beats phase cycling when the atom number drifts with a 1/f spectrum.

Every run plays the same 45 phase sets in ten passes, and differs only in how many shots a set gets before the next.
Each figure is the rms error of the dimer's rephasing signal, over that of the same run with a steady atom number.
"""

import tempfile
from pathlib import Path

import numpy as np

import rydlab
from rydlab.station.config import SIMULATED_TYPES

PASSES, SEEDS = 10, 3
DEPTH = 0.18  # The filling is 0.91, with an rms of 0.03.
GRID = {"scan.tau_us.count": 8, "scan.t_prime_us.count": 8}


def squared_error(changes: dict, traps: dict, seed: int, exact: np.ndarray) -> float:
    instruments = {role: {"type": kind} for role, kind in SIMULATED_TYPES.items()}
    instruments["traps"]["init"] = traps
    experiment = rydlab.load_experiment("dimer", GRID | changes)
    with tempfile.TemporaryDirectory() as scratch:
        run = rydlab.acquire(experiment, Path(scratch, "run.h5"), seed, {"instruments": instruments}, progress=False)
    # A common factor is no noise, and the mean count tells it.
    filling = float(run.mean_p.mean() / rydlab.simulate(experiment).mean_p.mean())
    return float(np.mean(np.abs(run.signal().values / filling - exact) ** 2))


def excess_noise(changes: dict, exact: np.ndarray) -> float:
    drifting, steady = 0.0, 0.0
    for seed in range(SEEDS):
        drifting += squared_error(changes, {"atom_number_drift": DEPTH, "flicker_seed": seed}, seed, exact)
        steady += squared_error(changes, {"filling": 1 - DEPTH / 2}, seed, exact)
    return float(np.sqrt(drifting / steady))


if __name__ == "__main__":
    exact_signal = rydlab.simulate(rydlab.load_experiment("dimer", GRID | {"scan.phase_cycle": "cogwheel-45"})).signal()
    schemes = {"Modulation": {"scan.phase_cycle": "modulated", "scan.repetitions": PASSES}} | {
        f"Cycling, {shots:,} shots a set": {"scan.phase_cycle": "cogwheel-45", "scan.repetitions": PASSES * shots}
        for shots in (100, 10_000)
    }
    print(f"| Replicas | {' | '.join(schemes)} |\n|---|---|---|---|")
    for replicas in (1, 100, 10_000):
        ratios = (excess_noise(keys | {"scan.replicas": replicas}, exact_signal.values) for keys in schemes.values())
        print(f"| {replicas:,} | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |", flush=True)
