"""How an SR400 divides triggers among the points of a scan."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple


class Triggers(NamedTuple):
    """A pattern of triggers that repeats. Times are in ns."""

    start: float
    period: float
    repeats: int
    offsets: list[float]
    shots: list[int]
    """For each offset, the index of the shot whose ramp is nearest; -1 if there is none."""
    ramp_delays: list[float]
    """From each trigger to that ramp."""

    @property
    def total(self) -> int:
        return self.repeats * len(self.offsets)

    @property
    def shortest_interval(self) -> float:
        times = self.offsets + [self.offsets[0] + self.period] * (self.repeats > 1)
        return min((after - before for before, after in pairwise(times)), default=math.inf)

    def time(self, index: int) -> float:
        play, slot = divmod(index, len(self.offsets))
        return self.start + play * self.period + self.offsets[slot]

    def first_from(self, time: float) -> int:
        if time <= self.start:
            return 0
        play, within = divmod(time - self.start, self.period)
        return int(play) * len(self.offsets) + bisect_left(self.offsets, within)


class Gates(NamedTuple):
    """`number` gates of one point, all opened at the same place in the same shot."""

    point: int
    number: int
    shot: int
    ramp_delay: float


@dataclass
class Scan:
    """A point opens on a trigger and closes `preset` triggers later. During the dwell that follows, it hears none."""

    preset: int
    points: int
    dwell_ns: float
    completed: int = 0
    _needed: int = 0
    """Triggers until the open point closes; 0 if none is open."""
    _deaf_until: float = -math.inf

    def take(self, triggers: Triggers, skipped: int = 0) -> Iterator[Gates]:
        """The first `skipped` triggers never arrive."""
        index = skipped
        while self.completed < self.points:
            if not self._needed:
                index = max(index, triggers.first_from(self._deaf_until))
            if index >= triggers.total:
                return
            needed = self._needed or self.preset + 1
            end = min(index + needed, triggers.total)
            self._needed = needed - (end - index)
            # The closing trigger's gate would open after the point has ended.
            yield from self._gates(triggers, index, end - (not self._needed))
            if not self._needed:
                self.completed += 1
                self._deaf_until = triggers.time(end - 1) + self.dwell_ns
            index = end

    def pass_time(self, time_ns: float) -> None:
        """Make the end of what was just played the origin of time."""
        self._deaf_until -= time_ns

    def _gates(self, triggers: Triggers, first: int, end: int) -> Iterator[Gates]:
        slots = len(triggers.offsets)
        for index in range(first, min(end, first + slots)):
            if (shot := triggers.shots[index % slots]) >= 0:
                yield Gates(self.completed, (end - 1 - index) // slots + 1, shot, triggers.ramp_delays[index % slots])
