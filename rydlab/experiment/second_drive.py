"""The table that adds a stronger phase cycle, whose signal is subtracted to cancel the sixth order."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rydlab.inputs.tables import Number, Table, Whole
from rydlab_sequences import PhaseCycle
from rydlab_sequences.pathways import Pathway

MOST_CYCLES_BEFORE = 10

_Area = Annotated[Number, Field(ge=0.01, le=100)]


@dataclass(frozen=True, eq=False)
class _RepeatedCycle(PhaseCycle):
    shares: tuple[float, ...] = ()
    """Of each repeat's signal in the whole."""

    def weights(self, pathway: Pathway) -> NDArray[np.complex128]:
        return super().weights(pathway) * len(self.shares) * np.repeat(self.shares, self.sets // len(self.shares))


class SecondDrive(Table):
    factor: Annotated[Number, Field(gt=1, le=10)]
    weight: Annotated[Number, Field(gt=0, le=100)]
    after_cycles: Annotated[Whole, Field(ge=1, le=MOST_CYCLES_BEFORE)] = 3
    relative_areas: Annotated[tuple[_Area, ...], Field(min_length=4, max_length=4)] | None = None

    @property
    def factors(self) -> NDArray[np.float64]:
        """For each pulse. The last one only reads the atoms out, so `factor` leaves it as it is."""
        return np.array([self.factor, self.factor, self.factor, 1.0]) * (self.relative_areas or 1.0)

    @property
    def shares(self) -> tuple[float, float]:
        """Of the main and the second drive's signal. The fourth order comes out as the main drive alone gives it."""
        return 1 + self.weight, -self.weight / (self.factor**3 * math.prod(self.relative_areas or ()))

    def extend(self, cycle: PhaseCycle) -> PhaseCycle:
        main, second = self.shares
        shares = (main / self.after_cycles,) * self.after_cycles + (second,)
        return _RepeatedCycle(cycle.name, np.tile(cycle.phases_rad, (len(shares), 1)), cycle.coincident, shares)

    def factors_by_set(self, sets: int) -> NDArray[np.float64]:
        """(sets, pulses), for the extended cycle."""
        factors = np.ones((sets, 4))
        factors[-sets // (self.after_cycles + 1) :] = self.factors
        return factors
