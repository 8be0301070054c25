"""Each train is cut in two.

States run forward to the cut and depend only on the early delays; observables run backward and depend only on the
late ones. All pairings of early and late delays are then one matrix product.
"""

from collections.abc import Iterator

import numpy as np

from rydlab_sequences import PulseShape

from .arrays import Complex, Real, chunks, unique_rows
from .cache import Cache
from .generators import DensityGenerator, Generator
from .walks import APART, TOGETHER, Walk

_VECTOR_BYTES = 320 * 2**20
BLOCK_BYTES = 2**18
"""Temporary arrays of this size stay in the processor's cache and need no fresh pages."""


class Cut:
    """Serves the trains that have these links between their pulses. Each row of `readout` weighs configurations."""

    spare_entries = 128
    """Pairings that were not asked for are nearly free, and the next call will probably want this many for a row."""

    def __init__(self, shape: PulseShape, fields_mhz: Complex, links: list[int], readout: Real) -> None:
        self._readout = readout
        pulses = len(links) + 1
        silences = [at for at, link in enumerate(links) if link == APART]
        before = silences[len(silences) // 2] + 1 if silences else pulses
        # The side with fewer pulses takes the silence at the cut. Then trains with a zero delay reuse the others' work.
        early_links = before if 2 * before <= pulses else before - 1
        self.early_columns = [at for at in range(early_links) if links[at] != TOGETHER]
        self.late_columns = [at for at in reversed(range(early_links, len(links))) if links[at] != TOGETHER]
        self._forward = Walk(shape, fields_mhz[:, :before], links[:early_links])
        self._backward = Walk(shape, fields_mhz[:, before:][:, ::-1], links[early_links:][::-1], readout.tobytes())
        self.lone_amplitudes_mhz = self._forward.lone_amplitudes_mhz() + self._backward.lone_amplitudes_mhz()

    def products(
        self, generator: Generator, cache: Cache, early_us: Real, late_us: Real
    ) -> Iterator[tuple[slice, slice, Real]]:
        """Blocks of (early, late, readouts, sets) expectations, summed over the members, and where they belong."""
        assert isinstance(generator, DensityGenerator)
        forward, backward = self._forward, self._backward
        readouts, sets = len(self._readout), len(forward.classes)
        numbers = generator.members * generator.size
        classes = np.array(forward.classes)
        turns_rad = np.subtract(forward.frames_rad, backward.frames_rad)[:, None]
        prepared, counted = generator.prepared(), generator.observables(self._readout)
        for late in chunks(len(late_us), _VECTOR_BYTES // (8 * numbers * readouts * backward.class_count)):
            observables = backward.vectors(generator, cache, counted, late_us[late]).transpose(2, 1, 3, 0, 4)
            observables = observables.reshape(backward.class_count, -1, numbers)
            for early in chunks(len(early_us), _VECTOR_BYTES // (16 * numbers * forward.class_count)):
                states = forward.vectors(generator, cache, prepared, early_us[early])[:, :, :, 0].transpose(1, 2, 0, 3)
                for part in chunks(len(states), BLOCK_BYTES // (8 * numbers * sets)):
                    turned = generator.rotate(states[part].take(classes, axis=1), turns_rad)
                    turned = turned.reshape(-1, sets, numbers).swapaxes(1, 2).copy()
                    for piece in chunks(len(turned), BLOCK_BYTES // (8 * observables.shape[1] * sets)):
                        block = self._pair(observables, turned[piece])
                        first = early.start + part.start + piece.start
                        yield slice(first, first + len(block)), late, block.reshape(len(block), -1, readouts, sets)

    def pairs(self, generator: Generator, cache: Cache, delays_us: Real) -> Real:
        """(rows, readouts, sets) expectations for these rows of delays alone, summed over the members."""
        assert isinstance(generator, DensityGenerator)
        forward, backward = self._forward, self._backward
        readouts, sets = len(self._readout), len(forward.classes)
        numbers = generator.members * generator.size
        turns_rad = np.subtract(forward.frames_rad, backward.frames_rad)[:, None]
        prepared, counted = generator.prepared(), generator.observables(self._readout)
        result = np.empty((len(delays_us), readouts, sets))
        row_bytes = 8 * numbers * (forward.class_count + readouts * backward.class_count)
        for rows in chunks(len(result), _VECTOR_BYTES // (4 * row_bytes)):
            early_us, early_of_row = unique_rows(delays_us[rows, self.early_columns])
            late_us, late_of_row = unique_rows(delays_us[rows, self.late_columns])
            states = forward.vectors(generator, cache, prepared, early_us)[:, :, :, 0].transpose(1, 2, 0, 3)
            observables = backward.vectors(generator, cache, counted, late_us).transpose(2, 1, 3, 0, 4)
            for part in chunks(len(early_of_row), BLOCK_BYTES // (8 * numbers * sets)):
                turned = generator.rotate(states[early_of_row[part]].take(forward.classes, axis=1), turns_rad)
                own = observables[:, late_of_row[part]].reshape(backward.class_count, -1, readouts, numbers)
                result[rows][part] = self._pair(own, turned.reshape(-1, sets, numbers).swapaxes(1, 2))
        return result

    def _pair(self, observables: Real, states: Real) -> Real:
        if len(observables) == 1:
            return observables[0] @ states
        block = np.empty((len(states), observables.shape[-2], states.shape[2]))
        for number, matrix in enumerate(observables):
            own = np.equal(self._backward.classes, number)
            block[..., own] = matrix @ states[..., own]
        return block
