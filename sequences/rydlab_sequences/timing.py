"""How long shots take in the lab."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class ShotTiming:
    shot_us: float = 20.0
    """The shortest time from one shot's start to the next."""
    dead_time_us: float = 5.0
    """What follows every pulse train: ionisation, counting and preparing new atoms."""

    def periods_us(self, train_durations_us: ArrayLike) -> NDArray[np.float64]:
        return np.maximum(self.shot_us, np.asarray(train_durations_us, dtype=float) + self.dead_time_us)
