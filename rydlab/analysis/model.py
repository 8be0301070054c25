"""Quick questions to the simulator, for what a run's counts cannot tell. `simulation`, above, gives whole results.

An answer here only refines a label or an error. So there is none if it would take more than about a second.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError

Real = NDArray[np.float64]

_MOST_ATOMS, _MOST_SETTINGS = 6, 300
# Points times elements of the density matrix: four atoms on the paper's grid.
_MOST_WORK = 3e7
_WORST_REDUCED_CHI_SQUARED = 3.0


def model_moments(experiment: Experiment, rows: NDArray[np.intp], drive: float = 1.0) -> Real | None:
    """(2, rows, sets): the p count's mean and variance, with each pulse `drive` times as strong.

    It is the effective model, without jitter or disorder.
    """
    from rydlab_sim.core import Solver

    program = experiment.program
    settings = program.setting_of(rows)
    work = len(rows) * program.sets * 4.0 ** min(experiment.atoms, _MOST_ATOMS)
    if experiment.atoms > _MOST_ATOMS or work > _MOST_WORK or len(np.unique(settings)) > _MOST_SETTINGS:
        return None
    if len(rows) > program.most_rows:
        return None
    moments = np.empty((2, len(rows), program.sets))
    for setting in np.unique(settings).tolist():
        scene, pulses = program.conditions(setting).scene, program.pulses(rows[settings == setting])
        scene = replace(scene, medium=replace(scene.medium, model="effective", jitter_um=0.0))
        try:
            moments[:, settings == setting] = Solver(scene).moments(replace(pulses, rabi_mhz=drive * pulses.rabi_mhz))
        except InputError:
            return None
    return moments


def model_dispersions(experiment: Experiment, means: Real, binomial_variances: Real) -> Real | float:
    """(rows, sets): the variance over that of independent atoms, if the model describes these means; or else 1."""
    if (moments := model_moments(experiment, np.arange(len(means)))) is None or np.isnan(means).all():
        return 1.0
    expected, variances = moments
    # Where the model allows no noise at all, a small misfit would make the error far too small.
    floor = 1e-3 * experiment.atoms
    dispersions = (variances + floor) / (expected * (1 - expected / experiment.atoms) + floor)
    misfit = np.nanmean((means - expected) ** 2 / (dispersions * binomial_variances))
    return dispersions if misfit < _WORST_REDUCED_CHI_SQUARED else 1.0
