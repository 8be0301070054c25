"""A few weighted disorder realisations that stand for all of an experiment's."""

import numpy as np
from scipy.optimize import nnls

from rydlab.analysis.spectroscopy.transform import Window
from rydlab.experiment import Experiment
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import weak_drive_signal

_MOST_CANDIDATES = 2000
_PROBED_ROWS = 300


def representatives(experiment: Experiment, pathway: str, most: int) -> dict[int, float]:
    """Weights by realisation, chosen greedily so that they give the mean weak-drive signal, which is cheap to know."""
    if experiment.realisations <= most:
        return dict.fromkeys(range(experiment.realisations), 1 / experiment.realisations)
    grid = experiment.scan.grid()
    importance = np.broadcast_to(Window().weights(grid.axes_us[0], grid.axes_us[2])[:, None], grid.shape).ravel()
    rows = np.random.default_rng(0).choice(grid.size, _PROBED_ROWS, p=importance / importance.sum())
    trains = experiment.trains(rows)
    signals = np.array(
        [
            weak_drive_signal(experiment.scene(index), trains.shape, 1.0, PATHWAYS[pathway], trains.delays_us)
            for index in range(min(experiment.realisations, _MOST_CANDIDATES))
        ]
    ).view(float)
    deviations = (signals - signals.mean(axis=0)) / (np.linalg.norm(signals, axis=1).mean() or 1.0)
    # The last column asks for weights that add up to one.
    vectors = np.pad(deviations, ((0, 0), (0, 1)), constant_values=1.0)
    target = np.eye(vectors.shape[1])[-1]
    chosen, missing = np.empty(0, dtype=np.intp), target
    for _ in range(most):
        chosen = np.union1d(chosen, [np.argmax(vectors @ missing / np.linalg.norm(vectors, axis=1))])
        weights = nnls(vectors[chosen].T, target)[0]
        missing = target - weights @ vectors[chosen]
    return {int(index): float(weight) for index, weight in zip(chosen, weights / weights.sum(), strict=True) if weight}
