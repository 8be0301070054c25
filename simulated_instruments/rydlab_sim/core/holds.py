"""Evolution under a constant field, zero included, to rounding error."""

import math

import numpy as np
from numpy.typing import NDArray

from .arrays import Index, Real, chunks, unique_rows
from .cache import Cache
from .generators import Generator
from .limits import check_steps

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


def taylor_terms(angle_rad: float) -> int:
    """The degree at which the exponential's series has converged."""
    terms, next_term = 1, angle_rad**2 / 2
    while next_term > 1e-15:
        terms += 1
        next_term *= angle_rad / (terms + 1)
    return terms


def taylor(generator: Generator, vectors: Real, times_us: Real, field_mhz: complex, backward: bool = False) -> Real:
    """Advance each vector by its own time (or all by one), without forming a matrix."""
    rate = generator.rate(field_mhz)
    angle = rate * times_us.max()
    if not angle:
        return vectors
    check_steps(angle / _TAYLOR_RAD, rate)
    steps = math.ceil(angle / _TAYLOR_RAD)
    fields: NDArray | None = np.array([[field_mhz if field_mhz.imag else field_mhz.real]]) if field_mhz else None
    factors = times_us[:, None] / (steps * np.arange(1, taylor_terms(angle / steps) + 1))[:, None, None]
    vectors = vectors.copy()
    for _ in range(steps):
        term = vectors
        for factor in factors:
            term = generator.apply(term, fields, backward)
            term *= factor
            vectors += term
    return vectors


def hold(
    generator: Generator,
    cache: Cache,
    starts: Real,
    origins: Index,
    times_us: Real,
    field_mhz: complex = 0,
    backward: bool = False,
) -> Real:
    """Item i of the result is `starts[:, origins[i]]` after `times_us[i]`; both are (members, items, width, size)."""
    is_stiff = generator.size <= MATRIX_SIZE and generator.rate() > _STIFF_RATE_PER_US and not field_mhz
    if is_stiff or generator.size <= SMALL_MATRIX_SIZE:
        return _climb(generator, cache, starts.take(origins, axis=1), times_us, field_mhz, backward)
    return _sweep(generator, starts, origins, times_us, field_mhz, backward)


def _climb(generator: Generator, cache: Cache, items: Real, times_us: Real, field_mhz: complex, backward: bool) -> Real:
    """Write each time in binary and apply one propagator for each digit: the cost is logarithmic and needs no grid."""
    members, _, width, size = items.shape
    rung_us = _RUNG_RAD / max(generator.rate(field_mhz), 1.0)
    counts, rest_us = np.divmod(times_us.repeat(width), rung_us)
    digits = int(counts.max()).bit_length()
    # Rounding errors double with each rung.
    check_steps(counts.max() / _RUNGS_PER_STEP, generator.rate(field_mhz))
    key = ("ladder", generator, field_mhz)
    ladder = cache.get(key) or [taylor(generator, generator.identity(), np.array([rung_us]), field_mhz)]
    while len(ladder) < digits:
        ladder.append(ladder[-1] @ ladder[-1])
    cache.put(key, ladder, len(ladder) * ladder[0].nbytes)

    vectors = items.reshape(members, -1, size)
    is_set = (counts.astype(np.int64)[:, None] >> np.arange(digits)[:, None, None] & 1).astype(bool)
    for part in chunks(len(counts), max(BATCH_NUMBERS // (members * size), size)):
        batch = taylor(generator, vectors[:, part], rest_us[part], field_mhz, backward)
        for rung, chosen in zip(ladder, is_set[:, part], strict=False):
            batch = np.where(chosen, batch @ (rung.swapaxes(1, 2) if backward else rung), batch)
        vectors[:, part] = batch
    return vectors.reshape(items.shape)


def _sweep(
    generator: Generator, starts: Real, origins: Index, times_us: Real, field_mhz: complex, backward: bool
) -> Real:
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
            for part in chunks(len(steps_us), BATCH_NUMBERS // (members * size)):
                vectors[:, part] = taylor(generator, vectors[:, part], steps_us[part], field_mhz, backward)
            result[:, now] = vectors.reshape(members, -1, width, size)
    return result if np.array_equal(places, np.arange(len(stops))) else result.take(places, axis=1)
