"""Follows scripts while the atoms move. Time is cut into slices, in which they rest as at its middle.

`steps` and `sampled` say what a step is. Here each also gets its starting time, and is taken slice by slice.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from . import scripts
from .arrays import Index, Real, groups, numbered
from .cache import Cache
from .generators import DENSE_SIZE, Generator
from .limits import TooLargeError
from .members import Members
from .system import open_system

# By how much the members' phases may typically depart from their true course within a slice.
_PHASE_ERROR_RAD = 2e-3
_LONGEST_SLICE_US = 1.0
_SLICES_PER_SWING = 32
_MOST_SLICES = 4000
_TIME_DECIMALS = 9
_MOMENT_US = 1e-3


class Stepper(Protocol):
    scripts: Index
    """(points, turns)"""
    lengths_us: Real
    """(steps,)"""

    def kinds(self) -> Index:
        """(steps,): equal for steps that differ only in their length."""

    def advance(
        self,
        generator: Generator,
        cache: Cache,
        starts: Real,
        origins: Index,
        steps: Index,
        backward: bool,
        spans_us: Real | None = None,
    ) -> Real:
        """As `scripts.Advance`. With `spans_us`, (items, 2), only from and to these times within each step."""


def slice_us(members: Members) -> float:
    """From how fast the motion changes the master equation at the start."""
    motion = members.scene.medium.motion
    assert motion
    before, after = open_system(members), open_system(members.after(_MOMENT_US))
    moved, states = after.hamiltonian - before.hamiltonian, np.arange(len(before.p_atoms))
    shifts = moved[:, states, states]
    moved[:, states, states] -= shifts[:, :1]
    changes = np.abs(moved).max(axis=(1, 2)) + np.abs(after.damping - before.damping).max(axis=(1, 2))
    chirp = math.sqrt(np.average(changes**2, weights=members.weights)) / _MOMENT_US
    longest_us = _LONGEST_SLICE_US if motion.released else 1000 / max(motion.trap_khz) / _SLICES_PER_SWING
    needed_us = min(longest_us, math.sqrt(8 * _PHASE_ERROR_RAD / max(chirp, 1e-300)))
    # On a fixed ladder of lengths, the slices stay as they are while a fit takes its small steps.
    return float(2 ** (round(2 * math.log2(needed_us)) / 2))


class Flight:
    """One set of scripts, on its way through the slices."""

    def __init__(self, stepper: Stepper, cache: Cache) -> None:
        self._stepper, self._cache = stepper, cache
        lengths_us = stepper.lengths_us[stepper.scripts]
        starts_us = ((lengths_us.cumsum(axis=1) - lengths_us) * (stepper.scripts > 0)).round(_TIME_DECIMALS)
        steps, starts_us = np.append(0, stepper.scripts), np.append(0, starts_us)
        examples, timed = numbered([starts_us, steps])
        self._scripts = timed[1:].reshape(stepper.scripts.shape)
        self._steps, self._starts_us = steps[examples], starts_us[examples]
        kinds = stepper.kinds()
        self._lengths_us, self._kinds = stepper.lengths_us[self._steps], kinds[self._steps]
        self._is_one_of_a_kind = np.bincount(kinds)[self._kinds] == 1
        self._ends_us = (self._starts_us + self._lengths_us).round(_TIME_DECIMALS)

    def expectations(self, generator_in: Callable[[int], Generator], slice_us: float, weights: Real) -> Real:
        """(points, readouts), summed over the members. `generator_in` gives the generator of each slice."""
        if (longest_us := self._ends_us.max()) > _MOST_SLICES * slice_us:
            raise TooLargeError(
                f"these moving atoms can be followed for {_MOST_SLICES * slice_us:.3g} µs, but the sequence takes "
                f"{longest_us:.3g} µs: shorten it, or take out [motion]"
            )
        advance = partial(self._advance, generator_in, slice_us)
        return scripts.expectations(generator_in(0), self._scripts, advance, weights)

    def _advance(
        self,
        generator_in: Callable[[int], Generator],
        slice_us: float,
        starts: Real,
        origins: Index,
        timed: Index,
        backward: bool,
    ) -> Real:
        """Items that set out alike share one carrier, which drops each of them in the slice where its step ends."""
        starts_us, ends_us, lengths_us = self._starts_us[timed], self._ends_us[timed], self._lengths_us[timed]
        # A short pulse is taken whole, in the slice of its middle.
        margins_us = np.where(lengths_us <= slice_us / 2, lengths_us / 2, 1e-8)
        first = ((starts_us + margins_us) // slice_us).astype(np.intp)
        last = np.where(lengths_us <= slice_us / 2, first, (ends_us - margins_us) // slice_us).astype(np.intp)
        entered, left = (last, first) if backward else (first, last)
        examples, carrier_of = numbered([origins, self._kinds[timed], ends_us if backward else starts_us, entered])
        carriers = starts.take(origins[examples], axis=1)
        result = np.empty((len(starts), len(timed), *starts.shape[2:]))
        for number in range(first.min(), last.max() + 1)[:: -1 if backward else 1]:
            is_here = (first <= number) & (number <= last)
            dropped, passing = np.flatnonzero(is_here & (left == number)), np.flatnonzero(is_here & (left != number))
            passing = passing[np.unique(carrier_of[passing], return_index=True)[1]]
            if not len(items := np.concatenate([dropped, passing])):
                continue
            since_us = np.where(first[items] == number, 0, number * slice_us - starts_us[items])
            until_us = np.where(last[items] == number, lengths_us[items], (number + 1) * slice_us - starts_us[items])
            spans_us = np.column_stack([since_us, until_us])
            moved = self._through(generator_in(number), carriers, carrier_of[items], timed[items], spans_us, backward)
            result[:, dropped], carriers[:, carrier_of[passing]] = moved[:, : len(dropped)], moved[:, len(dropped) :]
        return result

    def _through(
        self, generator: Generator, starts: Real, origins: Index, timed: Index, spans_us: Real, backward: bool
    ) -> Real:
        """Within one slice. On a grid of delays, many items share a few propagators."""
        members, _, width, size = starts.shape
        steps, advance = self._steps[timed], partial(self._stepper.advance, generator, self._cache)
        durations_us = (spans_us[:, 1] - spans_us[:, 0]).round(_TIME_DECIMALS)
        # A step that is alone of its kind may change on its way, so it matters where its part begins.
        beginnings = np.where(self._is_one_of_a_kind[timed], spans_us[:, 0], spans_us[:, 0] > 0)
        examples, alike = numbered([self._kinds[timed], durations_us, beginnings])
        if size > DENSE_SIZE or len(examples) * size > len(steps) * width:
            return advance(starts, origins, steps, backward, spans_us)
        identity = generator.identity()[:, None]
        matrices = advance(identity, np.zeros_like(examples), steps[examples], backward, spans_us[examples])
        result = np.empty((members, len(steps), width, size))
        for number, own in groups(alike):
            vectors = starts.take(origins[own], axis=1).reshape(members, -1, size)
            result[:, own] = (vectors @ matrices[:, number]).reshape(members, -1, width, size)
        return result
