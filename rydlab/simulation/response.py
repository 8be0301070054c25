"""The spectrum, noise and distortion that an experiment's atoms give at any drive.

It takes a four-pulse scan without a sweep. `concerns` asks once; the planner asks a thousand times, and for other
grids, cycles and pulse shapes too. So this works on bare arrays, with the transform of `rydlab.analysis`.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.analysis.layout import Layout
from rydlab.analysis.observables import Observable, observable_of
from rydlab.analysis.spectroscopy.interest import Place, places_of_interest
from rydlab.analysis.spectroscopy.pathways import quanta
from rydlab.analysis.spectroscopy.request import default_width
from rydlab.analysis.spectroscopy.sparse_scan import filled, noise_on_peaks
from rydlab.analysis.spectroscopy.transform import DEFAULT_WIDTH, DEFAULT_ZERO_FILL, Window, fourier_sum, frequencies
from rydlab.experiment import Experiment
from rydlab_sequences import PulseTrains
from rydlab_sim.core import Solver

from .drive import Angles, Drive
from .kicks import MOST_ATOMS, Complex, Kicks, Real
from .readout import Camera, Detector, ideal_detector
from .representatives import representatives

# At this angle the higher orders are a ten-thousandth of the signal, and rounding errors less.
_WEAK_ANGLE_DEG = 0.7
_MOST_REALISATIONS = 64
_SKETCH_REALISATIONS, _SKETCH_WAITING_TIMES = 4, 3
_REMEMBERED_DRIVES = 32
_FAINT_SNR, _HIGH_DISTORTION = 5, 0.2
_ROUGH_ZERO_FILL = 2
_SAMPLES_APART_US = 0.01
_FREQUENCIES = ("f_tau_mhz", "f_t_prime_mhz")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one drive gives. Arrays are (waiting times, τ or its frequencies, t′ or its frequencies)."""

    signal: Complex
    variances: Real
    """Of the signal, along one more, first axis: the parts that the detector's `shares` weigh."""
    spectrum: Complex
    misfit: Real
    """How far each bin is from the best-scaled weak-drive spectrum, over the largest magnitude."""
    sign: int
    """What the signal was multiplied by."""
    heights: Real
    """Of the peaks of interest."""

    @property
    def distortion(self) -> float:
        return float(self.misfit.max())


@dataclass(frozen=True, eq=False)
class Reference:
    """The weak-drive spectrum that others are held against, and its peaks of interest."""

    spectrum: xr.DataArray
    places: list[Place]
    zero_fill: int

    @cached_property
    def frequencies_mhz(self) -> list[Real]:
        return [self.spectrum[dim].values for dim in _FREQUENCIES]

    @cached_property
    def surroundings(self) -> NDArray[np.intp]:
        """(peaks, bins): flat indices within half a resolution cell, since a peak moves a little with the drive."""
        offsets = np.arange(-(self.zero_fill // 2), self.zero_fill // 2 + 1)
        waiting, f_tau, f_t_prime = np.array(self.places, dtype=np.intp).reshape(-1, 3).T[..., None, None]
        bins = (waiting, f_tau + offsets[:, None], f_t_prime + offsets)
        return np.ravel_multi_index(bins, self.spectrum.shape, mode="wrap").reshape(-1, len(offsets) ** 2)


class Response:
    """Of one grid, cycle and pulse shape. `reference` is by default this experiment's own.

    A `rough` response takes pulses as instant, and has fewer frequencies.
    """

    def __init__(
        self,
        experiment: Experiment,
        pathway: str,
        detector: Detector | None = None,
        realisations: dict[int, float] | None = None,
        reference: Reference | None = None,
        *,
        rough: bool = False,
    ) -> None:
        self.experiment = experiment = experiment.with_changes({"scan.second_drive": None})
        self.pathway, self._is_rough = pathway, rough
        self.observable: Observable = observable_of(experiment.scan.observable, experiment.atoms)
        self.detector = detector or ideal_detector(self.observable)
        self.fewest_shots = self.detector.fewest_shots(self.observable, experiment)
        self.trains, self.grid = experiment.trains(), experiment.scan.grid()
        self.mhz_per_degree = 1 / (360 * self.trains.shape.area_us)
        self.realisations = realisations or representatives(experiment, pathway, _MOST_REALISATIONS)
        self._delays_us = self.grid.axes_us[::2]
        self.window = Window(width=window_width(experiment))
        self.weights = self.window.weights(*self._delays_us)
        cycle = experiment.scan.cycle()
        self._cycle_weights, self.has_tied_pulses = cycle.weights(quanta(pathway)), cycle.coincident is not None
        self._signs = [experiment.program.sign(axis, quanta(pathway)) for axis in ("tau_us", "t_prime_us")]
        self._kicks: dict[int, Kicks] = {}
        self._solved: dict[Angles, tuple[Complex, Real]] = {}
        self._weak_signal, _ = self._solve((_WEAK_ANGLE_DEG,) * 4, Camera())
        self.reference = reference or self._own_reference()
        self._weak_spectra = [self.reference.spectrum.values]
        if reference:
            # A drive must not merely make up for what other pulses or a shorter grid do, or `predict` would object.
            self._weak_spectra.append(self._spectrum(self._weak_signal, reference.frequencies_mhz))

    @cached_property
    def overlaps(self) -> PulseTrains:
        """One train for each way in which the pulses overlap, which is all that an AWG's full scale cares about."""
        apart_us = self.trains.shape.duration_us + _SAMPLES_APART_US
        gaps_us = self.trains.delays_us
        unlike = np.unique(np.minimum(gaps_us, apart_us), axis=0, return_index=True)[1]
        return replace(self.trains, delays_us=gaps_us[unlike])

    def sketch(self) -> "Response":
        """A cheap likeness, good enough to search on; or this response itself, if it is as cheap."""
        experiment, waiting_us = self.experiment, self.grid.axes_us[1]
        changes: dict[str, object] = dict.fromkeys(["jitter", "noise", "motion", "scan.sparse"])
        if experiment.loading:
            changes["loading"] = {"aggregate": experiment.loading.aggregate}
        if len(waiting_us) > _SKETCH_WAITING_TIMES:
            kept = np.linspace(0, len(waiting_us) - 1, _SKETCH_WAITING_TIMES).round().astype(int)
            changes["scan.waiting_us"] = waiting_us[kept]
        if experiment.environment:
            changes["environment.model"] = "effective"
        heaviest = sorted(self.realisations.items(), key=lambda entry: -entry[1])[:_SKETCH_REALISATIONS]
        realisations = {index: weight / sum(weight for _, weight in heaviest) for index, weight in heaviest}
        if (likeness := experiment.with_changes(changes)) == experiment and len(heaviest) == len(self.realisations):
            return self
        sketch = Response(likeness, self.pathway, self.detector, realisations)
        return sketch if sketch.reference.places else self

    def rough(self) -> "Response":
        """The cheapest likeness of a sketch."""
        if self.experiment.atoms > MOST_ATOMS or self.experiment.scan.sparse:
            return self
        rough = Response(self.experiment, self.pathway, self.detector, self.realisations, rough=True)
        return rough if rough.reference.places else self

    def with_changes(self, changes: dict[str, Any]) -> "Response":
        """For a shorter grid, another cycle or other pulses, held against the same reference."""
        if not changes:
            return self
        changed = self.experiment.with_changes({"scan.window_us": window_us(self.experiment)} | changes)
        return Response(changed, self.pathway, self.detector, self.realisations, self.reference, rough=self._is_rough)

    def own(self) -> "Response":
        """Held against its own weak-drive spectrum alone, at its own frequencies."""
        own = copy(self)
        own.reference = self._own_reference()
        own._weak_spectra = [own.reference.spectrum.values]
        return own

    def at(self, drive: Drive) -> Outcome:
        """A drive without a sign gets the one that fits the reference."""
        signal, variances = self._cycled(drive.angles_deg)
        if drive.second:
            main, other = drive.second.shares
            other_signal, other_variances = self._cycled(drive.second_angles_deg)
            signal = main * signal + other * other_signal
            variances = main**2 * variances / drive.second.after_cycles + other**2 * other_variances
        whole = signal
        if self.experiment.scan.sparse:
            signal = np.where(self._planes(self.experiment.scan.repetitions_by_row()), signal, np.nan)
            whole = filled(self.experiment.scan, signal, self.window)
        spectrum = self._spectrum(whole, self.reference.frequencies_mhz)
        sign = drive.sign or (-1 if np.vdot(self._weak_spectra[0], spectrum).real < 0 else 1)
        spectrum *= sign
        magnitude = np.abs(spectrum)
        misfit = reduce(np.maximum, (_misfit(spectrum, weak) for weak in self._weak_spectra)) / (magnitude.max() or 1.0)
        heights = magnitude.take(self.reference.surroundings).max(axis=1)
        return Outcome(sign * signal, variances, spectrum, misfit, sign, heights)

    def snr(self, outcome: Outcome, shots: NDArray[Any]) -> Real:
        """Of the peaks of interest, with these shots on each point of each (τ, t′), in each realisation."""
        scan = self.experiment.scan
        shares = self.detector.shares(np.maximum(shots, 1.0), self.observable, self.experiment)
        squares = np.multiply(shares, np.where(shots > 0, self.weights**2, 0))
        noise = np.sqrt(np.einsum("pwij,pij->w", outcome.variances, squares))
        if scan.sparse:
            planes = zip(outcome.signal, noise, strict=True)
            noise = np.array([noise_on_peaks(scan, *plane, self.window) for plane in planes])
        return outcome.heights / np.maximum(noise[[place.waiting for place in self.reference.places]], 1e-300)

    def concerns(self, experiment: Experiment, *, noisy: bool = True) -> Iterator[str]:
        """About the distortion at this experiment's drive, and about the noise of its shots."""
        if not self.reference.places:
            return
        outcome = self.at(Drive.of(experiment))
        if noisy and (snr := self.snr(outcome, self.shots_of(experiment)).min()) < _FAINT_SNR:
            yield f"Noise: at an SNR of {snr:.2g}, the weakest peak of interest will not stand clear of it."
        if outcome.distortion > _HIGH_DISTORTION:
            yield "Distortion: the peaks' heights and shapes will differ visibly from those at a weak drive."

    def shots_of(self, experiment: Experiment) -> NDArray[np.int64]:
        """(τ, t′), for an experiment on this grid."""
        return self._planes(experiment.scan.repetitions_by_row())[0]

    def _cycled(self, angles_deg: Angles) -> tuple[Complex, Real]:
        """The signal and its variances. A search that changes one of two drives asks for the other again."""
        known = self._solved.pop(angles_deg, None)
        self._solved[angles_deg] = known or self._solve(angles_deg, self.detector)
        if len(self._solved) > _REMEMBERED_DRIVES:
            del self._solved[next(iter(self._solved))]
        return self._solved[angles_deg]

    def _solve(self, angles_deg: Angles, detector: Detector) -> tuple[Complex, Real]:
        trains = replace(self.trains, rabi_mhz=np.multiply(angles_deg, self.mhz_per_degree))
        cycle, signals, variances = self._cycle_weights, [], []
        for index, weight in self.realisations.items():
            means, parts = detector.moments(self._solver(index), trains, self.observable, self.experiment)
            signals.append(weight * self._planes(means @ cycle.real + 1j * (means @ cycle.imag)))
            variances.append([weight * self._planes(part @ np.abs(cycle) ** 2) for part in parts])
        return np.sum(signals, axis=0), np.sum(variances, axis=0).clip(min=0)

    def _solver(self, realisation: int) -> Solver | Kicks:
        scene = self.detector.scene(self.experiment.scene(realisation))
        # The solver remembers every drive's results, which would only fill the memory here.
        if not self._is_rough:
            return Solver(scene)
        if realisation not in self._kicks:
            self._kicks[realisation] = Kicks(scene, self.grid)
        return self._kicks[realisation]

    def _planes(self, rows: NDArray[Any]) -> NDArray[Any]:
        return rows.reshape(self.grid.shape).swapaxes(0, 1)

    def _spectrum(self, signal: Complex, frequencies_mhz: list[Real]) -> Complex:
        values = signal * self.weights
        for axis, along in enumerate(zip(self._delays_us, frequencies_mhz, self._signs, strict=True), start=1):
            values = fourier_sum(values, *along, axis)
        return values

    def _own_reference(self) -> Reference:
        zero_fill = _ROUGH_ZERO_FILL if self._is_rough else DEFAULT_ZERO_FILL
        axes_mhz = [frequencies(delays_us, zero_fill) for delays_us in self._delays_us]
        coordinates = [("waiting_us", self.grid.axes_us[1]), *zip(_FREQUENCIES, axes_mhz, strict=True)]
        spectrum = xr.DataArray(self._spectrum(self._weak_signal, axes_mhz), coordinates)
        return Reference(spectrum, places_of_interest(self.experiment, spectrum), zero_fill)


def _misfit(spectrum: Complex, weak: Complex) -> Real:
    """The scale is real and positive, so that a turn of the spectrum's phase counts as distortion."""
    scale = max(float(np.vdot(weak, spectrum).real), 0) / (np.vdot(weak, weak).real or 1.0)
    return np.abs(spectrum - scale * weak)


def longest_us(experiment: Experiment) -> float:
    return float(max(axis.max() for axis in experiment.scan.grid().axes_us[::2]))


def window_us(experiment: Experiment) -> float:
    """The σ of the default window."""
    return experiment.scan.window_us or round(DEFAULT_WIDTH * (longest_us(experiment) or 1.0), 12)


def window_width(experiment: Experiment) -> float:
    """That σ over the longest delay."""
    return default_width(Layout.of(experiment), ("tau_us", "t_prime_us"))
