"""Takes large states through a burst, for `drive`, with several times fewer products than Runge–Kutta steps need.

Within a step the field is a polynomial, Σ f_j s^j. The state's Taylor coefficients then follow from each other:
x_{k+1} = h / (k + 1) · (L x_k + V Σ f_j x_{k−j}), where L is the free part and V the drive. The same recursion for
their norms tells where to stop, from the burst and the system alone.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Index, Real, chunks
from .bursts import Bursts, series_steps
from .cache import Cache
from .generators import Generator
from .holds import BATCH_NUMBERS
from .threads import on_every_core

_NODES = (np.polynomial.legendre.leggauss(8)[0] + 1) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# For the bound on a whole burst's error. The error itself is far smaller.
_TOLERANCE, _GAIN_PER_HALVING = 5e-8, 256


class _Step(NamedTuple):
    length_us: float
    terms: int
    fields_mhz: Real
    """(quadratures, powers)"""


def follow_series(
    generator: Generator, store: Cache, vectors: Real, chosen: Index, burst: Bursts, backward: bool
) -> None:
    """Take the chosen ones of (1, vectors, size) through one burst, in place."""
    key = ("series", generator, *burst.key(0))
    if (steps := store.get(key)) is None:
        steps = _plan(generator, burst)
        store.put(key, steps, 512 * len(steps))

    def follow(part: slice) -> None:
        batch = generator.packed(vectors[:, chosen[part]])
        history = np.zeros((len(_NODES), *batch.shape))
        for step in reversed(steps) if backward else steps:
            batch = _take(generator, batch, step, history, backward)
        vectors[:, chosen[part]] = generator.unpacked(batch)

    on_every_core(follow, chunks(len(chosen), max(BATCH_NUMBERS // generator.size, generator.fewest_at_once)))


def _plan(generator: Generator, burst: Bursts) -> list[_Step]:
    starts_us, lengths_us = series_steps(generator, burst)
    if not lengths_us.size:
        return []
    at_nodes_mhz, lengths_us = burst.fields_at(starts_us, lengths_us, _NODES)[0], lengths_us[0]
    # A constant field must leave no rounding errors in the higher powers.
    powers_mhz = (at_nodes_mhz - at_nodes_mhz[:, :1]) @ _TO_POWERS.T
    powers_mhz[:, 0] += at_nodes_mhz[:, 0]
    angles = lengths_us[:, None] * (generator.rate(powers_mhz) - generator.rate())
    angles[:, 0] += lengths_us * generator.rate()
    tolerance = max(_TOLERANCE / len(angles) / _GAIN_PER_HALVING**burst.halvings, 1e-15)

    norms, terms, order = np.zeros(angles.shape), np.ones(len(angles), dtype=int), 0
    norms[:, 0] = 1
    while norms.max() > tolerance:
        order += 1
        norms = np.column_stack([np.vecdot(angles, norms) / order, norms[:, :-1]])
        terms[norms[:, 0] > tolerance] = order
    steps = []
    for length_us, count, powers in zip(lengths_us.tolist(), terms.tolist(), powers_mhz, strict=True):
        powers = powers if powers[1:].any() else powers[:1]
        steps.append(_Step(length_us, count, np.array([powers.real, powers.imag][: 1 + bool(powers.imag.any())])))
    return steps


def _take(generator: Generator, start: Real, step: _Step, history: Real, backward: bool) -> Real:
    """Backward it is the exact transpose, so the result is the same wherever a sequence is cut."""
    powers = step.fields_mhz.shape[1]
    # The latest terms go round in these rows.
    flat = history[:powers].reshape(powers, -1)
    ages = (np.arange(powers)[:, None] - np.arange(powers)) % powers
    total, latest = start.copy(), start
    for turn in range(step.terms):
        factor = step.length_us / (step.terms - turn) if backward else step.length_us / turn if turn else 1.0
        term = np.multiply(latest, factor, out=history[turn % powers])
        if turn and not backward:
            total += term
        driven = step.fields_mhz[:, ages[turn % powers, : turn + 1]] @ flat[: turn + 1]
        latest = generator.slope(term, list(driven.reshape(-1, *start.shape)), backward)
        if backward:
            latest += start
    return latest if backward else total + step.length_us / step.terms * latest
