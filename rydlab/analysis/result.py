"""What exact and measured results have in common: signals and spectra from the mean p count."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab_sequences import PATHWAYS

from .drawing import figures
from .spectroscopy.pathways import ABSORPTIVE, ABSORPTIVE_PARTS, pathway_name
from .spectroscopy.peaks import Peak, find_peaks
from .spectroscopy.sparse_scan import filled
from .spectroscopy.transform import DEFAULT_WIDTH, DEFAULT_ZERO_FILL, Window, cell_widths, fourier_sum, frequencies
from .summary import peak_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """Arrays inside are (grid rows, phase sets); users get them labelled, as xarray objects."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self._grid = experiment.scan.grid()
        self._cycle = experiment.scan.cycle()
        self._tau_us, self._waiting_us, self._t_prime_us = self._grid.axes_us
        self._reconstructed: dict[tuple[str, Window], NDArray[Any]] = {}

    @property
    def _means(self) -> NDArray[np.float64]:
        raise NotImplementedError

    @cached_property
    def mean_p(self) -> xr.DataArray:
        """p atoms per aggregate and shot; NaN where nothing is measured yet."""
        return self._labelled(self._means, "mean_p")

    def signal(self, pathway: str = "rephasing") -> xr.DataArray:
        """The phase-cycled signal, complex, over (waiting_us, tau_us, t_prime_us)."""
        name = pathway_name(pathway)
        weights = self._cycle.weights(PATHWAYS[name])
        return self._labelled(self._means @ weights.real + 1j * (self._means @ weights.imag), name)

    def spectrum(
        self,
        pathway: str = "rephasing",
        *,
        window: str = "gaussian",
        window_width: float = DEFAULT_WIDTH,
        zero_fill: int = DEFAULT_ZERO_FILL,
    ) -> xr.DataArray:
        """Complex, in µs², over (waiting_us, f_tau_mhz, f_t_prime_mhz). Points not yet measured count as zero.

        Those that a sparse scan leaves out are reconstructed.
        "absorptive" is the real part of the rephasing plus the non-rephasing spectrum.
        """
        name, taper = pathway_name(pathway, also=(ABSORPTIVE,)), Window(window, window_width)
        parts = ABSORPTIVE_PARTS if name == ABSORPTIVE else (name,)
        first, *rest = (self._transform(self._whole_signal(p, taper), PATHWAYS[p][0], taper, zero_fill) for p in parts)
        return (first.copy(data=(first.values + rest[0].values).real) if rest else first).rename(name)

    def uncycled_spectrum(
        self,
        phase_set: int = 0,
        *,
        window: str = "gaussian",
        window_width: float = DEFAULT_WIDTH,
        zero_fill: int = DEFAULT_ZERO_FILL,
    ) -> xr.DataArray:
        """The transform of one phase set's mean_p, with the rephasing spectrum's signs."""
        if phase_set not in range(self._cycle.sets):
            raise InputError(f"phase_set = {phase_set} is not one of the cycle's, 0 to {self._cycle.sets - 1}")
        values = self.mean_p.values[:, phase_set]
        return self._transform(values, -1, Window(window, window_width), zero_fill).rename("uncycled")

    def spectrum_3d(
        self,
        pathway: str = "rephasing",
        *,
        window: str = "gaussian",
        window_width: float = DEFAULT_WIDTH,
        zero_fill: int = DEFAULT_ZERO_FILL,
    ) -> xr.DataArray:
        """`spectrum`, transformed over the waiting time too with e^{+2πi·f·T} and a window of its own length."""
        waiting_us = self._waiting_us
        if len(waiting_us) < 2:
            raise InputError("a 3D spectrum needs a series of waiting times, but scan.waiting_us has one")
        planes = self.spectrum(pathway, window=window, window_width=window_width, zero_fill=zero_fill)
        weights = Window(window, window_width).at(waiting_us, waiting_us.max()) * cell_widths(waiting_us)
        f_waiting_mhz = frequencies(waiting_us, zero_fill)
        values = fourier_sum(planes.values * weights[:, None, None], waiting_us, f_waiting_mhz, +1, axis=0)
        axes = {"f_waiting_mhz": f_waiting_mhz} | {str(axis): planes[axis].values for axis in planes.dims[1:]}
        return _array(values, axes, str(planes.name), units="us^3")

    def peaks(
        self,
        pathway: str = "rephasing",
        *,
        waiting_us: float | None = None,
        above: float = 0.2,
        window_width: float = DEFAULT_WIDTH,
    ) -> list[Peak]:
        """The maxima of the spectrum's magnitude above this share of the strongest, strongest first."""
        index = self.waiting_index(waiting_us)
        plane = self.spectrum(pathway, window_width=window_width)[index]
        return find_peaks(plane, above, self._noise(pathway, index, window_width))

    def waiting_index(self, waiting_us: float | None) -> int:
        """Where this waiting time lies on its axis; by default the first."""
        matches = [0] if waiting_us is None else np.flatnonzero(np.isclose(self._waiting_us, waiting_us, atol=1e-9))
        if not len(matches):
            known = ", ".join(f"{value:g}" for value in self._waiting_us[:20])
            raise InputError(f"waiting_us = {waiting_us} was not scanned; choose from {known}")
        return int(matches[0])

    def plot(self, path: str | os.PathLike[str] | None = None, **choices: Any) -> "Figure":
        """Draw the spectrum, into a PNG, PDF or SVG file if `path` is given. See `rydlab.analysis.views.View`."""
        return figures().result_figure(self, path, **choices)

    @property
    def title(self) -> str:
        return self.experiment.name

    def __repr__(self) -> str:
        taus, waitings, t_primes = self._grid.shape
        grid = f"{taus} tau x {waitings} waiting x {t_primes} t' delays, {self._cycle.sets} phase sets"
        return "\n".join([f"{self.title}: {grid}", *self._details(), *peak_lines(self)])

    def _details(self) -> list[str]:
        return []

    def _noise(self, pathway: str, waiting_index: int, window_width: float) -> float | None:
        """The rms noise of the spectrum with a Gaussian window."""
        return None

    def _whole_signal(self, pathway: str, window: Window) -> NDArray[Any]:
        values = self.signal(pathway).values
        if not self.experiment.scan.sparse or not np.isnan(values).any():
            return values
        if (pathway, window) not in self._reconstructed:
            self._reconstructed[pathway, window] = filled(self.experiment.scan, values, window)
        return self._reconstructed[pathway, window]

    def _transform(self, values: NDArray[Any], tau_sign: int, window: Window, zero_fill: int) -> xr.DataArray:
        f_tau_mhz, f_t_prime_mhz = frequencies(self._tau_us, zero_fill), frequencies(self._t_prime_us, zero_fill)
        weighted = np.nan_to_num(values) * window.weights(self._tau_us, self._t_prime_us)
        over_tau = fourier_sum(weighted, self._tau_us, f_tau_mhz, tau_sign, axis=1)
        spectrum = fourier_sum(over_tau, self._t_prime_us, f_t_prime_mhz, +1, axis=2)
        axes = {"waiting_us": self._waiting_us, "f_tau_mhz": f_tau_mhz, "f_t_prime_mhz": f_t_prime_mhz}
        return _array(spectrum, axes, "spectrum", units="us^2")

    def _labelled(self, values: NDArray[Any], name: str) -> xr.DataArray:
        """From (rows,) or (rows, sets) to the public order of axes."""
        axes: dict[str, NDArray[Any]] = dict(
            zip(("tau_us", "waiting_us", "t_prime_us"), self._grid.axes_us, strict=True)
        )
        if values.ndim == 2:
            axes["phase_set"] = np.arange(self._cycle.sets)
        # A copy, so that what a user does to it never reaches the spectra.
        array = _array(values.reshape(*self._grid.shape, *values.shape[1:]).copy(), axes, name)
        return array.transpose("waiting_us", ..., "tau_us", "t_prime_us")


class Exact(Result):
    """A result without shot noise."""

    def __init__(
        self,
        experiment: Experiment,
        means: NDArray[np.float64],
        variances: NDArray[np.float64] | Callable[[], NDArray[np.float64]],
    ) -> None:
        super().__init__(experiment)
        self._exact_means, self._variances = means, variances

    @property
    def _means(self) -> NDArray[np.float64]:
        return self._exact_means

    @cached_property
    def variance_p(self) -> xr.DataArray:
        """Of one aggregate's p count from shot to shot, within a realisation."""
        return self._labelled(self._variances() if callable(self._variances) else self._variances, "variance_p")

    @property
    def title(self) -> str:
        return f"{self.experiment.name} (exact)"


def _array(values: NDArray[Any], axes: dict[str, NDArray[Any]], name: str, units: str = "1") -> xr.DataArray:
    unit_of = {"us": "us", "mhz": "MHz"}
    coords = {axis: (axis, ticks, {"units": unit_of.get(axis.rpartition("_")[2], "1")}) for axis, ticks in axes.items()}
    return xr.DataArray(values, coords=coords, dims=list(axes), name=name, attrs={"units": units})
