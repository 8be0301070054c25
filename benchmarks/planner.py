"""What the planner saves, against the uniform run at 16 MHz with the same SNR for its weakest peak of interest.

Each plan is then checked from outside: its SNR against the scatter of simulated runs, and its distortion against
`rydlab.simulate` at a weak drive.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import rydlab
from rydlab.inputs.wording import duration
from rydlab.planner import Prediction, optimise, predict

MAX_DISTORTION = 0.1
TARGET_SAVING, SNR_TOLERANCE = 80, 0.1
PRESETS = ("dimer", "dimer-jitter", "trimer-linear", "trimer-l")
GEOMETRIES_UM = {
    "close dimer": [[0, 0, 0], [8.5, 0, 0]],
    "triangle": [[0, 0, 0], [10, 0, 0], [3, 11, 0]],
    "zigzag of four": [[0, 0, 0], [10, 3, 0], [20, 0, 0], [30, 3, 0]],
}


def measured_snr(plan: Prediction, seeds: int, *, on_peaks: bool = False) -> float:
    """The weakest peak's mean magnitude over the rms scatter of the spectrum from seed to seed."""
    with tempfile.TemporaryDirectory() as folder:
        runs = (rydlab.acquire(plan.experiment, Path(folder, f"{k}.h5"), k, progress=False) for k in range(seeds))
        spectra = [run.spectrum("rephasing")[0] for run in runs]
    peak = min(plan.peaks, key=lambda peak: peak.snr)
    place = {"f_tau_mhz": peak.f_tau_mhz, "f_t_prime_mhz": peak.f_t_prime_mhz}
    height = abs(np.mean([spectrum.sel(place, method="nearest") for spectrum in spectra]))
    weights = np.abs(np.mean(spectra, axis=0)) ** 2 if on_peaks else None
    return float(height / np.sqrt(np.average(np.var(spectra, axis=0, ddof=1), weights=weights)))


def simulated_distortion(experiment: rydlab.Experiment) -> float:
    weak_drive = experiment.with_changes({"pulses.rabi_mhz": 0.3})
    strong, weak = (rydlab.simulate(each).spectrum("rephasing").values for each in (experiment, weak_drive))
    return float(
        np.abs(strong - weak * np.vdot(weak, strong).real / np.vdot(weak, weak).real).max() / abs(strong).max()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    seeds = parser.parse_args().seeds

    experiments = {name: rydlab.load_experiment(name) for name in PRESETS}
    for name, positions_um in GEOMETRIES_UM.items():
        changes = {
            "aggregate.positions_um": positions_um,
            "environment.positions_um": np.add(positions_um, [0, 0, 1.5]),
        }
        experiments[name] = rydlab.load_experiment("dimer", changes)

    print(
        "| Experiment | Distortion as given | Shots | Lab time | Fewer shots | One drive | Equal areas | cogwheel-45 "
        "| SNR planned | SNR measured | Distortion | Planning |\n" + "|---" * 12 + "|"
    )
    missed = False
    for name, experiment in experiments.items():
        given = predict(experiment)
        began = time.process_time()
        best = predict(optimise(experiment, given.snr, MAX_DISTORTION))
        planning_s = time.process_time() - began
        single = predict(optimise(experiment, given.snr, MAX_DISTORTION, one_drive=True))
        equal = predict(optimise(experiment, given.snr, MAX_DISTORTION, equal_areas=True))
        cogwheel = experiment.with_changes({"scan.phase_cycle": "cogwheel-45"})
        cogwheel = predict(optimise(cogwheel, given.snr, MAX_DISTORTION))
        savings = [given.shots / plan.shots for plan in (best, single, equal, cogwheel)]
        snr, distortion = measured_snr(best, seeds), simulated_distortion(best.experiment)
        print(
            f"| {name} | {given.distortion:.3f} | {best.shots:.2g} | {duration(best.lab_time_s)} | "
            + "".join(f"{saving:.0f}× | " for saving in savings)
            + f"{best.snr:.1f} | {snr:.1f} | {distortion:.3f} | {planning_s:.0f} s |",
            flush=True,
        )
        missed |= abs(snr / best.snr - 1) > SNR_TOLERANCE or distortion > MAX_DISTORTION
        missed |= name == "dimer" and savings[0] < TARGET_SAVING
    print(f"As given, each takes {given.shots:.2g} shots and {duration(given.lab_time_s)}.")
    raise SystemExit(missed)


if __name__ == "__main__":
    main()
