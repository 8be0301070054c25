"""Adding up the visits that the `estimators` make of one quantity, and the noise of their mean.

It is what `tally` and `noise` do for a gated counter. The variance of one trial is measured here, where there it is
taken to be binomial. The scatter between visits then says by which factor, the dispersion, the lab adds to it.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.noise import Typical, typical_dispersion

from .estimators import Estimator, Visits

Real = NDArray[np.float64]

# A few trials give a variance only roughly, so that of the whole run counts as this many more.
_RUN_WORTH = 2.0
_FEWEST_TELLING_EVENTS = 2.5
_VALUES_AT_ONCE = 2**20


class Moments:
    """Sums over all visits: (rows, sets, numbers), or (rows, sets, 1) where all numbers share one."""

    def __init__(self, shape: tuple[int, int], numbers: int, realisations: int) -> None:
        self.trials, self.freedom = np.zeros((2, *shape, 1))
        self.repeats = np.zeros((*shape, 1), np.int32)
        self.sums, self.scatter = np.zeros((2, *shape, numbers))
        """The scatter is the sum of squares about each realisation's mean, with `freedom` degrees of freedom."""
        self.between = np.zeros((*shape, numbers), np.float32)
        """The part of it that lies between the visits, with `repeats` of those degrees."""
        self.common = np.zeros((shape[0], numbers))
        """The part of that which moves all phase sets alike."""
        self._latest: tuple[NDArray[np.int32], Real, Real] | None = None
        """Each row's last realisation, with its trials and sums. Realisations differ, but that is not noise."""
        if realisations > 1:
            self._latest = (np.zeros(shape[0], np.int32), np.zeros_like(self.trials), np.zeros_like(self.sums))

    def add(self, rows: NDArray[np.intp], realisation: int, visits: Visits) -> None:
        """Welford's update, weighted by trials. The rows must be distinct."""
        trials, sums, scatter, freedom = (each.reshape(len(rows), self.trials.shape[1], -1) for each in visits)
        earlier_trials, earlier_sums = self.trials[rows], self.sums[rows]
        self.trials[rows], self.sums[rows] = earlier_trials + trials, earlier_sums + sums
        if self._latest:
            realisations, latest_trials, latest_sums = self._latest
            goes_on = (realisations[rows] == realisation)[:, None, None]
            earlier_trials, earlier_sums = latest_trials[rows] * goes_on, latest_sums[rows] * goes_on
            realisations[rows] = realisation
            latest_trials[rows], latest_sums[rows] = earlier_trials + trials, earlier_sums + sums
        weight = _over(earlier_trials * trials, earlier_trials + trials)
        deviations = np.sqrt(weight) * (_over(sums, trials) - _over(earlier_sums, earlier_trials))
        self.repeats[rows] += weight > 0
        self.freedom[rows] += freedom + (weight > 0)
        self.between[rows] += deviations**2
        self.scatter[rows] += scatter + deviations**2
        self.common[rows] += deviations.sum(axis=1) ** 2 / deviations.shape[1]


class Sampled:
    """The means of one quantity at one moment, and their noise."""

    def __init__(self, moments: Moments, estimator: Estimator, model: Callable[[], Real | None]) -> None:
        """`model` gives the (rows, sets) values that the simulator expects."""
        self._moments, self._estimator, self._step, self._model = moments, estimator, estimator.step, model
        self.trials = moments.trials[..., 0]
        self._trials = np.where(moments.trials > 0, moments.trials, np.nan)

    @cached_property
    def means(self) -> Real:
        """(rows, sets, numbers); NaN without trials."""
        return self._moments.sums / self._trials

    @cached_property
    def variances(self) -> Real:
        """Of `means`."""
        moments, trials = self._moments, self._trials
        own, is_known = self._trial_variances, np.isfinite(self._trial_variances) & np.isfinite(trials)
        of_run = _over(np.sum(own, axis=(0, 1), where=is_known), is_known.sum(axis=(0, 1)))
        freedom = np.where(moments.freedom > 0, moments.freedom, moments.trials.shape[1])
        steadied = (freedom * own + _RUN_WORTH * of_run) / (freedom + _RUN_WORTH)
        # Laplace's rule: n trials without an event show only that its chance is about 1/n or less.
        least = self._step**2 * (trials + 1) / (trials + 2) ** 2 if self._step else np.nan
        # By chance, a point may show fewer of the detector's errors than it must have on average.
        least = least + self._estimator.detector_variances(self.means)
        variances = np.fmax(steadied, least) / trials
        typical = typical_dispersion(self._dispersions()) or Typical(1.0, 1.0)
        for rows, (freedom, dispersion) in zip(self._stretches(), self._dispersions(), strict=True):
            variances[rows] *= (freedom * dispersion + typical.worth * typical.dispersion) / (freedom + typical.worth)
        return np.asarray(variances)

    def for_signals(self, seen: Real | float) -> Real:
        """(rows, sets): an observable's means, with a stand-in where chance has left a point without any trial.

        `seen` is the chance that a point's shots give a trial; NaN without shots. A point that has none gets the run's
        mean, and the others' distance from that grows by 1/seen. On average, each point then has its true value.
        """
        means = self.means[..., 0]
        if np.all(seen == 1):
            return means
        return np.asarray(self._overall + np.nan_to_num(means - self._overall) / seen)

    def signal_variances(self, weights: NDArray[np.complex128], seen: Real | float) -> Real:
        """(rows,): of `for_signals`, summed over the phase sets with these weights."""
        moments, own = self._moments, self._trial_variances[..., 0]
        variances = own / self._trials[..., 0]
        if not np.all(seen == 1):
            of_chance = (self.means[..., 0] - self._overall) ** 2 * (1 - seen) / seen
            variances = np.where(self.trials > 0, variances + of_chance, 0) / seen
        between, sets = moments.between[..., 0].sum(axis=1, dtype=float), len(weights)
        if sets > 1 and abs(weights.sum()) < 1e-9:
            between = (between - moments.common[:, 0]).clip(0) * sets / (sets - 1)
        repeats = moments.repeats[..., 0]
        expected, freedom = np.nansum(repeats * own, axis=1), repeats.mean(axis=1)
        # As for a gated counter, the trials' own variance weighs as much as one more visit.
        dispersion = (freedom * _over(between, expected) + 1) / (freedom + 1)
        return np.asarray(dispersion * (variances @ np.abs(weights) ** 2))

    @cached_property
    def _overall(self) -> float:
        return float(self._moments.sums.sum() / (self.trials.sum() or 1))

    @cached_property
    def _trial_variances(self) -> Real:
        """Unbiased: those of the points' own trials, or where a point has but one, from the points around it."""
        moments = self._moments
        own = _over(moments.scatter, moments.freedom)
        if not (is_alone := (moments.freedom == 0) & (moments.trials > 0)).any():
            return own
        return np.where(is_alone, self._between_sets() if own.shape[1] > 1 else self._between_rows(), own)

    def _between_sets(self) -> Real:
        """(rows, 1, numbers). The phase sets also differ by their signals, so what the model expects is taken out."""
        trials = self._moments.trials

        def centred(values: Real) -> Real:
            sums = np.nan_to_num(trials * values)
            return sums - trials * _over(sums.sum(axis=1, keepdims=True), trials.sum(axis=1, keepdims=True))

        misses = _over(centred(self.means), np.sqrt(trials))
        if misses.shape[2] == 1 and (model := self._model()) is not None:
            expected = _over(centred(model[..., None]), np.sqrt(trials))
            # The model's size is fitted, so a wrong one can only leave the error too large.
            misses -= expected * np.sum(misses * expected) / (np.sum(expected**2) or 1.0)
        squares, freedom = (misses**2).sum(axis=1, keepdims=True), (np.count_nonzero(trials, axis=1, keepdims=True) - 1)
        if not (freedom > 0).any():
            return np.full(squares.shape, self._step**2 / 4 or np.nan)
        return np.where(freedom > 0, _over(squares, freedom), squares.sum(axis=0) / freedom.clip(0).sum())

    def _between_rows(self) -> Real:
        """(numbers,): from each point's distance to the mean of its neighbours, which a smooth curve hardly adds to."""
        measured = self.trials[:, 0] > 0
        means, trials = self.means[measured, 0], self._trials[measured, 0]
        if len(means) < 3:
            return np.full(means.shape[1], self._step**2 / 4 or np.nan)
        gains = 1 / trials[:-2] + 4 / trials[1:-1] + 1 / trials[2:]
        return np.asarray((np.diff(means, 2, axis=0) ** 2 / gains).mean(axis=0))

    def _stretches(self) -> Iterator[slice]:
        size = max(1, _VALUES_AT_ONCE // self._moments.sums[0].size)
        return (slice(start, start + size) for start in range(0, len(self.trials), size))

    def _dispersions(self) -> Iterator[tuple[Real, Real]]:
        """As `noise.Counted.dispersions`."""
        moments = self._moments
        for rows in self._stretches():
            scatter = moments.scatter[rows]
            freedom = np.where(scatter > _FEWEST_TELLING_EVENTS * self._step**2, moments.repeats[rows], 0.0)
            yield freedom, _over(moments.between[rows], freedom * _over(scatter, moments.freedom[rows]))


def _over(sums: NDArray[np.floating], counts: NDArray[np.number]) -> Real:
    """Zero where nothing was counted."""
    return np.asarray(sums / np.where(counts > 0, counts, np.inf))
