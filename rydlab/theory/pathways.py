"""Spectra from fourth-order perturbation theory."""

import math

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.observables import Observable
from rydlab.analysis.result import Result
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab.simulation.scope import require_one_spectrum
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import check_weak_drive, weak_drive_signal

from .scope import check_scope, drive_mhz


class Perturbative(Result):
    """Each pathway is summed when it is first asked for, whether or not the experiment's phase cycle separates it."""

    experiment: Experiment

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._shape = experiment.trains([0]).shape
        self._signals: dict[str, NDArray[np.complex128]] = {}
        check_weak_drive(experiment.scene())

    def _cycled(self, pathway: str, observable: Observable) -> NDArray[np.complex128]:
        if observable.outcome or pathway not in PATHWAYS:
            raise InputError(f"a perturbative result has only the mean's pathways {', '.join(PATHWAYS)}: use simulate")
        if pathway not in self._signals:
            delays_us, realisations = self.experiment.scan.grid().delays_us(), self.experiment.realisations
            total = np.zeros(len(delays_us), dtype=np.complex128)
            for realisation in range(realisations):
                total += self._sum(realisation, pathway, delays_us)
            self._signals[pathway] = total / realisations
        return self._signals[pathway].copy()

    @property
    def title(self) -> str:
        return f"{self.experiment.name} (perturbative)"

    @property
    def _means(self) -> NDArray[np.float64]:
        raise InputError("a perturbative result has pathways but no mean_p and no uncycled spectrum: use simulate")

    def _sum(self, realisation: int, name: str, delays_us: NDArray[np.float64]) -> NDArray[np.complex128]:
        scene, pulses = self.experiment.scene(realisation), self.experiment.pulses
        # Each pulse acts once, so only the product of their areas matters.
        rabi_mhz = drive_mhz(self.experiment) * math.prod(pulses.relative_areas or ()) ** 0.25
        return weak_drive_signal(scene, self._shape, rabi_mhz, PATHWAYS[name], delays_us)


def perturbative(experiment: ExperimentSource) -> Perturbative:
    """The signals to fourth order in the drive, for instantaneous pulses of the same area, averaged over disorder.

    `experiment` must be one four-pulse scan. Raises InputError for any other, and for too many atoms.
    """
    require_one_spectrum(experiment := load_experiment(experiment), "perturbation theory works")
    result = Perturbative(experiment)
    check_scope(experiment)
    return result
