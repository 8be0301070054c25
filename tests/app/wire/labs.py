"""Emulated labs with station files."""

import json
from contextlib import contextmanager
from pathlib import Path

import rydlab
from rydlab.cli.commands.emulate import fitting_lab

ROOT = Path(__file__).parents[3]
SMALL = {"scan.tau_us": [0.08, 0.4], "scan.t_prime_us": [0, 0.16]}


def small_dimer(**scan):
    return rydlab.load_experiment("dimer", SMALL | {f"scan.{key}": value for key, value in scan.items()})


@contextmanager
def emulated(experiment, panel_seed=None):
    with fitting_lab(experiment.program, seed=1, panel_seed=panel_seed) as (lab, _):
        yield lab


def station_file(folder, station):
    path = folder / "station.yaml"
    path.write_text(json.dumps({"recovery": {"settle_s": 0}} | station, indent=1), encoding="utf-8")
    return path


def acquire(experiment, folder, station, **options):
    return rydlab.acquire(experiment, folder / "run.h5", 1, station_file(folder, station), progress=False, **options)


def over_the_wire(experiment, folder, panel_seed=1):
    """A run on the station that `rydlab emulate` would serve, from front panels in a random state."""
    with fitting_lab(experiment.program, seed=1, panel_seed=panel_seed) as (lab, station):
        run = acquire(experiment, folder, station)
        assert not lab.outputs_on()
    assert run.status == "finished" and "fault" not in [event.kind for event in run.events]
    return run
