"""Windows and Fourier transforms over delays, on plain arrays."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion

WINDOWS = ("gaussian", "hann", "none")
DEFAULT_WIDTH = 0.3
DEFAULT_ZERO_FILL = 4
_MOST_FREQUENCIES = 4096
# Unevenly spaced delays resolve frequencies up to their smallest step, however few they are.
_MOST_UNEVEN_BINS = 256


@dataclass(frozen=True)
class Window:
    kind: str = "gaussian"
    width: float = DEFAULT_WIDTH
    """The Gaussian's σ over the longest delay."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", str(self.kind).lower())
        if self.kind not in WINDOWS:
            raise InputError(f"there is no window {self.kind!r}; {suggestion(self.kind, WINDOWS)}")
        if not 0 < self.width < np.inf:
            raise InputError(f"window_width = {self.width} must be positive")

    def at(self, delays_us: NDArray[np.float64], longest_us: float) -> NDArray[np.float64]:
        share = delays_us / (longest_us or 1.0)
        if self.kind == "gaussian":
            return np.exp(-((share / self.width) ** 2))
        return np.cos(np.pi * share / 2) ** 2 if self.kind == "hann" else np.ones_like(share)

    def weights(self, tau_us: NDArray[np.float64], t_prime_us: NDArray[np.float64]) -> NDArray[np.float64]:
        """(τ, t′): each point's weight in the spectrum's integral, in µs²."""
        longest_us = max(tau_us.max(), t_prime_us.max())
        return np.outer(*(self.at(axis, longest_us) * cell_widths(axis) for axis in (tau_us, t_prime_us)))


def gaussian_blur_mhz(sigma_us: float) -> float:
    """The full width at half maximum that a Gaussian window alone gives a line."""
    return 2 * math.sqrt(math.log(2)) / (math.pi * sigma_us)


def cell_widths(delays_us: NDArray[np.float64]) -> NDArray[np.float64]:
    """The stretch of the integral that each delay stands for. The integral starts at zero, so that point is halved."""
    if len(delays_us) == 1:
        return np.ones(1)
    order = np.argsort(delays_us)
    widths = np.empty(len(delays_us))
    widths[order] = np.gradient(delays_us[order])
    return np.where(delays_us == 0, widths / 2, widths)


def frequencies(delays_us: NDArray[np.float64], zero_fill: int = DEFAULT_ZERO_FILL) -> NDArray[np.float64]:
    """Ascending, in MHz, from minus to just below plus the Nyquist frequency of the smallest step."""
    if not (isinstance(zero_fill, int | np.integer) and 1 <= zero_fill <= 64):
        raise InputError(f"zero_fill = {zero_fill} must be a whole number from 1 to 64")
    if len(delays_us) == 1:
        return np.zeros(1)
    step_us = float(np.diff(np.sort(delays_us)).min())
    bins = max(len(delays_us), min(round(np.ptp(delays_us) / step_us) + 1, _MOST_UNEVEN_BINS))
    size = max(bins, min(bins * zero_fill, _MOST_FREQUENCIES))
    return np.fft.fftshift(np.fft.fftfreq(size, step_us)).astype(float)


def fourier_sum(
    values: NDArray[Any], delays_us: NDArray[np.float64], frequencies_mhz: NDArray[np.float64], sign: int, axis: int
) -> NDArray[np.complex128]:
    """Σ values·e^{sign·2πi·f·delay} along one axis, at the frequencies that `frequencies` gives for these delays."""
    values, steps_us, size = np.moveaxis(values, axis, -1), np.diff(delays_us), len(frequencies_mhz)
    if len(steps_us) and steps_us[0] > 0 and np.allclose(steps_us, steps_us[0], rtol=1e-9, atol=0):
        summed = np.fft.fft(values, size) if sign < 0 else np.fft.ifft(values, size, norm="forward")
        summed = np.fft.fftshift(summed, axes=-1) * np.exp(sign * 2j * np.pi * frequencies_mhz * delays_us[0])
    else:
        summed = values @ np.exp(sign * 2j * np.pi * np.outer(delays_us, frequencies_mhz))
    return np.moveaxis(summed, -1, axis)
