"""What the pairs gain over the mean, what replicas cost them, and the memory of a live analysis.

Run with `python benchmarks/observables.py`. It takes about a minute.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import rydlab
from rydlab.analysis.run import RunFollower
from rydlab.station.config import SIMULATED_TYPES

GRID = {"scan.tau_us.count": 16, "scan.t_prime_us.count": 16}


def acquired(folder, detector, changes):
    kinds = SIMULATED_TYPES | {"counter": f"rydlab_sim.Simulated{detector}"}
    station = {"instruments": {role: {"type": kind} for role, kind in kinds.items()}}
    path = Path(folder) / f"{len(list(Path(folder).iterdir()))}.h5"
    return rydlab.acquire(rydlab.load_experiment("dimer", changes), path, 1, station, progress=False)


def gain(folder):
    """Heights are the exact ones, and the noise is what the run differs by from the exact spectrum."""
    run = acquired(folder, "Tagger", {"scan.keep": "histograms"})
    exact = rydlab.simulate(run.experiment)
    diagonal, cross = (peak.frequencies for peak in exact.peaks()[:2])
    snr = {}
    for observable in ("mean", "pairs"):
        true = exact.spectrum(observable=observable).squeeze()
        found = float(np.sqrt((abs(run.spectrum(observable=observable).squeeze() - true) ** 2).mean()))
        stated = float(run.spectrum_error(observable=observable).squeeze())
        at_diagonal, at_cross = (float(abs(true).sel(peak, method="nearest")) for peak in (diagonal, cross))
        snr[observable] = at_cross / stated
        print(
            f"{observable:>5}: diagonal peak {at_diagonal:.3g}, cross peak {at_cross:.3g} us^2; "
            f"noise {stated:.3g} as stated, {found:.3g} as found; SNR of the cross peak {snr[observable]:.0f}"
        )
    print(f"The pairs reach the cross peak's SNR in {(snr['pairs'] / snr['mean']) ** 2:.1f} times fewer shots")


def replicas(folder):
    print("Noise of the spectrum, as a share of that with one replica")
    first = None
    for count in (1, 4, 16, 100):
        changes = GRID | {"scan.keep": "histograms", "scan.replicas": count, "scan.repetitions": 1000}
        tagger, camera = (acquired(folder, detector, changes) for detector in ("Tagger", "Camera"))
        asked = ((tagger, "mean"), (tagger, "pairs"), (camera, "pairs"))
        noise = np.array([run.spectrum_error(observable=observable).item() for run, observable in asked])
        first = noise if first is None else first
        print("{:>4} replicas: mean {:.2f}, pairs on a tagger {:.2f}, on a camera {:.2f}".format(count, *noise / first))


def memory(folder):
    run = acquired(folder, "Camera", GRID | {"scan.keep": "shots", "scan.repetitions": 1000, "scan.passes": 100})
    follower, start_s = RunFollower(run.path), time.process_time()
    follower.update(1).spectrum_error(observable="pairs")
    tracemalloc.start()
    for _ in range(4):
        for _ in range(5):
            moment = follower.update(-(-run.blocks // 20))
            moment.spectrum_error(observable="pairs")
        held, most = (size / 1e6 for size in tracemalloc.get_traced_memory())
        print(f"After {moment.total_shots:.3g} kept shots: {held:.2f} MB held, {most:.0f} MB at most")
    print(f"{run.total_shots / (time.process_time() - start_s):.2g} shots a CPU second, while memory is traced")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (gain, replicas, memory):
            part(scratch)
