"""Experiments and station files that many tests share."""

import json
from pathlib import Path

import numpy as np

import rydlab
from rydlab.station.config import SIMULATED_TYPES

REFERENCE = Path(__file__).parent / "reference"


def small(delays=6, **changes):
    """The dimer on a small grid. Keys are written with a double underscore for the dot."""
    grid = {"scan.tau_us.count": delays, "scan.t_prime_us.count": delays, "scan.repetitions": 1000}
    return rydlab.load_experiment("dimer", grid | {key.replace("__", "."): value for key, value in changes.items()})


def station_file(folder, name="station.yaml", types=None, tables=None, **init):
    """A simulated station with these `init` tables by role, and no settling time. JSON is valid YAML."""
    kinds = SIMULATED_TYPES | (types or {})
    instruments = {role: {"type": kind, "init": init.get(role, {})} for role, kind in kinds.items()}
    path = folder / name
    path.write_text(json.dumps({"instruments": instruments, "recovery": {"settle_s": 0}} | (tables or {}), indent=1))
    return path


def assert_same_counts(run, other):
    for name in ("shots", "p_counts", "s_counts"):
        np.testing.assert_array_equal(getattr(run, name), getattr(other, name))


def reduced_chi_squared(run, exact):
    """Of mean_p, with the exact shot variance. Returns it and its standard deviation."""
    aggregates = run.shots.astype(float) * run.experiment.scan.replicas
    variance = exact.variance_p / aggregates
    pulls = ((run.mean_p - exact.mean_p) / np.sqrt(variance)).values[(variance * aggregates**2).values > 20]
    return float(np.mean(pulls**2)), np.sqrt(2 / pulls.size)
