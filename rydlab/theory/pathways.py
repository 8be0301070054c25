"""Spectra from fourth-order perturbation theory."""

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.analysis.result import Result
from rydlab.analysis.spectroscopy.pathways import pathway_name
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import weak_drive_signal

from .scope import check_scope


class Perturbative(Result):
    """Each pathway is summed when it is first asked for, whether or not the experiment's phase cycle separates it."""

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._shape = experiment.trains([0]).shape
        self._signals: dict[str, NDArray[np.complex128]] = {}
        # Costs nothing, and refuses too large an aggregate now and not at the first plot.
        self._sum(0, "rephasing", np.zeros((1, 3)))

    def signal(self, pathway: str = "rephasing") -> xr.DataArray:
        """The pathway's signal, complex, over (waiting_us, tau_us, t_prime_us)."""
        name = pathway_name(pathway)
        if name not in self._signals:
            delays_us, realisations = self._grid.delays_us(), self.experiment.realisations
            total = np.zeros(len(delays_us), dtype=np.complex128)
            for realisation in range(realisations):
                total += self._sum(realisation, name, delays_us)
            total /= realisations
            self._signals[name] = total
        return self._labelled(self._signals[name], name)

    @property
    def title(self) -> str:
        return f"{self.experiment.name} (perturbative)"

    @property
    def _means(self) -> NDArray[np.float64]:
        raise InputError("a perturbative result has pathways but no mean_p and no uncycled spectrum: use simulate")

    def _sum(self, realisation: int, name: str, delays_us: NDArray[np.float64]) -> NDArray[np.complex128]:
        scene, pulses = self.experiment.scene(realisation), self.experiment.pulses
        # Each pulse acts once, so only the product of their areas matters.
        rabi_mhz = pulses.rabi_mhz * math.prod(pulses.relative_areas or ()) ** 0.25
        return weak_drive_signal(scene, self._shape, rabi_mhz, PATHWAYS[name], delays_us)


def perturbative(experiment: ExperimentSource) -> Perturbative:
    """The signals to fourth order in the drive, for instantaneous pulses of the same area, averaged over disorder."""
    experiment = load_experiment(experiment)
    result = Perturbative(experiment)
    check_scope(experiment)
    return result
