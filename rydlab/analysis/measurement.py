"""A result made of counts, with its errors."""

from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab_sequences import PATHWAYS

from .result import ABSORPTIVE, ABSORPTIVE_PARTS, Result, pathway_name
from .tally import Sums
from .transform import DEFAULT_WIDTH, Window


class Measurement(Result):
    def __init__(self, experiment: Experiment, sums: Sums) -> None:
        super().__init__(experiment)
        self._sums = sums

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
        """
        name, sums = pathway_name(pathway), self._sums
        independent = (self._independent_variances / self._shots) @ np.abs(self._cycle.weights(PATHWAYS[name])) ** 2
        variance = (sums.scatter[name] / self._shots[:, 0] + independent) / (sums.repeats + 1)
        return self._labelled(np.sqrt(variance) / self.experiment.scan.replicas, f"{name}_error")

    def spectrum_error(
        self, pathway: str = "rephasing", *, window: str = "gaussian", window_width: float = DEFAULT_WIDTH
    ) -> xr.DataArray:
        """The rms noise of `spectrum`, the same at every frequency, over (waiting_us,)."""
        name = pathway_name(pathway, also=(ABSORPTIVE,))
        weights = Window(window, window_width).weights(self._tau_us, self._t_prime_us)
        # The real part of a sum of two spectra has half of their two variances.
        errors = [self.signal_error(part) for part in (ABSORPTIVE_PARTS if name == ABSORPTIVE else (name,))]
        variance = np.mean([np.nansum((error.values * weights) ** 2, axis=(1, 2)) for error in errors], axis=0)
        coords = {"waiting_us": errors[0]["waiting_us"]}
        return xr.DataArray(np.sqrt(variance), coords, ["waiting_us"], f"{name}_error", {"units": "us^2"})

    @cached_property
    def _shots(self) -> NDArray[np.float64]:
        return np.where(self._sums.shots > 0, self._sums.shots, np.nan)

    @cached_property
    def _p_per_shot(self) -> NDArray[np.float64]:
        return self._sums.p_counts / self._shots

    @cached_property
    def _means(self) -> NDArray[np.float64]:
        return self._p_per_shot / self.experiment.scan.replicas

    @cached_property
    def _independent_variances(self) -> NDArray[np.float64]:
        """Of a shot's p count, if each atom were counted by itself."""
        mean, shots = self._p_per_shot, self._shots
        # More ions than atoms means that the lab has more replicas than it declared.
        atoms = np.maximum(self.experiment.atoms * self.experiment.scan.replicas, mean + self._sums.s_counts / shots)
        return np.asarray(mean * (1 - mean / atoms) / (1 - 1 / np.maximum(atoms * shots, 2)))

    def _noise(self, pathway: str, waiting_index: int) -> float:
        return float(self.spectrum_error(pathway)[waiting_index])


def _total(values: NDArray[np.int64]) -> int:
    """A sum that cannot overflow."""
    high, low = np.divmod(values, 2**32)
    return int(high.sum()) * 2**32 + int(low.sum())
