"""Carries states forward from the preparation, or observables backward from the counting, through part of a train.

Turning every phase by the same angle only rotates the result. So phase sets that differ by such a turn, or whose
coincident pulses add up alike, form one class and are computed once.
"""

import cmath
import hashlib
from dataclasses import dataclass

import numpy as np

from rydlab_sequences import PulseShape

from .arrays import Complex, Index, Real, unique_rows
from .bursts import Bursts
from .cache import Cache
from .drive import play
from .generators import Generator
from .holds import hold

TOGETHER, OVERLAPPING, APART = 0, 1, 2
"""How a pulse is linked to the next."""
# Below this many numbers a vector is computed sooner than it is looked up, so only whole batches are cached.
_CACHED_NUMBERS = 128
# Fields and angles that round alike are the same. The usual cycles' angles are whole numbers of steps.
FIELD_STEP_MHZ = 2.0**-38
ANGLE_STEPS = 360 * 2**32
ANGLE_STEP_RAD = 2 * cmath.pi / ANGLE_STEPS


def _own_frame(fields_mhz: tuple[complex, ...], otherwise_rad: float) -> tuple[float, tuple[complex, ...]]:
    """The phase of the first pulse that is on, and the rounded fields relative to it."""
    frame_rad = otherwise_rad
    for field in fields_mhz:
        if abs(field) > FIELD_STEP_MHZ:
            frame_rad = cmath.phase(field)
            break
    to_steps = cmath.rect(1 / FIELD_STEP_MHZ, -frame_rad)
    steps = [field * to_steps for field in fields_mhz]
    return frame_rad, tuple([complex(round(step.real), round(step.imag)) * FIELD_STEP_MHZ for step in steps])


@dataclass(frozen=True, eq=False)
class _Stage:
    """A burst or, if it has no fields, the silence after one."""

    key: bytes
    """Names everything up to here but the delays."""
    delays: slice
    fields_mhz: Complex | None = None
    """(kinds, pulses)"""
    kinds: Index | None = None
    parents: Index | None = None
    turns_rad: Real | None = None
    """For each class: its row of fields, the class that it continues, and how far that one is rotated first."""


class Walk:
    """The stages of one side of a train, in the order met. `links` may end with the silence after the last pulse.

    A backward walk has a `readout`, which names its observables in the cache.
    """

    def __init__(self, shape: PulseShape, fields_mhz: Complex, links: list[int], readout: bytes | None = None) -> None:
        self._shape, self._backward, self._root = shape, readout is not None, repr(shape).encode() + (readout or b"")
        self._stages: list[_Stage] = []
        sets, pulses = fields_mhz.shape
        self.classes: tuple[int, ...] = (0,) * sets
        self.class_count = 1
        self.frames_rad: tuple[float, ...] = (0.0,) * sets
        """Set s has the vectors of `classes[s]`, rotated by `frames_rad[s]`."""
        first = 0
        for last in range(pulses):
            if last == len(links) or links[last] == APART:
                starts = [0] + [at + 1 for at, link in enumerate(links[first:last]) if link == OVERLAPPING]
                self._add_burst(np.add.reduceat(fields_mhz[:, first : last + 1], starts, axis=1))
                first = last + 1
                if last < len(links):
                    before = self._stages[-1]
                    self._stages.append(_Stage(before.key + b"-", slice(before.delays.stop, before.delays.stop + 1)))

    def _add_burst(self, fields_mhz: Complex) -> None:
        kinds: dict[tuple[complex, ...], int] = {}
        classes: dict[tuple[int, int, int], int] = {}
        sets = list(zip(map(tuple, fields_mhz.tolist()), self.classes, self.frames_rad, strict=True))
        found: dict[tuple[tuple[complex, ...], int, float], tuple[int, float]] = dict.fromkeys(sets, (0, 0.0))
        for fields, parent, before_rad in found:
            frame_rad, turned = _own_frame(fields, before_rad)
            # The prepared state and the counted projectors are the same in every frame.
            turn = round((before_rad - frame_rad) / ANGLE_STEP_RAD) % ANGLE_STEPS if self._stages else 0
            number = classes.setdefault((kinds.setdefault(turned, len(kinds)), parent, turn), len(classes))
            found[fields, parent, before_rad] = number, frame_rad
        self.classes, self.frames_rad = zip(*map(found.__getitem__, sets), strict=True)
        self.class_count = len(classes)
        key, used = (self._stages[-1].key, self._stages[-1].delays.stop) if self._stages else (self._root, 0)
        rows, table = np.array(list(kinds)), np.array(list(classes), dtype=np.int64)
        self._stages.append(
            _Stage(
                hashlib.blake2b(key + b"%d,%d" % rows.shape + rows.tobytes() + table.tobytes()).digest(),
                slice(used, used + rows.shape[1] - 1),
                rows if rows.shape[1] > 1 and rows.imag.any() else rows.real,
                table[:, 0],
                table[:, 1],
                table[:, 2].astype(float) * ANGLE_STEP_RAD,
            )
        )

    def lone_amplitudes_mhz(self) -> list[float]:
        """Of the bursts whose pulses all coincide."""
        fields = [stage.fields_mhz for stage in self._stages if stage.fields_mhz is not None]
        return [amplitude for rows in fields if rows.shape[1] == 1 for amplitude in rows[:, 0].tolist()]

    def vectors(self, generator: Generator, cache: Cache, start: Real, delays_us: Real) -> Real:
        """(members, rows, classes, width, size) from (members, width, size), for distinct rows of non-zero delays."""
        if generator.members * generator.size > _CACHED_NUMBERS:
            return self._vectors_by_row(generator, cache, start, delays_us)
        pending = []
        vectors = start[:, None, None]
        for stage in reversed(self._stages):
            key = (generator, stage.key, delays_us.tobytes())
            if (found := cache.get(key)) is not None:
                vectors = found
                break
            own_us = delays_us[:, stage.delays]
            delays_us, origins = unique_rows(delays_us[:, : stage.delays.start])
            pending.append((key, stage, origins, own_us))
        for key, stage, origins, own_us in reversed(pending):
            vectors = self._advance(generator, cache, stage, vectors, origins, own_us)
            cache.put(key, vectors, vectors.nbytes)
        return vectors

    def _vectors_by_row(self, generator: Generator, cache: Cache, start: Real, delays_us: Real) -> Real:
        pending = []
        for stage in reversed(self._stages):
            keys = [(generator, stage.key, row.tobytes()) for row in delays_us]
            found = [cache.get(key) for key in keys]
            missing = [row for row, item in enumerate(found) if item is None]
            own_us = delays_us[missing, stage.delays]
            delays_us, origins = unique_rows(delays_us[missing, : stage.delays.start])
            pending.append((keys, found, missing, stage, origins, own_us))
            if not missing:
                break
        vectors = start[:, None, None]
        while pending:
            keys, found, missing, stage, origins, own_us = pending.pop()
            if missing:
                vectors = self._advance(generator, cache, stage, vectors, origins, own_us)
            for at, row in enumerate(missing):
                found[row] = vectors[:, at].copy()
                cache.put(keys[row], found[row], found[row].nbytes)
            if len(missing) < len(found):
                vectors = np.stack(found, axis=1)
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
            kinds, pulses = stage.fields_mhz.shape
            centres_us = np.zeros((len(spacings_us), kinds, pulses))
            centres_us[:, :, 1:] = spacings_us.cumsum(axis=1)[:, None]
            fields_mhz = stage.fields_mhz[None].repeat(len(spacings_us), axis=0)
            # A backward walk lists its pulses from the last to the first.
            centres_us = -centres_us if self._backward else centres_us
            bursts = Bursts((self._shape,) * pulses, centres_us.reshape(-1, pulses), fields_mhz.reshape(-1, pulses))
            played = (spacing[:, None] * kinds + stage.kinds).ravel()
            after = play(generator, cache, items.reshape(members, -1, width, size), bursts, played, self._backward)
        return after.reshape(members, len(origins), -1, width, size)
