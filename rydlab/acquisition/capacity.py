"""How large a block the instruments take. The planner counts with the rules that a run follows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from rydlab_drivers import AwgLimits, CounterLimits, LimitError, Playback

if TYPE_CHECKING:
    from rydlab.station.connected import Station


@dataclass(frozen=True)
class Capacity:
    awg: AwgLimits
    counter: CounterLimits
    longest_block_s: float

    @classmethod
    def of(cls, station: "Station") -> "Capacity":
        return cls(station.awg.limits, station.counter.limits, station.longest_block_s)

    @property
    def most_shots(self) -> int:
        return min(self.counter.max_shots, self.awg.max_shots - self.counter.extra_triggers)

    def most_rows(self, sets: int) -> int:
        """The rows that fit into one load of the AWG and one scan of the counter."""
        points = min(self.awg.max_points, self.counter.max_points)
        if points < sets:
            raise LimitError(f"the instruments hold {points} points, fewer than the {sets} phase sets")
        return points // sets

    def rows_per_block(self, grid: Playback) -> int:
        longest_row_s = grid.point_durations_s.max() * grid.pulses.sets
        return max(1, int(min(self.most_rows(grid.pulses.sets), self.longest_block_s / longest_row_s)))
