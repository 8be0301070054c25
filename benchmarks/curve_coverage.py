"""How often the error bars of `fit_points` cover the truth, over 200 seeds of binomial counts. Honest is 68 ± 3%."""

import sys

import numpy as np

from rydlab.fitting import fit_points

SEEDS = 200
TIMES_US, F_MHZ = np.linspace(0, 2, 41), np.linspace(-10, 10, 41)
UNEVEN_US = np.sort(np.random.default_rng(0).uniform(0, 2, 41))


def fringe(times_us, height, offset, rate=0.0):
    return offset + height * np.exp(-rate * times_us) * np.cos(2 * np.pi * 2.3 * times_us)


# The curve, its axis and unit, the true probabilities, and the true parameters.
CASES = {
    "flop from 0 to 1": ("rabi", TIMES_US, "us", fringe(TIMES_US, -0.5, 0.5), {"frequency_mhz": 2.3, "amplitude": 0.5}),
    "damped, uneven": (
        "ramsey",
        UNEVEN_US,
        "us",
        fringe(UNEVEN_US, 0.45, 0.5, 0.7),
        {"frequency_mhz": 2.3, "decay_rate_per_us": 0.7},
    ),
    "fringe near 1": ("ramsey", TIMES_US, "us", fringe(TIMES_US, 0.2, 0.8), {"frequency_mhz": 2.3, "offset": 0.8}),
    "decay to 0": ("decay", TIMES_US, "us", np.exp(-TIMES_US / 0.4), {"decay_us": 0.4, "amplitude": 1}),
    "peak on 0": (
        "gaussian",
        F_MHZ,
        "MHz",
        0.6 * 0.5 ** ((F_MHZ - 1.2) ** 2 / 4),
        {"centre_mhz": 1.2, "fwhm_mhz": 4},
    ),
    "dip from 1": (
        "lorentzian",
        F_MHZ,
        "MHz",
        1 - 0.8 / (1 + (F_MHZ + 2) ** 2 / 4),
        {"centre_mhz": -2, "fwhm_mhz": 4},
    ),
}

if __name__ == "__main__":
    for name, (curve, x, unit, truth, parameters) in CASES.items():
        for shots in map(int, sys.argv[1:] or (10, 1000)):
            draws = np.random.default_rng([shots, len(name)]).binomial(shots, truth.clip(0, 1), (SEEDS, len(x))) / shots
            fits = [fit_points(curve, x, y, unit=unit, shots=shots) for y in draws]
            good = [fit.parameters for fit in fits if fit.is_good]
            shares = {
                key: np.mean([abs(each[key].value - value) < each[key].stderr for each in good])
                for key, value in parameters.items()
            }
            covered = ", ".join(f"{key} {share:.0%}" for key, share in shares.items())
            print(f"{name}, {shots} shots: {covered}; {SEEDS - len(good)} fits were called bad")
