"""The named axes of a run. A row is one combination of their values, and its number is the flat index in C order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MICROSECONDS = {"ps": 1e-6, "ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6}
_UNITS = ("ps", "ns", "us", "ms", "s", "Hz", "kHz", "MHz", "GHz", "deg", "rad", "nm", "um", "mm", "V", "mV", "A", "mA")
_SUFFIXES = {unit.lower(): unit for unit in (*_UNITS, "dBm", "Vpp")} | {
    f"mhz_um{power}": f"MHz um^{power}" for power in (3, 4, 6)
}


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    """As the experiment writes it."""
    values: NDArray[np.float64]
    unit: str = "1"
    """In ASCII, such as "us" or "MHz"; "1" if there is none."""
    slow: bool = False
    """Whether it changes only between blocks, because an instrument must be set."""
    zipped: tuple["Axis", ...] = ()
    """The quantities that step together with this one."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def members(self) -> tuple["Axis", ...]:
        return (self, *self.zipped)

    @property
    def values_us(self) -> NDArray[np.float64] | None:
        """None unless it is a time."""
        return self.values * _MICROSECONDS[self.unit] if self.unit in _MICROSECONDS else None


class Grid:
    """Every combination of the axes' values. Without axes there is one row."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(len(axis) for axis in self.axes)
        self.rows = math.prod(self.shape)

    def indices(self, rows: ArrayLike) -> tuple[NDArray[np.intp], ...]:
        """Where these rows lie on each axis."""
        return np.unravel_index(np.asarray(rows, dtype=np.intp), self.shape) if self.axes else ()

    def values(self, row: int) -> dict[str, float]:
        """Of every axis, zipped ones included."""
        places = zip(self.axes, self.indices(row), strict=True)
        return {member.name: float(member.values[index]) for axis, index in places for member in axis.members}

    def describe(self, row: int) -> str:
        """Such as "n = 2, t = 0.4"."""
        return ", ".join(f"{name} = {value:.10g}" for name, value in self.values(row).items())

    def spread(self) -> dict[str, NDArray[np.float64]]:
        """Each quantity's values along its own dimension, so that arithmetic broadcasts over just the axes it needs."""
        return {
            member.name: member.values.reshape([-1 if other is axis else 1 for other in self.axes])
            for axis in self.axes
            for member in axis.members
        }

    def at(self, spread: ArrayLike, rows: NDArray[np.intp]) -> NDArray[Any]:
        """(rows,): the entries of an array that broadcasts to the grid."""
        if np.size(spread) == 1:
            return np.broadcast_to(np.ravel(spread), len(rows))
        return np.asarray(np.broadcast_to(spread, self.shape)[self.indices(rows)])

    def first_row(self, spread: NDArray[np.bool_]) -> int:
        """The first row at which such an array is true."""
        if spread.size == 1:
            return 0
        return int(np.ravel_multi_index(np.unravel_index(spread.argmax(), spread.shape), self.shape))


def unit_in_name(name: str) -> str | None:
    """The unit that a name ends in, as `t_ns` and `aggregate.positions_um.1.0` do."""
    last_word = next((word for word in reversed(name.lower().split(".")) if not word.isdecimal()), "")
    return next((unit for suffix, unit in _SUFFIXES.items() if last_word.endswith(f"_{suffix}")), None)


def cell_widths(delays_us: NDArray[np.float64]) -> NDArray[np.float64]:
    """The stretch of an integral that each delay stands for. The integral starts at zero, so that point is halved."""
    if len(delays_us) == 1:
        return np.ones(1)
    order = np.argsort(delays_us)
    widths = np.empty(len(delays_us))
    widths[order] = np.gradient(delays_us[order])
    return np.where(delays_us == 0, widths / 2, widths)
