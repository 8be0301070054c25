"""Carries states forward from the preparation, or observables backward from the counting, through part of a train.

Turning every phase by the same angle only rotates the result. So phase sets that differ by such a turn, or whose
coincident pulses add up alike, form one class and are computed once.
"""

import cmath
import hashlib
import pickle
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from rydlab_sequences import PulseShape

from .arrays import Complex, Index, Real, unique_rows
from .bursts import Bursts, play
from .cache import Cache
from .generators import Generator
from .holds import hold

TOGETHER, OVERLAPPING, APART = 0, 1, 2
"""How a pulse is linked to the next."""
# Below this many numbers a vector is computed sooner than it is looked up.
_CACHED_NUMBERS = 128
_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class _Stage:
    """A burst or, if it has no fields, the silence after one."""

    key: Hashable
    """Names everything up to here but the delays."""
    delays: slice
    fields_mhz: Complex | None = None
    """(kinds, pulses)"""
    kinds: Index | None = None
    parents: Index | None = None
    turns_rad: Real | None = None
    """For each class: its row of fields, the class that it continues, and how far that one is rotated first."""


class Walk:
    """The stages of one side of a train, in the order met. `links` may end with the silence after the last pulse."""

    def __init__(self, shape: PulseShape, fields_mhz: Complex, links: list[int], backward: bool) -> None:
        self._shape, self._backward = shape, backward
        self._stages: list[_Stage] = []
        sets, pulses = fields_mhz.shape
        self.classes = np.zeros(sets, dtype=np.intp)
        self.frames_rad = np.zeros(sets)
        """Set s has the vectors of `classes[s]`, rotated by `frames_rad[s]`."""
        first = 0
        for last in range(pulses):
            if last == len(links) or links[last] == APART:
                starts = [0] + [at + 1 for at, link in enumerate(links[first:last]) if link == OVERLAPPING]
                self._add_burst(np.add.reduceat(fields_mhz[:, first : last + 1], starts, axis=1))
                first = last + 1
                if last < len(links):
                    before = self._stages[-1]
                    self._stages.append(_Stage((before.key,), slice(before.delays.stop, before.delays.stop + 1)))

    def _add_burst(self, fields_mhz: Complex) -> None:
        kinds: dict[tuple[complex, ...], int] = {}
        classes: dict[tuple[int, int, complex], int] = {}
        is_on = np.abs(fields_mhz) > 10.0**-_DECIMALS
        leading = fields_mhz[np.arange(len(fields_mhz)), is_on.argmax(axis=1)]
        frames_rad = np.where(is_on.any(axis=1), np.angle(leading), self.frames_rad)
        # The prepared state and the counted projectors are the same in every frame.
        turns = np.exp(1j * (self.frames_rad - frames_rad) * bool(self._stages)).round(_DECIMALS) + 0
        turned = (fields_mhz * np.exp(-1j * frames_rad)[:, None]).round(_DECIMALS) + 0
        of_set = [
            classes.setdefault((kinds.setdefault(tuple(row), len(kinds)), parent, turn), len(classes))
            for row, parent, turn in zip(turned.tolist(), self.classes.tolist(), turns.tolist(), strict=True)
        ]
        self.classes, self.frames_rad = np.array(of_set), frames_rad
        key, used = (self._stages[-1].key, self._stages[-1].delays.stop) if self._stages else (self._backward, 0)
        own_kinds, parents, own_turns = zip(*classes, strict=True)
        fields = np.array(list(kinds))
        self._stages.append(
            _Stage(
                hashlib.blake2b(
                    pickle.dumps((key, fields.shape, fields.tobytes(), np.array(list(classes)).tobytes()))
                ).digest(),
                slice(used, used + fields.shape[1] - 1),
                fields if fields.imag.any() else fields.real,
                np.array(own_kinds),
                np.array(parents),
                np.array([cmath.phase(turn) for turn in own_turns]),
            )
        )

    def vectors(self, generator: Generator, cache: Cache, start: Real, delays_us: Real) -> Real:
        """(members, rows, classes, width, size) from (members, width, size), for distinct rows of non-zero delays."""
        is_cached = generator.members * generator.size > _CACHED_NUMBERS
        pending = []
        for stage in reversed(self._stages):
            keys = [(generator, stage.key, row.tobytes()) for row in delays_us] if is_cached else []
            found = [cache.get(key) for key in keys]
            missing_us = delays_us[[item is None for item in found]] if is_cached else delays_us
            delays_us, origins = unique_rows(missing_us[:, : stage.delays.start])
            pending.append((stage, keys, found, origins, missing_us[:, stage.delays]))
            if not len(missing_us):
                break

        vectors = start[:, None, None]
        for stage, keys, found, origins, own_us in reversed(pending):
            if len(origins):
                vectors = self._advance(generator, cache, stage, vectors, origins, own_us)
            for at, row in enumerate(row for row, item in enumerate(list(found)) if item is None):
                found[row] = vectors[:, at].copy()
                cache.put(keys[row], found[row], found[row].nbytes)
            if len(origins) < len(found):
                vectors = np.stack(found, axis=1)
            found.clear()
        return vectors

    def _advance(
        self, generator: Generator, cache: Cache, stage: _Stage, before: Real, origins: Index, delays_us: Real
    ) -> Real:
        members, rows, _, width, size = before.shape
        if stage.fields_mhz is None:
            silences_us = np.maximum(delays_us[:, 0] - self._shape.duration_us, 0)
            starts = before.reshape(members, rows, -1, size)
            after = hold(generator, cache, starts, origins, silences_us, backward=self._backward)
        else:
            assert stage.kinds is not None and stage.parents is not None and stage.turns_rad is not None
            items = generator.rotate(before[:, origins[:, None], stage.parents], stage.turns_rad[:, None])
            spacings_us, spacing = unique_rows(delays_us)
            centres_us = np.column_stack([np.zeros(len(spacings_us)), spacings_us]).cumsum(axis=1)
            kinds = len(stage.fields_mhz)
            fields_mhz = np.tile(stage.fields_mhz, (len(centres_us), 1))
            bursts = Bursts(self._shape, centres_us.repeat(kinds, axis=0), fields_mhz)
            played = (spacing[:, None] * kinds + stage.kinds).ravel()
            after = play(generator, cache, items.reshape(members, -1, width, size), bursts, played, self._backward)
        return after.reshape(members, len(origins), -1, width, size)
