"""Follows scripts: rows of step numbers, whose meaning `steps` or `sampled` gives. Step 0 does nothing.

Scripts share one state for as long as they begin alike, and one observable for as long as they end alike. They are cut
where that saves the most. Where one stretch comes round many times, propagators are multiplied in pairs instead.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Index, Real, chunks
from .generators import DensityGenerator, Generator
from .holds import BATCH_NUMBERS, MATRIX_SIZE

_VECTOR_BYTES = 2**27
_MATRIX_BYTES = 2**28
_LONG_SCRIPT = 32
# NumPy's overhead for one turn, as the numbers that it could have advanced in that time.
_TURN_NUMBERS = 2048
# A matrix product of all states with all observables beats separate ones, if one in so many is wanted.
_PAIRINGS_PER_SCRIPT = 16

Advance = Callable[[Real, Index, Index, bool], Real]
"""Given (members, items, width, size) starts, origins, steps and `backward`: each origin after its step."""


class _Tree:
    """The distinct beginnings of some scripts."""

    def __init__(self, scripts: Index) -> None:
        count, turns = scripts.shape
        whole_rows = np.ascontiguousarray(scripts).view(f"V{scripts.itemsize * turns}")[:, 0] if turns else None
        order = np.arange(count) if whole_rows is None else whole_rows.argsort()
        differs = np.ones((count, turns + 1), dtype=bool)
        differs[1:, :-1] = scripts[order[1:]] != scripts[order[:-1]]
        forks = differs.argmax(axis=1)
        is_new = forks < turns
        is_new[0] = True
        self.leaves, self._forks = scripts[order[is_new]], forks[is_new]
        """The distinct scripts in order, and the turn in which each parts from the one before."""
        self.leaf_of = np.empty(count, dtype=np.intp)
        self.leaf_of[order] = is_new.cumsum() - 1

    def steps_until(self) -> Index:
        """(turns + 1,): how many steps have been taken before each turn."""
        is_taken = (self._forks[:, None] <= np.arange(self.leaves.shape[1])) & (self.leaves != 0)
        return np.append(0, is_taken.sum(axis=0).cumsum())

    def follow(self, part: slice, start: Real, advance: Advance, backward: bool) -> Real:
        """(members, leaves, width, size): where (members, width, size) ends in each of these leaves."""
        leaves, forks = self.leaves[part], self._forks[part].copy()
        forks[0] = 0
        vectors, branch_of_leaf = start[:, None], np.zeros(len(leaves), dtype=np.intp)
        for turn, steps in enumerate(leaves.T):
            is_branch = forks <= turn
            vectors = advance(vectors, branch_of_leaf[is_branch], steps[is_branch], backward)
            branch_of_leaf = is_branch.cumsum() - 1
        return vectors


def expectations(generator: Generator, scripts: Index, advance: Advance, weights: Real) -> Real:
    """(scripts, readouts), summed over the members. Each row of `weights` weighs the atoms' configurations."""
    scripts, advance = _shortened(generator, scripts, advance)
    turns, vector_bytes = scripts.shape[1], 8 * generator.members * generator.size
    readouts, counted, cut = weights.shape[0], None, turns
    # An observable is a matrix, so state vectors go all the way forward.
    if isinstance(generator, DensityGenerator) and vector_bytes * readouts <= _VECTOR_BYTES // 8:
        cut = _best_cut(scripts, readouts)
        counted = generator.observables(weights) if cut < turns else None
    result = np.empty((len(scripts), readouts))
    endings = _Tree(scripts[:, cut:][:, ::-1])
    for late in chunks(len(endings.leaves), _VECTOR_BYTES // (vector_bytes * readouts)):
        observables = None if counted is None else endings.follow(late, counted, advance, True)
        rows = np.flatnonzero((late.start <= endings.leaf_of) & (endings.leaf_of < late.stop))
        beginnings = _Tree(scripts[rows, :cut])
        for early in chunks(len(beginnings.leaves), _VECTOR_BYTES // vector_bytes):
            states = beginnings.follow(early, generator.prepared(), advance, False)[:, :, 0]
            is_here = (early.start <= beginnings.leaf_of) & (beginnings.leaf_of < early.stop)
            here, state_of = rows[is_here], beginnings.leaf_of[is_here] - early.start
            if observables is None:
                result[here] = generator.read(states, weights)[state_of]
            else:
                result[here] = _pair(states, state_of, observables, endings.leaf_of[here] - late.start)
    return result


def _best_cut(scripts: Index, readouts: int) -> int:
    """The turn from which on it is cheaper to carry the observables backward than the states forward."""
    forward, backward = _Tree(scripts).steps_until(), _Tree(scripts[:, ::-1]).steps_until()[::-1]
    return int((forward + readouts * backward).argmin())


def _pair(states: Real, state_of: Index, observables: Real, observable_of: Index) -> Real:
    members, count, size = states.shape
    _, endings, readouts, _ = observables.shape
    states = states.swapaxes(0, 1).reshape(count, members * size)
    observables = observables.transpose(1, 2, 0, 3).reshape(endings, readouts, members * size)
    if count * endings <= _PAIRINGS_PER_SCRIPT * len(state_of):
        every = states @ observables.reshape(-1, members * size).T
        return every.reshape(count, endings, readouts)[state_of, observable_of]
    parts = chunks(len(state_of), BATCH_NUMBERS // observables[0].size)
    return np.concatenate([(observables[observable_of[at]] @ states[state_of[at], :, None])[..., 0] for at in parts])


def _shortened(generator: Generator, scripts: Index, advance: Advance) -> tuple[Index, Advance]:
    """Join neighbouring steps for as long as that pays. A stretch repeated n times then costs log n products."""
    members, size = generator.members, generator.size
    most_matrices = _MATRIX_BYTES // (8 * members * size**2)

    def is_worthwhile(matrices: int, scripts: Index) -> bool:
        vector_steps = _Tree(scripts).steps_until()[-1] + scripts.shape[1] * _TURN_NUMBERS // (members * size)
        return matrices <= most_matrices and matrices * size < vector_steps

    if scripts.shape[1] < _LONG_SCRIPT or size > MATRIX_SIZE:
        return scripts, advance
    steps = np.union1d(scripts, 0)
    if not is_worthwhile(len(steps), scripts):
        return scripts, advance
    scripts = steps.searchsorted(scripts)
    matrices = advance(generator.identity()[:, None], np.zeros_like(steps), steps, False)
    while scripts.shape[1] > 1:
        padded = np.pad(scripts, ((0, 0), (0, scripts.shape[1] % 2)))
        codes = padded[:, ::2] * matrices.shape[1] + padded[:, 1::2]
        pairs = np.union1d(codes, 0)
        if not is_worthwhile(len(pairs), scripts):
            break
        first, second = np.divmod(pairs, matrices.shape[1])
        scripts, matrices = pairs.searchsorted(codes), matrices[:, first] @ matrices[:, second]

    def multiply(starts: Real, origins: Index, steps: Index, backward: bool) -> Real:
        items, oriented = starts.take(origins, axis=1), matrices.swapaxes(2, 3) if backward else matrices
        for part in chunks(len(steps), 8 * BATCH_NUMBERS // (members * size**2)):
            items[:, part] = items[:, part] @ oriented[:, steps[part]]
        return items

    return scripts, multiply
