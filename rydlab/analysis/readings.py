"""The station's readings, which come with each block of a `run`: against time, and against the sweep."""

import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.store import BlockRecord
from rydlab_sequences import Axis
from rydlab_sequences.axes import Grid, unit_in_name

from .layout import Layout, on_axes


def times(unix_s: NDArray[np.float64]) -> NDArray[np.datetime64]:
    """In UTC."""
    return (unix_s * 1e6).astype(np.int64).astype("datetime64[us]").astype("datetime64[ns]")


class ReadingLog:
    """Columns that only grow, so that a moment of the run is just their length."""

    def __init__(self) -> None:
        self.blocks = array("d")
        """For each block with readings: its number, when it ended, the lab time in µs and its first row."""
        self.columns: dict[str, array[float]] = {}
        self.length = 0

    def add(self, number: int, block: BlockRecord) -> None:
        if not block.readings:
            return
        for name in block.readings:
            if name not in self.columns:
                self.columns[name] = array("d", [math.nan]) * self.length
        for name, column in self.columns.items():
            column.append(block.readings.get(name, math.nan))
        self.blocks.extend((number, block.ended_unix_s, block.lab_time_us, block.rows[0]))
        self.length += 1

    def now(self, layout: Layout, known_units: Mapping[str, str]) -> "Readings":
        units = {name: known_units.get(name) or unit_in_name(name) or "1" for name in self.columns}
        return Readings(self, layout, self.length, units)


@dataclass(frozen=True, eq=False)
class Readings:
    """The first `length` entries of a log."""

    log: ReadingLog
    layout: Layout
    length: int
    units: dict[str, str]
    """Of each reading."""

    def table(self) -> xr.Dataset:
        number, unix_s, lab_time_us, _ = self._blocks()
        coords = {
            "block": number.astype(int),
            "time": ("block", times(unix_s)),
            "lab_time_s": ("block", lab_time_us / 1e6, {"units": "s"}),
        }
        for axis, places in self._slow_places():
            for member in axis.members:
                coords.setdefault(member.name, ("block", member.values[places], {"units": member.unit}))
        columns = {name: ("block", self._column(name), {"units": unit}) for name, unit in self.units.items()}
        return xr.Dataset(columns, {name: coord for name, coord in coords.items() if name not in columns})

    def against_sweep(self, name: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The mean over the blocks at each setting of the slow axes, and its standard error (NaN for one block)."""
        slow, values = self._slow_places(), self._column(name)
        shape = [len(axis) for axis, _ in slow]
        settings = np.ravel_multi_index([places for _, places in slow], shape) if slow else np.zeros(self.length, int)
        settings, values = settings[np.isfinite(values)], values[np.isfinite(values)]
        blocks = np.bincount(settings, minlength=math.prod(shape))
        means = np.bincount(settings, values, len(blocks)) / np.where(blocks > 0, blocks, np.nan)
        squares = np.bincount(settings, (values - means[settings]) ** 2, len(blocks))
        errors = np.sqrt(squares / np.where(blocks > 1, blocks * (blocks - 1.0), np.nan))
        axes, unit = [axis for axis, _ in slow], self.units[name]
        return on_axes(means.reshape(shape), axes, name, unit), on_axes(
            errors.reshape(shape), axes, f"{name}_error", unit
        )

    def _slow_places(self) -> list[tuple[Axis, NDArray[np.intp]]]:
        """Where each block lies on each slow axis."""
        places = Grid(self.layout.axes).indices(self._blocks()[3])
        return [(axis, at) for axis, at in zip(self.layout.axes, places, strict=True) if axis.slow]

    def _blocks(self) -> NDArray[np.float64]:
        return np.array(self.log.blocks[: 4 * self.length]).reshape(-1, 4).T

    def _column(self, name: str) -> NDArray[np.float64]:
        return np.array(self.log.columns[name][: self.length])
