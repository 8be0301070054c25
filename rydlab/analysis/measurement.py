"""A `Result` made of counts, with its errors. `run` adds what the file says.

Every observable, the mean too, comes from the trials that a detector has kept (`detected`). Where there are only the
sums of two gates, `noise` gets the mean and its errors from those.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError

from .correction import Correction
from .detected import Detected
from .layout import FOUR_PULSE_DELAYS, Layout, Selection
from .model import model_dispersions
from .noise import Counted, Typical, typical_dispersion
from .observables import MEAN, PAIRS, Observable, ObservableChoice, Quantity
from .result import Real
from .shots import derived
from .shots.estimators import ION_PRODUCTS, mixes
from .shots.ledger import Trialled
from .shots.moments import Sampled
from .shots.values import SITE_PRODUCTS
from .spectroscopy.pathways import UNCYCLED, PathwayChoice
from .spectroscopy.request import Over, Request
from .spectroscopy.sparse_scan import noise_on_peaks
from .tally import Snapshot

_POINTS_AT_ONCE = 2**20


class TooFewShots(InputError):
    """More shots of the same run would give what is asked for."""


class Measurement(Detected):
    def __init__(
        self,
        experiment: Experiment | None,
        layout: Layout,
        tallied: Snapshot,
        correction: Correction | None = None,
        trialled: Trialled | None = None,
    ) -> None:
        super().__init__(experiment, layout)
        self._tallied, self._correction, self._trialled = tallied, correction, trialled
        self._signal_variances: dict[tuple[str, Observable], Real] = {}
        self._derived: dict[str, tuple[Real, Real]] = {}
        self.total_shots = tallied.total_shots
        self.total_p_counts, self.total_s_counts = tallied.total_p_counts, tallied.total_s_counts

    @property
    def is_corrected(self) -> bool:
        """Whether observables, signals, spectra and their errors allow for the detector's flaws."""
        return self._correction is not None or bool(self._trialled and self._trialled.detection.flaws)

    @cached_property
    def uncorrected(self) -> "Measurement":
        """The same counts, as if the detector were ideal."""
        trialled = self._trialled and self._trialled.uncorrected()
        return Measurement(self.experiment, self.layout, self._tallied, None, trialled)

    @cached_property
    def shots(self) -> xr.DataArray:
        """Of each point, so far."""
        return self._labelled(np.broadcast_to(self._tallied.sums.shots, (self.layout.rows, self.layout.sets)), "shots")

    @cached_property
    def p_counts(self) -> xr.DataArray:
        """Raw, summed over shots and replicas; for a camera, over the fully loaded ones."""
        return self._labelled(self._tallied.sums.counts[:, 0], "p_counts")

    @cached_property
    def s_counts(self) -> xr.DataArray:
        return self._labelled(self._tallied.sums.counts[:, 1], "s_counts")

    @cached_property
    def mean_p_error(self) -> xr.DataArray:
        """The standard error of each point of `mean_p`. It is never zero, and allows for correlated atoms.

        The uncertainty of a calibration is common to all points, and is not included.
        """
        return self.observed_error(MEAN)

    @cached_property
    def number_p_error(self) -> xr.DataArray:
        return self.outcome_error("number")

    @cached_property
    def site_p_error(self) -> xr.DataArray:
        return self.outcome_error("site")

    @cached_property
    def pattern_p_error(self) -> xr.DataArray:
        return self.outcome_error("pattern")

    @cached_property
    def correlation_error(self) -> xr.DataArray:
        return self.outcome_error("correlation")

    def outcome_error(self, outcome: str) -> xr.DataArray:
        """The standard error of each value of `outcome`, which has the same argument."""
        values = self.outcome(outcome)
        variances = (self._derive(outcome) or (None, self._able(outcome).sampled(outcome).variances))[1]
        return self._on_outcome_axes(np.sqrt(variances), outcome).rename(f"{values.name}_error")

    def observed_error(self, observable: ObservableChoice = None) -> xr.DataArray:
        """The standard error of each point of `observed(observable)`."""
        chosen = self.layout.observable(observable)
        errors = np.sqrt(sampled.variances[..., 0]) if (sampled := self._sampled(chosen)) else self._errors_of_sums
        return self._labelled(errors, f"{chosen.name}_error").assign_attrs(units=self.layout.unit)

    def signal_error(self, pathway: PathwayChoice = None, *, observable: ObservableChoice = None) -> xr.DataArray:
        """The rms complex noise of each point of `signal(pathway, observable)`.

        It is the scatter between a point's visits, averaged with the noise that its single shots predict. That weighs
        as much as one visit.
        """
        name, chosen = key = self._pathway(pathway), self.layout.observable(observable)
        if key not in self._signal_variances:
            sampled, weights = self._sampled(chosen), self._weights(name)
            if sampled:
                self._signal_variances[key] = sampled.signal_variances(weights, self._seen)
            else:
                self._signal_variances[key] = self._joined(lambda stretch: stretch.signal_variances(name, weights))
        return self.layout.label(np.sqrt(self._signal_variances[key]), f"{name}_error")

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
        """The rms noise of `spectrum`, over the axes that are not transformed.

        `pathway`, `over`, `at`, `observable`, `window` and `window_width` are as there. The noise is the same at every
        frequency, except in a sparse scan, where this is the higher noise on the peaks.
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
        assert self.experiment
        scan = self.experiment.scan
        levels = [level and noise_on_peaks(scan, plane, level, request.window) for plane, level in planes]
        return noise.copy(data=np.reshape(levels, noise.shape))

    def _noise(self, request: Request) -> float:
        return float(self._spectrum_error(request))

    def _observed_with_error(self) -> tuple[xr.DataArray, xr.DataArray | None]:
        return self.observed(), self.observed_error()

    def _sampled(self, quantity: Quantity) -> Sampled | None:
        sampled = super()._sampled(quantity)
        if (
            quantity == PAIRS
            and sampled
            and self._trialled
            and mixes(self._trialled.detection)
            and self.total_shots
            and not sampled.trials.any()
        ):
            raise TooFewShots(
                "the pairs between replicas can be removed only with two shots at a point, and this run has one; "
                "take more, or use one replica or a camera"
            )
        return sampled

    def _values(self, observable: Observable) -> Real:
        return sampled.means[..., 0] if (sampled := self._sampled(observable)) else self._means_of_sums

    def _values_to_cycle(self, observable: Observable) -> Real:
        return sampled.for_signals(self._seen) if (sampled := self._sampled(observable)) else self._means_of_sums

    def _outcome(self, outcome: str) -> Real:
        return (self._derive(outcome) or (self._able(outcome).sampled(outcome).means,))[0]

    def _derive(self, outcome: str) -> tuple[Real, Real] | None:
        """The values and the variances of an outcome that is no plain mean over the trials."""
        trialled, layout = self._able(outcome), self.layout
        if outcome in self._derived:
            return self._derived[outcome]
        if outcome == "correlation":
            products = trialled.sampled(SITE_PRODUCTS)
            self._derived[outcome] = derived.correlations(trialled.sampled("site"), products)
        elif outcome == "number" and mixes(trialled.detection):
            products, pairs = trialled.sampled(ION_PRODUCTS), self._sampled(PAIRS if layout.atoms > 1 else MEAN)
            assert pairs
            self._derived[outcome] = derived.numbers_of_one_replica(products, pairs, layout.atoms, layout.replicas)
        return self._derived.get(outcome)

    @property
    def _means(self) -> Real:
        return self._values(MEAN)

    @cached_property
    def _means_of_sums(self) -> Real:
        return self._joined(lambda stretch: stretch.means)

    @cached_property
    def _errors_of_sums(self) -> Real:
        typical = typical_dispersion(stretch.dispersions() for stretch in self._stretches())
        if typical is None:
            typical = Typical(1.0, 1.0)
            # One visit shows no scatter, so only the model can tell how the atoms are correlated.
            suits_model = self.layout.atoms > 1 and not self._correction and self._means.size <= _POINTS_AT_ONCE
            if self.experiment and suits_model:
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
