"""Windows and Fourier transforms over any axes. `spectral` chooses the signal, the axes and their signs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab_sequences import Axis, cell_widths

WINDOWS = ("gaussian", "hann", "none")
DEFAULT_WIDTH = 0.3
DEFAULT_ZERO_FILL = 4
MOST_VALUES = 2**26
"""In one spectrum: a gigabyte, which leaves room for its run and its figure in four."""
_MOST_FREQUENCIES = 4096
# Unevenly spaced delays resolve frequencies up to their smallest step, however few they are.
_MOST_UNEVEN_BINS = 256


@dataclass(frozen=True)
class Window:
    kind: str = "gaussian"
    width: float = DEFAULT_WIDTH
    """The Gaussian's σ over the longest delay. None stands for the default."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", str(self.kind).lower())
        object.__setattr__(self, "width", DEFAULT_WIDTH if self.width is None else self.width)
        if self.kind not in WINDOWS:
            raise InputError(f"there is no window {self.kind!r}; {suggestion(self.kind, WINDOWS)}")
        if not (isinstance(self.width, Real) and 0 < self.width < np.inf):
            raise InputError(f"window_width = {self.width} must be a positive number")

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


@dataclass(frozen=True, eq=False)
class Transform:
    """The windowed Fourier integral over some of a signal's axes. Time counts from zero, wherever an axis starts."""

    axes: Sequence[Axis]
    dims: Sequence[str]
    """The signal's dimension for each axis. It differs from the axis's name if that is zipped to another."""
    signs: Sequence[int]
    window: Window
    zero_fill: int = DEFAULT_ZERO_FILL

    @cached_property
    def delays(self) -> list[NDArray[np.float64]]:
        """The axes' values; times in µs."""
        return [axis.values if axis.values_us is None else axis.values_us for axis in self.axes]

    @cached_property
    def frequency_axes(self) -> list[Axis]:
        return [
            Axis(
                frequency_name(axis),
                frequencies(delays, self.zero_fill),
                {"us": "MHz", "1": "1"}.get(unit, f"1/{unit}"),
            )
            for axis, delays, unit in zip(self.axes, self.delays, self._units, strict=True)
        ]

    def taper(self, index: int, delays: NDArray[np.float64]) -> NDArray[np.float64]:
        """The window along one axis. Axes of one unit share its length, so that a round peak stays round."""
        alike = [values for values, unit in zip(self.delays, self._units, strict=True) if unit == self._units[index]]
        return self.window.at(delays, max(float(np.abs(values).max()) for values in alike))

    @cached_property
    def weights(self) -> list[NDArray[np.float64]]:
        """Of each delay in the integral along its axis."""
        return [self.taper(index, delays) * cell_widths(delays) for index, delays in enumerate(self.delays)]

    def check_size(self, planes: int) -> None:
        """Refuse, from arithmetic alone, this many spectra at once if they would not fit in memory."""
        sizes = [len(axis) for axis in self.frequency_axes]
        uneven_sums = [
            len(delays) * size for delays, size in zip(self.delays, sizes, strict=True) if not is_even(delays)
        ]
        if (values := max([planes * math.prod(sizes), *uneven_sums])) > MOST_VALUES:
            raise InputError(
                f"this spectrum needs {values:,} values, and the limit is {MOST_VALUES:,}; choose a lower zero_fill, "
                "fewer axes to transform over, or one value of another axis (at=, --at)"
            )

    def spectrum(self, signal: xr.DataArray) -> xr.DataArray:
        """Each transformed axis gives way to its frequencies. NaN counts as zero."""
        places = signal.get_axis_num(self.dims)
        values = np.nan_to_num(signal.values).astype(complex, copy=False)
        for place, weights in zip(places, self.weights, strict=True):
            np.moveaxis(values, place, -1)[...] *= weights
        for place, delays, axis, sign in zip(places, self.delays, self.frequency_axes, self.signs, strict=True):
            values = fourier_sum(values, delays, axis.values, sign, place)
        kept = {name: coord for name, coord in signal.coords.items() if not set(coord.dims) & set(self.dims)}
        new = {axis.name: (axis.name, axis.values, {"units": axis.unit}) for axis in self.frequency_axes}
        renamed = dict(zip(self.dims, new, strict=True))
        dims = [renamed.get(str(dim), dim) for dim in signal.dims]
        return xr.DataArray(values, kept | new, dims, signal.name, {"units": self.unit})

    def noise(self, errors: xr.DataArray) -> xr.DataArray:
        """The rms noise that independent errors of the points give, at any frequency."""
        errors = errors.transpose(..., *self.dims)
        squares = np.nan_to_num(errors.values) ** 2
        for weights in reversed(self.weights):
            squares = squares @ weights**2
        others = errors.isel(dict.fromkeys(self.dims, 0), drop=True)
        return others.copy(data=np.sqrt(squares)).assign_attrs(units=self.unit)

    @property
    def unit(self) -> str:
        powers = {unit: self._units.count(unit) for unit in self._units if unit != "1"}
        return " ".join(unit + f"^{power}" * (power > 1) for unit, power in powers.items()) or "1"

    @property
    def _units(self) -> list[str]:
        return [axis.unit if axis.values_us is None else "us" for axis in self.axes]


def frequency_name(axis: Axis) -> str:
    """`tau_us` gives `f_tau_mhz`, a time `t1` gives `f_t1_mhz`, and a count `n` gives `f_n`."""
    if axis.values_us is None:
        return f"f_{axis.name}"
    return f"f_{axis.name.removesuffix('_us')}_mhz"


def is_even(delays: NDArray[np.float64]) -> bool:
    """Whether the delays, in whatever order, lie in equal steps."""
    steps = np.diff(np.sort(delays))
    return bool(np.allclose(steps, steps[:1], rtol=1e-9, atol=0) and steps.all())


def frequencies(delays_us: NDArray[np.float64], zero_fill: int = DEFAULT_ZERO_FILL) -> NDArray[np.float64]:
    """Ascending, in MHz, from minus to just below plus the Nyquist frequency of the smallest step."""
    if not (isinstance(zero_fill, int | np.integer) and 1 <= zero_fill <= 64):
        raise InputError(f"zero_fill = {zero_fill} must be a whole number from 1 to 64")
    if len(distinct := np.unique(delays_us)) == 1:
        return np.zeros(1)
    step_us, span_us = float(np.diff(distinct).min()), float(np.ptp(distinct))
    wanted = round(span_us / step_us) + 1
    bins = max(len(delays_us), min(wanted, _MOST_UNEVEN_BINS))
    if wanted > bins:
        # One tiny step must not spread the bins so far apart that lines fall between them.
        step_us = span_us / (bins - 1)
    size = max(bins, min(bins * zero_fill, _MOST_FREQUENCIES))
    return np.fft.fftshift(np.fft.fftfreq(size, step_us)).astype(float)


def fourier_sum(
    values: NDArray[Any], delays_us: NDArray[np.float64], frequencies_mhz: NDArray[np.float64], sign: int, axis: int
) -> NDArray[np.complex128]:
    """Σ values·e^{sign·2πi·f·delay} along one axis, at the frequencies that `frequencies` gives for these delays."""
    values, turn = np.moveaxis(values, axis, -1), sign * 2j * np.pi
    if not is_even(delays_us):
        return np.moveaxis(values @ np.exp(turn * np.outer(delays_us, frequencies_mhz)), -1, axis)
    order, size = np.argsort(delays_us), len(frequencies_mhz)
    # This makes the FFT start at the lowest frequency, which spares a copy of its much larger result.
    shifted = values[..., order] * np.exp(-turn * (np.arange(len(order)) * (size // 2) % size) / size)
    summed = np.fft.fft(shifted, size) if sign < 0 else np.fft.ifft(shifted, size, norm="forward")
    summed *= np.exp(turn * frequencies_mhz * delays_us.min())
    return np.moveaxis(summed, -1, axis)
