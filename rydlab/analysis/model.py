"""Quick questions to the simulator, for what a run's counts cannot tell. `simulation`, above, gives whole results.

An answer here only refines a label or an error. So there is none if it would take more than about a second.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError

from .observables import MEAN, Observable

Real = NDArray[np.float64]

_MOST_ATOMS, _MOST_SETTINGS = 6, 300
# Points times elements of the density matrix: four atoms on the paper's grid.
_MOST_WORK = 3e7
_WORST_REDUCED_CHI_SQUARED = 3.0


def model_values(
    experiment: Experiment, rows: NDArray[np.intp], observable: Observable, drive: float = 1.0
) -> Real | None:
    """(rows, sets): the observable's mean, with each pulse `drive` times as strong."""
    powers = _model_powers(experiment, rows, observable, drive, highest=1)
    return None if powers is None else powers[0]


def _model_powers(
    experiment: Experiment, rows: NDArray[np.intp], observable: Observable, drive: float, highest: int
) -> Real | None:
    """(highest, rows, sets): the means of the observable and of its powers, in the effective model without disorder."""
    from rydlab_sim.core import Solver

    program = experiment.program
    settings = program.setting_of(rows)
    work = len(rows) * program.sets * 4.0 ** min(experiment.atoms, _MOST_ATOMS)
    if experiment.atoms > _MOST_ATOMS or work > _MOST_WORK or len(np.unique(settings)) > _MOST_SETTINGS:
        return None
    if len(rows) > program.most_rows:
        return None
    powers = np.empty((highest, len(rows), program.sets))
    for setting in np.unique(settings).tolist():
        scene, pulses = program.conditions(setting).scene, program.pulses(rows[settings == setting])
        try:
            solver = Solver(replace(scene, medium=replace(scene.medium, model="effective", jitter_um=0.0, motion=None)))
            weights = observable.of_sites((solver.sites == 1).astype(float)) ** np.arange(1, highest + 1)[:, None]
            powers[:, settings == setting] = solver.expectations(
                replace(pulses, rabi_mhz=drive * pulses.rabi_mhz), weights
            )
        except InputError:
            return None
    return powers


def model_dispersions(experiment: Experiment, means: Real, binomial_variances: Real) -> Real | float:
    """(rows, sets): the variance over that of independent atoms, if the model describes these means; or else 1."""
    if (powers := _model_powers(experiment, np.arange(len(means)), MEAN, 1.0, 2)) is None or np.isnan(means).all():
        return 1.0
    expected, variances = powers[0].clip(0), (powers[1] - powers[0] ** 2).clip(0)
    # Where the model allows no noise at all, a small misfit would make the error far too small.
    floor = 1e-3 * experiment.atoms
    dispersions = (variances + floor) / (expected * (1 - expected / experiment.atoms) + floor)
    misfit = np.nanmean((means - expected) ** 2 / (dispersions * binomial_variances))
    return dispersions if misfit < _WORST_REDUCED_CHI_SQUARED else 1.0
