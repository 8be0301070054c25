"""The simulated field-ionisation counter."""

import numpy as np

from rydlab_drivers import CounterLimits, CountRequest, Counts, InstrumentFault, LimitError, Playback
from rydlab_drivers.settings import Setting, add_settings, check_settings
from rydlab_sim.detection import Arrivals, Detector, Window
from rydlab_sim.world import World

from .base import MAX_POINTS, MAX_SHOTS, SimulatedInstrument


class SimulatedCounter(SimulatedInstrument):
    """Its flaws are those of `Detector`, and `Arrivals` that miss its gates, which are set like an SR400's."""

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
        detector = Detector(efficiency, s_to_p, p_to_s, dark_counts, dead_time_ns, arrival_spread_ns)
        arrivals = Arrivals(p_arrival_ns, s_arrival_ns, arrival_sigma_ns)
        gates = {
            "p_gate_delay_ns": Setting(p_gate_delay_ns, 0, 1e9),
            "s_gate_delay_ns": Setting(s_gate_delay_ns, 0, 1e9),
            "gate_width_ns": Setting(gate_width_ns, 1, 1e9),
        }
        check_settings(name, gates)
        super().__init__(name, world)
        add_settings(self, gates)
        self.limits = CounterLimits(10 * MAX_POINTS, MAX_SHOTS)
        self._detector, self._arrivals = detector, arrivals
        self._request: CountRequest | None = None
        self._counts: Counts | None = None

    def join(self, world: World) -> None:
        super().join(world)
        world.on_playback.append(self._count)

    def arm(self, request: CountRequest) -> None:
        if request.points > self.limits.max_points:
            raise LimitError(f"{request.points} points are more than {self.limits.max_points}", value=request.points)
        self._request, self._counts = request, None
        self._remember("p_gate_delay_ns", "s_gate_delay_ns", "gate_width_ns")

    def is_done(self) -> bool:
        return self._counts is not None

    def read(self) -> Counts:
        if self._counts is None:
            raise InstrumentFault("the scan is not finished")
        return self._counts

    def _count(self, playback: Playback) -> None:
        request, self._request = self._request, None
        # Like a real counter, it never finishes a scan whose triggers do not fit.
        if request and (request.points, request.shots) == (playback.pulses.points, playback.shots):
            atoms, filling = self.world.respond(playback, request)
            rng = np.random.default_rng(request.seed)
            counts = self._detector.count(atoms, request.shots, self.world.sample.replicas, rng, filling)
            ions = Counts(counts.p.ravel(), counts.s.ravel())
            self._counts = Counts(*self._arrivals.gated(ions, self._window("p"), self._window("s"), rng))

    def _window(self, gate: str) -> Window:
        opens_ns = self.parameters[f"{gate}_gate_delay_ns"]()
        return opens_ns, opens_ns + self.gate_width_ns()
