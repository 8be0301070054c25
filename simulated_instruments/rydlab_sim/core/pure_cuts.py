"""What `cuts` does for density matrices, for state vectors: a train is cut before its last silence.

An observable would be a matrix, so every point keeps a vector of its own to the end. But the last silence and the last
pulse together are one matrix product in the eigenbasis, and the phase sets share it.
"""

from collections.abc import Iterator

import numpy as np

from rydlab_sequences import PulseShape

from .arrays import Complex, Index, Real, chunks, groups, numbered, unique_rows
from .bursts import Bursts
from .cache import Cache
from .drive import play
from .generators import Generator
from .pure import PureGenerator, amplitudes
from .threads import on_every_core
from .walks import ANGLE_STEP_RAD, ANGLE_STEPS, APART, FIELD_STEP_MHZ, Walk
from .waves import changed_basis, free_phases, has_eigenbasis

_VECTOR_BYTES = 2**27
# A batch of small vectors stays in the processor's cache, and one of large vectors keeps a matrix product efficient.
_BATCH_AMPLITUDES, _FEWEST_ROWS = 2**14, 256
_THREADED_STATES = 2**8


class PureCut:
    """Serves the trains that have these links between their pulses. Each row of `readout` weighs configurations."""

    spare_entries = 1

    def __init__(self, shape: PulseShape, fields_mhz: Complex, links: list[int], readout: Real) -> None:
        self._shape, self._readout = shape, readout
        self.lone_amplitudes_mhz: list[float] = []
        self._whole = Walk(shape, fields_mhz, links)
        columns = [at for at, link in enumerate(links) if link]
        is_cut = len(columns) > 1 and links[columns[-1]] == APART
        self.early_columns, self.late_columns = (columns[:-1], columns[-1:]) if is_cut else (columns, [])
        if is_cut:
            self._early = Walk(shape, fields_mhz[:, : columns[-1] + 1], links[: columns[-1]])
            last_mhz = fields_mhz[:, columns[-1] + 1 :].sum(axis=1)
            self._last_mhz = np.round(np.abs(last_mhz) / FIELD_STEP_MHZ) * FIELD_STEP_MHZ
            turns = np.rint((np.array(self._early.frames_rad) - np.angle(last_mhz)) / ANGLE_STEP_RAD) % ANGLE_STEPS
            self._turns_rad = turns * ANGLE_STEP_RAD

    def products(
        self, generator: Generator, cache: Cache, early_us: Real, late_us: Real
    ) -> Iterator[tuple[slice, slice, Real]]:
        """Blocks of (early, late, readouts, sets) expectations, and where they belong."""
        for early in chunks(len(early_us), _VECTOR_BYTES // (8 * generator.size * self._whole.class_count)):
            own_us = early_us[early]
            delays_us = np.hstack([own_us.repeat(len(late_us), axis=0), np.tile(late_us, (len(own_us), 1))])
            block = self._solved(generator, cache, delays_us)
            yield early, slice(None), block.reshape(len(own_us), len(late_us), *block.shape[1:])

    def pairs(self, generator: Generator, cache: Cache, delays_us: Real) -> Real:
        """(rows, readouts, sets) expectations for these rows of delays alone."""
        return self._solved(generator, cache, delays_us[:, self.early_columns + self.late_columns])

    def _solved(self, generator: Generator, cache: Cache, delays_us: Real) -> Real:
        assert isinstance(generator, PureGenerator)
        weights, classes = generator.own_weights(self._readout), list(self._whole.classes)
        result = np.empty((len(delays_us), weights.shape[0], len(classes)))
        is_by_matrix = bool(self.late_columns) and self._matrices_pay(generator, cache, len(delays_us))
        walk = self._early if is_by_matrix else self._whole
        walked_us, walked_of_row = unique_rows(delays_us[:, :-1] if is_by_matrix else delays_us)
        for part in chunks(len(walked_us), _VECTOR_BYTES // (8 * generator.size * walk.class_count)):
            rows = np.flatnonzero((part.start <= walked_of_row) & (walked_of_row < part.stop))
            own = walked_of_row[rows] - part.start
            states = amplitudes(walk.vectors(generator, cache, generator.prepared(), walked_us[part])[0, :, :, 0])
            if is_by_matrix:
                result[rows] = self._finished(generator, cache, states, own, delays_us[rows, -1], weights)
            else:
                read = generator.weighed(states.reshape(-1, states.shape[-1]), weights).reshape(*states.shape[:2], -1)
                result[rows] = read[own][:, classes].swapaxes(1, 2)
        return result

    def _matrices_pay(self, generator: PureGenerator, cache: Cache, rows: int) -> bool:
        """A matrix costs as much as one vector for each state. A run that asks for many rows will ask for more."""
        if not has_eigenbasis(generator):
            return False
        keys = [self._key(generator, field_mhz) for field_mhz in np.unique(self._last_mhz).tolist()]
        missing = sum(cache.get(key) is None for key in keys)
        return 2 * rows * self._whole.class_count >= missing * len(generator.p_atoms)

    def _key(self, generator: PureGenerator, field_mhz: float) -> tuple[object, ...]:
        return "last pulse", generator, self._shape, field_mhz

    def _last_pulse(self, generator: PureGenerator, cache: Cache, field_mhz: float) -> Complex:
        """(eigenstates, states): where the pulse takes each eigenstate."""
        matrix: Complex | None = cache.get(key := self._key(generator, field_mhz))
        if matrix is None:
            matrix = np.zeros((len(generator.p_atoms),) * 2, dtype=complex)
            for own, vectors in zip(generator.manifolds, generator.eigenbasis[1], strict=True):
                matrix[own, own] = vectors.T
            burst = Bursts((self._shape,), np.zeros((1, 1)), np.full((1, 1), field_mhz))
            items = matrix.view(float)[None, :, None]
            matrix = amplitudes(play(generator, cache, items, burst, np.zeros(len(matrix), dtype=np.intp))[0, :, 0])
            cache.put(key, matrix, matrix.nbytes)
        return matrix

    def _finished(
        self, generator: PureGenerator, cache: Cache, states: Complex, state_of: Index, delays_us: Real, weights: Real
    ) -> Real:
        """(rows, readouts, sets), from the (early, classes, states) before the last silence."""
        count = states.shape[-1]
        modes = changed_basis(generator, states.reshape(-1, count), to_eigenstates=True).reshape(states.shape)
        waits_us, wait_of = np.unique(np.maximum(delays_us - self._shape.duration_us, 0), return_inverse=True)
        result = np.empty((len(state_of), weights.shape[0], len(self._turns_rad)))
        phases = free_phases(generator, waits_us) if len(waits_us) * count * 16 <= _VECTOR_BYTES else None
        _, family_of = numbered([np.array(self._early.classes), self._last_mhz])
        families = [
            _Family(generator, sets, self._turns_rad[sets], self._last_pulse(generator, cache, self._last_mhz[sets[0]]))
            for _, sets in groups(family_of)
        ]

        def finish(rows: slice) -> None:
            waited = free_phases(generator, waits_us[wait_of[rows]]) if phases is None else phases[wait_of[rows]]
            for family in families:
                own = modes[state_of[rows], self._early.classes[family.sets[0]]]
                result[rows, :, family.sets] = family.read(np.multiply(own, waited, out=own), weights)

        parts = chunks(len(result), max(_BATCH_AMPLITUDES // count, _FEWEST_ROWS))
        on_every_core(finish, parts, is_worthwhile=count >= _THREADED_STATES)
        return result


class _Family:
    """Phase sets that differ only in the phase of the last pulse, which turns each manifold by its own angle.

    Each manifold goes through the pulse once. Those that every set turns alike are summed before the sets part.
    """

    def __init__(self, generator: PureGenerator, sets: Index, turns_rad: Real, pulse: Complex) -> None:
        self.sets, self._pulse = sets, pulse
        turns_rad, self._turn_of = np.unique(turns_rad, return_inverse=True)
        p_atoms = np.arange(generator.atoms + 1)
        self._first = np.exp(1j * turns_rad[0] * generator.p_atoms) if turns_rad[0] else None
        factors = np.exp(1j * np.outer(p_atoms, turns_rad - turns_rad[0]))
        examples, kind_of = numbered([*factors.real.round(10).T, *factors.imag.round(10).T])
        self._factors = factors[examples].T
        self._kinds = [[generator.manifolds[p] for p in own] for _, own in groups(kind_of)]

    def read(self, modes: Complex, weights: Real) -> Real:
        """(rows, readouts, sets). Overwrites `modes`."""
        if self._first is not None:
            modes *= self._first
        parts = np.empty((len(self._kinds), *modes.shape), dtype=complex)
        for part, (first, *others) in zip(parts, self._kinds, strict=True):
            np.matmul(modes[:, first], self._pulse[first], out=part)
            for own in others:
                part += modes[:, own] @ self._pulse[own]
        states = (self._factors @ parts.reshape(len(parts), -1)).reshape(-1, modes.shape[1])
        read = PureGenerator.weighed(states, weights).reshape(len(self._factors), len(modes), -1)
        return read[self._turn_of].transpose(1, 2, 0)
