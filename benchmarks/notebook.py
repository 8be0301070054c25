"""How long `rydlab runs` takes over 10,000 indexed runs, each with a note and a figure, from a new Python to its exit.

Its peer is the least that keeps the files the truth: a new Python that only asks for each file's size and times.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import psutil

import rydlab
from rydlab.catalogue import reading

RUNS, DAYS, KINDS, TRIALS = 10_000, 100, 10, 5
MOST_S = 1.0
PEER = "import os, sys; [os.stat(f'{d}/{n}') for d, _, ns in os.walk(sys.argv[1]) for n in ns if n.endswith('.h5')]"


def fill(folder: Path, scratch: Path) -> None:
    """Hard links spare the disk 2 GB. The index treats each name as a run of its own."""
    warnings.simplefilter("ignore", rydlab.RydlabWarning)  # Of grids too small for a spectrum.
    for kind in range(KINDS):
        small = {"scan.tau_us.count": 2, "scan.t_prime_us.count": 2, "pulses.rabi_mhz": 5 + kind}
        rydlab.acquire(rydlab.load_experiment("dimer", small), scratch / f"{kind}.h5", progress=False)
        rydlab.note(scratch / f"{kind}.h5", f"Realigned the probe after drift{kind}", sample="cell 2", tags=["good"])
    for number in range(RUNS):
        day = folder / f"day-{number % DAYS}"
        day.mkdir(parents=True, exist_ok=True)
        os.link(scratch / f"{number % KINDS}.h5", day / f"run-{number}.h5")
        (day / f"run-{number}.png").touch()
    time.sleep(2)  # Younger files are not indexed.


def index(folder: Path) -> None:
    """The index that a first listing writes, but without two minutes of reading the same few files again."""
    fields = {path.stat().st_ino: reading.read_fields(path, 0) for path in folder.parent.glob("*.h5")}
    with mock.patch.object(reading, "read_fields", lambda path, _: fields[path.stat().st_ino]):
        rydlab.list_runs(folder)


def timed(*arguments: object) -> tuple[float, float, str]:
    """Seconds of CPU and on the clock, and what was printed. Windows does not count the CPU time of children."""
    before, began = psutil.Process().cpu_times(), time.perf_counter()
    printed = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True).stdout
    after, clock_s = psutil.Process().cpu_times(), time.perf_counter() - began
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return cpu_s or clock_s, clock_s, printed


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["RYDLAB_CACHE"] = scratch
        fill(folder := Path(scratch) / "runs", Path(scratch))
        listing = ("-m", "rydlab", "runs", folder)
        began = time.process_time()
        read = len(rydlab.list_runs(folder / "day-0"))
        print(f"first listing: {1e3 * (time.process_time() - began) / read:.1f} ms of CPU for each run")
        index(folder)
        commands = {
            "peer": (("-c", PEER, folder), 0),
            "table": (listing, RUNS + 1),
            "JSON": ((*listing, "--json"), RUNS),
            "search": ((*listing, "--search", "drift3 rabi_mhz=8"), RUNS // KINDS + 1),
        }
        medians = {}
        for name, (arguments, lines) in commands.items():
            cpu, clock, outputs = zip(*(timed(*arguments) for _ in range(TRIALS)), strict=True)
            assert len(outputs[0].splitlines()) == lines
            medians[name] = statistics.median(cpu)
            ratio = medians[name] / medians["peer"]
            print(f"{name}: {medians[name]:.2f} s of CPU, {ratio:.1f} x the peer; at best {min(clock):.2f} s in all")
    if max(medians.values()) > MOST_S:
        sys.exit(f"a listing takes over {MOST_S:g} s")


if __name__ == "__main__":
    main()
