"""What a view shows, as plain arrays and words. `views` makes these; figures, the console and the page draw them.

All text here is plain, never markup, since much of it is the user's own.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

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
# Their keys say enough without the table's name.
_SILENT_TABLES = ("pulses", "lasers", "scan")
_WORDS = {"rabi": "Rabi frequency", "sigma": "σ", "c3": "C₃", "c6": "C₆"}
_DOTTED_KEY = re.compile(r"[A-Za-z]\w*(\.\w+)+")
_POSITION = re.compile(r"(aggregate|environment)\.positions_um\.(\d+)\.([012])")
_MARKS_ON_A_BAR, _LEAST_GAP = 6, 0.1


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
        return with_unit(in_words(self.name, self.unit), self.unit)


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
    gain: float | None = None
    """If given, values and limits are arcsinh(gain × the real ones)."""
    unscaled_label: str = ""

    @property
    def real_label(self) -> str:
        return self.unscaled_label or self.label

    def real(self, shown: ArrayLike) -> NDArray[np.float64]:
        """Values or limits in the unit of `real_label`."""
        return np.sinh(shown) / self.gain if self.gain else np.asarray(shown, dtype=float)

    def scaled(self, real: ArrayLike) -> NDArray[np.float64]:
        """The inverse of `real`."""
        return np.arcsinh(np.multiply(real, self.gain)) if self.gain else np.asarray(real, dtype=float)

    def marks(self) -> list[tuple[float, float]]:
        """Round real values, about evenly spread over the colour bar, each after its place between the limits."""
        low, high = self.limits
        wanted = self.real(np.linspace(low, high, _MARKS_ON_A_BAR + (low == -high)))
        wanted[np.abs(wanted) < 1e-9 * np.abs(wanted).max()] = 0
        marks: list[tuple[float, float]] = []
        for digits in range(1, 7):
            rounded = np.unique([_cut_to(digits, value) for value in wanted])
            marks = [(float(at), float(value)) for value in rounded if low <= (at := self.scaled(value)) <= high]
            gaps = np.diff([at for at, _ in marks])
            if len(marks) > _MARKS_ON_A_BAR // 2 and gaps.min() > _LEAST_GAP * (high - low):
                break
        return marks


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


def in_words(name: str, unit: str) -> str:
    """An axis without its unit, such as "probe Rabi frequency" for "lasers.probe_rabi_mhz". A user's own name stays."""
    if name in _SYMBOLS:
        return _SYMBOLS[name]
    if position := _POSITION.fullmatch(name):
        table, site, direction = position.groups()
        return f"{'xyz'[int(direction)]} of {'environment ' * (table == 'environment')}site {site}"
    suffix = "_" + unit.lower().replace("^", "").replace(" ", "_")
    if not _DOTTED_KEY.fullmatch(name):
        return name.removesuffix(suffix) or name
    table, *steps = (step.removesuffix(suffix) for step in name.split("."))
    words = "_".join(steps if table in _SILENT_TABLES else [table, *steps]).split("_")
    return " ".join(_WORDS.get(word, word) for word in words)


def quantity(name: str, value: float, unit: str) -> str:
    """Such as "T = 0.3 µs"."""
    return f"{in_words(name, unit)} = {value:.8g}" + f" {printed(unit)}" * (unit not in ("", "1"))


def _cut_to(digits: int, value: float) -> float:
    """Rounded towards zero, so that the last mark stays on the bar."""
    mantissa, exponent = f"{value:.15e}".split("e")
    return float(f"{mantissa[: digits + 1 + (value < 0)]}e{exponent}")
