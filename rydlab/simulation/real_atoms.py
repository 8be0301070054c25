"""For `concerns`: where real atoms have more states than two, and where an average over noisy shots is too coarse."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab_drivers.sample import Scene
from rydlab_sequences import PulseTable
from rydlab_sim.core.ensemble import members_of
from rydlab_sim.core.interactions import dipole_couplings_mhz

# Neighbouring members that part by a whole turn fall back into step. This far, that echo is still below a per cent.
_MOST_TURNS_APART = 0.6


def atom_concerns(experiment: Experiment, setting: int, *, simulated: bool) -> Iterator[str]:
    """At one setting of the slow axes."""
    program = experiment.program
    if not (experiment.states or experiment.noise):
        return
    rows, scene = program.rows_of(setting), program.conditions(setting).scene
    longest = rows[program.durations_us[rows].argmax()]
    pulses = program.pulses(np.unique([rows[0], longest, rows[-1]]))
    if experiment.states:
        couplings_mhz = np.triu(dipole_couplings_mhz(scene.medium, scene.arrangement.aggregate_um), 1)
        if concern := experiment.states.sublevel_concern(_reach_mhz(pulses, scene), np.abs(couplings_mhz).max()):
            yield concern
    if experiment.noise and simulated:
        yield from _coarse_noise(scene, pulses)


def _reach_mhz(pulses: PulseTable, scene: Scene) -> float:
    """How far from the transition any pulse acts: its own frequency, widened by its strength and its shortness."""
    widths_mhz = np.array([*(1 / shape.duration_us + abs(shape.chirp_mhz) / 2 for shape in pulses.shapes), 0.0])
    rabi_mhz = np.abs(pulses.rabi_mhz).max(axis=1)
    reach_mhz = np.abs(scene.detuning_mhz + pulses.offset_mhz) + rabi_mhz + widths_mhz[pulses.shape_index]
    return float(reach_mhz[(rabi_mhz > 0) & (pulses.lengths_us > 0)].max(initial=0))


def _coarse_noise(scene: Scene, pulses: PulseTable) -> Iterator[str]:
    members = max(members_of(scene), key=lambda alike: alike.weights.sum())
    is_heavy = members.weights >= members.weights.max() / 4
    areas_us = np.array([*(shape.area_us for shape in pulses.shapes), 0.0])[pulses.shape_index]
    turns = (np.abs(pulses.rabi_mhz).max(axis=1) * areas_us).sum(axis=1).max()
    for key, values, extent, unit in (
        ("detuning_mhz", members.detuning_mhz, pulses.read_us.max(), "µs"),
        ("rabi_share", members.drive, turns, "Rabi cycles"),
    ):
        if (spacing := _spacing(values[is_heavy])) * extent > _MOST_TURNS_APART:
            yield (
                f"Averaging: the simulated shots resolve noise.{key} for {_MOST_TURNS_APART / spacing:.3g} {unit}, but "
                f"the sequence has {extent:.3g}. Unless it refocuses that noise, its signal will seem to come back."
            )


def _spacing(values: NDArray[np.float64]) -> float:
    gaps = np.diff(np.unique(values))
    return float(np.median(gaps)) if len(gaps) else 0.0
