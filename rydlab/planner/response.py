"""The spectrum, noise and distortion that an experiment's atoms give at any drive."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from rydlab.analysis.interest import places_of_interest, top_near
from rydlab.analysis.result import Exact
from rydlab.analysis.transform import Window
from rydlab.experiment import Experiment
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import Distribution, Solver
from rydlab_sim.detection import Detector

from .representatives import representatives

# At this angle the higher orders are a ten-thousandth of the signal, and rounding errors less.
_WEAK_ANGLE_DEG = 0.7
_MOST_REALISATIONS = 64
_SPARSE_TRIALS = 8


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one drive gives."""

    means: NDArray[np.float64]
    """(rows, sets): the ions in the p gate for each aggregate and shot."""
    variances: NDArray[np.float64]
    spectrum: xr.DataArray
    distortion: float


class Response:
    def __init__(
        self, experiment: Experiment, pathway: str, detector: Detector, realisations: dict[int, float] | None = None
    ) -> None:
        self.experiment, self.pathway, self.detector = experiment, pathway, detector
        self.trains = experiment.trains()
        self.mhz_per_degree = 1 / (360 * self.trains.shape.area_us)
        self._squared_weights = np.abs(experiment.scan.cycle().weights(PATHWAYS[pathway])) ** 2
        self.realisations = realisations or representatives(experiment, pathway, _MOST_REALISATIONS)
        self._weak = Exact(experiment, *self._moments(_WEAK_ANGLE_DEG * self.mhz_per_degree)).spectrum(pathway)
        self.places = places_of_interest(experiment, self._weak)

    def at(self, rabi_mhz: ArrayLike) -> Outcome:
        """With one Rabi frequency for all pulses, or one for each."""
        means, variances = self._moments(rabi_mhz)
        spectrum = self._spectrum(means)
        return Outcome(means, variances, spectrum, distortion(spectrum.values, self._weak.values))

    def heights(self, outcome: Outcome) -> NDArray[np.float64]:
        """Of the peaks of interest."""
        return np.abs([outcome.spectrum.values[top_near(outcome.spectrum, place)] for place in self.places])

    def snr(self, outcome: Outcome, repetitions: NDArray[np.int64]) -> NDArray[np.float64]:
        """Of the peaks of interest, with these shots for each grid row and realisation."""
        aggregates = float(self.experiment.scan.replicas * self.experiment.realisations)
        variances = outcome.variances / (aggregates * np.where(repetitions > 0, repetitions, np.inf))[:, None]
        noise = (
            self._reconstruction_noise(outcome, variances) if self.experiment.scan.sparse else self._noise(variances)
        )
        return self.heights(outcome) / np.maximum(noise[[place.waiting for place in self.places]], 1e-300)

    def _noise(self, variances: NDArray[np.float64]) -> NDArray[np.float64]:
        grid = self.experiment.scan.grid()
        weights = Window().weights(grid.axes_us[0], grid.axes_us[2])[:, None]
        return np.sqrt(((variances @ self._squared_weights).reshape(grid.shape) * weights**2).sum(axis=(0, 2)))

    def _reconstruction_noise(self, outcome: Outcome, variances: NDArray[np.float64]) -> NDArray[np.float64]:
        """A reconstruction is not linear and is noisiest on the peaks, so its noise there is found by trial."""
        rng, exact = np.random.default_rng(0), outcome.spectrum.values
        trials = [self._spectrum(rng.normal(outcome.means, np.sqrt(variances))).values for _ in range(_SPARSE_TRIALS)]
        return np.sqrt(np.average(np.var(trials, axis=0, ddof=1), axis=(1, 2), weights=np.abs(exact) ** 2 + 1e-300))

    def _spectrum(self, means: NDArray[np.float64]) -> xr.DataArray:
        if self.experiment.scan.sparse:
            means = np.where(self.experiment.scan.repetitions_by_row()[:, None] > 0, means, np.nan)
        return Exact(self.experiment, means, np.zeros_like(means)).spectrum(self.pathway)

    def _moments(self, rabi_mhz: ArrayLike) -> NDArray[np.float64]:
        trains = replace(self.trains, rabi_mhz=np.asarray(rabi_mhz, dtype=float))
        total = np.zeros((2, trains.rows, trains.sets))
        for index, weight in self.realisations.items():
            total += weight * self._counted(Solver(self.experiment.scene(index), trains.shape).distribution(trains))
        return total

    def _counted(self, atoms: Distribution) -> NDArray[np.float64]:
        """The mean and variance of one aggregate's ions in the p gate. Dark counts shift no cycled signal."""
        detector = self.detector
        hit_p, hit_s = detector.efficiency * (1 - detector.p_to_s), detector.efficiency * detector.s_to_p
        ions = hit_p * atoms.p_atoms + hit_s * atoms.s_atoms
        thinning = hit_p * (1 - hit_p) * atoms.p_atoms + hit_s * (1 - hit_s) * atoms.s_atoms
        mean = atoms.probabilities @ ions
        variance = np.maximum(atoms.probabilities @ (ions**2 + thinning) - mean**2, 0)
        return np.stack([mean, variance + detector.dark_counts / self.experiment.scan.replicas])


def distortion(spectrum: NDArray[np.complex128], weak: NDArray[np.complex128]) -> float:
    """The largest difference from the best-scaled weak-drive spectrum, over the largest magnitude.

    The scale is real, so that a turn of the spectrum's phase counts as distortion.
    """
    if not (spectrum.any() and weak.any()):
        return 0.0
    scale = np.vdot(weak, spectrum).real / np.vdot(weak, weak).real
    return float(np.abs(spectrum - scale * weak).max() / np.abs(spectrum).max())
