"""Time and peak memory of exact grids as points and atoms are added. Exits with status 1 if a target is missed.

Times are CPU times with one BLAS thread. The eight-atom chain takes some minutes, twice; `--quick` leaves it out.
"""

import argparse
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import rydlab
from rydlab_sim.core import Solver

MEMORY_GB = 4


def chain(atoms, count=64):
    """The dimer preset continued along x, each atom with its environment atom, on count × count delays."""
    changes = {
        "aggregate.positions_um": [[10 * n, 0, 0] for n in range(atoms)],
        "environment.positions_um": [[10 * n, 1.5, 0] for n in range(atoms)],
        "scan.tau_us.count": count,
        "scan.t_prime_us.count": count,
    }
    return rydlab.load_experiment("dimer", changes)


def whole_grid(experiment):
    return rydlab.simulate(experiment).mean_p


def shuffled_blocks(experiment):
    """One pass, as the simulated lab asks for it."""
    trains = experiment.trains()
    solver = Solver(experiment.scene())
    for rows in np.array_split(np.random.default_rng(0).permutation(trains.rows), trains.rows // 256):
        solver.distribution(experiment.trains(rows))


def cpu_seconds(work, experiment):
    with threadpool_limits(1):
        start = time.process_time()
        work(experiment)
        return time.process_time() - start


def allocated_bytes(work, experiment):
    tracemalloc.start()
    work(experiment)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def process_cost(work, atoms):
    """Seconds, and the most memory in GB that this process has ever held."""
    seconds = cpu_seconds(work, chain(atoms))
    if sys.platform == "win32":
        return seconds, psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def grows_in_proportion(work, atoms, repeats):
    usual, large = chain(atoms), chain(atoms, 203)
    points = large.trains().points / usual.trains().points
    seconds = [min(cpu_seconds(work, experiment) for _ in range(repeats)) for experiment in (usual, large)]
    memory = allocated_bytes(work, large) / allocated_bytes(work, usual)
    is_met = max(seconds[1] / seconds[0], memory) <= points
    print(
        f"{atoms} atoms, {work.__name__}: {seconds[0]:.3g} s; {points:.1f} times the points take "
        f"{seconds[1] / seconds[0]:.1f} times the time and {memory:.1f} times the memory{'' if is_met else ' MISSED'}",
        flush=True,
    )
    return is_met


def eight_atoms_fit(work):
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
        seconds, gigabytes = fresh_process.submit(process_cost, work, 8).result()
    is_met = gigabytes <= MEMORY_GB
    print(f"8 atoms, {work.__name__}: {seconds:.0f} s, {gigabytes:.2f} GB{'' if is_met else ' MISSED'}", flush=True)
    return is_met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    is_quick, ways = parser.parse_args().quick, (whole_grid, shuffled_blocks)
    results = [grows_in_proportion(work, atoms, repeats) for atoms, repeats in ((2, 7), (5, 1)) for work in ways]
    results += [eight_atoms_fit(work) for work in ways if not is_quick]
    sys.exit(not all(results))
