"""What a view shows, as plain arrays and words. `views` makes these; figures and the console only draw them.

All text here is plain, never markup, since much of it is the user's own.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_SYMBOLS = {
    "tau_us": "τ",
    "waiting_us": "T",
    "t_prime_us": "t′",
    "f_tau_mhz": "f_τ",
    "f_waiting_mhz": "f_T",
    "f_t_prime_mhz": "f_t′",
    "phase_set": "phase set",
    "p_atoms": "p atoms",
    "other_site": "other site",
}
_PRINTED = {"us": "µs", "um": "µm", "^2": "²", "^3": "³", "^4": "⁴", "^6": "⁶"}


@dataclass(frozen=True, eq=False)
class Ticks:
    """An axis of a picture. Its values rise, but perhaps not in equal steps."""

    name: str
    unit: str
    values: NDArray[np.float64]
    is_whole: bool = False
    """Whether only whole numbers are worth a mark."""
    names: tuple[str, ...] = ()
    """To stand in place of the values."""

    @classmethod
    def of(cls, array: xr.DataArray, name: Hashable) -> "Ticks":
        axis = array[name]
        return cls(str(name), axis.attrs.get("units", "1"), axis.values.astype(float), axis.dtype.kind in "iu")

    @property
    def label(self) -> str:
        is_frequency = self.name.startswith("f_") and self.unit == "MHz"
        return with_unit(_SYMBOLS.get(self.name) or self.name.removesuffix("_mhz" * is_frequency), self.unit)


@dataclass(frozen=True, eq=False)
class Line:
    label: str
    """Empty if it is the only one."""
    values: NDArray[np.float64]
    """NaN where nothing is measured."""
    errors: NDArray[np.float64] | None = None
    """Standard errors. None for an exact result, or where the values are too dense for error bars."""


class Span(NamedTuple):
    """A marked stretch of the x axis, such as a gate."""

    label: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Curves:
    subject: str
    x: Ticks
    y_label: str
    lines: tuple[Line, ...]
    spans: tuple[Span, ...] = ()


@dataclass(frozen=True)
class Image:
    values: NDArray[np.float64]
    limits: tuple[float, float]
    colour_map: str
    """Matplotlib's name for it: perceptually uniform, diverging for signed values, cyclic for a phase."""
    label: str


@dataclass(frozen=True, eq=False)
class Map:
    subject: str
    x: Ticks
    y: Ticks
    image: Image
    """Its values are (x, y), and NaN where nothing is measured."""
    is_spectrum: bool = False


def printed(unit: str) -> str:
    """A unit as it is typeset, such as µs² for "us^2"."""
    words = [word.partition("^") for word in unit.split()]
    return " ".join(_PRINTED.get(base, base) + _PRINTED.get(hat + power, hat + power) for base, hat, power in words)


def with_unit(name: str, unit: str) -> str:
    return name if unit in ("", "1") else f"{name} ({printed(unit)})"


def quantity(name: str, value: float, unit: str) -> str:
    """Such as "T = 0.3 µs"."""
    return f"{_SYMBOLS.get(name, name)} = {value:.8g}" + f" {printed(unit)}" * (unit not in ("", "1"))
