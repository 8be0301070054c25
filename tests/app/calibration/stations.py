"""The example station with its flaws, and what a calibration should find there."""

import json
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

import rydlab
from rydlab.calibration import calibrate
from rydlab.station.calibration import read_calibration

EXAMPLE = Path(__file__).parents[3] / "rydlab/starter/stations/flawed.yaml"
TRUTH = {
    "p_arrival_ns": 290,
    "s_arrival_ns": 540,
    "p_sigma_ns": 22,
    "s_sigma_ns": 22,
    "full_scale_rabi_mhz": 82,
    "carrier_offset_mhz": -0.35,
    "p_efficiency": 0.65,
    "s_efficiency": 0.65,
    "p_to_s": 0.06,
    "s_to_p": 0.03,
    "p_background": 0.01,
    "s_background": 0.01,
    "dead_time_loss": 0.08,
}
# The search costs as much as the rest, and a source near resonance does not need it.
NO_SEARCH = "gates rabi ramsey detector"
# Gates that catch every ion, for tests that skip the gate scan.
GOOD_GATES = {"p_gate_delay_ns": 190, "s_gate_delay_ns": 440}


def flawed(folder, top=None, **flaws):
    """The example, with these changes to its instruments' `init`, as `lab.yaml`."""
    station = YAML(typ="safe", pure=True).load(EXAMPLE) | (top or {})
    for name, init in flaws.items():
        station["instruments"][name].setdefault("init", {}).update(init)
    folder.mkdir(exist_ok=True)
    (folder / "lab.yaml").write_text(json.dumps(station), encoding="utf-8")
    return folder / "lab.yaml"


def quietly(station, experiment=None, **options):
    return calibrate(station, experiment, **{"seed": 1, "figure": False, "progress": False} | options)


def stored(station):
    return read_calibration(station.with_suffix(".calibration.json"))


def pulls(calibration, truth=TRUTH):
    """How many error bars each estimate is off."""
    found = {name: value for outcome in calibration.outcomes().values() for name, value in outcome.quantities().items()}
    return {name: (found[name].value - truth[name]) / found[name].error for name in found.keys() & truth.keys()}


def small(preset="dimer", count=10, **scan):
    delays = {"start": 0, "step": 0.16, "count": count}
    changes = {"tau_us": delays, "t_prime_us": delays} | scan
    return rydlab.load_experiment(preset, {f"scan.{key}": value for key, value in changes.items()})


def acquire(experiment, station, name="run.h5", seed=1, **options):
    return rydlab.acquire(experiment, station.with_name(name), seed, station, progress=False, **options)


def miss(result, exact):
    return float(np.linalg.norm(result.spectrum() - exact.spectrum()) / np.linalg.norm(exact.spectrum()))
