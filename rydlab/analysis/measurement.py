"""A result made of counts, with its errors."""

from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab_sequences import PATHWAYS

from .correction import Correction, Gains
from .result import ABSORPTIVE, ABSORPTIVE_PARTS, Result, pathway_name
from .spectroscopy.sparse_scan import noise_on_peaks
from .spectroscopy.transform import DEFAULT_WIDTH, Window
from .tally import Sums


class Measurement(Result):
    def __init__(self, experiment: Experiment, sums: Sums, correction: Correction | None = None) -> None:
        super().__init__(experiment)
        self._sums, self._correction = sums, correction

    @property
    def is_corrected(self) -> bool:
        """Whether `mean_p`, signals, spectra and their errors allow for a calibrated detector's flaws."""
        return self._correction is not None

    @cached_property
    def uncorrected(self) -> "Measurement":
        """The same counts, as if the detector were ideal."""
        return Measurement(self.experiment, self._sums)

    @cached_property
    def shots(self) -> xr.DataArray:
        """Of each point, so far."""
        return self._labelled(self._sums.shots, "shots")

    @cached_property
    def p_counts(self) -> xr.DataArray:
        """Raw, summed over shots and replicas."""
        return self._labelled(self._sums.p_counts, "p_counts")

    @cached_property
    def s_counts(self) -> xr.DataArray:
        return self._labelled(self._sums.s_counts, "s_counts")

    @cached_property
    def total_shots(self) -> int:
        return _total(self._sums.shots)

    def signal_error(self, pathway: str = "rephasing") -> xr.DataArray:
        """The rms complex noise of each point of `signal`.

        It is the scatter between a point's visits, with the variance of independent atoms as one more visit's worth.
        The uncertainty of a calibration is common to all points, and is not included.
        """
        name, sums = pathway_name(pathway), self._sums
        weights = np.abs(self._cycle.weights(PATHWAYS[name])) ** 2
        scatter = self._row_gain**2 * sums.scatter[name]
        if self._gains and self._gains.s is not None:
            s_gain, (shared, own) = self._gains.s[:, 0], sums.s_scatter[name]
            scatter = (scatter + 2 * self._row_gain * s_gain * shared + s_gain**2 * own).clip(0, None)
        variance = (scatter / self._shots[:, 0] + self._mean_variances @ weights) / (sums.repeats + 1)
        return self._labelled(np.sqrt(variance), f"{name}_error")

    def spectrum_error(
        self, pathway: str = "rephasing", *, window: str = "gaussian", window_width: float = DEFAULT_WIDTH
    ) -> xr.DataArray:
        """The rms noise of `spectrum`, over (waiting_us,).

        It is the same at every frequency, except in a sparse scan, where this is the higher noise on the peaks.
        """
        name, taper = pathway_name(pathway, also=(ABSORPTIVE,)), Window(window, window_width)
        # The real part of a sum of two spectra has half of their two variances.
        parts = ABSORPTIVE_PARTS if name == ABSORPTIVE else (name,)
        variance = np.mean([self._spectrum_noise(part, taper) ** 2 for part in parts], axis=0)
        coords = {"waiting_us": ("waiting_us", self._waiting_us, {"units": "us"})}
        return xr.DataArray(np.sqrt(variance), coords, ["waiting_us"], f"{name}_error", {"units": "us^2"})

    def _spectrum_noise(self, pathway: str, window: Window) -> NDArray[np.float64]:
        weighted = self.signal_error(pathway).values * window.weights(self._tau_us, self._t_prime_us)
        noise = np.sqrt(np.nansum(weighted**2, axis=(1, 2)))
        if not self.experiment.scan.sparse:
            return np.asarray(noise)
        planes = zip(self.signal(pathway).values, noise, strict=True)
        return np.array(
            [level and noise_on_peaks(self.experiment.scan, plane, level, window) for plane, level in planes]
        )

    @cached_property
    def _shots(self) -> NDArray[np.float64]:
        return np.where(self._sums.shots > 0, self._sums.shots, np.nan)

    @cached_property
    def _p_per_shot(self) -> NDArray[np.float64]:
        return self._sums.p_counts / self._shots

    @cached_property
    def _s_per_shot(self) -> NDArray[np.float64]:
        return self._sums.s_counts / self._shots

    @cached_property
    def _means(self) -> NDArray[np.float64]:
        if self._correction:
            return self._correction.mean_p(self._p_per_shot, self._s_per_shot)
        return self._p_per_shot / self.experiment.scan.replicas

    @cached_property
    def _gains(self) -> Gains | None:
        return self._correction.gains(self._p_per_shot, self._means) if self._correction else None

    @cached_property
    def _row_gain(self) -> NDArray[np.float64] | float:
        """The rms of a row's gains for the p gate, each weighted like its point's noise."""
        if not self._gains:
            return 1 / self.experiment.scan.replicas
        weights = self._p_per_shot + 1e-12
        return np.asarray(
            np.sqrt(np.einsum("rs,rs,rs->r", weights, self._gains.p, self._gains.p) / weights.sum(axis=1))
        )

    @cached_property
    def _mean_variances(self) -> NDArray[np.float64]:
        """Of `mean_p`, if each atom were counted by itself."""
        p, s, gains = self._p_per_shot, self._s_per_shot, self._gains
        # More ions than atoms means that the lab has more replicas than it declared.
        atoms = np.maximum(self.experiment.atoms * self.experiment.scan.replicas, p + s)
        p_gain = gains.p if gains else self._row_gain
        variances = p_gain**2 * p * (1 - p / atoms)
        if gains and gains.s is not None:
            variances += gains.s * s * (gains.s * (1 - s / atoms) - 2 * p_gain * p / atoms)
        return np.asarray(variances / (self._shots - np.minimum(1 / atoms, self._shots / 2)))

    def _noise(self, pathway: str, waiting_index: int, window_width: float) -> float:
        return float(self.spectrum_error(pathway, window_width=window_width)[waiting_index])


def _total(values: NDArray[np.int64]) -> int:
    """A sum that cannot overflow."""
    high, low = np.divmod(values, 2**32)
    return int(high.sum()) * 2**32 + int(low.sum())
