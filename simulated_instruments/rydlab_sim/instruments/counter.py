"""The simulated gated counter, and the trigger logic that it shares with the simulated tagger and camera."""

from typing import Generic, TypeVar

import numpy as np

from rydlab_drivers import CounterLimits, CountRequest, Counts, InstrumentFault, Playback
from rydlab_drivers.detection import Reading
from rydlab_drivers.detection.settings import gate_settings, gates_of, require_room
from rydlab_drivers.settings import Setting, add_settings, check_settings
from rydlab_sim.detection import Arrivals, Detector
from rydlab_sim.world import World

from .base import MAX_POINTS, MAX_SHOTS, SimulatedInstrument

Read = TypeVar("Read", bound=Reading)


class SimulatedDetector(SimulatedInstrument, Generic[Read]):
    """Detects a whole block when the AWG plays it. Its chance comes from the request's seed alone."""

    limits = CounterLimits(10 * MAX_POINTS, MAX_SHOTS)

    def __init__(self, name: str, world: World | None, settings: dict[str, Setting]) -> None:
        check_settings(name, settings)
        super().__init__(name, world)
        add_settings(self, settings)
        self._watched = tuple(settings)
        self._request: CountRequest | None = None
        self._reading: Read | None = None

    def join(self, world: World) -> None:
        super().join(world)
        world.on_playback.append(self._listen)

    def arm(self, request: CountRequest) -> None:
        require_room(self.name, request, self.limits)
        self._request, self._reading = request, None
        self._remember(*self._watched)

    def is_done(self) -> bool:
        return self._reading is not None

    def read(self) -> Read:
        if self._reading is None:
            raise InstrumentFault("the scan is not finished")
        return self._reading

    def _listen(self, playback: Playback) -> None:
        request, self._request = self._request, None
        # Like a real counter, it never finishes a scan whose triggers do not fit.
        if request and (request.points, request.shots) == (playback.pulses.points, playback.shots):
            self._reading = self._detect(playback, request, np.random.default_rng(request.seed))

    def _detect(self, playback: Playback, request: CountRequest, rng: np.random.Generator) -> Read:
        raise NotImplementedError


class SimulatedCounter(SimulatedDetector[Counts]):
    """A gated ion counter, set like an SR400. Ideal by default.

    Args:
        name, world: Its name in the station, and the simulated atoms that it acts on. A station supplies both.
        efficiency: The chance that an atom gives a count.
        s_to_p, p_to_s: The share of one state's ions that land in the other's gate.
        dark_counts: For each shot and gate.
        dead_time_ns, arrival_spread_ns: An ion hides another of its gate with the chance dead time / spread.
        p_gate_delay_ns, s_gate_delay_ns, gate_width_ns: From the trigger to each gate's opening, and their width.
        p_arrival_ns, s_arrival_ns, arrival_sigma_ns: The centres and the width of the ions' two Gaussian peaks.
    """

    reports = "sums"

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
        arrival_spread_ns: float = 100.0,
        p_gate_delay_ns: float = 100.0,
        s_gate_delay_ns: float = 400.0,
        gate_width_ns: float = 200.0,
        p_arrival_ns: float = 200.0,
        s_arrival_ns: float = 500.0,
        arrival_sigma_ns: float = 10.0,
    ) -> None:
        self._detector = Detector(efficiency, s_to_p, p_to_s, dark_counts, dead_time_ns, arrival_spread_ns)
        self._arrivals = Arrivals(p_arrival_ns, s_arrival_ns, arrival_sigma_ns)
        super().__init__(name, world, gate_settings(p_gate_delay_ns, s_gate_delay_ns, gate_width_ns))

    def _detect(self, playback: Playback, request: CountRequest, rng: np.random.Generator) -> Counts:
        atoms, filling = self.world.respond(playback, request)
        counts = self._detector.count(atoms, request.shots, self.world.sample.replicas, rng, filling)
        ions = Counts(counts.p.ravel(), counts.s.ravel())
        return Counts(*self._arrivals.gated(ions, *gates_of(self), rng))
