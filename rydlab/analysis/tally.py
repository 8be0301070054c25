"""Adding up blocks of counts, and measuring their scatter on the way."""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.store.records import BlockRecord
from rydlab_sequences import PATHWAYS


@dataclass(eq=False)
class Sums:
    """Over all visits to each grid row."""

    shots: NDArray[np.int64]
    """(rows, sets), like the counts."""
    p_counts: NDArray[np.int64]
    s_counts: NDArray[np.int64]
    scatter: dict[str, NDArray[np.float64]]
    """(rows,) for each separated pathway: Σ shots·|cycled p count per shot − its mean in the realisation|²."""
    repeats: NDArray[np.int64]
    """(rows,): the degrees of freedom of `scatter`."""
    s_scatter: dict[str, NDArray[np.float64]]
    """Empty, or (2, rows) for each pathway: the same sum for the p count times the s count, and for the s count."""


class Tally:
    """A counter returns sums, not single shots, so the noise shows only in how a row's visits differ."""

    def __init__(self, experiment: Experiment, *, s_scatter: bool = False) -> None:
        rows, cycle = experiment.scan.grid().size, experiment.scan.cycle()
        self._weights = {name: cycle.weights(PATHWAYS[name]) for name in cycle.separated()}
        self._sums = Sums(
            np.zeros((rows, cycle.sets), dtype=np.int64),
            np.zeros((rows, cycle.sets), dtype=np.int64),
            np.zeros((rows, cycle.sets), dtype=np.int64),
            {name: np.zeros(rows) for name in self._weights},
            np.zeros(rows, dtype=np.int64),
            {name: np.zeros((2, rows)) for name in self._weights if s_scatter},
        )
        self._realisation = -1
        self._realisation_shots = np.zeros(rows)
        self._realisation_signals = {name: np.zeros((2, rows), dtype=complex) for name in self._weights}

    def add(self, block: BlockRecord) -> None:
        """The block's rows must be distinct."""
        sums, rows, shots = self._sums, block.rows, block.shots
        sums.shots[rows] += np.asarray(shots, dtype=np.int64)
        sums.p_counts[rows] += block.p_counts.astype(np.int64)
        sums.s_counts[rows] += block.s_counts.astype(np.int64)
        if np.ndim(shots):
            return
        if block.realisation != self._realisation:
            self._realisation = block.realisation
            self._realisation_shots[:] = 0
        earlier = self._realisation_shots[rows]
        share = shots / (earlier + shots)
        gates = [block.p_counts / shots, block.s_counts / shots] if sums.s_scatter else [block.p_counts / shots]
        # Welford's update, weighted by shots.
        for name, weights in self._weights.items():
            deviations = []
            for per_shot, means in zip(gates, self._realisation_signals[name], strict=False):
                deviations.append(per_shot @ weights.real + 1j * (per_shot @ weights.imag) - means[rows])
                means[rows] += share * deviations[-1]
            sums.scatter[name][rows] += earlier * share * np.abs(deviations[0]) ** 2
            if sums.s_scatter:
                sums.s_scatter[name][:, rows] += earlier * share * (np.array(deviations) * deviations[1].conj()).real
        sums.repeats[rows] += earlier > 0
        self._realisation_shots[rows] += shots

    def sums(self) -> Sums:
        """A copy that later blocks leave alone."""
        return copy.deepcopy(self._sums)
