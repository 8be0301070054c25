"""What the solver's approximations cost in accuracy, and what its other models cost in time."""

import math
from dataclasses import replace
from unittest import mock

import numpy as np
from solver_scale import cpu_seconds, shuffled_blocks, whole_grid

import rydlab
from rydlab_drivers import Arrangement
from rydlab_sequences import PulseTrains
from rydlab_sim.core import SampledSolver, Solver, ensemble

FULL = {"environment.model": "full"}


def one_site(name):
    """The line of a preset's first atom, alone with its own environment atoms, from two-pulse fringes."""
    experiment = rydlab.load_experiment(name)
    scene, shape = experiment.scene(), experiment.trains().shape
    site, around = scene.arrangement.aggregate_um[:1], scene.arrangement.environment_um
    scene = replace(scene, arrangement=Arrangement(site, around[np.linalg.norm(around - site, axis=1) < 3]))
    delays_us, phases = 0.08 * np.arange(5, 32), 2 * np.pi / 3 * np.arange(3)
    trains = PulseTrains(shape, delays_us[:, None], np.column_stack([phases, np.zeros(3)]), 16)
    for model in ("effective", "full"):
        solver = Solver(replace(scene, medium=replace(scene.medium, model=model, couplings_mhz=None)))
        fringe = solver.distribution(trains).mean_p @ np.exp(1j * phases)
        shift, growth = np.polyfit(delays_us, np.c_[np.unwrap(np.angle(fringe)), np.log(abs(fringe))], 1)[0] / math.tau
        print(f"one site of {name}, {model}: line at {shift:.3f} MHz, half width {-growth:.4f} MHz")


def signal_difference(found, truth):
    """The largest difference between two rephasing signals, relative to the largest signal."""
    return float(abs(found.signal() - truth.signal()).max() / abs(truth.signal()).max())


def jitter_error():
    results = {}
    for members in (64, 512, 8192):
        with mock.patch.object(ensemble, "_MEMBERS", {math.inf: members}):
            results[members] = rydlab.simulate("dimer-jitter")
    truth = results.pop(8192)
    for members, found in results.items():
        errors = (found.mean_p - truth.mean_p).values
        print(
            f"dimer-jitter, {members} members against 8192: mean_p off by {np.sqrt(np.mean(errors**2)):.1e} rms and "
            f"{abs(errors).max():.1e} at most, the signal by {signal_difference(found, truth):.1%}"
        )


def sampled_cost(name):
    experiment = rydlab.load_experiment(name)
    trains = experiment.trains(np.random.default_rng(0).permutation(4096)[:100])
    waveforms = []
    for centres_us, duration_us in zip(trains.centres_us, trains.durations_us, strict=True):
        times_us = (np.arange(round(1000 * duration_us)) + 0.5) / 1000
        waveforms += list(
            (trains.fields_mhz @ trains.shape.envelope((times_us - centres_us[:, None]).round(9))).round(3)
        )
    seconds = cpu_seconds(SampledSolver(experiment.scene(), 0.001).distribution, waveforms)
    print(f"{name}, sampled at 1 GS/s: {1000 * seconds / len(waveforms):.2g} ms for each of {len(waveforms)} waveforms")


if __name__ == "__main__":
    for preset in ("dimer", "dimer-disorder", "trimer-disorder"):
        one_site(preset)
    jitter_error()
    for way in (whole_grid, shuffled_blocks):
        print(f"dimer-jitter, {way.__name__}: {cpu_seconds(way, rydlab.load_experiment('dimer-jitter')):.2g} s")
    for preset in ("dimer", "trimer-l", "dimer-jitter"):
        sampled_cost(preset)
    kept = []
    full_s = cpu_seconds(lambda full: kept.append(rydlab.simulate(full)), rydlab.load_experiment("dimer", FULL))
    difference = signal_difference(rydlab.simulate("dimer"), kept[0])
    print(f"dimer, full model: {full_s:.0f} s; the effective model's signal is off by {difference:.0%}")
