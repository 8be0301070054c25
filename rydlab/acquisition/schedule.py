"""From an experiment to the header of its run file, and from a header back to the blocks that are to be taken.

The store keeps an experiment as text and knows only points. This is where the two meet.
"""

import math
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from rydlab.experiment import Conditions, Experiment, Program
from rydlab.experiment.changes import differences
from rydlab.inputs.errors import InputError, RunFileError
from rydlab.station.connected import Station
from rydlab.station.plain import plain
from rydlab.store import (
    MAX_FILE_BYTES,
    Header,
    Keeping,
    PlanKeys,
    Points,
    RunReader,
    count_type,
    file_bytes,
    refuse_oversize,
)
from rydlab.store.keeping import room_for_any
from rydlab_drivers import Playback
from rydlab_drivers.detection import shot_bytes
from rydlab_sequences import Plan, PulseTable
from rydlab_sequences.passes import Passes

from .capacity import Capacity
from .detector import keeping_on
from .limits import check_limits, playback_of

# Room for dark counts, and for more atoms than the experiment declares.
_COUNT_HEADROOM = 32
ANY_SHOTS = 10**18


@dataclass(frozen=True, eq=False)
class Schedule:
    experiment: Experiment
    header: Header

    @classmethod
    def new(cls, experiment: Experiment, seed: int, station: Station, path: Path) -> "Schedule":
        """Raises `InputError` if the station cannot play it, or its file would be too large."""
        keeping, playback = keeping_on(station, experiment), partial(playback_of, station)
        schedule = cls.planned(experiment, seed, path, Capacity.of(station), playback, [keeping], station.describe())
        check_limits(station, experiment.program, schedule.plan.most_shots, schedule.header.plan_keys.rows_per_block)
        details = {"put_back": plain(station.swept.before)} if station.swept.before else {}
        if keeping.readout.reports != "sums":
            details |= keeping.details()
        return cls(experiment, replace(schedule.header, readings=station.reading_units, details=details))

    @classmethod
    def planned(
        cls,
        experiment: Experiment,
        seed: int,
        path: Path,
        capacity: Capacity,
        playback: Callable[[PulseTable, int], Playback],
        keepings: list[Keeping],
        station: dict[str, Any],
    ) -> "Schedule":
        """For any lab. `playback` times a number of shots of some pulses, and `keepings` are what it may keep."""
        program = experiment.program
        for keeping in keepings:
            capacity = capacity.holding(keeping, program.sets)
        longest_row = playback(program.pulses([program.durations_us.argmax()]), 1)
        shares = np.array([*_rows_by_repetitions(program)])
        shots = Passes(shares, experiment.passes, capacity.shots_per_visit(longest_row)).main_shots
        between_references_s = program.reference.every_s if program.reference else math.inf
        in_time = replace(capacity, longest_block_s=min(capacity.longest_block_s, between_references_s))
        rows = min(in_time.rows_per_block(playback(longest_row.pulses, shots)), program.most_rows)
        # An extension keeps the rows of a block, so its shots must fit beside them.
        max_shots = max(shots, capacity.shots_per_visit(longest_row, min(rows, program.rows // program.settings)))
        keys = PlanKeys(seed, rows, experiment.passes, max_shots, (experiment.scan.repetitions,), program.until_stopped)
        header = Header(
            experiment.to_toml(),
            planned_points(experiment, path, keys, keepings),
            keys,
            station,
            experiment.arrangement().aggregate_um,
            np.array([experiment.arrangement(k).environment_um for k in range(experiment.realisations)]),
            reference=_points(program.reference.program) if program.reference else None,
        )
        return cls(experiment, header)

    @classmethod
    def of(cls, reader: RunReader) -> "Schedule":
        if reader.header.merged:
            raise RunFileError(f"{reader.path}: is merged from other runs, and cannot go on; take one more to merge")
        if reader.header.imported:
            raise RunFileError(f"{reader.path}: holds imported counts, so there is no run to resume")
        return cls(Experiment.model_validate(tomllib.loads(reader.header.experiment)), reader.header)

    @cached_property
    def plan(self) -> Plan:
        keys = self.header.plan_keys
        sizes = {"rows_per_block": keys.rows_per_block, "passes": keys.passes, "max_shots": keys.max_shots}
        return self.experiment.program.plan(keys.repetitions, seed=keys.seed, **sizes)

    @property
    def is_embedded(self) -> bool:
        return "embedded" in self.header.station

    def conditions(self, program: Program, setting: int, realisation: int) -> Conditions:
        """Of a block of the run's own program, or of its reference's."""
        conditions = program.conditions(setting, realisation)
        if program is not self.experiment.program or program.settings > 1:
            return conditions
        # The stored positions hold, since another NumPy may draw other ones from the same seed.
        arrangement = replace(conditions.arrangement, environment_um=self.header.environment_um[realisation])
        return replace(conditions, arrangement=arrangement)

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
        keeping = Keeping.of(self.header)
        needed = planned_points(experiment, path, keys, [keeping] if keeping else [])
        extras = {
            name: replace(extra, dtype=_wider(extra.dtype, needed.extras.get(name, extra).dtype))
            for name, extra in points.extras.items()
        }
        points = replace(points, count_type=_wider(points.count_type, needed.count_type), extras=extras)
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


def planned_points(
    experiment: Experiment, path: Path, keys: PlanKeys | None = None, keepings: Sequence[Keeping] = ()
) -> Points:
    """What the run file must hold, on any station unless `keys` are given. Too much is refused, by arithmetic."""
    program = experiment.program
    keys = keys or PlanKeys(0, program.rows, experiment.passes, ANY_SHOTS, (experiment.scan.repetitions,))
    visits = most_shots = 0
    for stage in keys.repetitions:
        shares = _rows_by_repetitions(program, stage)
        shots = Passes(np.array([*shares]), keys.passes, keys.max_shots).main_shots
        visits += program.realisations * sum(rows * math.ceil(each / shots) for each, rows in shares.items())
        most_shots = max(most_shots, shots)
    blocks = visits // min(keys.rows_per_block, program.rows // program.settings)
    largest = most_shots * experiment.scan.replicas * experiment.atoms * _COUNT_HEADROOM
    points = _points(program, count_type(largest, visits * program.sets))
    refuse_oversize(size := file_bytes(points, visits, blocks), str(path))
    if len(keepings) == 1:
        _refuse_oversize_extras(experiment, keepings[0], size, visits * program.sets, most_shots, path)
    return replace(points, extras=room_for_any(keepings, most_shots))


def _refuse_oversize_extras(
    experiment: Experiment, keeping: Keeping, size: int, point_visits: int, most_shots: int, path: Path
) -> None:
    if keeping.keep == "histograms":
        rows = (np.dtype((extra.dtype, extra.shape)) for extra in keeping.extras(most_shots).values())
        refuse_oversize(size + point_visits * sum(row.itemsize for row in rows), f"{path}, with its histograms")
    elif experiment.scan.keep == "shots":
        program = experiment.program
        shots = float(program.repetitions_by_row().sum(dtype=float)) * program.sets * program.realisations
        if (size := size + int(shots * shot_bytes(keeping.readout))) > MAX_FILE_BYTES:
            raise RunFileError(
                f"{path}: its {shots:.2g} single shots would take {size / 1e9:,.0f} GB; the limit is "
                f'{MAX_FILE_BYTES / 1e9:.0f} GB. Set scan.keep = "histograms", or lower scan.repetitions'
            )


def _wider(one: str, other: str) -> str:
    return other if np.dtype(other).itemsize > np.dtype(one).itemsize else one


def _rows_by_repetitions(program: Program, stage: int | None = None) -> dict[int, int]:
    """How many rows get each number of repetitions. Sums of these cannot overflow, and cost nothing."""
    by_row = program.repetitions_by_row(stage)
    if by_row.min() == by_row.max():
        return {int(by_row[0]): len(by_row)}
    return dict(zip(*(found.tolist() for found in np.unique(by_row, return_counts=True)), strict=True))


def _points(program: Program, counts: str = "<u8") -> Points:
    return Points(program.axes, program.cycle.phases_rad if program.cycle else None, count_type=counts)
