"""A `Result` made of counts, with its errors. `noise` does the arithmetic, and `run` adds what the file says."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment

from .correction import Correction
from .layout import FOUR_PULSE_DELAYS, Layout, Selection
from .model import model_dispersions
from .noise import Counted, Typical, typical_dispersion
from .observables import ObservableChoice, not_counted
from .result import Real, Result
from .spectroscopy.pathways import UNCYCLED, PathwayChoice
from .spectroscopy.request import Over, Request
from .spectroscopy.sparse_scan import noise_on_peaks
from .tally import Snapshot

_POINTS_AT_ONCE = 2**20


class Measurement(Result):
    def __init__(
        self, experiment: Experiment, layout: Layout, tallied: Snapshot, correction: Correction | None = None
    ) -> None:
        super().__init__(experiment, layout)
        self._tallied, self._correction = tallied, correction
        self._signal_variances: dict[str, Real] = {}
        self.total_shots = tallied.total_shots
        self.total_p_counts, self.total_s_counts = tallied.total_p_counts, tallied.total_s_counts

    @property
    def is_corrected(self) -> bool:
        """Whether `mean_p`, signals, spectra and their errors allow for a calibrated detector's flaws."""
        return self._correction is not None

    @cached_property
    def uncorrected(self) -> "Measurement":
        """The same counts, as if the detector were ideal."""
        return Measurement(self.experiment, self.layout, self._tallied)

    @cached_property
    def shots(self) -> xr.DataArray:
        """Of each point, so far."""
        return self._labelled(np.broadcast_to(self._tallied.sums.shots, (self.layout.rows, self.layout.sets)), "shots")

    @cached_property
    def p_counts(self) -> xr.DataArray:
        """Raw, summed over shots and replicas."""
        return self._labelled(self._tallied.sums.counts[:, 0], "p_counts")

    @cached_property
    def s_counts(self) -> xr.DataArray:
        return self._labelled(self._tallied.sums.counts[:, 1], "s_counts")

    @cached_property
    def mean_p_error(self) -> xr.DataArray:
        """The standard error of each point of `mean_p`. It is never zero, and allows for correlated atoms.

        The uncertainty of a calibration is common to all points, and is not included.
        """
        return self._labelled(self._errors, "mean_p_error")

    def observed_error(self, observable: ObservableChoice = None) -> xr.DataArray:
        """The standard error of each point of `observed`."""
        self._check(observable)
        return self._labelled(self._errors, "mean_p_error")

    def signal_error(self, pathway: PathwayChoice = None, *, observable: ObservableChoice = None) -> xr.DataArray:
        """The rms complex noise of each point of `signal`, which has the same arguments.

        It is the scatter between a point's visits, with the variance of independent atoms as one more visit's worth.
        """
        self._check(observable)
        if (name := self._pathway(pathway)) not in self._signal_variances:
            weights = self._weights(name)
            self._signal_variances[name] = self._joined(lambda stretch: stretch.signal_variances(name, weights))
        return self.layout.label(np.sqrt(self._signal_variances[name]), f"{name}_error")

    def spectrum_error(
        self,
        pathway: PathwayChoice = None,
        *,
        over: Over = None,
        at: Selection | None = None,
        observable: ObservableChoice = None,
        window: str = "gaussian",
        window_width: float | None = None,
    ) -> xr.DataArray:
        """The rms noise of `spectrum`, which has the same arguments, over the axes that are not transformed.

        It is the same at every frequency, except in a sparse scan, where this is the higher noise on the peaks.
        """
        return self._spectrum_error(self._request(pathway, over, at, observable, window, window_width))

    def _spectrum_error(self, request: Request) -> xr.DataArray:
        noises = [self._spectrum_noise(request, part) for part in request.parts]
        # The real part of a sum of two spectra has half of their two variances.
        variance = np.mean([noise.values**2 for noise in noises], axis=0)
        return noises[0].copy(data=np.sqrt(variance)).rename(f"{request.pathway}_error")

    def _spectrum_noise(self, request: Request, pathway: str) -> xr.DataArray:
        transform, observable = request.transform(pathway), request.observable
        if pathway == UNCYCLED:
            return transform.noise(self.observed_error(observable).isel(request.at))
        noise = transform.noise(self.signal_error(pathway, observable=observable).isel(request.at))
        if not (self._is_sparse(request) and set(request.dims) == set(FOUR_PULSE_DELAYS)):
            return noise
        signal = self.signal(pathway, observable=observable).isel(request.at).values
        planes = zip(signal.reshape(-1, *signal.shape[-2:]), noise.values.ravel(), strict=True)
        scan = self.experiment.scan
        levels = [level and noise_on_peaks(scan, plane, level, request.window) for plane, level in planes]
        return noise.copy(data=np.reshape(levels, noise.shape))

    def _noise(self, request: Request) -> float:
        return float(self._spectrum_error(request))

    def _observed_with_error(self) -> tuple[xr.DataArray, xr.DataArray | None]:
        return self.observed(), self.observed_error()

    def _outcome(self, outcome: str) -> Real:
        raise not_counted(outcome)

    def _check(self, observable: ObservableChoice) -> None:
        if outcome := self.layout.observable(observable).outcome:
            raise not_counted(outcome)

    @cached_property
    def _means(self) -> Real:
        return self._joined(lambda stretch: stretch.means)

    @cached_property
    def _errors(self) -> Real:
        typical = typical_dispersion(self._stretches())
        if typical is None:
            typical = Typical(1.0, 1.0)
            # One visit shows no scatter, so only the model can tell how the atoms are correlated.
            if self.layout.atoms > 1 and not self._correction and self._means.size <= _POINTS_AT_ONCE:
                binomial = self._joined(lambda stretch: stretch.point_variances(Typical(1.0, 1.0)))
                typical = Typical(model_dispersions(self.experiment, self._means, binomial), 1.0)
        return self._joined(lambda stretch: np.sqrt(stretch.point_variances(typical)))

    def _stretches(self) -> Iterator[Counted]:
        sums, size = self._tallied.sums, max(1, _POINTS_AT_ONCE // self.layout.sets)
        for start in range(0, self.layout.rows, size):
            rows = slice(start, start + size)
            yield Counted(sums.part(rows), self.layout, self._correction and self._correction.part(rows))

    def _joined(self, compute: Callable[[Counted], NDArray[Any]]) -> Real:
        whole, start = None, 0
        for values in map(compute, self._stretches()):
            if whole is None:
                whole = np.empty((self.layout.rows, *values.shape[1:]))
            whole[start : start + len(values)] = values
            start += len(values)
        return np.asarray(whole)
