"""Evolution under a tone, silence included, to rounding error. Fields that change are left to `drive`."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Index, Real, chunks, unique_rows
from .cache import Cache
from .generators import DENSE_SIZE, Generator
from .limits import check_steps
from .pure import PureGenerator
from .threads import on_every_core
from .waves import evolve

MATRIX_SIZE = 1400
"""The largest state for which propagators are ever formed."""
SMALL_MATRIX_SIZE = 256
"""The largest for which they always pay."""
BATCH_NUMBERS = 2**15
"""Batches of about this many numbers stay in the processor's cache."""
_STIFF_RATE_PER_US = 500.0
_RUNG_RAD = 0.25
_RUNGS_PER_STEP = 1000
# Longer Taylor steps need fewer terms per radian but lose digits to cancellation.
_TAYLOR_RAD = 8.0
TERMS_PER_RAD = 5
_ITEMS_PER_LADDER = 32
# A call of NumPy costs as much as this many numbers, and a matrix of this size as much as the generator.
OVERHEAD_NUMBERS, _SIZE_PER_PRODUCT = 4000, 90


class Tone(NamedTuple):
    """A field of constant strength, `offset_mhz` above the source. States are held in the frame that turns with it."""

    field_mhz: complex
    offset_mhz: float = 0.0


SILENCE = Tone(0)


def taylor_terms(angle_rad: float) -> int:
    """The degree at which the exponential's series has converged."""
    terms, next_term = 1, angle_rad**2 / 2
    while next_term > 1e-15:
        terms += 1
        next_term *= angle_rad / (terms + 1)
    return terms


def taylor(
    generator: Generator, vectors: Real, times_us: Real, field_mhz: Any, backward: bool = False, offset_mhz: Any = 0.0
) -> Real:
    """Advance vectors without forming a matrix. Times, fields and offsets are one for all, or one for each vector."""
    rates = generator.rate(field_mhz, offset_mhz)
    angle = (rates * times_us).max()
    if not angle:
        return vectors
    check_steps(angle / _TAYLOR_RAD, np.max(rates))
    steps = math.ceil(angle / _TAYLOR_RAD)
    fields, offsets = _column(field_mhz), _column(offset_mhz)
    factors = times_us[:, None] / (steps * np.arange(1, taylor_terms(angle / steps) + 1))[:, None, None]
    vectors = vectors.copy()
    for _ in range(steps):
        term = vectors
        for factor in factors:
            slope = generator.apply(term, fields, backward)
            if offsets is not None:
                slope += generator.turning(term, offsets, backward)
            term = np.multiply(slope, factor, out=slope)
            vectors += term
    return vectors


def _column(values: Any) -> NDArray | None:
    """(values, 1), real if they are; None if all are zero."""
    column = np.asarray(values).reshape(-1, 1)
    return None if not column.any() else column if column.imag.any() else column.real


def hold(
    generator: Generator,
    cache: Cache,
    starts: Real,
    origins: Index,
    times_us: Real,
    tone: Tone = SILENCE,
    backward: bool = False,
) -> Real:
    """Item i of the result is `starts[:, origins[i]]` after `times_us[i]`; both are (members, items, width, size)."""
    is_pure = isinstance(generator, PureGenerator)
    if is_pure and (tone == SILENCE or generator.size > SMALL_MATRIX_SIZE):
        assert isinstance(generator, PureGenerator) and not backward
        return evolve(generator, starts, origins, times_us, *tone)
    if is_pure or _ladder_pays(generator, starts, origins, times_us, tone):
        return _climb(generator, cache, starts.take(origins, axis=1), times_us, tone, backward)
    return _sweep(generator, starts, origins, times_us, tone, backward)


def hold_tones(
    generator: Generator,
    cache: Cache,
    starts: Real,
    origins: Index,
    times_us: Real,
    fields_mhz: NDArray,
    offsets_mhz: Real,
    backward: bool,
) -> Real:
    """As `hold`, with a tone for each item."""
    tones, tone_of = unique_rows(np.column_stack([fields_mhz.real, fields_mhz.imag, offsets_mhz]))
    members, _, width, size = starts.shape
    result = np.empty((members, len(origins), width, size))
    if size > DENSE_SIZE or len(tones) <= max(len(origins) // _ITEMS_PER_LADDER, 3):
        for number, (real, imaginary, offset_mhz) in enumerate(tones.tolist()):
            own, tone = np.flatnonzero(tone_of == number), Tone(complex(real, imaginary), offset_mhz)
            result[:, own] = hold(generator, cache, starts, origins[own], times_us[own], tone, backward)
        return result
    # Many tones with few items each, as in a resonance scan: square all their propagators side by side.
    for at in chunks(len(origins), BATCH_NUMBERS // (members * size**2)):
        rates = generator.rate(fields_mhz[at], offsets_mhz[at])
        rungs = (rates * times_us[at]).max() / _RUNG_RAD
        check_steps(rungs / _RUNGS_PER_STEP, rates.max())
        squarings = int(rungs).bit_length()
        short_us, fields, offsets = (each[at].repeat(size) for each in (times_us, fields_mhz, offsets_mhz))
        rows = np.tile(generator.identity(), (1, len(rates), 1))
        matrices = taylor(generator, rows, short_us / 2**squarings, fields, backward, offsets)
        matrices = matrices.reshape(members, -1, size, size)
        for _ in range(squarings):
            matrices = matrices @ matrices
        result[:, at] = starts[:, origins[at]] @ matrices
    return result


def check_hold(generator: Generator, rate_per_us: float, time_us: float) -> None:
    """Raise `TooLargeError` if no method here can follow this rate for so long."""
    step_rad = _RUNG_RAD * _RUNGS_PER_STEP if generator.size <= MATRIX_SIZE else _TAYLOR_RAD
    check_steps(rate_per_us * time_us / step_rad, rate_per_us)


def _ladder_pays(generator: Generator, starts: Real, origins: Index, times_us: Real, tone: Tone) -> bool:
    """Whether squared propagators cost less than a series. Costs count products of the generator with one vector."""
    size, rate = generator.size, generator.rate(*tone)
    if size <= DENSE_SIZE or size > MATRIX_SIZE:
        return size <= DENSE_SIZE
    if tone == SILENCE and (size <= SMALL_MATRIX_SIZE or rate > _STIFF_RATE_PER_US):
        return True
    angle, width = rate * times_us.max(), starts.shape[2]
    series = TERMS_PER_RAD * angle * (len(np.unique(origins)) * width + OVERHEAD_NUMBERS / size)
    digits = math.log2(2 + angle / _RUNG_RAD)
    return bool((size + len(origins) * width) * (taylor_terms(_RUNG_RAD) + digits * size / _SIZE_PER_PRODUCT) < series)


def _climb(generator: Generator, cache: Cache, items: Real, times_us: Real, tone: Tone, backward: bool) -> Real:
    """Write each time in binary and apply one propagator for each digit: the cost is logarithmic and needs no grid."""
    members, _, width, size = items.shape
    (field_mhz, offset_mhz), rate = tone, generator.rate(*tone)
    rung_us = _RUNG_RAD / max(rate, 1.0)
    counts, rest_us = np.divmod(times_us.repeat(width), rung_us)
    digits = int(counts.max()).bit_length()
    # Rounding errors double with each rung.
    check_steps(counts.max() / _RUNGS_PER_STEP, rate)
    key = ("ladder", generator, tone)
    ladder = cache.get(key)
    if ladder is None:
        ladder = [taylor(generator, generator.identity(), np.array([rung_us]), field_mhz, False, offset_mhz)]
    while len(ladder) < digits:
        ladder.append(generator.squared(ladder[-1]) if tone == SILENCE else ladder[-1] @ ladder[-1])
    cache.put(key, ladder, len(ladder) * ladder[0].nbytes)

    vectors = items.reshape(members, -1, size)
    is_set = (counts.astype(np.int64)[:, None] >> np.arange(digits)[:, None, None] & 1).astype(bool)
    for part in chunks(len(counts), max(BATCH_NUMBERS // (members * size), size)):
        batch = taylor(generator, vectors[:, part], rest_us[part], field_mhz, backward, offset_mhz)
        for rung, chosen in zip(ladder, is_set[:, part], strict=False):
            batch = np.where(chosen, batch @ (rung.swapaxes(1, 2) if backward else rung), batch)
        vectors[:, part] = batch
    return vectors.reshape(items.shape)


def _advance(generator: Generator, vectors: Real, times_us: Real, tone: Tone, backward: bool) -> None:
    def advance(part: slice) -> None:
        batch = vectors[:, part]
        vectors[:, part] = taylor(generator, batch, times_us[part], tone.field_mhz, backward, tone.offset_mhz)

    on_every_core(advance, chunks(len(times_us), BATCH_NUMBERS // (generator.members * generator.size)))


def _sweep(generator: Generator, starts: Real, origins: Index, times_us: Real, tone: Tone, backward: bool) -> Real:
    """Carry each start through its times in rising order, so that the longest one sets the cost."""
    members, _, width, size = starts.shape
    stops, places = unique_rows(np.column_stack([origins, times_us]))
    owners, stops_us = stops[:, 0].astype(np.intp), stops[:, 1]
    ranks = np.arange(len(stops)) - np.searchsorted(owners, owners)
    result = np.empty((members, len(stops), width, size))
    for rank in range(ranks.max() + 1):
        at = np.flatnonzero(ranks == rank)
        for group in chunks(len(at), BATCH_NUMBERS // (members * width * size)):
            now = at[group]
            vectors = (result[:, now - 1] if rank else starts[:, owners[now]]).reshape(members, -1, size)
            steps_us = (stops_us[now] - (stops_us[now - 1] if rank else 0)).repeat(width)
            _advance(generator, vectors, steps_us, tone, backward)
            result[:, now] = vectors.reshape(members, -1, width, size)
    return result if np.array_equal(places, np.arange(len(stops))) else result.take(places, axis=1)
