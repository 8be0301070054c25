"""Exact count distributions for sampled waveforms, as an AWG plays them. Each becomes a script for `scripts`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rydlab_drivers.sample import Scene
from rydlab_sequences import InputError

from .arrays import Complex, Index, Real, chunks, groups, unique_rows
from .cache import Cache
from .distribution import Distribution
from .ensemble import Ensemble
from .generators import Generator
from .holds import BATCH_NUMBERS, SMALL_MATRIX_SIZE, Tone, hold, taylor, taylor_terms
from .system import outcome_weights, outcomes
from .threads import ONE_BLAS_THREAD

_LONG_RUN = 32
_WAVEFORMS_AT_ONCE = 4096

Piece = bytes | complex
"""A burst's samples, or the value of a constant field."""


def _split(samples: Complex) -> list[tuple[Piece, int]]:
    """Cut a waveform into bursts and constant runs, each with its number of samples."""
    if not len(samples):
        return []
    # Two comparisons of floats, read as one number, are several times faster than one of complex numbers.
    parts = samples.view(float)
    changes = (parts[2:] != parts[:-2]).view(np.uint16).astype(bool).nonzero()[0] + 1
    edges = np.concatenate([[0], changes, [len(samples)]])
    lengths, values = edges[1:] - edges[:-1], samples[edges[:-1]]
    if not np.isfinite(values).all():
        raise InputError("a waveform's samples must be finite")
    longest = lengths.argmax()
    # Cutting at even a short return to the idle level lets the bursts on either side be recognised.
    idle = values[longest] if lengths[longest] >= _LONG_RUN else 0
    (held,) = ((lengths >= _LONG_RUN) | (values == idle)).nonzero()
    pieces: list[tuple[Piece, int]] = []
    done = 0
    for start, length, value in zip(edges[held].tolist(), lengths[held].tolist(), values[held].tolist(), strict=True):
        if start > done:
            pieces.append((samples[done:start].tobytes(), start - done))
        pieces.append((value, length))
        done = start + length
    if done < len(samples):
        pieces.append((samples[done:].tobytes(), len(samples) - done))
    return pieces


class SampledSolver:
    """Solves one scene for sample-and-hold fields. It remembers the bursts that it has met.

    One instance serves one thread at a time.
    """

    def __init__(self, scene: Scene, sample_period_us: float) -> None:
        if not 0 < sample_period_us < math.inf:
            raise InputError(f"sample_period_us = {sample_period_us} must be positive")
        self._period_us = sample_period_us
        self._ensemble = Ensemble(scene)
        self._outcomes, self._weights = outcomes(scene), outcome_weights(scene)

    def distribution(self, fields_mhz: Sequence[ArrayLike]) -> Distribution:
        """Each waveform holds rabi·A·e^{+iφ} from preparation to counting. Probabilities are (waveforms, outcomes)."""
        result = np.zeros((len(fields_mhz), len(self._weights)))
        with ONE_BLAS_THREAD:
            for part in chunks(len(result), _WAVEFORMS_AT_ONCE):
                result[part] = self._ensemble.expectations(_Waveforms(fields_mhz[part], self._period_us), self._weights)
        return Distribution(*self._outcomes, np.clip(result, 0, 1))


class _Waveforms:
    """A script for each waveform. A step is a piece, for a number of samples."""

    def __init__(self, waveforms: Sequence[ArrayLike], period_us: float) -> None:
        numbers: dict[Piece, int] = {0j: 0}
        steps = {(0, 0): 0}
        rows = []
        for waveform in waveforms:
            if np.ndim(waveform) != 1:
                raise InputError(f"a waveform must have one dimension, not the shape {np.shape(waveform)}")
            pieces = _split(np.ascontiguousarray(waveform, dtype=complex))
            numbered = [(numbers.setdefault(piece, len(numbers)), length) for piece, length in pieces]
            rows.append([steps.setdefault(step, len(steps)) for step in numbered])
        turns = max(map(len, rows))
        self.scripts = np.array([row + [0] * (turns - len(row)) for row in rows], dtype=np.intp)
        self._pieces, self._period_us = list(numbers), period_us
        self._piece_of, samples = np.array(list(steps), dtype=np.intp).T
        self.lengths_us = samples * period_us

    def kinds(self) -> Index:
        return np.asarray(self._piece_of)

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
        """As `Steps.advance`. A burst is cut at the nearest sample."""
        spans_us = np.outer(self.lengths_us[steps], [0, 1]) if spans_us is None else spans_us
        result = np.empty((len(starts), len(origins), *starts.shape[2:]))
        for number, at in groups(self._piece_of[steps]):
            if not isinstance(piece := self._pieces[number], bytes):
                times_us = spans_us[at, 1] - spans_us[at, 0]
                result[:, at] = hold(generator, cache, starts, origins[at], times_us, Tone(piece), backward)
                continue
            parts, part_of = unique_rows(np.rint(spans_us[at] / self._period_us).astype(np.intp))
            for part, own in groups(part_of):
                samples = np.frombuffer(piece, dtype=complex)[slice(*parts[part])]
                items = starts.take(origins[at[own]], axis=1)
                vectors = self._play(generator, cache, items.reshape(len(items), -1, generator.size), samples, backward)
                result[:, at[own]] = vectors.reshape(items.shape)
        return result

    def _play(self, generator: Generator, cache: Cache, vectors: Real, samples: Complex, backward: bool) -> Real:
        if generator.size > SMALL_MATRIX_SIZE or not len(samples):
            for part in chunks(vectors.shape[1], BATCH_NUMBERS // generator.size):
                for sample in samples[:: -1 if backward else 1].tolist():
                    vectors[:, part] = taylor(
                        generator, vectors[:, part], np.array([self._period_us]), sample, backward
                    )
            return vectors
        key = ("samples", generator, samples.tobytes())
        matrix = cache.get(key)
        if matrix is None:
            matrix = self._propagator(generator, samples)
            cache.put(key, matrix, matrix.nbytes + samples.nbytes)
        return vectors @ (matrix.swapaxes(1, 2) if backward else matrix)

    def _propagator(self, generator: Generator, samples: Complex) -> Real:
        identity = generator.identity()
        free, in_phase, quadrature = (
            self._period_us * generator.apply(identity, np.array([[field]]), False) for field in (0, 1, 1j)
        )
        in_phase, quadrature = in_phase - free, quadrature - free
        angle = generator.rate(np.abs(samples).max()) * self._period_us
        halvings = max(math.frexp(4 * angle)[1], 0)
        terms = taylor_terms(angle / 2**halvings)
        product = identity
        for part in chunks(len(samples), BATCH_NUMBERS // identity.size):
            fields = samples[part, None, None, None]
            exponents = (free + fields.real * in_phase + fields.imag * quadrature) / 2**halvings
            steps = identity + exponents / terms
            for order in range(terms - 1, 0, -1):
                steps = exponents @ steps
                steps /= order
                steps += identity
            for _ in range(halvings):
                steps = steps @ steps
            for step in steps:
                product = product @ step
        return product
