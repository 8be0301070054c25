"""How long shots take in the lab."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class ShotTiming:
    """A lab's rhythm, as the station file's `timing` gives it. One loading of atoms gives `shots_per_cycle` shots."""

    shot_us: float = 20.0
    """The shortest time from one shot's start to the next."""
    dead_time_us: float = 5.0
    """What follows every pulse train: ionisation, counting and preparing new atoms."""
    cycle_s: float = 0.0
    """From one loading of atoms to the next. Zero if loading takes no time of its own."""
    shots_per_cycle: int = 1
    trigger: Literal["internal", "external"] = "internal"
    """Who starts a cycle's shots: the AWG itself, or the lab's master."""

    def periods_us(self, train_durations_us: ArrayLike) -> NDArray[np.float64]:
        """From one shot's start to the next within a cycle, for pulse trains that last `train_durations_us`."""
        return np.maximum(self.shot_us, np.asarray(train_durations_us, dtype=float) + self.dead_time_us)

    def lab_times_us(self, train_durations_us: ArrayLike) -> NDArray[np.float64]:
        """What one shot of each of `train_durations_us` costs, with its share of the cycle. Estimates use this."""
        return np.maximum(self.periods_us(train_durations_us), 1e6 * self.cycle_s / self.shots_per_cycle)
