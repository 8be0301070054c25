"""How large a block a lab takes. The planner counts with the rules that a run follows."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rydlab.store import Keeping
from rydlab_drivers import AwgLimits, CounterLimits, LimitError, Playback
from rydlab_drivers.detection import shot_bytes

if TYPE_CHECKING:
    from rydlab.station.connected import Station

# What a block keeps is in memory at once, several times over.
_MOST_KEPT_BYTES = 2**25
# A block that just fits must not be lost to rounding.
_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Capacity:
    awg: AwgLimits
    counter: CounterLimits
    longest_block_s: float

    @classmethod
    def of(cls, station: "Station") -> "Capacity":
        return cls(station.awg.limits, station.counter.limits, station.longest_block_s)

    def holding(self, keeping: Keeping, sets: int) -> "Capacity":
        """With blocks small enough that what they keep takes little memory, but of one row at least."""
        if keeping.keep == "shots":
            shots = min(max(sets, _MOST_KEPT_BYTES // shot_bytes(keeping.readout)), self.most_block_shots)
            return replace(self, counter=replace(self.counter, max_block_shots=int(shots)))
        point_bytes = sum(np.dtype((extra.dtype, extra.shape)).itemsize for extra in keeping.extras().values())
        points = min(max(sets, _MOST_KEPT_BYTES // point_bytes), self.counter.max_points) if point_bytes else None
        return replace(self, counter=replace(self.counter, max_points=points)) if points else self

    @property
    def most_shots(self) -> int:
        """Of one point."""
        return int(min(self.counter.max_shots, self.awg.max_shots - self.counter.extra_triggers, self.most_block_shots))

    @property
    def most_block_shots(self) -> float:
        """Of all points of a block together."""
        return self.counter.max_block_shots or math.inf

    def most_shots_of(self, points: int) -> int:
        """Of each of this many points in one block."""
        return max(1, int(min(self.most_shots, self.most_block_shots / points)))

    def most_rows(self, sets: int) -> int:
        """The rows that fit into one load of the AWG and one scan of the counter."""
        points = int(min(self.awg.max_points, self.counter.max_points, self.most_block_shots))
        if points < sets:
            raise LimitError(f"the instruments hold {points} points, fewer than the {sets} phase sets")
        return points // sets

    def shots_per_visit(self, row: Playback, rows: int = 1) -> int:
        """The most shots of each point in a block of this many rows like `row`, whatever shots that has.

        In a lab with a loading cycle they must fit into the longest block too, as far as one shot does.
        """
        points = rows * row.pulses.sets
        most: float = self.most_shots_of(points)
        if row.timing.cycle_s:
            shot_s = float(row.timing.lab_times_us(row.pulses.durations_us).max()) / 1e6
            overhead_s = float(row.point_durations_s.max()) - row.shots * shot_s
            most = min(most, (self.longest_block_s / points - overhead_s) / shot_s * _SLACK)
        return max(1, int(most))

    def rows_per_block(self, grid: Playback) -> int:
        sets = grid.pulses.sets
        in_time = self.longest_block_s / (grid.point_durations_s.max() * sets) * _SLACK
        return max(1, int(min(self.most_rows(sets), in_time, self.most_block_shots / (sets * grid.shots))))
