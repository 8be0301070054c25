"""Scenes and trains for the core's tests, built without the application's experiment files."""

import itertools
import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

from rydlab_drivers import Arrangement, EitLight
from rydlab_sequences import DelayGrid, PulseShape, PulseTrains
from rydlab_sim.core import Medium, Scene

REFERENCE = Path(__file__).parents[2] / "reference"
TANH = PulseShape("tanh", 50, 10)
CYCLE_27 = 2 * np.pi / 3 * np.array([(*steps, 0) for steps in itertools.product(range(3), repeat=3)])
PATHWAYS = {"rephasing": (-1, 1, 1, -1), "nonrephasing": (1, -1, 1, -1), "double_quantum": (1, 1, -1, -1)}


def reference_case(name):
    """The scene and the trains of a reference experiment, in (τ, T, t′) order."""
    tables = tomllib.loads((REFERENCE / f"{name}.toml").read_text(encoding="utf-8"))
    aggregate, environment, pulses, scan = (tables[key] for key in ("aggregate", "environment", "pulses", "scan"))
    arrangement = Arrangement(*(np.array(table.pop("positions_um"), dtype=float) for table in (aggregate, environment)))
    scene = Scene(Medium(**aggregate, **environment), arrangement, EitLight(**tables["lasers"]), pulses["detuning_mhz"])
    shape = PulseShape(pulses["shape"], pulses["duration_ns"], pulses.get("rise_ns", 0))
    grid = DelayGrid(tuple(np.array(scan[axis], dtype=float) for axis in ("tau_us", "waiting_us", "t_prime_us")))
    return scene, PulseTrains(shape, grid.delays_us(), CYCLE_27, pulses["rabi_mhz"])


def reference_results(name):
    """mean_p as (rows, sets), and each signal as (rows,)."""
    stored = json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))
    signals = {key: np.array(stored[key]["re"]) + 1j * np.array(stored[key]["im"]) for key in PATHWAYS}
    mean_p = np.array(stored["mean_p"]).transpose(2, 0, 3, 1).reshape(-1, 27)
    return mean_p, {key: signal.swapaxes(0, 1).ravel() for key, signal in signals.items()}


def with_medium(scene, **changes):
    return replace(scene, medium=replace(scene.medium, **changes))


def chain(atoms, **changes):
    """The paper's dimer, continued along x."""
    sites = np.outer(np.arange(atoms), [10.0, 0, 0])
    scene = replace(reference_case("dimer")[0], arrangement=Arrangement(sites, sites + np.array([0, 1.5, 0])))
    return with_medium(scene, **changes)


def random_scene(rng, atoms, environment_atoms, **changes):
    sites = np.outer(np.arange(atoms), [9.0, 0, 0]) + rng.uniform(-2, 2, (atoms, 3))
    directions = rng.normal(size=(environment_atoms, 3))
    offsets = directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.uniform(1.6, 3, (len(directions), 1))
    arrangement = Arrangement(sites, sites[rng.integers(atoms, size=environment_atoms)] + offsets)
    medium = Medium(1619, tuple(rng.normal(size=3)), None, -87, -1032, -40, 6.1)
    light = EitLight(rng.uniform(1, 4), rng.uniform(15, 40), *rng.uniform(-4, 4, 2))
    return with_medium(Scene(medium, arrangement, light, rng.uniform(-3, 3)), **changes)


def grid_trains(count=64, waiting_us=(0.0,), step_us=0.08, rabi_mhz=16):
    axis = step_us * np.arange(count)
    return PulseTrains(TANH, DelayGrid((axis, np.array(waiting_us), axis)).delays_us(), CYCLE_27, rabi_mhz)


def cycled(mean_p, pathway, phases_rad=CYCLE_27):
    return mean_p @ np.exp(-1j * phases_rad @ pathway) / len(phases_rad)
