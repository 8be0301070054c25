"""What sparse sampling trades: points against shots, at an SNR of 20 and a distortion of 0.1.

The peer is the planned run that measures every point with one drive.
"""

from planner import measured_snr

import rydlab
from rydlab.inputs.wording import duration
from rydlab.planner import optimise, predict

SNR, SEEDS = 20, 8
POINT_COST_S = 1.0


def main() -> None:
    print(f"| Experiment | Share | Shots | SNR planned | SNR measured | Time at {POINT_COST_S:g} s a point |")
    print("|---" * 6 + "|")
    for name in ("dimer", "trimer-l"):
        for share in (1, 0.3, 0.15):
            experiment = rydlab.load_experiment(name, {"scan.sparse.share": share} if share < 1 else {})
            plan = predict(optimise(experiment, SNR, one_drive=True))
            time = duration(plan.lab_time_s + POINT_COST_S * plan.points)
            snr = measured_snr(plan, SEEDS, on_peaks=True)
            print(f"| {name} | {share:g} | {plan.shots:.2g} | {plan.snr:.1f} | {snr:.1f} | {time} |", flush=True)


if __name__ == "__main__":
    main()
