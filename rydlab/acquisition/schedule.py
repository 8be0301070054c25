"""From an experiment to the header of its run file, and from a header back to the blocks that are to be taken.

The store keeps an experiment as text and knows only points. This is where the two meet.
"""

import math
import tomllib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rydlab.experiment import Experiment, Program
from rydlab.experiment.changes import differences
from rydlab.inputs.errors import InputError, RunFileError
from rydlab.station.connected import Station
from rydlab.station.plain import plain
from rydlab.store import Header, PlanKeys, Points, RunReader, count_type, file_bytes, refuse_oversize
from rydlab_sequences import Plan
from rydlab_sequences.passes import Passes

from .capacity import Capacity
from .limits import check_limits, rows_per_block

# Room for dark counts, and for more atoms than the experiment declares.
_COUNT_HEADROOM = 32
_ANY_SHOTS = 10**18


@dataclass(frozen=True, eq=False)
class Schedule:
    experiment: Experiment
    header: Header

    @classmethod
    def new(cls, experiment: Experiment, seed: int, station: Station, path: Path) -> "Schedule":
        """Raises `InputError` if the station cannot play it, or its file would be too large."""
        program, max_shots = experiment.program, Capacity.of(station).most_shots
        shots = Passes(np.array([*_rows_by_repetitions(program)]), experiment.passes, max_shots).main_shots
        rows = rows_per_block(station, program, shots)
        check_limits(station, program, shots, rows)
        stages = (experiment.scan.repetitions,)
        keys = PlanKeys(seed, rows, experiment.passes, max_shots, stages, endless=program.until_stopped)
        header = Header(
            experiment.to_toml(),
            planned_points(experiment, path, keys),
            keys,
            station.describe(),
            experiment.arrangement().aggregate_um,
            np.array([experiment.arrangement(k).environment_um for k in range(experiment.realisations)]),
            reference=_points(program.reference.program) if program.reference else None,
            readings=station.reading_units,
            details={"put_back": plain(station.swept.before)} if station.swept.before else {},
        )
        return cls(experiment, header)

    @classmethod
    def of(cls, reader: RunReader) -> "Schedule":
        if reader.header.imported:
            raise RunFileError(f"{reader.path}: holds imported counts, so there is no run to resume")
        return cls(Experiment.model_validate(tomllib.loads(reader.header.experiment)), reader.header)

    @cached_property
    def plan(self) -> Plan:
        keys = self.header.plan_keys
        sizes = {"rows_per_block": keys.rows_per_block, "passes": keys.passes, "max_shots": keys.max_shots}
        return self.experiment.program.plan(keys.repetitions, seed=keys.seed, **sizes)

    def shots_of(self, stages: tuple[int, ...]) -> int:
        """Over all points and realisations, for these allotments of repetitions."""
        program = self.experiment.program
        by_set = sum(each * rows for stage in stages for each, rows in _rows_by_repetitions(program, stage).items())
        return by_set * program.sets * program.realisations

    def extended(self, repetitions: int, path: Path) -> "Schedule":
        if self.header.plan_keys.endless:
            raise InputError(f"{path}: runs until it is stopped, so it needs no more repetitions; just resume it")
        stages = (*self.header.plan_keys.repetitions, repetitions)
        experiment = self.experiment.with_changes({"scan.repetitions": sum(stages)})
        keys, points = replace(self.header.plan_keys, repetitions=stages), self.header.points
        needed = planned_points(experiment, path, keys).count_type
        if np.dtype(needed).itemsize > np.dtype(points.count_type).itemsize:
            points = replace(points, count_type=needed)
        return Schedule(
            experiment, replace(self.header, experiment=experiment.to_toml(), points=points, plan_keys=keys)
        )

    def refuse_changed(self, experiment: Experiment, path: Path) -> None:
        stored = self.experiment
        if experiment.scan.repetitions == self.header.plan_keys.repetitions[0]:
            stored = stored.with_changes({"scan.repetitions": experiment.scan.repetitions})
        if changes := differences(stored.to_dict(), experiment.to_dict() | {"name": stored.name}):
            raise RunFileError(f"{path}: was begun with another experiment: {'; '.join(changes)}")

    def verified_shots(self, reader: RunReader) -> int:
        """The shots in the file. Each counts once only if the blocks are the plan's first, so others are refused."""
        shots = 0
        for index, stored in enumerate(reader.new_blocks()):
            planned = self.plan[index] if self.plan.has(index) else None
            is_same = planned and (stored.realisation, stored.shots) == (planned.realisation, planned.shots)
            if not (planned and is_same and np.array_equal(stored.rows, planned.rows)):
                raise RunFileError(
                    f"{reader.path}: block {index} is not the one that its plan gives; it cannot be resumed"
                )
            shots += planned.shots * stored.p_counts.size
        return shots


def planned_points(experiment: Experiment, path: Path, keys: PlanKeys | None = None) -> Points:
    """What the run file must hold, on any station unless `keys` are given. Too much is refused, by arithmetic."""
    program = experiment.program
    keys = keys or PlanKeys(0, program.rows, experiment.passes, _ANY_SHOTS, (experiment.scan.repetitions,))
    visits = most_shots = 0
    for stage in keys.repetitions:
        shares = _rows_by_repetitions(program, stage)
        shots = Passes(np.array([*shares]), keys.passes, keys.max_shots).main_shots
        visits += program.realisations * sum(rows * math.ceil(each / shots) for each, rows in shares.items())
        most_shots = max(most_shots, shots)
    blocks = visits // min(keys.rows_per_block, program.rows // program.settings)
    largest = most_shots * experiment.scan.replicas * experiment.atoms * _COUNT_HEADROOM
    points = _points(program, count_type(largest, visits * program.sets))
    refuse_oversize(file_bytes(points, visits, blocks), str(path))
    return points


def _rows_by_repetitions(program: Program, stage: int | None = None) -> dict[int, int]:
    """How many rows get each number of repetitions. Sums of these cannot overflow, and cost nothing."""
    by_row = program.repetitions_by_row(stage)
    if by_row.min() == by_row.max():
        return {int(by_row[0]): len(by_row)}
    return dict(zip(*(found.tolist() for found in np.unique(by_row, return_counts=True)), strict=True))


def _points(program: Program, counts: str = "<u8") -> Points:
    return Points(program.axes, program.cycle.phases_rad if program.cycle else None, count_type=counts)
