"""The stored calibration of one beam's acousto-optic modulator."""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from rydlab_drivers.errors import LimitError

_WEAKEST_VPP = 0.001


class Drive(NamedTuple):
    frequency_hz: float
    amplitude_vpp: float


class Aom(BaseModel):
    """Driven at `centre_mhz`, the beam is detuned by `centre_detuning_mhz`; each further MHz adds `shift` MHz."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    channel: int = Field(ge=1, le=2)
    max_vpp: float = Field(gt=0, le=10)
    amplitudes_vpp: list[float] = Field(min_length=1)
    rabi_mhz: list[float] = Field(min_length=1)
    centre_mhz: float = Field(default=80.0, gt=0)
    centre_detuning_mhz: float = 0.0
    range_mhz: float = Field(default=10.0, ge=0)
    shift: int = 2
    load_ohm: float | None = Field(default=None, ge=1, le=10_000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.amplitudes_vpp) != len(self.rabi_mhz):
            raise ValueError("amplitudes_vpp and rabi_mhz must have the same length")
        for column in self._table():
            if len(column) < 2 or any(after <= before for before, after in pairwise(column)):
                raise ValueError("amplitudes_vpp and rabi_mhz must both rise from zero, entry by entry")
        if self.shift == 0:
            raise ValueError("shift cannot be 0: a double pass that raises the frequency has 2")
        if not (self.range_mhz < self.centre_mhz <= 120 - self.range_mhz):
            raise ValueError("centre_mhz ± range_mhz must lie within the generator's 0 to 120 MHz")
        return self

    def drive(self, beam: str, rabi_mhz: float, detuning_mhz: float) -> Drive | None:
        """None for a dark beam."""
        if rabi_mhz == 0:
            return None
        amplitudes, rabis = self._table()
        low, high = np.interp([_WEAKEST_VPP, self.max_vpp], amplitudes, rabis)
        _require(f"{beam}_rabi_mhz", rabi_mhz, low, high, f"its calibration and max_vpp = {self.max_vpp:g}")
        reach = abs(self.shift) * self.range_mhz
        centre = self.centre_detuning_mhz
        _require(f"{beam}_detuning_mhz", detuning_mhz, centre - reach, centre + reach, "its range_mhz")
        frequency_mhz = self.centre_mhz + (detuning_mhz - centre) / self.shift
        return Drive(round(frequency_mhz * 1e6, 3), min(float(np.interp(rabi_mhz, rabis, amplitudes)), self.max_vpp))

    def _table(self) -> tuple[list[float], list[float]]:
        origin = [] if self.amplitudes_vpp[0] == self.rabi_mhz[0] == 0 else [0.0]
        return origin + self.amplitudes_vpp, origin + self.rabi_mhz


def _require(key: str, value: float, low: float, high: float, reason: str) -> None:
    if not low <= value <= high:
        raise LimitError(
            f"{key} = {value:g} is beyond the AOM, which gives {low:.6g} to {high:.6g} within {reason}",
            value=value,
            nearest=float(low if value < low else high),
        )
