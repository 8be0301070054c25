"""The lab's master sequencer, which loads atoms and triggers the emulated AWG. Its time is a virtual clock's."""

import math
import random
import threading
import time
from typing import NamedTuple

from rydlab_sim.flaws import require_between

TRIGGER_V = 3.3


class Trigger(NamedTuple):
    idle_s: float
    """How long the AWG has waited for it."""
    has_atoms: bool


class Master:
    """Sends one trigger in each cycle. Its methods may be called from any thread; `after` counts triggers heard.

    Args:
        cycle_s: From one loading of atoms to the next, on the virtual clock.
        shots_per_cycle: What the lab's station file says that a loading gives.
        missed: The chance that the AWG misses a cycle's trigger.
        stray: The chance that a trigger without atoms reaches it half way through a cycle.
        speed: Virtual seconds for each real one during a pause. Otherwise cycles take no real time.
        seed: Makes the mishaps repeatable.
    """

    def __init__(
        self,
        cycle_s: float,
        shots_per_cycle: int = 1,
        *,
        missed: float = 0.0,
        stray: float = 0.0,
        speed: float = 3600.0,
        seed: int | None = None,
    ) -> None:
        require_between("cycle_s", cycle_s, 1e-6, 1e5)
        require_between("shots_per_cycle", shots_per_cycle, 1, 10**9)
        require_between("missed", missed, 0, 0.99)
        require_between("stray", stray, 0, 0.99)
        require_between("speed", speed, 1e-3, 1e12)
        self.cycle_s, self.shots_per_cycle = cycle_s, shots_per_cycle
        self.now_s = 0.0
        """The virtual clock."""
        self.triggers = self.missed = self.strays = 0
        """Those that the AWG has heard, those that it missed, and the strays among the first."""
        self._chances, self._speed, self._rng = (missed, stray), speed, random.Random(seed)
        self._planned: list[tuple[int, str, float]] = []
        self._pause: tuple[float, float] | None = None
        """The real time when it began, and its virtual length."""
        self._lock = threading.Lock()

    def timing(self) -> dict[str, float | str]:
        """The `timing` table of a station that follows it."""
        return {"trigger": "external", "cycle_s": self.cycle_s, "shots_per_cycle": self.shots_per_cycle}

    def miss(self, *, after: int = 0) -> None:
        """The AWG misses one trigger, `after` so many more have been heard."""
        self._plan(after, "miss")

    def add_stray(self, *, after: int = 0) -> None:
        """The AWG hears one trigger without atoms, `after` so many more have been heard."""
        self._plan(after, "stray")

    def pause(self, duration_s: float = math.inf, *, after: int = 0) -> None:
        """Fall silent `after` so many more triggers, for `duration_s` of virtual time or else until `resume`."""
        require_between("duration_s", min(duration_s, 1e12), 0, 1e12)
        self._plan(after, "pause", duration_s)

    def resume(self) -> None:
        """End a pause that has begun."""
        with self._lock:
            if self._pause:
                began, duration_s = self._pause
                self._pause = began, min(duration_s, (time.monotonic() - began) * self._speed)

    def next_trigger(self, busy_s: float) -> Trigger | None:
        """For an AWG that has played for `busy_s` since the last call, and then waits. None during a pause."""
        with self._lock:
            self.now_s = waiting_since_s = self.now_s + busy_s
            while self._pause or (duration_s := self._due("pause")) is not None:
                began, duration_s = self._pause = self._pause or (time.monotonic(), duration_s or 0.0)
                if (time.monotonic() - began) * self._speed < duration_s:
                    return None
                self.now_s, self._pause = self.now_s + duration_s, None
            cycle = math.floor(self.now_s / self.cycle_s) + 1
            missed, stray = self._chances
            if is_stray := self._due("stray") is not None or self._rng.random() < stray:
                self.now_s, self.strays = (self.now_s + cycle * self.cycle_s) / 2, self.strays + 1
            else:
                while self._due("miss") is not None or self._rng.random() < missed:
                    cycle, self.missed = cycle + 1, self.missed + 1
                self.now_s = cycle * self.cycle_s
            self.triggers += 1
            return Trigger(self.now_s - waiting_since_s, has_atoms=not is_stray)

    def _plan(self, after: int, kind: str, duration_s: float = 0.0) -> None:
        with self._lock:
            self._planned.append((self.triggers + after, kind, duration_s))

    def _due(self, kind: str) -> float | None:
        for event in self._planned:
            if event[0] <= self.triggers and event[1] == kind:
                self._planned.remove(event)
                return event[2]
        return None
