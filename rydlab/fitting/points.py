"""A run's measured points, and what the simulator expects at them. `search` compares the two."""

import itertools
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.observables import Observable
from rydlab.analysis.run import Run
from rydlab.experiment import Experiment
from rydlab.experiment.steps import walk
from rydlab.inputs.errors import InputError
from rydlab.simulation.workers import Workers
from rydlab.store import RunReader
from rydlab_drivers.sample import Scene
from rydlab_sequences import PulseTable
from rydlab_sim.core import Solver

from .estimates import Real


def observable_range(observable: Observable, atoms: int) -> float:
    """Its value when every atom is in p."""
    return float(observable.weights(atoms).max() or 1) if observable.outcome else atoms


@dataclass(frozen=True, eq=False)
class Points:
    """Arrays are (rows, phase sets), for the rows that have any shots."""

    rows: NDArray[np.intp]
    delay_us: Real
    """(rows,): from the start of the sequence to the reading."""
    observable: Observable
    measured: Real
    readings: Real
    """The aggregates that counted, over all shots. Where it is zero, so is `measured`."""
    shares: Real
    """(realisations, rows): how each row's shots are spread over the realisations."""
    planned_rabi_mhz: float | None
    """The `pulses.rabi_mhz` from which the run took the lengths of its `angle_deg` pulses, if it has any."""
    are_loaded: bool
    """Whether a camera has picked out the fully loaded aggregates, so that the model must miss no atom either."""
    workers: Workers = field(default_factory=partial(Workers, 1))

    @classmethod
    def of(cls, run: Run, experiment: Experiment, observable: Observable) -> "Points":
        """`experiment` is the run's own."""
        measured = run.layout.by_row(run.observed(observable))
        readings = np.where(np.isfinite(measured), run.layout.by_row(run.trials), 0.0)
        if not len(rows := np.flatnonzero(readings.any(axis=1))):
            raise InputError(f"{run.path}: holds no counts yet")
        steps = walk(experiment.sequence.steps if experiment.sequence else ())
        has_angles = any(step.angle_deg is not None for _, step in steps)
        return cls(
            rows,
            experiment.program.durations_us[rows],
            observable,
            np.nan_to_num(measured[rows]),
            readings[rows],
            _shares(run, rows),
            experiment.pulses.rabi_mhz if has_angles else None,
            bool(run.readout and run.readout.is_camera),
        )

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.readings))

    def up_to(self, delay_us: float) -> "Points":
        kept = self.delay_us <= delay_us
        by_row = {name: getattr(self, name)[kept] for name in ("rows", "delay_us", "measured", "readings")}
        return replace(self, **by_row, shares=self.shares[:, kept])

    def with_few_realisations(self, most: int) -> "Points":
        count = min(most, len(self.shares))
        return replace(self, shares=np.full((count, len(self.rows)), 1 / count))

    def expected(self, experiment: Experiment, *, variance: bool = False) -> Real:
        """The observable's mean for one aggregate, or its variance from shot to shot."""
        drive = 1.0
        if self.planned_rabi_mhz and experiment.pulses.rabi_mhz not in (None, self.planned_rabi_mhz):
            # The run played these lengths. Compiled anew, the pulses would keep their angles instead.
            drive = (experiment.pulses.rabi_mhz or 0.0) / self.planned_rabi_mhz
            experiment = experiment.with_changes({"pulses.rabi_mhz": self.planned_rabi_mhz})
        program, total = experiment.program, np.zeros(self.measured.shape)
        settings = program.setting_of(self.rows)
        for setting in np.unique(settings).tolist():
            members = np.flatnonzero(settings == setting)
            for part in np.split(members, range(program.most_rows, len(members), program.most_rows)):
                pulses = program.pulses(self.rows[part])
                pulses = pulses if drive == 1 else replace(pulses, rabi_mhz=drive * pulses.rabi_mhz)
                scenes = [self._seen(program.conditions(setting, number).scene) for number in range(len(self.shares))]
                answer = partial(_solved, self.observable, pulses, variance)
                total[part] = self.workers.weighted_sum(answer, scenes, self.shares[:, part])
        return total

    def _seen(self, scene: Scene) -> Scene:
        return replace(scene, medium=replace(scene.medium, aggregate_filling=1.0)) if self.are_loaded else scene


def _solved(observable: Observable, pulses: PulseTable, variance: bool, solver: Solver) -> Real:
    if not observable.outcome:
        return np.asarray(solver.moments(pulses)[1]) if variance else solver.means(pulses)
    is_p, site = solver.sites == 1, observable.site
    values = observable.weights(is_p.shape[1])[is_p.sum(axis=1)] if site is None else 1.0 * is_p[:, site]
    mean, *square = solver.expectations(pulses, np.array([values, values**2][: 1 + variance]))
    return np.asarray(square[0] - mean**2 if variance else mean)


def _shares(run: Run, rows: NDArray[np.intp]) -> Real:
    realisations = run.layout.realisations
    if realisations == 1 or (run.progress >= 1 and not run.endless):
        return np.broadcast_to(1 / realisations, (realisations, len(rows)))
    shots = np.zeros((realisations, run.layout.rows))
    for block in itertools.islice(RunReader(run.path).new_blocks(), run.blocks):
        shots[block.realisation, block.rows] += np.ravel(block.shots)
    shots = shots[: np.flatnonzero(shots.any(axis=1))[-1] + 1, rows]
    return np.asarray(shots / shots.sum(axis=0))
