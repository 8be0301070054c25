"""The signal-to-noise ratio that a spectrum is sure to have. A run with `scan.until_snr` ends when it suffices."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from rydlab.analysis.measurement import TooFewShots
from rydlab.analysis.run import Run, RunFollower
from rydlab.experiment import Experiment
from rydlab_sequences import Plan

from .interest import SHARE_OF_STRONGEST, places_of_interest, top_near

# In units of the rms noise: a height that noise never has, and at which a true peak is all but sure to be found.
_SURELY_SEEN = 6.0
# The run ends at the first look that succeeds, which favours heights that noise has raised.
_MARGIN = 1.0
_FEWEST_REALISATIONS = 10
# In bins of the default spectrum: the width to which its window blurs every line.
_LINE_BINS = 7


class AssuredSnr:
    """Judges one run file as it grows. Ask it only when every point is measured, for the same realisations."""

    def __init__(self, path: Path, experiment: Experiment, plan: Plan) -> None:
        self._experiment = experiment
        self._pathway = self._experiment.scan.cycle().separated()[0]
        self._scatter = None
        if self._experiment.realisations > 1:
            self._scatter = _DisorderScatter(path, self._pathway, experiment.realisations)
            self._realisation_blocks = next(index for index in range(len(plan)) if plan[index].realisation)

    def of(self, run: Run) -> float:
        """The least SNR that a peak of interest can have, be it seen or not."""
        try:
            spectrum = run.spectrum(self._pathway)
        except TooFewShots:
            return 0.0
        magnitude, noise = np.abs(spectrum.values), float(run.spectrum_error(self._pathway).max())
        if not noise > 0 or magnitude.max() < _SURELY_SEEN * noise:
            return 0.0
        errors = np.full(magnitude.shape, noise)
        if self._scatter:
            errors = np.maximum(errors, self._scatter.errors(run.blocks, self._realisation_blocks))
        tops = [top_near(spectrum, place) for place in places_of_interest(self._experiment, spectrum, noise)]
        least = min(float(magnitude[top] / errors[top]) for top in tops) - _MARGIN
        if self._experiment.scan.peaks_mhz:
            return max(least, 0.0) if all(magnitude[top] >= _SURELY_SEEN * noise for top in tops) else 0.0
        least = min(least, _lowest_plateau(magnitude / noise) - _MARGIN)
        faintest = SHARE_OF_STRONGEST * (float(magnitude.max()) / noise - _MARGIN)
        return max(least if faintest >= _SURELY_SEEN else min(least, faintest), 0.0)


def _lowest_plateau(snr: NDArray[np.float64]) -> float:
    """Noise can turn a peak on another's ridge into a mere shoulder, so what is level within the noise counts too."""
    nearby = maximum_filter(snr, 2 * _LINE_BINS + 1, mode="wrap", axes=(1, 2))
    return float(nearby[(snr >= SHARE_OF_STRONGEST * snr.max()) & (snr + 2 * _MARGIN >= nearby)].min())


class _DisorderScatter:
    """How far the mean of the realisations so far may lie from that of all, however many shots each has."""

    def __init__(self, path: Path, pathway: str, planned: int) -> None:
        self._follower, self._pathway, self._planned = RunFollower(path), pathway, planned
        self._taken = 0
        self._sum: NDArray[np.complex128] = np.zeros((), dtype=complex)
        self._squares: NDArray[np.float64] = np.zeros(())

    def errors(self, blocks: int, blocks_each: int) -> NDArray[np.float64] | float:
        planned = self._planned
        if (taken := blocks // blocks_each) >= planned:
            return 0.0
        if taken < _FEWEST_REALISATIONS:
            return np.inf
        while self._taken < taken:
            self._taken += 1
            total = self._taken * self._follower.update(blocks_each).spectrum(self._pathway).values
            self._sum, self._squares = total, self._squares + np.abs(total - self._sum) ** 2
        variance = np.maximum(self._squares - np.abs(self._sum) ** 2 / taken, 0) / (taken - 1)
        return np.asarray(np.sqrt(variance * (1 / taken - 1 / planned)))
