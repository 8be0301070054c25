"""The shots, time and disk space that a run takes."""

from dataclasses import dataclass

import numpy as np

from rydlab.acquisition.capacity import Capacity
from rydlab.experiment import Experiment
from rydlab.store.layout import file_bytes, growing_datasets
from rydlab_drivers import Playback
from rydlab_sequences import Plan
from rydlab_sequences.passes import Passes

from .apparatus import Apparatus

# Assumed for real instruments: commands and polling for each block, and the upload and read-out of each point.
_LOAD_S_PER_BLOCK, _LOAD_S_PER_POINT = 0.2, 0.003


@dataclass(frozen=True)
class Costs:
    points: int
    """Pairs of delays and a phase set that are measured."""
    shots: int
    blocks: int
    lab_time_s: float
    """Playing and loading together."""
    load_time_s: float
    pulse_time_s: float
    """The pulse trains alone, without dead time or loads, as the paper counts."""
    file_bytes: int


def costs_of(experiment: Experiment, apparatus: Apparatus, load_s: float | None) -> Costs:
    """`load_s` is the time between two blocks."""
    trains, repetitions, counter = experiment.trains(), experiment.scan.repetitions_by_row(), apparatus.counter
    capacity = Capacity(apparatus.awg, counter, apparatus.longest_block_s)
    passes = Passes(repetitions, experiment.passes, capacity.most_shots)
    longest = Playback(trains, passes.main_shots, apparatus.timing, counter.extra_triggers, counter.gap_us)
    plan = Plan(
        [repetitions],
        rows_per_block=capacity.rows_per_block(longest),
        seed=0,
        realisations=experiment.realisations,
        passes=experiment.passes,
        max_shots=capacity.most_shots,
    )
    visits = np.zeros(trains.rows)
    for index in range(len(passes)):
        visits[passes[index][1]] += 1
    per_row = trains.sets * experiment.realisations
    periods_us = apparatus.timing.periods_us(trains.durations_us)
    playing_us = (repetitions + visits * counter.extra_triggers) @ periods_us + visits.sum() * counter.gap_us
    if load_s is not None:
        load_time_s = load_s * len(plan)
    elif apparatus.simulated:
        load_time_s = 0.0
    else:
        load_time_s = _LOAD_S_PER_BLOCK * len(plan) + _LOAD_S_PER_POINT * plan.visits * trains.sets
    return Costs(
        points=int(np.count_nonzero(repetitions)) * trains.sets,
        shots=sum(repetitions.tolist()) * per_row,
        blocks=len(plan),
        lab_time_s=float(playing_us) * per_row / 1e6 + load_time_s,
        load_time_s=load_time_s,
        pulse_time_s=float(repetitions @ trains.durations_us) * per_row / 1e6,
        file_bytes=file_bytes(growing_datasets(experiment, plan)),
    )
