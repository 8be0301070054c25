"""Gating and binning tags against `numpy.histogram`, and the `dimer` preset on each simulated detector.

Times are CPU times of one process. Memory is the resident size late in a run against early in it.
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

import rydlab
from rydlab_drivers import Readout, Tags
from rydlab_drivers.detection import tally

TARGET_TAGS_PER_S, TARGET_RATIO = 1e7, 5
REPEATS = 3
ROLES = {"awg": "Awg", "microwave": "Microwave", "lasers": "Lasers", "traps": "Traps"}


def cpu_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once() for _ in range(REPEATS))


def gating(ions_per_shot: float) -> None:
    rng, readout = np.random.default_rng(1), Readout("arrivals", 2, 1, (100, 300), (400, 600))
    ions = rng.poisson(ions_per_shot, (1000, round(10**4 / ions_per_shot)))
    tags = Tags(ions, rng.normal(rng.choice([200, 500], ions.sum()), 40).astype(np.float32))
    ours = ions.sum() / cpu_seconds(lambda: tally(tags, readout))
    peer = ions.sum() / cpu_seconds(lambda: np.histogram(tags.arrival_ns, readout.bins, readout.record_ns))
    print(
        f"{ions_per_shot:g} ions a shot: {ours:.2g} tags a second (target {TARGET_TAGS_PER_S:.0g}); "
        f"numpy.histogram {peer:.2g}, a ratio of {ours / peer:.2f}"
    )


def dry_run(folder: Path, detector: str, changes: dict[str, object], **options: object) -> tuple[str, float]:
    """What the run kept, and its size in MB."""
    lines = [
        f"  {role}: {{type: rydlab_sim.Simulated{kind}}}" for role, kind in (ROLES | {"counter": detector}).items()
    ]
    (station := folder / "station.yaml").write_text("\n".join(["instruments:", *lines]), encoding="utf-8")
    run = rydlab.acquire(
        rydlab.load_experiment("dimer", changes), folder / "run.h5", 1, station, progress=False, **options
    )
    megabytes = run.path.stat().st_size / 1e6
    run.path.unlink()
    return run.status, megabytes


def preset(folder: Path) -> None:
    seconds = {}
    for detector in ("Counter", "Tagger", "Camera"):
        seconds[detector] = cpu_seconds(lambda detector=detector: dry_run(folder, detector, {}))
        status, megabytes = dry_run(folder, detector, {})
        ratio = seconds[detector] / seconds["Counter"]
        print(
            f"dimer on Simulated{detector}: {status} in {seconds[detector]:.2f} s, "
            f"{ratio:.1f} times the counter's (target {TARGET_RATIO}); {megabytes:.0f} MB"
        )


def memory(folder: Path, detector: str, changes: dict[str, object]) -> None:
    resident_mb = []
    _, file_mb = dry_run(
        folder, detector, changes, on_update=lambda _: resident_mb.append(psutil.Process().memory_info().rss / 1e6)
    )
    _, early, _, _, late = (max(part) for part in np.array_split(resident_mb, 5))
    print(f"Simulated{detector}, {changes}: {early:.0f} MB early, {late:.0f} MB late, for a file of {file_mb:.0f} MB")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Noise")
    for ions_per_shot in (1, 10):
        gating(ions_per_shot)
    with tempfile.TemporaryDirectory() as scratch:
        preset(Path(scratch))
        memory(Path(scratch), "Tagger", {"scan.passes": 40})
        for detector in ("Tagger", "Camera"):
            memory(Path(scratch), detector, {"scan.repetitions": 200, "scan.passes": 20})
