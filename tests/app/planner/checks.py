"""SNR and distortion as a user would measure them, without the planner."""

import numpy as np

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


def simulated_distortion(experiment):
    weak_drive = experiment.with_changes({"pulses.rabi_mhz": 0.3})
    strong, weak = (rydlab.simulate(each, workers=1).spectrum().values.ravel() for each in (experiment, weak_drive))
    scale = np.linalg.lstsq(weak.view(float)[:, None], strong.view(float))[0]
    return np.abs(strong - scale * weak).max() / np.abs(strong).max()
