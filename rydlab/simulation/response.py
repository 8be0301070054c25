"""The spectrum, noise and distortion that an experiment's atoms give at any drive.

The planner searches drives with it, and `concerns` judges a run's own. It takes a four-pulse scan without a sweep.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from rydlab.analysis.result import Exact
from rydlab.analysis.spectroscopy.interest import places_of_interest, top_near
from rydlab.analysis.spectroscopy.sparse_scan import noise_on_peaks
from rydlab.analysis.spectroscopy.transform import Window
from rydlab.experiment import Experiment
from rydlab.experiment.second_drive import SecondDrive
from rydlab_sequences import PATHWAYS, PulseTrains
from rydlab_sim.core import Solver

from .representatives import representatives

# At this angle the higher orders are a ten-thousandth of the signal, and rounding errors less.
_WEAK_ANGLE_DEG = 0.7
_MOST_REALISATIONS = 64
_FAINT_SNR, _HIGH_DISTORTION = 5, 0.2
_SKETCH_REALISATIONS, _SKETCH_WAITING_TIMES = 6, 3


@dataclass(frozen=True)
class PGate:
    """The chance that a p or an s atom counts in the p gate, and that gate's dark counts in a shot."""

    from_p: float = 1.0
    from_s: float = 0.0
    dark_counts: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one drive gives."""

    signal: NDArray[np.complex128]
    variances: NDArray[np.float64]
    """(rows, sets): of the ions in the p gate, for each aggregate and repetition."""
    spectrum: xr.DataArray
    distortion: float


class Response:
    def __init__(
        self, experiment: Experiment, pathway: str, gate: PGate, realisations: dict[int, float] | None = None
    ) -> None:
        experiment = experiment.with_changes({"scan.second_drive": None})
        self.experiment, self.pathway, self.gate = experiment, pathway, gate
        self.trains = experiment.trains()
        self.mhz_per_degree = 1 / (360 * self.trains.shape.area_us)
        self._squared_weights = np.abs(experiment.scan.cycle().weights(PATHWAYS[pathway])) ** 2
        self.realisations = realisations or representatives(experiment, pathway, _MOST_REALISATIONS)
        self._weak = Exact(experiment, *self._moments(_WEAK_ANGLE_DEG * self.mhz_per_degree)).spectrum(pathway)
        self.places = places_of_interest(experiment, self._weak)

    def sketch(self) -> "Response":
        """A cheap likeness, good enough to find the ratios of the pulse areas."""
        waiting_us = self.experiment.scan.grid().axes_us[1]
        kept = np.unique(np.linspace(0, len(waiting_us) - 1, _SKETCH_WAITING_TIMES).round().astype(int))
        changes: dict[str, object] = {"jitter": None, "scan.sparse": None, "scan.waiting_us": waiting_us[kept]}
        if self.experiment.environment:
            changes["environment.model"] = "effective"
        heaviest = sorted(self.realisations.items(), key=lambda entry: -entry[1])[:_SKETCH_REALISATIONS]
        realisations = {index: weight / sum(weight for _, weight in heaviest) for index, weight in heaviest}
        sketch = Response(self.experiment.with_changes(changes), self.pathway, self.gate, realisations)
        return sketch if sketch.places else self

    def at(self, rabi_mhz: NDArray[np.float64], second: SecondDrive | None) -> Outcome:
        """With these Rabi frequencies of the four pulses."""
        means, variances = self._moments(rabi_mhz)
        if second:
            (main, other), (other_means, other_variances) = second.shares, self._moments(rabi_mhz * second.factors)
            means = main * means + other * other_means
            variances = main**2 * variances / second.after_cycles + other**2 * other_variances
        if self.experiment.scan.sparse:
            means[self.experiment.scan.repetitions_by_row() == 0] = np.nan
        exact = Exact(self.experiment, means, variances)
        signal, spectrum = exact.signal(self.pathway).values, exact.spectrum(self.pathway)
        return Outcome(signal, variances, spectrum, distortion(spectrum.values, self._weak.values))

    def heights(self, outcome: Outcome) -> NDArray[np.float64]:
        """Of the peaks of interest."""
        return np.abs([outcome.spectrum.values[top_near(outcome.spectrum, place)] for place in self.places])

    def snr(self, outcome: Outcome, repetitions: NDArray[np.int64]) -> NDArray[np.float64]:
        """Of the peaks of interest, with these shots for each grid row and realisation."""
        scan = self.experiment.scan
        aggregates = float(scan.replicas * self.experiment.realisations)
        variances = outcome.variances / (aggregates * np.where(repetitions > 0, repetitions, np.inf))[:, None]
        grid = scan.grid()
        weights = Window().weights(grid.axes_us[0], grid.axes_us[2])[:, None]
        noise = np.sqrt(((variances @ self._squared_weights).reshape(grid.shape) * weights**2).sum(axis=(0, 2)))
        if scan.sparse:
            noise = np.array(
                [noise_on_peaks(scan, *plane, Window()) for plane in zip(outcome.signal, noise, strict=True)]
            )
        return self.heights(outcome) / np.maximum(noise[[place.waiting for place in self.places]], 1e-300)

    def concerns(self, outcome: Outcome, repetitions: NDArray[np.int64] | None) -> Iterator[str]:
        """About noise, unless there are no `repetitions`, and about distortion."""
        if not self.places:
            return
        if repetitions is not None and (snr := self.snr(outcome, repetitions).min()) < _FAINT_SNR:
            yield f"Noise: at an SNR of {snr:.2g}, the weakest peak of interest will not stand clear of it."
        if outcome.distortion > _HIGH_DISTORTION:
            yield "Distortion: the peaks' heights and shapes will differ visibly from those at a weak drive."

    def _moments(self, rabi_mhz: ArrayLike) -> NDArray[np.float64]:
        trains = replace(self.trains, rabi_mhz=np.asarray(rabi_mhz, dtype=float))
        total = np.zeros((2, trains.rows, trains.sets))
        for index, weight in self.realisations.items():
            counted = self._counted(Solver(self.experiment.scene(index)), trains)
            total += np.multiply(counted, weight, out=counted)
        return total

    def _counted(self, solver: Solver, trains: PulseTrains) -> NDArray[np.float64]:
        """The mean and variance of one aggregate's ions in the p gate. Dark counts shift no cycled signal."""
        hits = np.array([self.gate.from_s, self.gate.from_p, 0.0])[solver.sites]
        ions, thinning = hits.sum(axis=1), (hits * (1 - hits)).sum(axis=1)
        mean, variance = moments = solver.expectations(trains, np.array([ions, ions**2 + thinning]))
        variance -= mean**2
        variance.clip(0, np.inf, out=variance)
        variance += self.gate.dark_counts / self.experiment.scan.replicas
        return moments


def distortion(spectrum: NDArray[np.complex128], weak: NDArray[np.complex128]) -> float:
    """The largest difference from the best-scaled weak-drive spectrum, over the largest magnitude.

    The scale is real and positive, so that a turn of the spectrum's phase counts as distortion.
    """
    if not (spectrum.any() and weak.any()):
        return 0.0
    scale = max(float(np.vdot(weak, spectrum).real), 0.0) / np.vdot(weak, weak).real
    return float(np.abs(spectrum - scale * weak).max() / np.abs(spectrum).max())
