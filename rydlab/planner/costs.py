"""The shots, time and disk space that a run takes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rydlab.acquisition.capacity import Capacity
from rydlab.experiment import Experiment, Program
from rydlab.inputs.errors import InputError
from rydlab.store import Keeping, Points, count_type, file_bytes
from rydlab_drivers import Playback
from rydlab_drivers.detection import shot_bytes
from rydlab_sequences.passes import Passes

from .apparatus import Apparatus

# As a run leaves room for dark counts in its file.
_COUNT_HEADROOM = 32
# Assumed for real instruments: commands and polling for each block, and the upload and read-out of each point.
_LOAD_S_PER_BLOCK, _LOAD_S_PER_POINT = 0.2, 0.003
_USUAL_SETS, _USUAL_VISITS = 27, 1.5


@dataclass(frozen=True)
class Costs:
    points: int
    """Those that are measured; each phase set counts."""
    shots: int
    blocks: int
    lab_time_s: float
    """Playing and loading together."""
    load_time_s: float
    pulse_time_s: float
    """The pulse trains alone, without dead time or loads, as the paper counts."""
    file_bytes: int


def costs_of(experiment: Experiment, apparatus: Apparatus, load_s: float | None) -> Costs:
    """Of any experiment; of one round, if it repeats until it is stopped. `load_s` is the time between two blocks."""
    program, counter = experiment.program, apparatus.counter
    repetitions, durations_us = program.repetitions_by_row(), program.durations_us
    keeping, longest_row = apparatus.keeping(experiment), int(durations_us.argmax())
    capacity = Capacity(apparatus.awg, counter, apparatus.longest_block_s).holding(keeping, program.sets)
    most_shots = capacity.shots_per_visit(_playback(program, longest_row, 1, apparatus))
    if program.reference:
        capacity = replace(capacity, longest_block_s=min(capacity.longest_block_s, program.reference.every_s))
    passes = Passes(repetitions, experiment.passes, most_shots)
    longest = _playback(program, longest_row, passes.main_shots, apparatus)
    plan = program.plan(
        (experiment.scan.repetitions,),
        rows_per_block=min(capacity.rows_per_block(longest), program.most_rows),
        seed=0,
        passes=experiment.passes,
        max_shots=most_shots,
    )
    visits = np.zeros(program.rows)
    for index in range(len(passes)):
        visits[passes[index][1]] += 1
    per_row = program.sets * program.realisations
    shots_us = apparatus.timing.lab_times_us(durations_us)
    row_us = (repetitions + visits * counter.extra_triggers) @ shots_us + visits.sum() * counter.gap_us
    playing_s, loads, loaded_points = float(row_us) * per_row / 1e6, len(plan), plan.visits * program.sets
    if reference := program.reference:
        count = min(math.ceil(playing_s / reference.every_s), len(plan))
        playing_s += count * _playback(reference.program, 0, reference.repetitions, apparatus).duration_s
        loads, loaded_points = loads + count, loaded_points + count * reference.program.sets
    if load_s is not None:
        load_time_s = load_s * loads
    else:
        load_time_s = 0.0 if apparatus.simulated else _LOAD_S_PER_BLOCK * loads + _LOAD_S_PER_POINT * loaded_points
    largest_count = passes.main_shots * experiment.scan.replicas * experiment.atoms * _COUNT_HEADROOM
    phases_rad = program.cycle.phases_rad if program.cycle else None
    points = Points(program.axes, phases_rad, count_type=count_type(largest_count, plan.visits * program.sets))
    shots = _exact_sum(repetitions) * per_row
    return Costs(
        points=int(np.count_nonzero(repetitions)) * program.sets,
        shots=shots,
        blocks=len(plan),
        lab_time_s=playing_s + load_time_s,
        load_time_s=load_time_s,
        pulse_time_s=float(repetitions @ durations_us) * per_row / 1e6,
        file_bytes=file_bytes(points, plan.visits, len(plan))
        + _kept_bytes(keeping, shots, plan.visits * program.sets, passes.main_shots),
    )


def point_times_s(
    durations_us: NDArray[np.float64], apparatus: Apparatus, load_s: float | None
) -> tuple[NDArray[np.float64], float]:
    """`costs_of` as a smooth estimate: what a shot of each row takes, and what a point takes however few it gets."""
    shots_s = apparatus.timing.lab_times_us(durations_us) / 1e6
    is_assumed = load_s is None and not apparatus.simulated
    block_s, point_s = (_LOAD_S_PER_BLOCK, _LOAD_S_PER_POINT) if is_assumed else (load_s or 0.0, 0.0)
    counter = apparatus.counter
    dwell_s = counter.gap_us / 1e6 + counter.extra_triggers * shots_s.mean()
    visit_s = point_s + block_s / apparatus.most_points + dwell_s
    return shots_s * (
        1 + block_s / max(apparatus.longest_block_s, _USUAL_SETS * shots_s.max())
    ), _USUAL_VISITS * visit_s


def check_load_time(load_s: float | None) -> None:
    if load_s is not None and not 0 <= load_s < math.inf:
        raise InputError(f"the load time, {load_s} seconds, must be a finite number of 0 or more")


def _kept_bytes(keeping: Keeping, shots: int, point_visits: int, most_shots: int) -> int:
    """Of single shots or histograms."""
    if keeping.keep == "shots":
        return shots * shot_bytes(keeping.readout)
    return point_visits * sum(np.dtype((row.dtype, row.shape)).itemsize for row in keeping.extras(most_shots).values())


def _playback(program: Program, row: int, shots: int, apparatus: Apparatus) -> Playback:
    counter = apparatus.counter
    return Playback(program.pulses([row]), shots, apparatus.timing, counter.extra_triggers, counter.gap_us)


def _exact_sum(counts: NDArray[np.int64]) -> int:
    """Even where it would overflow 64 bits."""
    millions, rest = np.divmod(counts, 10**6)
    return int(millions.sum()) * 10**6 + int(rest.sum())
