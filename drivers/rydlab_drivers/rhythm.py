"""A block as the steps of an AWG's sequencer, in the lab's rhythm. No vendor has a say in this.

`rydlab_sequences.iq` lays out each shot. Here shots are grouped into cycles, each of which begins with a loading of
atoms: a silence, or a wait for the master's trigger.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from rydlab_sequences.iq import Renderer, Shot

from .roles import Playback

_STEPS_OF_A_SILENCE = 2


class Step(NamedTuple):
    shot: Shot
    repeats: int = 1
    waits: bool = False
    """For the master's trigger. Such a step is never repeated: a sequencer may wait once, or for each repeat."""


class Rhythm:
    """`most_steps` bounds the steps within one shot."""

    def __init__(self, playback: Playback, renderer: Renderer, most_steps: int) -> None:
        timing, pulses = playback.timing, playback.pulses
        periods_us = timing.periods_us(pulses.durations_us)
        self._plays, self._per_cycle = playback.shots, timing.shots_per_cycle
        self._cycle = round(timing.cycle_s * 1e6 * renderer.samples_per_us)
        self._is_external = timing.trigger == "external"
        must_load = not self._is_external and 1e6 * timing.cycle_s > self._per_cycle * periods_us.min()
        loads_in_each_shot = must_load and self._per_cycle == 1
        self._has_cycles = self._is_external or (must_load and not loads_in_each_shot)
        self._loading = ((renderer.pause(1e6 * timing.cycle_s)[0][0], 1),)
        self._shots = renderer.shots(pulses, periods_us, most_steps - _STEPS_OF_A_SILENCE * loads_in_each_shot)

        gap = renderer.pause(playback.gap_us) if playback.gap_us else ()
        if loads_in_each_shot:
            self._shots = [renderer.silence(self._cycle - _length(shot)) + shot for shot in self._shots]
            gap = () if 1e6 * timing.cycle_s - periods_us.max() >= playback.gap_us else gap
        if must_load or self._is_external:
            # A counter's extra triggers need no atoms, so they cost no cycle. And since they come at once, one that
            # follows a stray trigger falls into the counter's dwell, and does not open the next point.
            bare_trigger = (*renderer.pause(float(timing.periods_us(0))), (renderer.bare_trigger(), 1))
            self._ending = bare_trigger * playback.extra_triggers + gap
        else:
            self._plays, self._ending = playback.shots + playback.extra_triggers, gap

    @property
    def shots(self) -> list[Shot]:
        """Everything that a step may play, once each."""
        loading = self._loading if self._has_cycles and not self._is_external else ()
        return [shot for shot in dict.fromkeys([*self._shots, self._ending, loading]) if shot]

    @property
    def most_steps(self) -> int:
        cycles = math.ceil(self._plays * len(self._shots) / self._per_cycle) * self._has_cycles
        return 2 * (len(self._shots) + cycles)

    def parts(self, room: int) -> Iterator[list[Step]]:
        """The block's steps, at most `room` at a time. A part ends only between two cycles."""
        part: list[Step] = []
        for steps in self._cycles() if self._has_cycles else self._points():
            if part and len(part) + len(steps) > room:
                yield part
                part = []
            part += steps
        yield part

    def _points(self) -> Iterator[list[Step]]:
        for shot in self._shots:
            yield [Step(shot, self._plays), *[Step(self._ending)] * bool(self._ending)]

    def _cycles(self) -> Iterator[list[Step]]:
        unit, busy = _length(self._loading), 0
        for first, *rest in self._bursts():
            if self._is_external:
                again = [first._replace(repeats=first.repeats - 1)] * (first.repeats > 1)
                yield [Step(first.shot, waits=True), *again, *rest]
            else:
                # The silence comes first, so that a block ends with its last count.
                repeats = round((self._cycle - busy) / unit)
                yield [*[Step(self._loading, repeats)] * (repeats > 0), first, *rest]
                busy = sum(_length(step.shot) * step.repeats for step in (first, *rest))

    def _bursts(self) -> Iterator[list[Step]]:
        """The shots of each cycle. A burst runs on into the next point, so no loading is wasted."""
        burst, free = [], self._per_cycle
        for shot in self._shots:
            left = self._plays
            while left:
                burst.append(Step(shot, now := min(left, free)))
                left, free = left - now, free - now
                burst += [Step(self._ending)] * bool(self._ending and not left)
                if not free:
                    yield burst
                    burst, free = [], self._per_cycle
        if burst:
            yield burst


class Playhead:
    """Which part of a block the sequencer holds, and how far it has come."""

    part: list[Step]
    cycles: int
    """The master's triggers that the block has followed."""
    _number: int
    _cycles_before: int

    def __init__(self, rhythm: Rhythm, room: int) -> None:
        self._rhythm, self._room = rhythm, room
        self._begin()

    def rewind(self) -> bool:
        """Returns whether the first part must be loaded again."""
        has_moved_on = self._number > 0
        self._begin()
        return has_moved_on

    def reach(self, register: str) -> None:
        """Note the step that the sequencer shows."""
        if step := re.match(r"\d+", register):
            self.cycles = max(self.cycles, self._cycles_before + _waits(self.part[: int(step[0]) - 1]))

    def advance(self) -> bool:
        """At the end of a part. Returns whether another follows."""
        self.cycles = self._cycles_before + _waits(self.part)
        if following := next(self._parts, None):
            self.part, self._number, self._cycles_before = following, self._number + 1, self.cycles
        return bool(following)

    def _begin(self) -> None:
        self._parts = self._rhythm.parts(self._room)
        self.part = next(self._parts)
        self._number = self._cycles_before = self.cycles = 0


def _waits(steps: list[Step]) -> int:
    return sum(step.waits for step in steps)


def _length(shot: Shot) -> int:
    return sum(segment.length * repeats for segment, repeats in shot)
