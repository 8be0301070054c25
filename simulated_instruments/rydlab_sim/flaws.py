"""Flaws of the simulated apparatus, other than the detector's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import InputError, PulseShape


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} = {value} must lie between {lowest:g} and {highest:g}")


@dataclass(frozen=True)
class Drift:
    """A slow swing from 1 down to 1 − depth and back."""

    depth: float = 0.0
    period_s: float = 3600.0

    def at(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        return 1 - self.depth * np.sin(np.pi * times_s / self.period_s) ** 2


@dataclass(frozen=True)
class Modulator:
    """An I/Q modulator whose Q arm is too strong and askew, and which lets some carrier through."""

    gain_imbalance: float = 0.0
    phase_error_deg: float = 0.0
    leakage_mhz: float = 0.0

    def distort(self, fields_mhz: NDArray[np.complex128], shape: PulseShape) -> NDArray[np.complex128]:
        q_arm = (1 + self.gain_imbalance) * 1j * np.exp(-1j * np.radians(self.phase_error_deg))
        # The gate is open for the length of each pulse. What leaks then is given the pulse's shape and its own area.
        leakage_mhz = self.leakage_mhz * shape.duration_us / shape.area_us
        return np.asarray(fields_mhz.real + q_arm * fields_mhz.imag + leakage_mhz)
