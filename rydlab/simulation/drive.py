"""How hard a four-pulse scan drives the atoms. `response` says what that gives, and the planner varies it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rydlab.experiment import Experiment
from rydlab.experiment.second_drive import SecondDrive

Angles = tuple[float, ...]
"""By how many degrees each of the four pulses would turn one atom."""

STRONGEST_MHZ = 1e4
"""That an experiment file takes."""
_LEAST_FACTOR = 1.01


@dataclass(frozen=True)
class Drive:
    """In angles, so that it means the same for any pulse shape."""

    angles_deg: Angles
    second: SecondDrive | None = None
    sign: int | None = 1
    """What the spectrum is multiplied by; None for whichever gives the weak-drive spectrum's sign."""

    @classmethod
    def of(cls, experiment: Experiment) -> "Drive":
        trains, scan = experiment.trains([0]), experiment.scan
        angles_deg = 360 * trains.shape.area_us * trains.rabi_mhz[0]
        return cls(tuple(angles_deg.tolist()), scan.second_drive, scan.sign or 1)

    @property
    def second_angles_deg(self) -> Angles:
        """Rounded, so that a solution for the same angles is found again."""
        return tuple((self.second.factors * self.angles_deg).round(9).tolist()) if self.second else ()

    def with_second(self, angles_deg: ArrayLike, weight: float, after_cycles: int) -> "Drive":
        ratios = np.divide(angles_deg, self.angles_deg)
        factor = max(float(ratios[:3].prod() ** (1 / 3)), _LEAST_FACTOR)
        areas = tuple((ratios / [factor, factor, factor, 1]).tolist())
        second = SecondDrive.model_construct(
            factor=factor, weight=weight, after_cycles=after_cycles, relative_areas=areas
        )
        return replace(self, second=second)

    def after(self, cycles: int) -> "Drive":
        return replace(self, second=self.second and self.second.model_copy(update={"after_cycles": cycles}))

    @property
    def cycles(self) -> int:
        """How often the phase cycle is played at each delay."""
        return self.second.after_cycles + 1 if self.second else 1

    def times(self, factor: float) -> "Drive":
        return replace(self, angles_deg=tuple(factor * angle for angle in self.angles_deg))

    def applied_to(self, experiment: Experiment) -> Experiment:
        """Rounded for the experiment file; downwards, so that what fits the AWG still does."""
        rabi_mhz = _rounded_down(min(self.angles_deg[1] / (360 * experiment.trains([0]).shape.area_us), STRONGEST_MHZ))
        areas = [_area(angle / self.angles_deg[1]) for angle in self.angles_deg]
        second = self.second and {
            "factor": _rounded_down(min(self.second.factor, 10)),
            "weight": _rounded_down(self.second.weight),
            "after_cycles": self.second.after_cycles,
            "relative_areas": [_area(area) for area in self.second.relative_areas or (1,) * 4],
        }
        changes = {
            "pulses.rabi_mhz": rabi_mhz,
            "pulses.relative_areas": None if set(areas) == {1} else areas,
            "scan.second_drive": second,
            "scan.sign": -1 if self.sign == -1 else None,
        }
        return experiment.with_changes(changes)


def _area(ratio: float) -> float:
    """Within what an experiment file takes."""
    return _rounded_down(min(max(ratio, 0.01), 100))


def _rounded_down(value: float) -> float:
    """To four significant digits."""
    decimals = 3 - math.floor(math.log10(value))
    return round(math.floor(value * 10**decimals + 1e-6) / 10**decimals, decimals)
