"""The simulated time tagger. `tagging` draws its ions."""

import math
from dataclasses import replace

import numpy as np

from rydlab_drivers import CountRequest, Histograms, Playback, Readout, Tags
from rydlab_drivers.detection.settings import gate_settings, gates_of
from rydlab_sim.detection import Arrivals, Detector
from rydlab_sim.flaws import require_between
from rydlab_sim.tagging import HistogramModel, IonModel
from rydlab_sim.world import World

from .counter import SimulatedDetector

_IDEAL = {"efficiency": 1.0, "s_to_p": 0.0, "p_to_s": 0.0, "dark_counts": 0.0, "dead_time_loss": 0.0}


class SimulatedTagger(SimulatedDetector[Tags | Histograms]):
    """Gives every ion's arrival time, or histograms if the run keeps no shots. Ideal by default.

    Args:
        name, world: Its name in the station, and the simulated atoms that it acts on. A station supplies both.
        efficiency, s_to_p, p_to_s: As for `SimulatedCounter`.
        dark_counts: In one gate's width and shot, spread evenly over the record.
        dead_time_ns: An ion is hidden if another came less than this before it.
        p_gate_delay_ns, s_gate_delay_ns, gate_width_ns: From the trigger to each gate's opening, and their width.
        p_arrival_ns, s_arrival_ns, arrival_sigma_ns: The centres and the width of the ions' two Gaussian peaks.
        record_ns, bin_ns: The span of the arrival histogram, and the width of its bins.
    """

    reports = "arrivals"

    def __init__(
        self,
        name: str,
        world: World | None = None,
        *,
        efficiency: float = 1.0,
        s_to_p: float = 0.0,
        p_to_s: float = 0.0,
        dark_counts: float = 0.0,
        dead_time_ns: float = 0.0,
        p_gate_delay_ns: float = 100.0,
        s_gate_delay_ns: float = 400.0,
        gate_width_ns: float = 200.0,
        p_arrival_ns: float = 200.0,
        s_arrival_ns: float = 500.0,
        arrival_sigma_ns: float = 10.0,
        record_ns: tuple[float, float] | None = None,
        bin_ns: float = 20.0,
    ) -> None:
        require_between("dead_time_ns", dead_time_ns, 0, 1e6)
        require_between("gate_width_ns", gate_width_ns, 1, 1e9)
        # The peaks' own width decides what the dead time hides, so the counter's spread is left out of play.
        detector = Detector(efficiency, s_to_p, p_to_s, dark_counts, dead_time_ns, arrival_spread_ns=1e9)
        arrivals = Arrivals(p_arrival_ns, s_arrival_ns, arrival_sigma_ns)
        last_ns = max(p_gate_delay_ns, s_gate_delay_ns, p_arrival_ns, s_arrival_ns) + 1.5 * gate_width_ns
        spare_ions = math.ceil(dark_counts + 8 * math.sqrt(dark_counts) + 1)
        self._form = Readout("arrivals", record_ns=record_ns or (0, last_ns), bin_ns=bin_ns, spare_ions=spare_ions)
        self._ions = IonModel(detector, arrivals, self._form.record_ns, gate_width_ns)
        super().__init__(name, world, gate_settings(p_gate_delay_ns, s_gate_delay_ns, gate_width_ns))

    @property
    def readout(self) -> Readout:
        """Its errors are the true ones for its gates, as a perfect calibration would find them."""
        p_gate_ns, s_gate_ns = gates_of(self)
        (p_in_p, s_in_p), (p_in_s, _) = self._ions.shares(*p_gate_ns), self._ions.shares(*s_gate_ns)
        efficiency = max(min(p_in_p + p_in_s, 1), s_in_p, 1e-12)
        errors = {"efficiency": efficiency, "s_to_p": s_in_p / efficiency, "p_to_s": 1 - p_in_p / efficiency}
        errors |= {"dark_counts": self._ions.dark_counts(*p_gate_ns), "dead_time_loss": self._ions.dead_time_loss}
        errors = {key: round(float(value), 12) for key, value in errors.items() if abs(value - _IDEAL[key]) > 1e-11}
        return replace(self._form, p_gate_ns=p_gate_ns, s_gate_ns=s_gate_ns, errors=errors)

    def _detect(self, playback: Playback, request: CountRequest, rng: np.random.Generator) -> Tags | Histograms:
        atoms, filling = self.world.respond(playback, request)
        atoms = replace(atoms, probabilities=atoms.probabilities.reshape(request.points, -1))
        replicas = self.world.sample.replicas
        if request.keep == "shots":
            points = np.repeat(np.arange(request.points)[:, None], request.shots, axis=1)
            return self._ions.tags(atoms, points, replicas, rng, np.ravel(filling))
        form = replace(self._form, atoms=request.atoms, replicas=request.replicas)
        model = HistogramModel(self._ions, form, *gates_of(self))
        return model.draw(atoms, request.shots, replicas, rng, np.ravel(filling))
