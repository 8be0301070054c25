"""How much each measured point is expected to scatter in a `model_fit`."""

import numpy as np
from scipy.optimize import nnls

from rydlab.analysis.run import Run
from rydlab.analysis.spectroscopy.pathways import quanta

from .estimates import Real
from .points import Points

_FLOOR_COUNTS, _LARGEST_FLOOR = 0.1, 1e-3


def projection_variance(points: Points, variance_p: Real) -> Real:
    """Of one reading. The floor keeps one stray count at a point where the model allows none from ruling the fit."""
    return np.maximum(variance_p, np.minimum(_FLOOR_COUNTS / np.maximum(points.readings, 1), _LARGEST_FLOOR))


def detector_variance(run: Run, points: Points, projection: Real, residuals: Real) -> Real:
    """Of one reading with a flawed detector: a multiple of the projection noise, plus a constant.

    The residuals give the ratio of the two. The level comes from the run's own errors, which no misfit can raise.
    """
    taken = points.readings > 0
    squares = (residuals**2 * points.readings)[taken]
    terms = np.stack([projection[taken], np.ones(len(squares))], axis=1)
    (multiple, constant), _ = nnls(terms, squares)
    variance = multiple * projection + constant if multiple or constant else projection
    whole, cycle = taken.all(axis=1), run.layout.cycle
    if not (cycle and run.pathways and whole.any()):
        found = run.layout.by_row(run.observed_error(points.observable))[points.rows][taken] ** 2
        return np.asarray(variance * (found * points.readings[taken]).sum() / variance[taken].sum())
    # A signal's error leaves out the drift that is common to all phase sets.
    found = (
        run.layout.by_row(run.signal_error(run.pathways[0], observable=points.observable))[points.rows[whole], 0] ** 2
    )
    implied = (variance[whole] / points.readings[whole]) @ np.abs(cycle.weights(quanta(run.pathways[0]))) ** 2
    return np.asarray(variance * np.nanmean(found / implied))
