"""The whole dimer dry run, file included, against QCoDeS's `dond` storing as many empty points.

Also the dry run of a 100-point Ramsey curve: the first of the process, and later ones.
"""

import contextlib
import io
import statistics
import tempfile
import time
from pathlib import Path

from qcodes.dataset import LinSweep, dond, initialised_database_at, load_or_create_experiment
from qcodes.parameters import ManualParameter

import rydlab

TARGET = 25
RAMSEY_TARGET_S = 0.2
REPEATS = 3


def qcodes_seconds(folder: Path) -> float:
    sweeps = [LinSweep(ManualParameter(name), 0, 1, count) for name, count in (("tau", 64), ("t", 64), ("phase", 27))]
    with initialised_database_at(folder / "qcodes.db"), contextlib.redirect_stdout(io.StringIO()):
        experiment = load_or_create_experiment("benchmark", "nothing")
        started = time.perf_counter()
        dataset, *_ = dond(*sweeps, ManualParameter("p", initial_value=0), exp=experiment, do_plot=False)
        seconds = time.perf_counter() - started
        assert dataset.number_of_results == 64 * 64 * 27
        experiment.conn.close()
    return seconds


def rydlab_seconds(path: Path) -> float:
    acquire = rydlab.acquire  # The imports are left out on both sides.
    started = time.perf_counter()
    run = acquire("dimer", path, seed=1)
    seconds = time.perf_counter() - started
    assert run.total_shots == 64 * 64 * 27 * 100_000
    return seconds


def ramsey_seconds(path: Path) -> float:
    acquire = rydlab.acquire
    started = time.perf_counter()
    run = acquire("ramsey", path, seed=1)
    seconds = time.perf_counter() - started
    assert run.mean_p.size == 100
    return seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        first, *later = (ramsey_seconds(Path(scratch, f"ramsey {repeat}.h5")) for repeat in range(1 + REPEATS))
        print(f"Ramsey: {first:.3f} s at first, {statistics.median(later):.3f} s later (target {RAMSEY_TARGET_S} s)")
        ours = statistics.median(rydlab_seconds(Path(scratch, f"{repeat}.h5")) for repeat in range(REPEATS))
        theirs = qcodes_seconds(Path(scratch))
    print(f"rydlab {ours:.2f} s, QCoDeS dond {theirs:.1f} s: {theirs / ours:.0f} times faster (target {TARGET})")
