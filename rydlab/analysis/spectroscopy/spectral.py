"""The half of a `Result` that is spectroscopy: from an observable to signals, spectra and peaks."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.analysis.layout import FOUR_PULSE_DELAYS, PHASE_SET, Layout, Selection
from rydlab.analysis.observables import Observable, ObservableChoice
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError

from .expected import with_model
from .ghosts import gap_noise, without_ghosts
from .pathways import ABSORPTIVE, UNCYCLED, PathwayChoice, pathway_name, quanta, usual_pathways
from .peaks import CLEAR, LIKELY, Peak, find_peaks
from .request import Over, Request
from .sparse_scan import filled
from .transform import DEFAULT_ZERO_FILL, Transform


class Spectral:
    experiment: Experiment | None
    """None for data that were imported without one."""
    layout: Layout

    @cached_property
    def pathways(self) -> list[str]:
        """The scan's own, then the usual ones that the phase cycle separates. The first is the default."""
        own = [pathway_name(self.layout.pathway)] if self.layout.pathway else []
        return list(dict.fromkeys(own + usual_pathways(self.layout.cycle)))

    def signal(self, pathway: PathwayChoice = None, *, observable: ObservableChoice = None) -> xr.DataArray:
        """The phase-cycled signal: complex, over every axis but `phase_set`, and NaN until each phase set has shots.

        `pathway` is "rephasing" (the default for four pulses), "nonrephasing", "double_quantum", or the quanta of each
        pulse, such as (-1, -1, 1, 1, 1, -1). `observable` is "mean", "pairs" or a site, as for `observed`.
        Raises InputError if the cycle does not separate the pathway, or the detector cannot give the observable.
        """
        name = self._pathway(pathway)
        return self._signal(name, self.layout.observable(observable))

    def spectrum(
        self,
        pathway: PathwayChoice = None,
        *,
        over: Over = None,
        at: Selection | None = None,
        observable: ObservableChoice = None,
        window: str = "gaussian",
        window_width: float | None = None,
        zero_fill: int = DEFAULT_ZERO_FILL,
    ) -> xr.DataArray:
        """The Fourier transform of `signal(pathway, observable)`: complex, and in µs² if it is over two times.

        `over` names one or more axes; by default τ and t′, or every time of a sweep. A time `t1` gives way to
        `f_t1_mhz`, and other axes stay unless `at` maps them to one value. `window` is "gaussian", "hann" or "none",
        `window_width` the Gaussian's σ over the longest delay (0.3, unless `scan.window_us` is set), and `zero_fill`
        the frequencies for each delay.

        "absorptive" is the real part of the rephasing plus the non-rephasing spectrum. A sequence without a cycle gives
        the transform of its observable less that one's mean. Points not yet measured count as zero; those that a sparse
        scan leaves out are reconstructed. Raises InputError as `signal` does, and if it would exceed a gigabyte.
        """
        return self._spectrum(self._request(pathway, over, at, observable, window, window_width, zero_fill))

    def uncycled_spectrum(
        self,
        phase_set: int = 0,
        *,
        window: str = "gaussian",
        window_width: float | None = None,
        zero_fill: int = DEFAULT_ZERO_FILL,
    ) -> xr.DataArray:
        """The transform of the `mean_p` of one `phase_set`. Four pulses get the rephasing spectrum's signs.

        `window`, `window_width` and `zero_fill` are as for `spectrum`.
        """
        if phase_set not in range(self.layout.sets):
            raise InputError(f"phase_set = {phase_set} is not one of the cycle's, 0 to {self.layout.sets - 1}")
        at = {PHASE_SET: phase_set} if self.layout.cycle else None
        return self.spectrum(UNCYCLED, at=at, window=window, window_width=window_width, zero_fill=zero_fill)

    def spectrum_3d(
        self,
        pathway: PathwayChoice = None,
        *,
        window: str = "gaussian",
        window_width: float | None = None,
        zero_fill: int = DEFAULT_ZERO_FILL,
    ) -> xr.DataArray:
        """A four-pulse `spectrum`, transformed over T too with e^{+2πi·f·T} and a window of its own length.

        It is in µs³. `pathway`, `window`, `window_width` and `zero_fill` are as for `spectrum`.
        """
        if not self.layout.is_four_pulse:
            raise InputError(
                "spectrum_3d is for a four-pulse scan; for a sequence, name the axes in spectrum(over=...)"
            )
        if len(waiting := self.layout.axis("waiting_us")) < 2:
            raise InputError("a 3D spectrum needs a series of waiting times, but scan.waiting_us has one")
        request = self._request(pathway, None, None, None, window, window_width, zero_fill)
        over_waiting = Transform([waiting], [waiting.name], [+1], request.window, zero_fill)
        request.transform().check_size(request.planes // len(waiting) * len(over_waiting.frequency_axes[0]))
        return over_waiting.spectrum(self._spectrum(request)).assign_attrs(units="us^3")

    def peaks(
        self,
        pathway: PathwayChoice = None,
        *,
        waiting_us: float | None = None,
        above: float = 0.2,
        window_width: float | None = None,
        over: Over = None,
        at: Selection | None = None,
        observable: ObservableChoice = None,
    ) -> list[Peak]:
        """The maxima of one `spectrum`'s magnitude above the share `above` of the strongest, strongest first.

        `pathway`, `over`, `observable` and `window_width` are as for `spectrum`. Each axis that is not transformed is
        taken at its value in `at` (or `waiting_us`), or else at its first. What noise, unmeasured points or uneven
        delays could have made is left out.
        """
        at = {**(at or {}), **({} if waiting_us is None else {"waiting_us": waiting_us})}
        request = self._request(pathway, over, at, observable, "gaussian", window_width).one_plane()
        transform, spectrum = request.transform(), self._spectrum(request)
        plane = spectrum.transpose(*(axis.name for axis in transform.frequency_axes))
        signal = self._whole_signal(request, request.parts[0]).transpose(*transform.dims).values
        noise = self._noise(request)
        doubt = math.hypot(noise or 0, gap_noise(signal, transform))
        clear, likely = (
            without_ghosts(find_peaks(plane, above, doubt, prominence), plane, signal, transform, doubt)
            for prominence in (CLEAR, LIKELY)
        )
        peaks = with_model(clear, likely, self.experiment, request)
        if request.pathway == UNCYCLED:
            # The spectrum of real numbers is its own mirror image.
            peaks = [peak for peak in peaks if peak.f_tau_mhz > -1e-9]
        return [replace(peak, snr=peak.height / noise if noise else None) for peak in peaks]

    def waiting_index(self, waiting_us: float | None) -> int:
        """Where `waiting_us` lies among the waiting times of a four-pulse scan; for None, first."""
        return 0 if waiting_us is None else self.layout.indices({"waiting_us": waiting_us})["waiting_us"]

    def _values(self, observable: Observable) -> NDArray[np.float64]:
        """(rows, sets)"""
        raise NotImplementedError

    def _values_to_cycle(self, observable: Observable) -> NDArray[np.float64]:
        return self._values(observable)

    def _noise(self, request: Request) -> float | None:
        """The rms noise of one plane; None without shot noise."""
        return None

    def _signal(self, pathway: str, observable: Observable) -> xr.DataArray:
        values = self._cycled(pathway, observable)
        is_turned = self.layout.signal_sign < 0 and observable == self.layout.observable()
        return self.layout.label(-values if is_turned else values, pathway)

    def _cycled(self, pathway: str, observable: Observable) -> NDArray[np.complex128]:
        """(rows,)"""
        weights, values = self._weights(pathway), self._values_to_cycle(observable)
        return values @ weights.real + 1j * (values @ weights.imag)

    def _weights(self, pathway: str) -> NDArray[np.complex128]:
        if self.layout.cycle is None:
            raise InputError(f"{self.layout.name} has no phase cycle, and so no pathways; set scan.phase_cycle")
        return self.layout.cycle.weights(quanta(pathway))

    def _pathway(self, pathway: PathwayChoice, also: tuple[str, ...] = ()) -> str:
        if pathway is not None:
            return pathway_name(pathway, also)
        if self.layout.cycle is None and UNCYCLED in also:
            return UNCYCLED
        if (self.layout.is_four_pulse and not self.layout.pathway) or self.layout.cycle is None:
            return "rephasing"
        if not self.pathways:
            raise InputError("this phase cycle has no default pathway; name one by the quanta of each pulse")
        return self.pathways[0]

    def _request(
        self,
        pathway: PathwayChoice,
        over: Over,
        at: Selection | None,
        observable: ObservableChoice,
        window: str,
        window_width: float | None,
        zero_fill: int = DEFAULT_ZERO_FILL,
    ) -> Request:
        name = self._pathway(pathway, also=(ABSORPTIVE, UNCYCLED))
        if self.layout.cycle is None and name != UNCYCLED:
            self._weights(name)
        return Request.of(
            self.layout, name, over, at, self.layout.observable(observable), window, window_width, zero_fill
        )

    def _spectrum(self, request: Request) -> xr.DataArray:
        request.transform().check_size(request.planes)
        spectra = (request.transform(part).spectrum(self._whole_signal(request, part)) for part in request.parts)
        if request.pathway != ABSORPTIVE:
            return next(spectra)
        # One at a time, since each may fill a gigabyte.
        total = next(spectra).real.copy()
        total.values += next(spectra).values.real
        return total.rename(ABSORPTIVE)

    def _whole_signal(self, request: Request, pathway: str) -> xr.DataArray:
        """What is transformed."""
        if pathway == UNCYCLED:
            values = self.layout.label(self._values(request.observable), UNCYCLED).isel(request.at)
            return values if self.layout.is_four_pulse else values - values.mean(request.dims)
        signal = self._signal(pathway, request.observable).isel(request.at)
        if not (self._is_sparse(request) and signal.isnull().any()):
            return signal
        key = (pathway, request.observable, request.window, *request.at.items())
        if key not in self._reconstructed:
            assert self.experiment
            self._reconstructed[key] = filled(self.experiment.scan, signal.values, request.window)
        return signal.copy(data=self._reconstructed[key])

    def _is_sparse(self, request: Request) -> bool:
        keeps_delays = self.layout.is_four_pulse and not set(FOUR_PULSE_DELAYS) & set(request.at)
        return bool(keeps_delays and self.experiment and self.experiment.scan.sparse)

    @cached_property
    def _reconstructed(self) -> dict[tuple[Any, ...], NDArray[np.complex128]]:
        return {}
