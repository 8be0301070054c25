"""What the planner saves and what a night gives, each checked from outside.

A saving is against the uniform run at 16 MHz, for the SNR that this gives the weakest peak of the mean. Each plan's SNR
is held against the scatter of simulated runs, and its distortion against `rydlab.simulate` of the given experiment at a
weak drive. Name rows to run only those.
"""

import argparse
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import rydlab
from rydlab.inputs.wording import duration
from rydlab.planner import Prediction, acquire_with_pilot, optimise, predict

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests" / "app" / "planner"))
from checks import simulated_distortion, station  # noqa: E402

MAX_DISTORTION, SNR_TOLERANCE, PILOT_TARGET, DIMER_PLANNING_S = 0.1, 0.1, 1.5, 20
ARRAY = ROOT / "rydlab" / "starter" / "stations" / "array.yaml"
CAMERA, WEAK_AWG = station("Camera"), station(awg={"full_scale_rabi_mhz": 25})
SLOW_CAMERA = station("Camera", timing={"cycle_s": 0.33})


def placed(*positions_um: tuple[float, float, float]) -> rydlab.Experiment:
    changes = {"aggregate.positions_um": positions_um, "environment.positions_um": np.add(positions_um, [0, 0, 1.5])}
    return rydlab.load_experiment("dimer", changes)


@dataclass(frozen=True)
class Row:
    experiment: str | rydlab.Experiment
    choices: dict[str, Any] = field(default_factory=dict)
    target: float = 0
    """The saving; with hours, the SNR."""


ZIGZAG = placed((0, 0, 0), (10, 3, 0), (20, 0, 0), (30, 3, 0))
RESHAPED = {"reshape": True}
ROWS = {
    "dimer, one drive": Row("dimer", {"one_drive": True}, 250),
    "dimer": Row("dimer", {}, 420),
    "dimer, reshaped": Row("dimer", RESHAPED, 420),
    "dimer, pairs": Row("dimer", {"observable": "pairs", "station": CAMERA}, 5000),
    "dimer, 25 MHz": Row("dimer", {"station": WEAK_AWG}),
    "dimer, 25 MHz, reshaped": Row("dimer", {"station": WEAK_AWG} | RESHAPED, 250),
    "dimer-jitter": Row("dimer-jitter"),
    "trimer-linear": Row("trimer-linear"),
    "trimer-linear, reshaped": Row("trimer-linear", RESHAPED, 100),
    "trimer-l": Row("trimer-l"),
    "trimer-l, reshaped": Row("trimer-l", RESHAPED, 100),
    "zigzag of four, reshaped": Row(ZIGZAG, RESHAPED),
    "one dimer, 12 h": Row("dimer", {"hours": 12, "observable": "pairs", "station": SLOW_CAMERA}, 8),
    "array, 12 h, mean": Row("dimer-array", {"hours": 12, "station": ARRAY}),
    "array, 12 h": Row("dimer-array", {"hours": 12, "observable": "pairs", "station": ARRAY}),
    "array, SNR 20": Row("dimer-array", {"snr": 20, "observable": "pairs", "station": ARRAY}),
}


def measured_snr(plan: Prediction, seeds: int, station: Any = None, *, on_peaks: bool = False) -> float:
    """The weakest peak's mean magnitude over the rms scatter of the spectrum from seed to seed."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{seed}.h5") for seed in range(seeds)]
        runs = (rydlab.acquire(plan.experiment, path, seed, station, progress=False) for seed, path in enumerate(paths))
        spectra = [run.spectrum("rephasing")[0] for run in runs]
    peak = min(plan.peaks, key=lambda peak: peak.snr)
    place = {"f_tau_mhz": peak.f_tau_mhz, "f_t_prime_mhz": peak.f_t_prime_mhz}
    height = abs(np.mean([spectrum.sel(place, method="nearest") for spectrum in spectra]))
    weights = np.abs(np.mean(spectra, axis=0)) ** 2 if on_peaks else None
    return float(height / np.sqrt(np.average(np.var(spectra, axis=0, ddof=1), weights=weights)))


def misses(name: str, row: Row, seeds: int) -> bool:
    """Prints the row."""
    experiment, lab = rydlab.load_experiment(row.experiment), row.choices.get("station")
    given = predict(experiment)
    is_saving = not row.choices.keys() & {"hours", "snr"}
    began = time.process_time()
    planned = optimise(experiment, **({"snr": given.snr} if is_saving else {}), **row.choices)
    planning_s, plan = time.process_time() - began, predict(planned, lab)
    snr, distortion = measured_snr(plan, seeds, lab), simulated_distortion(planned, experiment)
    off = max(simulated_distortion(planned, experiment, factor) for factor in (0.95, 1.05))
    saving = given.shots / plan.shots
    print(
        f"| {name} | {plan.shots:.2g} | {duration(plan.lab_time_s)} | {f'{saving:,.0f}×' * is_saving} | "
        f"{plan.snr:.1f} | {snr:.1f} | {distortion:.3f} | {off:.3f} | {planning_s:.0f} s |",
        flush=True,
    )
    is_slow = row.experiment == "dimer" and planning_s > DIMER_PLANNING_S
    is_wrong = abs(snr / plan.snr - 1) > SNR_TOLERANCE or distortion > MAX_DISTORTION
    return is_slow or is_wrong or (saving if is_saving else snr) < row.target


def pilot_misses() -> bool:
    """With C3 believed 30% too low or too high: all shots, over those that the truth's plan needs for the same SNR."""
    choices = {"snr": 20, "observable": "pairs", "station": SLOW_CAMERA}
    ideal = predict(optimise("dimer", **choices), SLOW_CAMERA)
    ratios = []
    for seed, share in enumerate((0.7, 1.3)):
        with tempfile.TemporaryDirectory() as folder:
            vary = {"aggregate.c3_mhz_um3": share * 1619}
            run = acquire_with_pilot("dimer", Path(folder, "run.h5"), seed, vary=vary, progress=False, **choices)
            pilot_shots = rydlab.open_run(Path(folder, "run.pilot.h5")).total_shots
            reached = predict(run.experiment, SLOW_CAMERA).snr
            ratios.append((pilot_shots + run.total_shots * (ideal.snr / reached) ** 2) / ideal.shots)
            distortion = simulated_distortion(run.experiment, rydlab.load_experiment("dimer"))
        print(f"Pilot from {share} C3: {pilot_shots} shots; {ratios[-1]:.2f} times in all; distortion {distortion:.3f}")
    return max(ratios) > PILOT_TARGET


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"of {[*ROWS, 'pilot']}")
    parser.add_argument("--seeds", type=int, default=6)
    arguments = parser.parse_args()
    names = arguments.rows or [*ROWS, "pilot"]
    warnings.simplefilter("ignore", rydlab.RydlabWarning)
    print(
        "| Case | Shots | Lab time | Fewer shots | SNR planned | SNR measured | Distortion | At ±5% | Planning |\n"
        + "|---" * 9
        + "|"
    )
    missed = [
        name for name in names if (pilot_misses() if name == "pilot" else misses(name, ROWS[name], arguments.seeds))
    ]
    raise SystemExit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
