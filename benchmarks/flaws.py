"""What drift and dead time do to the dimer's rephasing spectrum, and what shuffled passes do about drift.

So that shot noise hides nothing, the runs take 10⁹ repetitions, and drift periods are stated as shares of the run.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

import rydlab
from rydlab.station.config import SIMULATED_TYPES

REPETITIONS = 10**9
RUN_S = 64 * 64 * 27 * REPETITIONS * 20e-6
NESTED_LOOP = {"scan.passes": 1, "scan.shuffle": False}


def spectrum(changes: dict, **flaws: dict) -> np.ndarray:
    instruments = {role: {"type": kind, "init": flaws.get(role, {})} for role, kind in SIMULATED_TYPES.items()}
    experiment = rydlab.load_experiment("dimer", {"scan.repetitions": REPETITIONS} | changes)
    with tempfile.TemporaryDirectory() as scratch:
        (station := Path(scratch, "station.yaml")).write_text(json.dumps({"instruments": instruments}))
        return rydlab.acquire(experiment, Path(scratch, "run.h5"), 1, station).spectrum().values


def distortion(measured: np.ndarray, exact: np.ndarray) -> float:
    """The largest difference from the best-scaled exact spectrum, over its largest magnitude."""
    scaled = exact * np.vdot(exact, measured).real / np.vdot(exact, exact).real
    return float(np.abs(measured - scaled).max() / np.abs(scaled).max())


def drift(exact: np.ndarray) -> None:
    print(f"Distortion without flaws: {distortion(spectrum({}), exact):.2%}\n")
    print("| Drift of 20% | Swings in the run | Nested loop | Shuffled passes | Suppression |\n|---|---|---|---|---|")
    for label, role, key in (("Atom number", "traps", "atom_number_drift"), ("Power", "microwave", "power_drift")):
        for swings in (1, 7.3, 61, 613, 4099):
            flaw = {role: {key: 0.2, "drift_period_s": RUN_S / swings}}
            nested, shuffled = (distortion(spectrum(order, **flaw), exact) for order in (NESTED_LOOP, {}))
            print(f"| {label} | {swings:g} | {nested:.2%} | {shuffled:.2%} | {nested / shuffled:.0f}× |")


def dead_time(exact: np.ndarray) -> None:
    print("\n| Dead time / arrival spread | Replicas | False signal | Distortion |\n|---|---|---|---|")
    for dead_time_ns, replicas in ((1, 1), (5, 1), (1, 10), (5, 10)):
        measured = spectrum({"scan.replicas": replicas}, counter={"dead_time_ns": dead_time_ns})
        false = np.abs(measured - exact).max() / np.abs(exact).max()
        print(f"| {dead_time_ns}% | {replicas} | {false:.1%} | {distortion(measured, exact):.1%} |")


if __name__ == "__main__":
    reference = rydlab.simulate("dimer").spectrum().values
    drift(reference)
    dead_time(reference)
