"""Emulated labs with station files."""

import json
from contextlib import contextmanager
from pathlib import Path

import rydlab
from rydlab_sim.emulators import EmulatedLab
from rydlab_sim.emulators.fitting import fitting_apparatus

ROOT = Path(__file__).parents[3]
SMALL = {"scan.tau_us": [0.08, 0.4], "scan.t_prime_us": [0, 0.16]}


def small_dimer(**scan):
    return rydlab.load_experiment("dimer", SMALL | {f"scan.{key}": value for key, value in scan.items()})


@contextmanager
def emulated(experiment):
    apparatus = fitting_apparatus(experiment.trains(), experiment.light(), experiment.frequency_ghz)
    with EmulatedLab(experiment.sample(), experiment.arrangement(), apparatus, seed=1) as lab:
        yield lab


def station_file(folder, station):
    path = folder / "station.yaml"
    path.write_text(json.dumps({"recovery": {"settle_s": 0}} | station, indent=1), encoding="utf-8")
    return path


def acquire(experiment, folder, station, **options):
    return rydlab.acquire(experiment, folder / "run.h5", 1, station_file(folder, station), progress=False, **options)
