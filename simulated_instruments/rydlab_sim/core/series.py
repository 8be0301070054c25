"""Takes large states through a burst, for `drive`, with several times fewer products than Runge–Kutta steps need.

Within a step the field is a polynomial, Σ f_j s^j. The state's Taylor coefficients then follow from each other:
x_{k+1} = h / (k + 1) · (L x_k + V Σ f_j x_{k−j}), where L is the free part and V the drive. The same recursion for
their norms tells where to stop, from the burst and the system alone. A falling field would make the series converge
slowly, so such a step is expanded about its end, which is the transpose of the same recursion.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .arrays import Index, Real, chunks
from .bursts import Bursts, series_steps
from .cache import Cache
from .generators import DensityGenerator, Generator
from .holds import BATCH_NUMBERS
from .threads import on_every_core

_NODES = (np.polynomial.legendre.leggauss(8)[0] + 1) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# For the bound on a whole burst's error. The error itself is far smaller.
_TOLERANCE, _GAIN_PER_HALVING = 5e-8, 256
# The bound is far too careful for a large density matrix, so there the terms of a fixed random one are watched.
_PROBED_SIZE, _PROBE_SHARE = 4**6, 0.2


class _Step(NamedTuple):
    length_us: float
    terms: int
    fields_mhz: Real
    """(quadratures, powers)"""
    is_from_end: bool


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
    is_falling = np.abs(at_nodes_mhz[:, 0]) > np.abs(at_nodes_mhz[:, -1])
    at_nodes_mhz = np.where(is_falling[:, None], at_nodes_mhz[:, ::-1], at_nodes_mhz)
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
    for length_us, count, powers, falls in zip(
        lengths_us.tolist(), terms.tolist(), powers_mhz, is_falling, strict=True
    ):
        powers = powers if powers[1:].any() else powers[:1]
        quadratures = np.array([powers.real, powers.imag][: 1 + bool(powers.imag.any())])
        steps.append(_Step(length_us, count, quadratures, bool(falls)))
    if isinstance(generator, DensityGenerator) and generator.size >= _PROBED_SIZE:
        return [step._replace(terms=_probed_terms(generator, step, _PROBE_SHARE * tolerance)) for step in steps]
    return steps


def _probed_terms(generator: Generator, step: _Step, tolerance: float) -> int:
    probe = generator.packed(np.random.default_rng(0).normal(size=(1, 1, generator.size)))
    history, was_small = np.zeros((len(_NODES), *probe.shape)), False
    for order, term in enumerate(_terms(generator, probe, step, history, step.is_from_end)):
        is_small = np.linalg.norm(term) < tolerance * np.sqrt(generator.size)
        if is_small and was_small:
            return max(order - 1, 1)
        was_small = bool(is_small)
    return step.terms


def _take(generator: Generator, start: Real, step: _Step, history: Real, backward: bool) -> Real:
    """Backward it is the exact transpose, so the result is the same wherever a sequence is cut."""
    if backward == step.is_from_end:
        total = start.copy()
        for term in _terms(generator, start, step, history, backward):
            total += term
        return total
    # The transposed recursion runs from the last term to the first, as Horner's scheme does.
    latest, powers = start, step.fields_mhz.shape[1]
    for turn in range(step.terms):
        np.multiply(latest, step.length_us / (step.terms - turn), out=history[turn % powers])
        latest = _slope(generator, step, history, turn, backward)
        latest += start
    return latest


def _terms(generator: Generator, start: Real, step: _Step, history: Real, backward: bool) -> Iterator[Real]:
    """All but the first, which is `start`."""
    history[0], powers = start, step.fields_mhz.shape[1]
    for turn in range(step.terms):
        slope = _slope(generator, step, history, turn, backward)
        yield np.multiply(slope, step.length_us / (turn + 1), out=history[(turn + 1) % powers])


def _slope(generator: Generator, step: _Step, history: Real, turn: int, backward: bool) -> Real:
    """The latest terms go round in `history`, which has one row for each power."""
    powers = step.fields_mhz.shape[1]
    filled = min(turn + 1, powers)
    driven = step.fields_mhz[:, (turn - np.arange(filled)) % powers] @ history[:filled].reshape(filled, -1)
    return generator.slope(history[turn % powers], list(driven.reshape(-1, *history.shape[1:])), backward)
