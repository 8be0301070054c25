"""What is played, for any sequence. Experiments compile to this table; AWG drivers and the solver read it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError
from .shapes import PulseShape
from .trains import PROBES, PulseTrains

EMPTY = -1
"""The `shape_index` of a slot in which a row has no pulse."""
# Times are sums of typed decimals. Rounding them makes pulses that abut on paper abut exactly.
TIME_DECIMALS = 12


class Pulse(NamedTuple):
    """One pulse of one point, which lasts `duration_us`.

    Its field is `rabi_mhz` × the waveform of `shape` × e^{+iφ}·e^{−2πi·offset·t}, where φ is `phase_rad` and t counts
    from the start of the sequence.
    """

    start_us: float
    """The leading edge."""
    duration_us: float
    rabi_mhz: float
    phase_rad: float
    shape: PulseShape
    offset_mhz: float = 0.0
    """How far its frequency lies above the source's."""


@dataclass(frozen=True, eq=False)
class PulseTable:
    """Every row played with every phase set. Point `row * sets + set` is one shot's pulses.

    The phase sets of a row differ in phases and Rabi frequencies alone. They are neighbours in time, which is what lets
    slow drift cancel in a cycle. Pulses may overlap, and their fields then add. Arrays are broadcast as needed.
    """

    shapes: tuple[PulseShape, ...]
    """Each envelope that occurs, once."""
    shape_index: NDArray[np.intp]
    """(rows, slots): which of `shapes`, or `EMPTY`. Slots are in the order written, which need not be that of time."""
    start_us: NDArray[np.float64]
    """(rows, slots): leading edges, from the start of the sequence."""
    offset_mhz: NDArray[np.float64]
    """(rows, slots)"""
    rabi_mhz: NDArray[np.float64]
    """(rows, sets, slots)"""
    phases_rad: NDArray[np.float64]
    """(rows, sets, slots)"""
    read_us: NDArray[np.float64]
    """(rows,): when the atoms are read. No pulse ends later."""

    def __post_init__(self) -> None:
        rows, slots = np.shape(self.start_us)
        by_set = np.broadcast_shapes(np.shape(self.rabi_mhz), np.shape(self.phases_rad), (rows, 1, slots))
        shapes = dict.fromkeys(("shape_index", "start_us", "offset_mhz"), (rows, slots))
        for name, shape in (shapes | {"rabi_mhz": by_set, "phases_rad": by_set, "read_us": (rows,)}).items():
            values = np.asarray(getattr(self, name), dtype=np.intp if name == "shape_index" else float)
            if not np.isfinite(unbroadcast(values)).all():
                raise InputError(f"the pulses' {name} must be finite")
            object.__setattr__(self, name, np.broadcast_to(values, shape))

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
        """NumPy would spell out each repeated axis, and a worker would wait longer for a table than it solves it."""
        shapes = {name: value.shape for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return vars(self) | {name: unbroadcast(getattr(self, name)) for name in shapes}, shapes

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, tuple[int, ...]]]) -> None:
        values, shapes = state
        vars(self).update(values | {name: np.broadcast_to(values[name], shape) for name, shape in shapes.items()})

    @classmethod
    def of(cls, trains: "PulseTrains | PulseTable") -> "PulseTable":
        """`trains`, equal pulses against delays, as a table. They are read at the last one's trailing edge."""
        if isinstance(trains, PulseTable):
            return trains
        start_us = np.zeros((trains.rows, trains.pulses))
        np.cumsum(trains.delays_us, axis=1, out=start_us[:, 1:])
        first, none = np.zeros((), dtype=np.intp), np.zeros(())
        table = cls((trains.shape,), first, start_us, none, trains.rabi_mhz, trains.phases_rad, trains.durations_us)
        vars(table)["_trains"] = trains if _is_classic(trains.shape) else None
        return table

    @property
    def rows(self) -> int:
        return len(self.read_us)

    @property
    def sets(self) -> int:
        return int(self.phases_rad.shape[1])

    @property
    def slots(self) -> int:
        return int(self.start_us.shape[1])

    @property
    def points(self) -> int:
        return self.rows * self.sets

    @property
    def durations_us(self) -> NDArray[np.float64]:
        """(rows,), from the start of the sequence to the reading."""
        return self.read_us

    @property
    def lengths_us(self) -> NDArray[np.float64]:
        """(rows, slots): how long each pulse lasts; zero in an empty slot."""
        return np.array([*(shape.duration_us for shape in self.shapes), 0.0])[self.shape_index]

    @property
    def fields_mhz(self) -> NDArray[np.complex128]:
        """(rows, sets, slots): rabi·e^{+iφ}, the coefficient of σ⁺/2. An I/Q modulator needs its conjugate."""
        fields = unbroadcast(self.rabi_mhz) * np.exp(1j * unbroadcast(self.phases_rad))
        return np.broadcast_to(fields, self.phases_rad.shape)

    @property
    def peak_mhz(self) -> float:
        """The strongest field, with overlapping pulses taken to add in phase."""
        if trains := self.as_trains():
            return trains.peak_mhz
        heights_mhz = np.broadcast_to(np.abs(unbroadcast(self.rabi_mhz)).max(axis=1), self.start_us.shape)
        tops = np.array([*(_top(shape) for shape in self.shapes), 0.0])
        peak_mhz = float((heights_mhz * tops[self.shape_index]).max(initial=0))
        for row in self._overlapping_rows():
            peak_mhz = max(peak_mhz, self._overlap_peak_mhz(row, heights_mhz[row]))
        return peak_mhz

    def take(self, rows: ArrayLike | slice) -> "PulseTable":
        """A table of these `rows` alone."""
        chosen = np.arange(self.rows)[rows if isinstance(rows, slice) else np.asarray(rows, dtype=np.intp)]

        def taken(values: NDArray[Any]) -> NDArray[Any]:
            return values[:1] if len(chosen) and not values.strides[0] else values[chosen]

        indices, offsets, rabi, phases = map(taken, (self.shape_index, self.offset_mhz, self.rabi_mhz, self.phases_rad))
        return PulseTable(self.shapes, indices, self.start_us[chosen], offsets, rabi, phases, self.read_us[chosen])

    def mirrored(self) -> "PulseTable":
        """With the complex conjugate of every field: phases, offsets and chirps change their signs."""
        shapes = tuple(replace(shape, chirp_mhz=-shape.chirp_mhz + 0.0) for shape in self.shapes)
        offset_mhz, phases_rad = -unbroadcast(self.offset_mhz), -unbroadcast(self.phases_rad)
        return replace(self, shapes=shapes, offset_mhz=offset_mhz, phases_rad=phases_rad)

    def folded(self) -> "PulseTable":
        """If all rows have the same timing, the same points as the sets of a single row. Otherwise itself."""
        timing = (self.shape_index, self.start_us, self.offset_mhz, self.read_us)
        if not all((values == values[:1]).all() for values in timing):
            return self
        rabi_mhz, phases_rad = (
            by_set.reshape(1, self.points, self.slots) for by_set in (self.rabi_mhz, self.phases_rad)
        )
        return replace(self.take([0]), rabi_mhz=rabi_mhz, phases_rad=phases_rad)

    def pulses(self, row: int, phase_set: int = 0) -> list[Pulse]:
        """The pulses of one `row` and `phase_set`, in the order of their leading edges."""
        columns = (self.start_us[row], self.rabi_mhz[row, phase_set], self.phases_rad[row, phase_set])
        slots = zip(
            *(values.tolist() for values in (self.shape_index[row], *columns, self.offset_mhz[row])), strict=True
        )
        pulses = [
            Pulse(start_us, self.shapes[index].duration_us, rabi_mhz, phase_rad, self.shapes[index], offset_mhz)
            for index, start_us, rabi_mhz, phase_rad, offset_mhz in slots
            if index != EMPTY
        ]
        return sorted(pulses, key=lambda pulse: pulse.start_us)

    def field_mhz(self, row: int, phase_set: int, times_us: ArrayLike) -> NDArray[np.complex128]:
        """The complex Rabi frequency of one `row` and `phase_set`, at `times_us` from the start of the sequence."""
        times = np.asarray(times_us, dtype=float)
        field = np.zeros(times.shape, dtype=complex)
        for pulse in self.pulses(row, phase_set):
            during = (pulse.start_us <= times) & (times < pulse.start_us + pulse.duration_us)
            from_centre_us = times[during] - pulse.start_us - pulse.duration_us / 2
            carrier = np.exp(1j * (pulse.phase_rad - 2 * np.pi * pulse.offset_mhz * times[during]))
            field[during] += pulse.rabi_mhz * carrier * pulse.shape.waveform(from_centre_us * (1 - 1e-12))
        return field

    def as_trains(self) -> PulseTrains | None:
        """The same as equal square or tanh pulses against delays, or None if that form cannot say it."""
        return self._trains

    @cached_property
    def _trains(self) -> PulseTrains | None:
        if not (self.rows and self.slots) or (index := self.shape_index[0, 0]) == EMPTY:
            return None
        shape, delays_us = self.shapes[index], np.diff(self.start_us, axis=1).round(TIME_DECIMALS)
        rabi_mhz, phases_rad = unbroadcast(self.rabi_mhz), unbroadcast(self.phases_rad)
        fits = (
            _is_classic(shape)
            and (unbroadcast(self.shape_index) == index).all()
            and not unbroadcast(self.offset_mhz).any()
            and not self.start_us[:, 0].any()
            and (delays_us >= 0).all()
            and np.abs(self.start_us[:, -1] + shape.duration_us - self.read_us).max() < 1e-9
            and all((values == values[:1]).all() for values in (rabi_mhz, phases_rad))
        )
        return PulseTrains(shape, delays_us, self.phases_rad[0], self.rabi_mhz[0]) if fits else None

    def _overlapping_rows(self) -> NDArray[np.intp]:
        starts_us = np.where(self.shape_index == EMPTY, np.inf, self.start_us)
        order = starts_us.argsort(axis=1)
        starts_us, ends_us = (np.take_along_axis(edge, order, 1) for edge in (starts_us, starts_us + self.lengths_us))
        return np.flatnonzero((starts_us[:, 1:] < ends_us[:, :-1] - 1e-9).any(axis=1))

    def _overlap_peak_mhz(self, row: int, heights_mhz: NDArray[np.float64]) -> float:
        slots = np.flatnonzero(self.shape_index[row] != EMPTY)
        shapes = [self.shapes[index] for index in self.shape_index[row, slots]]
        lengths_us = np.array([shape.duration_us for shape in shapes])
        centres_us = self.start_us[row, slots] + lengths_us / 2
        times_us = (centres_us[:, None] + lengths_us[:, None] * PROBES).ravel()
        total_mhz = np.zeros(len(times_us))
        for shape, centre_us, height_mhz in zip(shapes, centres_us, heights_mhz[slots], strict=True):
            total_mhz += height_mhz * np.abs(shape.envelope(times_us - centre_us))
        return float(total_mhz.max())


def unbroadcast(values: NDArray[Any]) -> NDArray[Any]:
    """A broadcast view with each repeated axis cut to length one, so that arithmetic on it stays small."""
    return values[(*(slice(None if stride else 1) for stride in values.strides), ...)]


def _is_classic(shape: PulseShape) -> bool:
    return shape.kind in ("square", "tanh") and not shape.chirp_mhz


def _top(shape: PulseShape) -> float:
    return max(map(abs, shape.samples)) if shape.kind == "table" else float(shape.envelope(0))
