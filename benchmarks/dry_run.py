"""The whole dimer dry run, file included, against QCoDeS's `dond` storing as many empty points.

Also the dry run of a 100-point Ramsey curve: the first of the process, and later ones. Imports are left out throughout.
"""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from qcodes.dataset import LinSweep, dond, initialised_database_at, load_or_create_experiment
from qcodes.parameters import ManualParameter

from rydlab import acquire

TARGET_RATIO, RAMSEY_TARGET_S = 25, 0.2
REPEATS = 3
CLOCKS = {"wall": time.perf_counter, "CPU": time.process_time}


def now() -> NDArray[np.float64]:
    return np.array([clock() for clock in CLOCKS.values()])


def qcodes_seconds(folder: Path) -> NDArray[np.float64]:
    sweeps = [LinSweep(ManualParameter(name), 0, 1, count) for name, count in (("tau", 64), ("t", 64), ("phase", 27))]
    with initialised_database_at(folder / "qcodes.db"), contextlib.redirect_stdout(io.StringIO()):
        experiment = load_or_create_experiment("benchmark", "nothing")
        started = now()
        dataset, *_ = dond(*sweeps, ManualParameter("p", initial_value=0), exp=experiment, do_plot=False)
        seconds = now() - started
        assert dataset.number_of_results == 64 * 64 * 27
        experiment.conn.close()
    return seconds


def rydlab_seconds(preset: str, shots: int, folder: Path) -> NDArray[np.float64]:
    started = now()
    run = acquire(preset, folder / "run.h5", seed=1)
    seconds = now() - started
    assert run.total_shots == shots
    run.path.unlink()
    return seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        first, *later = (rydlab_seconds("ramsey", 100 * 200, Path(scratch)) for _ in range(1 + REPEATS))
        ours = np.median([rydlab_seconds("dimer", 64 * 64 * 27 * 10**5, Path(scratch)) for _ in range(REPEATS)], axis=0)
        theirs = qcodes_seconds(Path(scratch))
    for k, clock in enumerate(CLOCKS):
        ratio, later_s = theirs[k] / ours[k], np.median(later, axis=0)[k]
        print(f"{clock}: dimer {ours[k]:.2f} s, dond {theirs[k]:.1f} s: {ratio:.0f} times (target {TARGET_RATIO})")
        print(f"{clock}: Ramsey {first[k]:.3f} s at first, then {later_s:.3f} s (target {RAMSEY_TARGET_S} s)")
