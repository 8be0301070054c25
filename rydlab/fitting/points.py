"""A run's measured points, and what the simulator expects at them."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.analysis.run import Run
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.store.reader import RunReader
from rydlab_sim.core import Solver

from .estimates import Real


def by_row(array: xr.DataArray) -> NDArray[Any]:
    """From the public order of axes to (grid rows, phase sets), or (grid rows, 1)."""
    ordered = array.transpose("tau_us", "waiting_us", "t_prime_us", ...).values
    return ordered.reshape(-1, array.sizes.get("phase_set", 1))


@dataclass(frozen=True, eq=False)
class Points:
    """Arrays are (rows, phase sets), for the grid rows that have any shots."""

    rows: NDArray[np.intp]
    delay_us: Real
    """(rows,): from the first pulse to the last."""
    mean_p: Real
    readings: Real
    """Shots times replicas. Where it is zero, so is `mean_p`."""
    shares: Real
    """(realisations, rows): how each row's shots are spread over the realisations."""

    @classmethod
    def of(cls, run: Run) -> "Points":
        mean_p, scan = by_row(run.mean_p), run.experiment.scan
        readings = np.where(np.isfinite(mean_p), by_row(run.shots) * float(scan.replicas), 0)
        if not len(rows := np.flatnonzero(readings.any(axis=1))):
            raise InputError(f"{run.path}: holds no counts yet")
        delay_us = scan.grid().delays_us(rows).sum(axis=1)
        return cls(rows, delay_us, np.nan_to_num(mean_p[rows]), readings[rows], _shares(run, rows))

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.readings))

    def up_to(self, delay_us: float) -> "Points":
        kept = self.delay_us <= delay_us
        return Points(
            self.rows[kept], self.delay_us[kept], self.mean_p[kept], self.readings[kept], self.shares[:, kept]
        )

    def with_few_realisations(self, most: int) -> "Points":
        count = min(most, len(self.shares))
        return replace(self, shares=np.full((count, len(self.rows)), 1 / count))

    def expected(self, experiment: Experiment, *, variance: bool = False) -> Real:
        """One aggregate's mean p count, or its variance from shot to shot."""
        trains, total = experiment.trains(self.rows), np.zeros(self.mean_p.shape)
        for realisation, share in enumerate(self.shares):
            solver = Solver(experiment.scene(realisation), trains.shape)
            total += share[:, None] * (solver.moments(trains)[1] if variance else solver.means(trains))
        return total


def _shares(run: Run, rows: NDArray[np.intp]) -> Real:
    realisations = run.experiment.realisations
    if realisations == 1 or run.progress >= 1:
        return np.broadcast_to(1 / realisations, (realisations, len(rows)))
    shots = np.zeros((realisations, run.experiment.scan.grid().size))
    for block in itertools.islice(RunReader(run.path).new_blocks(), run.blocks):
        shots[block.realisation, block.rows] += block.shots
    shots = shots[: np.flatnonzero(shots.any(axis=1))[-1] + 1, rows]
    return np.asarray(shots / shots.sum(axis=0))
