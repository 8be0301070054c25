"""What each effect of real shots does to the dimer's diagonal peak, and what it costs: the table of docs/atoms.md.

With `--figure PATH`, it draws that page's vibronic spectrum instead.
"""

import argparse
import time
import warnings

import numpy as np
from matplotlib.figure import Figure

import rydlab


def flight(temperature_uk):
    return {"motion": {"temperature_uk": temperature_uk, "trap_khz": [100, 100, 20]}}


FORCE = {"motion": {"temperature_uk": 0, "trap_khz": 100, "quantum": True}}
SHORT = {"scan.tau_us.count": 32, "scan.t_prime_us.count": 32}
SHIFTS = {"aggregate.c6_ss_mhz_um6": 2447.28, "aggregate.c6_sp_mhz_um6": 1220.77, "aggregate.c6_pp_mhz_um6": -5890.76}
# Each is a preset, its changes without the effect, and its changes with it.
EFFECTS = {
    **{f"environment loaded {share}": ("dimer", {}, {"loading.environment": share}) for share in (0.98, 0.95, 0.9)},
    "aggregate loaded 0.9": ("dimer", {}, {"loading.aggregate": 0.9}),
    "van der Waals": ("dimer", {}, SHIFTS),
    "van der Waals, real C3": ("dimer-rb87", dict.fromkeys(SHIFTS), {}),
    "detuning noise 0.1 MHz": ("dimer", {}, {"noise.detuning_mhz": 0.1}),
    **{f"flight at {temperature_uk} µK": ("dimer", {}, flight(temperature_uk)) for temperature_uk in (1, 10, 50)},
    "dipole force, released": ("dimer", SHORT, SHORT | FORCE),
}


def height(result, f_tau_mhz, f_t_prime_mhz):
    """(f_τ, f_t′): the rephasing spectrum's magnitude without a window, at any frequencies."""
    signal = result.signal("rephasing").squeeze("waiting_us").transpose("tau_us", "t_prime_us")
    early, late = (
        np.exp(2j * np.pi * np.outer(frequencies_mhz, times_us)) * np.where(times_us, 1, 0.5)
        for frequencies_mhz, times_us in (
            (-f_tau_mhz, signal.tau_us.values),
            (f_t_prime_mhz, signal.t_prime_us.values),
        )
    )
    return np.abs(early @ signal.values @ late.T)


def peak(result, around_mhz):
    """Its two frequencies, its height, and the full width along f_t′ at half its power."""
    near_mhz = around_mhz + np.arange(-0.6, 0.6, 0.001)
    heights = height(result, near_mhz, near_mhz)
    row, column = np.unravel_index(heights.argmax(), heights.shape)
    width_mhz = 0.001 * (heights[row] ** 2 > heights.max() ** 2 / 2).sum()
    return near_mhz[row], near_mhz[column], heights.max(), width_mhz


def table(chosen):
    for name, (preset, without, changes) in EFFECTS.items():
        if chosen not in name:
            continue
        plain = peak(rydlab.simulate(rydlab.load_experiment(preset, without), progress=False), 1.5)
        started = time.process_time()
        result = rydlab.simulate(rydlab.load_experiment(preset, changes), progress=False)
        seconds, found = time.process_time() - started, peak(result, 1.5)
        shifts = ", ".join(f"{1000 * (found[axis] - plain[axis]):+.0f}" for axis in (0, 1))
        lone = height(result, np.array([-0.1]), np.array([-0.1])).item() / found[2]
        print(
            f"{name:28} shift ({shifts}) kHz, width {found[3] / plain[3] - 1:+.0%} of {plain[3]:.2f} MHz, "
            f"{lone:.1%} at (-0.1, -0.1) MHz, {seconds:.1f} s",
            flush=True,
        )


def vibronic_figure(path):
    moving = rydlab.load_experiment("dimer-vibronic")
    around = {"f_tau_mhz": slice(7.8, 8.9), "f_t_prime_mhz": slice(7.8, 8.9)}
    spectra = [
        abs(rydlab.simulate(experiment, progress=False).spectrum().squeeze().sel(around)).transpose(*around)
        for experiment in (moving.with_changes({"motion": None}), moving)
    ]
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    for axes, spectrum, title in zip(figure.subplots(1, 2), spectra, ("Held still", "Vibrating"), strict=True):
        shown = (spectrum / spectrum.max()).values.T
        mesh = axes.contourf(spectrum.f_tau_mhz, spectrum.f_t_prime_mhz, shown, np.linspace(0, 1, 21), cmap="magma_r")
        axes.set(title=title, xlabel="$f_τ$ (MHz)", ylabel="$f_{t′}$ (MHz)", aspect=1)
    figure.colorbar(mesh, label="Rephasing magnitude, over its highest", ticks=[0, 0.5, 1])
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="run the effects whose names contain this")
    parser.add_argument("--figure", metavar="PATH")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rydlab.RydlabWarning)
    vibronic_figure(arguments.figure) if arguments.figure else table(arguments.only)
