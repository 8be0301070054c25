"""Weighted least squares through the simulator, and the search for its deepest minimum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError

from .estimates import Real
from .keys import VariedKey, with_values
from .points import Points

# These are in units of each key's size.
_STEP = 3e-7
_SEARCH_LEASH = 0.3
_SCAN = np.linspace(-0.4, 0.5, 25)
_OFF_THE_BOUND = 0.1

_HALVINGS = 6
_FEWEST_ROWS = 4
_SEARCH_REALISATIONS = 12
_MOST_STEPS = 60


class Minimum(NamedTuple):
    values: Real
    residuals: Real
    """Over their expected noise."""
    jacobian: Real
    converged: bool


@dataclass(frozen=True, eq=False)
class Problem:
    experiment: Experiment
    keys: list[VariedKey]
    points: Points
    free_gain: bool
    on_step: Callable[[], None]
    variance: Real | float
    """Of one reading."""
    leashes: Real
    """The widths of a Gaussian prior about the starts, which holds the keys that the data do not."""

    @property
    def weights(self) -> Real:
        return np.asarray(np.sqrt(self.points.readings / self.variance))

    def model(self, values: Real) -> tuple[Real, Real]:
        """The expected observable, and the gain and offset that went into it."""
        self.on_step()
        expected = self.points.expected(with_values(self.experiment, self.keys, values))
        if not self.free_gain:
            return expected, np.array([1.0, 0.0])
        weights = self.weights.ravel()
        terms = np.stack([expected.ravel() * weights, weights], axis=1)
        gain_and_offset = np.linalg.lstsq(terms, self.points.measured.ravel() * weights)[0]
        return gain_and_offset[0] * expected + gain_and_offset[1], gain_and_offset

    def residuals(self, values: Real) -> Real:
        """Of the points, then of the prior."""
        prior = (values - [key.start for key in self.keys]) / self.leashes
        try:
            misses = (self.model(values)[0] - self.points.measured) * self.weights
        except InputError:
            # No experiment has these values. The optimiser answers with a shorter step.
            return np.full(self.points.measured.size + len(prior), np.inf)
        return np.concatenate([misses.ravel(), prior])

    def chi_squared(self, values: Real) -> float:
        return float(np.square(self.residuals(values)).sum())

    def descend(self, values: Real, tolerance: float) -> Minimum:
        """To the nearest minimum, until a step gains less than about `tolerance` in χ²."""
        sizes = np.array([key.size for key in self.keys])
        bounds = np.array([(key.lowest, key.highest) for key in self.keys]).T
        values = values.clip(*bounds)
        lowest, highest = (bounds - values) / sizes + 0.1
        latest: dict[bytes, Real] = {}

        # Shifted, because the optimiser's first step is no longer than its starting vector.
        def residuals(shifted: Real) -> Real:
            latest.clear()
            return latest.setdefault(shifted.tobytes(), self.residuals(values + (shifted - 0.1) * sizes))

        def jacobian(shifted: Real) -> Real:
            here = latest[shifted.tobytes()] if shifted.tobytes() in latest else residuals(shifted)
            steps = np.diag(np.where(shifted + _STEP > highest, -_STEP, _STEP))
            columns = [(residuals(shifted + step) - here) / step.sum() for step in steps]
            return np.nan_to_num(np.array(columns).T, posinf=0)

        found = least_squares(
            residuals,
            np.full(len(sizes), 0.1),
            jacobian,
            (lowest, highest),
            ftol=tolerance / self.points.size,
            xtol=1e-10,
            max_nfev=_MOST_STEPS,
        )
        points = np.s_[: -len(sizes)]
        return Minimum(values + (found.x - 0.1) * sizes, found.fun[points], found.jac[points] / sizes, found.success)


def search(problem: Problem) -> Real:
    """Values near the deepest minimum.

    A wrong frequency hardly shows at short delays, so χ² has one broad minimum there, which is followed while the
    delays double. Counts too noisy for that are served by a scan of each key.
    """
    problem = _cheaper(problem)
    # Many keys that cannot be negative enter squared, and have no slope at zero.
    values = np.array([key.start + _OFF_THE_BOUND * (key.start == key.lowest) for key in problem.keys])
    delay_us, rows = problem.points.delay_us, 0
    for halvings in range(_HALVINGS, -1, -1):
        points = problem.points.up_to(delay_us.max() - np.ptp(delay_us) * (1 - 0.5**halvings))
        if len(points.rows) > rows and (len(points.rows) >= _FEWEST_ROWS or not halvings):
            values, rows = replace(problem, points=points).descend(values, 1).values, len(points.rows)
    for index, key in enumerate(problem.keys):
        trials = np.tile(values, (len(_SCAN), 1))
        trials[:, index] = key.start + (key.start or 1) * _SCAN
        best = min(trials, key=problem.chi_squared)
        if abs(best[index] - values[index]) > key.size * (_SCAN[1] - _SCAN[0]):
            values = min(values, problem.descend(best, 1).values, key=problem.chi_squared)
    return values


def _cheaper(problem: Problem) -> Problem:
    """Averages from shot to shot cost most of the time, and move the minimum little."""
    experiment = problem.experiment
    named = [*(path for key in problem.keys for path in key.paths), *map(str.lower, experiment.sweep or ())]
    averaged = {"jitter", "noise"} | (set() if experiment.motion and experiment.motion.quantum else {"motion"})
    experiment = experiment.with_changes(dict.fromkeys(averaged - {path.partition(".")[0] for path in named}))
    points = problem.points.with_few_realisations(_SEARCH_REALISATIONS)
    leashes = _SEARCH_LEASH * np.array([key.size for key in problem.keys])
    return replace(problem, experiment=experiment, points=points, leashes=leashes)
