"""The simulated field-ionisation counter."""

import numpy as np

from rydlab_drivers import CounterLimits, CountRequest, Counts, InstrumentFault, LimitError, Playback
from rydlab_sim.detection import Detector
from rydlab_sim.world import World

from .base import MAX_POINTS, MAX_SHOTS, SimulatedInstrument


class SimulatedCounter(SimulatedInstrument):
    """Its flaws are those of `Detector`."""

    def __init__(
        self,
        name: str,
        world: World,
        *,
        efficiency: float = 1.0,
        s_to_p: float = 0.0,
        p_to_s: float = 0.0,
        dark_counts: float = 0.0,
        dead_time_ns: float = 0.0,
        arrival_spread_ns: float = 100.0,
    ) -> None:
        detector = Detector(efficiency, s_to_p, p_to_s, dark_counts, dead_time_ns, arrival_spread_ns)
        super().__init__(name, world)
        self.limits = CounterLimits(10 * MAX_POINTS, MAX_SHOTS)
        self._detector = detector
        self._request: CountRequest | None = None
        self._counts: Counts | None = None
        world.on_playback.append(self._count)

    def arm(self, request: CountRequest) -> None:
        if request.points > self.limits.max_points:
            raise LimitError(f"{request.points} points are more than {self.limits.max_points}", value=request.points)
        self._request, self._counts = request, None

    def is_done(self) -> bool:
        return self._counts is not None

    def read(self) -> Counts:
        if self._counts is None:
            raise InstrumentFault("the scan is not finished")
        return self._counts

    def _count(self, playback: Playback) -> None:
        request, self._request = self._request, None
        # Like a real counter, it never finishes a scan whose triggers do not fit.
        if request and (request.points, request.shots) == (playback.trains.points, playback.shots):
            atoms, filling = self.world.respond(playback, request)
            rng = np.random.default_rng(request.seed)
            counts = self._detector.count(atoms, request.shots, self.world.sample.replicas, rng, filling)
            self._counts = Counts(counts.p.ravel(), counts.s.ravel())
