"""The simulated AWG."""

from dataclasses import replace

from rydlab_drivers import AwgLimits, InstrumentFault, LimitError, Playback
from rydlab_sequences.table import unbroadcast
from rydlab_sim.flaws import require_between
from rydlab_sim.world import World, scaled

from .base import MAX_POINTS, MAX_SHOTS, SimulatedInstrument


class SimulatedAwg(SimulatedInstrument):
    """Plays any pulses exactly.

    Args:
        name, world: Its name in the station, and the simulated atoms that it acts on. A station supplies both.
        full_scale_rabi_mhz: What the lab believes its largest output to do.
        true_full_scale_rabi_mhz: What it does; by default the same.
        max_points: In one block.
    """

    plays_any_pulses = True
    follows_triggers = True
    """Its master never misses one."""

    def __init__(
        self,
        name: str,
        world: World | None = None,
        *,
        full_scale_rabi_mhz: float = 1e5,
        true_full_scale_rabi_mhz: float | None = None,
        max_points: int = MAX_POINTS,
    ) -> None:
        true_mhz = full_scale_rabi_mhz if true_full_scale_rabi_mhz is None else true_full_scale_rabi_mhz
        require_between("full_scale_rabi_mhz", full_scale_rabi_mhz, 1e-3, 1e6)
        require_between("true_full_scale_rabi_mhz", true_mhz, 0, 1e6)
        require_between("max_points", max_points, 1, 10**7)
        super().__init__(name, world)
        self.limits = AwgLimits(max_points, MAX_SHOTS)
        self.full_scale_rabi_mhz = self._setting("full_scale_rabi_mhz", full_scale_rabi_mhz, "MHz")
        self.output = self._setting("output", False)
        self._true_full_scale_mhz = true_mhz
        self._loaded: Playback | None = None
        self._done = False

    def check(self, playback: Playback) -> None:
        if (needed_mhz := playback.pulses.peak_mhz) > self.full_scale_rabi_mhz():
            raise LimitError(
                f"the pulses need {needed_mhz:g} MHz, but full_scale_rabi_mhz is {self.full_scale_rabi_mhz():g}",
                value=needed_mhz,
            )

    def load(self, playback: Playback) -> None:
        pulses = playback.pulses
        if pulses.points > self.limits.max_points:
            raise LimitError(f"{pulses.points} points are more than {self.limits.max_points}", value=pulses.points)
        played = scaled(pulses, self._true_full_scale_mhz / self.full_scale_rabi_mhz())
        if playback.multiplier > 1:
            played = replace(played, phases_rad=unbroadcast(played.phases_rad) / playback.multiplier)
        self._loaded, self._done = replace(playback, pulses=played), False
        self._remember("full_scale_rabi_mhz")

    def start(self) -> None:
        if self._loaded is None:
            raise InstrumentFault("nothing is loaded")
        self.output(True)
        self._as_set["output"] = True
        for listener in self.world.on_playback:
            listener(self._loaded)
        self._done = True

    def is_done(self) -> bool:
        return self._done

    def switch_off(self) -> None:
        self.output(False)
        self._as_set = {}

    def is_off(self) -> bool:
        return not self.output()
