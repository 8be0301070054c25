"""Time and memory late in a long run against early in it, and likewise over 500 short runs in one process.

Also the CPU time for each point of runs from 10⁵ to 10⁷ points.
"""

import statistics
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil

import rydlab


def sample() -> tuple[float, float]:
    return time.process_time(), psutil.Process().memory_info().rss / 1e6


def report(what: str, samples: list[tuple[float, float]]) -> None:
    """The second tenth against the last; the first holds the warming up."""
    seconds, megabytes = np.diff([cpu_s for cpu_s, _ in samples]), [rss for _, rss in samples]
    tenth = len(seconds) // 10
    early, late = statistics.median(seconds[tenth : 2 * tenth]), statistics.median(seconds[-tenth:])
    print(
        f"{what}: {early * 1e3:.1f} ms each early, {late * 1e3:.1f} ms late (ratio {late / early:.2f}); "
        f"{megabytes[2 * tenth]:.0f} MB early, {megabytes[-1]:.0f} MB late"
    )


def one_long_run(folder: Path) -> None:
    samples = {}
    rydlab.acquire(
        rydlab.load_experiment("dimer", {"scan.passes": 500}),
        folder / "long.h5",
        on_update=lambda run: run.blocks % 14 or samples.setdefault(run.blocks, sample()),
        progress=False,
    )
    report("500 passes of 14 blocks", list(samples.values()))


def many_short_runs(folder: Path) -> None:
    experiment = rydlab.load_experiment("dimer", {"scan.tau_us.count": 4, "scan.t_prime_us.count": 4})
    samples = []
    for _ in range(500):
        rydlab.acquire(experiment, folder / "short.h5").path.unlink()
        samples.append(sample())
    report("500 short runs", samples)


def ever_more_points(folder: Path) -> None:
    for delays in (61, 193, 609):
        changes = {"scan.tau_us.count": delays, "scan.t_prime_us.count": delays, "scan.passes": 1}
        experiment, (started_s, _) = rydlab.load_experiment("dimer", changes), sample()
        run = rydlab.acquire(experiment, folder / "large.h5", progress=False)
        (ended_s, megabytes), points = sample(), run.shots.size
        print(f"{points:.0e} points: {(ended_s - started_s) / points * 1e6:.2f} us each; {megabytes:.0f} MB")
        run.path.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore", rydlab.RydlabWarning)
    with tempfile.TemporaryDirectory() as scratch:
        many_short_runs(Path(scratch))
        one_long_run(Path(scratch))
        ever_more_points(Path(scratch))
