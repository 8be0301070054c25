"""Evolution through a burst: one pulse, or several that overlap.

The steps depend on the burst and the system alone, never on what else is in the batch or the cache. A resumed run
therefore sees the same probabilities as an unbroken one.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import PulseShape

from .arrays import Index, Real, chunks
from .cache import Cache
from .generators import Generator
from .holds import BATCH_NUMBERS, MATRIX_SIZE
from .limits import check_steps

_TOLERANCE = 1e-7
# One step of x radians is wrong by about this times x⁹.
_STEP_ERROR = 7e-8
_LONGEST_STEP_RAD = 1.0
_RISES_PER_STEP = 0.85
_RISES_TO_PLATEAU = 15


@dataclass(frozen=True, eq=False)
class Bursts:
    shape: PulseShape
    centres_us: Real
    """(bursts, pulses), in rising order."""
    fields_mhz: NDArray
    """(bursts, pulses), real or complex."""

    def __len__(self) -> int:
        return len(self.centres_us)

    def __getitem__(self, chosen: Index | slice) -> "Bursts":
        return Bursts(self.shape, self.centres_us[chosen], self.fields_mhz[chosen])

    def key(self, burst: int) -> tuple[bytes, bytes]:
        return self.centres_us[burst].tobytes(), self.fields_mhz[burst].tobytes()

    def envelopes(self, starts_us: Real, lengths_us: Real, fractions: Real) -> Real:
        """(bursts, steps, fractions, pulses). A step that ends on an edge sees the value from its own side."""
        half_us = self.shape.duration_us / 2
        starts_us = starts_us[:, :, None, None] - self.centres_us[:, None, None, :]
        lengths_us = lengths_us[:, :, None, None]
        inside_us = half_us * (1 - 1e-14)
        values = self.shape.envelope(np.clip(starts_us + lengths_us * fractions[:, None], -inside_us, inside_us))
        return values * (np.abs(starts_us + lengths_us / 2) < half_us)


def play(
    generator: Generator, store: Cache, items: Real, bursts: Bursts, played: Index, backward: bool = False
) -> Real:
    """Take item i of (members, items, width, size) through burst `played[i]`, in place."""
    members, _, width, size = items.shape
    is_direct = np.ones(len(played), dtype=bool)
    if size <= MATRIX_SIZE:
        # A propagator costs as much as `size` vectors.
        for burst, matrix in propagators(generator, store, bursts, np.bincount(played) * width >= size, backward):
            chosen = played == burst
            moved = items[:, chosen].reshape(members, -1, size) @ matrix
            items[:, chosen] = moved.reshape(members, -1, width, size)
            is_direct &= ~chosen
    vectors, owners = items.reshape(members, -1, size), played.repeat(width)
    _integrate(generator, vectors, np.flatnonzero(is_direct.repeat(width)), bursts, owners, backward)
    return vectors.reshape(items.shape)


def propagators(
    generator: Generator, store: Cache, bursts: Bursts, is_wanted: NDArray[np.bool_], backward: bool
) -> list[tuple[int, Real]]:
    """The wanted bursts' propagators, and any others that are known."""
    keys = [("burst", generator, backward, *bursts.key(burst)) for burst in range(len(bursts))]
    known = {burst: matrix for burst, key in enumerate(keys) if (matrix := store.get(key)) is not None}
    missing = np.array([burst for burst in np.flatnonzero(is_wanted) if burst not in known], dtype=np.intp)
    if len(missing):
        rows, owners = np.tile(generator.identity(), (1, len(missing), 1)), missing.repeat(generator.size)
        _integrate(generator, rows, np.arange(len(owners)), bursts, owners, backward)
        for burst, part in zip(missing, chunks(len(owners), generator.size), strict=True):
            known[burst] = rows[:, part].copy()
            store.put(keys[burst], known[burst], known[burst].nbytes)
    return list(known.items())


@cache
def _tableau() -> tuple[list[Real], Real]:
    """Dormand and Prince's eighth-order method: weights of (start, slopes so far) for each stage, and its times."""
    from scipy.integrate import DOP853

    rows = [*(row[:stage] for stage, row in enumerate(DOP853.A)), DOP853.B]
    return [np.append(1, row) for row in rows[1:]], DOP853.C


def _integrate(
    generator: Generator, vectors: Real, chosen: Index, bursts: Bursts, owners: Index, backward: bool
) -> None:
    """Take the chosen vectors through their owners' bursts, in place."""
    weights, fractions = _tableau()
    chosen = chosen[np.argsort(owners[chosen], kind="stable")]
    for part in chunks(len(chosen), BATCH_NUMBERS // (generator.members * generator.size)):
        at = chosen[part]
        present, local = np.unique(owners[at], return_inverse=True)
        local = local if len(present) > 1 else local[:1]
        playing = bursts[present]
        starts_us, lengths_us = _steps(generator, playing)
        batch = vectors[:, at]
        stages = np.empty((len(weights) + 1, *batch.shape))
        flat = stages.reshape(len(stages), -1)
        for steps in chunks(starts_us.shape[1], BATCH_NUMBERS // len(local)):
            envelopes = playing.envelopes(starts_us[:, steps], lengths_us[:, steps], fractions)
            fields = np.einsum("bsfp,bp->sfb", envelopes, playing.fields_mhz).take(local, axis=2)[..., None]
            for length_us, step_fields in zip(lengths_us[local, steps].T[..., None], fields, strict=True):
                stages[0] = batch
                for stage, (row, field) in enumerate(zip(weights, step_fields, strict=True), start=1):
                    np.multiply(generator.apply(batch, field, backward), length_us, out=stages[stage])
                    batch = row.dot(flat[: stage + 1]).reshape(batch.shape)
        vectors[:, at] = batch


def _knots_us(shape: PulseShape) -> Real:
    """Times from a pulse's centre that no step may cross: its edges, its kink, and enough to resolve its flanks."""
    half_us, rise_us = shape.duration_us / 2, shape.rise_ns / 1000
    if shape.kind == "square":
        return np.array([-half_us, half_us])
    flank_us = min(half_us, _RISES_TO_PLATEAU * rise_us)
    pieces = math.ceil(flank_us / rise_us / _RISES_PER_STEP)
    rising = np.arange(pieces + (flank_us < half_us)) * (flank_us / pieces) - half_us
    return np.concatenate([rising, [0], -rising[::-1]])


def _steps(generator: Generator, bursts: Bursts) -> tuple[Real, Real]:
    """Starts and lengths, (bursts, steps). Bursts that need fewer steps end with steps of no length."""
    knots_us = np.sort((bursts.centres_us[:, :, None] + _knots_us(bursts.shape)).reshape(len(bursts), -1))
    pieces_us = knots_us[:, 1:] - knots_us[:, :-1]
    envelopes = bursts.envelopes(knots_us[:, :-1], pieces_us, np.array([0.0, 1.0])).max(axis=2)
    rates = generator.rate((envelopes * np.abs(bursts.fields_mhz)[:, None]).sum(axis=2))
    angles = rates * pieces_us
    totals = np.maximum(angles.sum(axis=1, keepdims=True), 1e-9)
    step_rad = np.minimum((_TOLERANCE / _STEP_ERROR / totals) ** (1 / 8), _LONGEST_STEP_RAD)
    check_steps((totals / step_rad).max(), rates.max())
    counts = np.maximum(np.ceil(angles / step_rad), pieces_us > 0).astype(np.intp)

    per_burst = counts.sum(axis=1)
    is_used = np.arange(per_burst.max()) < per_burst[:, None]
    lengths_us = np.zeros(is_used.shape)
    lengths_us[is_used] = (pieces_us / np.maximum(counts, 1)).ravel().repeat(counts.ravel())
    return knots_us[:, :1] + lengths_us.cumsum(axis=1) - lengths_us, lengths_us
