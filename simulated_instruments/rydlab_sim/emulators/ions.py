"""The ions of the shots that the `chamber` has solved, as each emulated detector takes them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import Tags
from rydlab_sim.core import Distribution
from rydlab_sim.detection import Arrivals, Window
from rydlab_sim.tagging import IonModel

from .apparatus import Apparatus
from .scan import Gates

GATE_WIDTH_NS = 200.0
"""Of the emulated station's gates, and so the time in which the detector has its `dark_counts`."""


@dataclass(frozen=True, eq=False)
class Ions:
    apparatus: Apparatus
    atoms: Distribution
    replicas: int
    rng: np.random.Generator

    def __call__(self, gates: list[Gates], a: Window, b: Window) -> NDArray[np.int64]:
        """(2, gates): the ions that arrive in each of two windows."""
        _, repeats, shots, ramp_delays = (np.array(column) for column in zip(*gates, strict=True))
        chosen = replace(self.atoms, probabilities=self.atoms.probabilities[shots])
        detected = self.apparatus.detector.count(chosen, repeats, self.replicas, self.rng)
        return self._arrivals.gated(detected, a, b, self.rng, ramp_delays)

    def tags(self, shots: NDArray[np.intp], ramp_delays_ns: NDArray[np.float64], record_ns: Window) -> Tags:
        """Every ion of one play of each of these shots."""
        model = IonModel(self.apparatus.detector, self._arrivals, record_ns, GATE_WIDTH_NS)
        return model.tags(self.atoms, shots, self.replicas, self.rng, ramp_delays_ns=ramp_delays_ns)

    @property
    def _arrivals(self) -> Arrivals:
        return Arrivals(self.apparatus.p_arrival_ns, self.apparatus.s_arrival_ns, self.apparatus.arrival_sigma_ns)
