"""SNR and distortion as a user would measure them, without the planner."""

import numpy as np
import xarray as xr

import rydlab


def runs_over_seeds(experiment, folder, seeds, station=None):
    return [rydlab.acquire(experiment, folder / f"{seed}.h5", seed, station, progress=False) for seed in range(seeds)]


def scatter(runs):
    return float(np.sqrt(np.var([run.spectrum().values for run in runs], axis=0, ddof=1).mean()))


def height_at(result, peak):
    place = {"waiting_us": peak.waiting_us, "f_tau_mhz": peak.f_tau_mhz, "f_t_prime_mhz": peak.f_t_prime_mhz}
    return abs(result.spectrum().sel(place, method="nearest").item())


def measured_snr(runs, peak):
    return np.mean([height_at(run, peak) for run in runs]) / scatter(runs)


def station(counter="Counter", timing=None, **init):
    """Simulated instruments. `init` holds each role's keys; the counter's are under `flaws`."""
    kinds = {"awg": "Awg", "microwave": "Microwave", "lasers": "Lasers", "traps": "Traps", "counter": counter}
    init["counter"] = init.pop("flaws", {})
    instruments = {
        role: {"type": f"rydlab_sim.Simulated{kind}", "init": init.get(role, {})} for role, kind in kinds.items()
    }
    return {"instruments": instruments, "timing": timing or {}}


def simulated_distortion(planned, given=None, rabi_factor=1.0):
    """Against the weak-drive spectrum of the planned observable in the experiment as given, at its frequencies."""
    weak_drive = {"pulses.rabi_mhz": 0.3, "pulses.relative_areas": None, "scan.second_drive": None, "scan.sign": None}
    given = (given or planned).with_changes(weak_drive | {"scan.observable": planned.scan.observable})
    planned = planned.with_changes({"pulses.rabi_mhz": rabi_factor * planned.pulses.rabi_mhz})
    weak, result = rydlab.simulate(given, workers=1).spectrum(), rydlab.simulate(planned, workers=1)
    spectrum = result.spectrum() if planned.scan.grid().shape == given.scan.grid().shape else _at(result, weak)
    strong, weak = spectrum.transpose(*weak.dims).values, weak.values
    scale = max(np.vdot(weak, strong).real / np.vdot(weak, weak).real, 0)
    return np.abs(strong - scale * weak).max() / np.abs(strong).max()


def _at(result, spectrum):
    """The rephasing spectrum of a shorter grid at another's frequencies, as a plain sum."""
    total = result.signal()
    for axis, sign in (("tau", -1), ("t_prime", 1)):
        delays_us, frequencies_mhz = total[f"{axis}_us"], spectrum[f"f_{axis}_mhz"]
        weights = np.exp(-((delays_us / result.experiment.scan.window_us) ** 2)) * np.where(delays_us == 0, 0.5, 1)
        total = xr.dot(total, weights * np.exp(sign * 2j * np.pi * frequencies_mhz * delays_us), dim=f"{axis}_us")
    return total
