"""A block as a lab's own loop sees it. `embedded` hands these out, and docs/connect.md lists every field."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab_sequences import PulseTable
from rydlab_sequences.table import EMPTY
from rydlab_sequences.waveforms import SampleLimits, Waveforms, pulse_table, sample_pulses

from .control import Orders
from .gathering import Portion
from .task import Task


class LabPulse(NamedTuple):
    """Its field is rabi·envelope·e^{+iφ}·e^{−2πi·offset·t}, with t from the start of the sequence."""

    start_us: float
    """The leading edge."""
    duration_us: float
    rabi_mhz: float
    phase_rad: float
    shape: str
    """One of square, tanh, gaussian and table."""
    offset_mhz: float
    """How far its frequency lies above the source's."""
    rise_ns: float
    chirp_mhz: float
    samples: tuple[float, ...]


class _Row:
    """What the points of one row share, turned into plain Python once for all of them."""

    def __init__(self, task: Task, row: int) -> None:
        self.task, self.row = task, row

    @cached_property
    def values(self) -> dict[str, float]:
        return self.task.program.grid.values(int(self.task.block.rows[self.row]))

    @cached_property
    def read_us(self) -> float:
        return float(self.task.pulses.read_us[self.row])

    @cached_property
    def pulses_by_set(self) -> list[list[LabPulse]]:
        table, row = self.task.pulses, self.row
        starts_us, offsets_mhz = table.start_us[row].tolist(), table.offset_mhz[row].tolist()
        slots = []
        for slot, index in sorted(enumerate(table.shape_index[row].tolist()), key=lambda entry: starts_us[entry[0]]):
            if index != EMPTY:
                shape = table.shapes[index]
                form = (shape.kind, offsets_mhz[slot], shape.rise_ns, shape.chirp_mhz, shape.samples)
                slots.append((slot, (starts_us[slot], shape.duration_us), form))
        # A phase cycle gives each pulse only a few phases, so its sets share them.
        pulse = cache(lambda place, *field: LabPulse(*slots[place][1], *field, *slots[place][2]))
        return [
            [pulse(place, rabi_mhz[slot], phases_rad[slot]) for place, (slot, _, _) in enumerate(slots)]
            for rabi_mhz, phases_rad in zip(table.rabi_mhz[row].tolist(), table.phases_rad[row].tolist(), strict=True)
        ]


class LabPoint:
    """One sequence of pulses, to be played `block.shots` times."""

    __slots__ = ("_row", "phase_set")

    def __init__(self, row: _Row, phase_set: int) -> None:
        self._row, self.phase_set = row, phase_set

    @property
    def pulses(self) -> list[LabPulse]:
        """In the order of their leading edges. Where they overlap, their fields add."""
        return self._row.pulses_by_set[self.phase_set].copy()

    @property
    def read_us(self) -> float:
        """When the atoms are to be read, from the start of the sequence."""
        return self._row.read_us

    @property
    def values(self) -> dict[str, float]:
        """Of every axis by its name, and with a phase cycle the number of the `phase_set`."""
        return self._row.values | ({"phase_set": self.phase_set} if self._row.task.program.cycle else {})

    def field_mhz(self, times_us: ArrayLike) -> NDArray[np.complex128]:
        """The complex Rabi frequency of all its pulses together, at these times from the start of the sequence."""
        return self._row.task.pulses.field_mhz(self._row.row, self.phase_set, times_us)

    def __repr__(self) -> str:
        return f"<point {self.values}>"


class LabBlock:
    """Points to be played under one set of conditions. Play each `shots` times, and `submit` what was seen."""

    def __init__(self, name: str, task: Task, portion: Portion, orders: Orders, submit: Callable[..., bool]) -> None:
        self._task, self._portion, self._orders, self._submit = task, portion, orders, submit
        self.id = name
        """Names it within its run, also after a restart."""
        self.shots = portion.shots
        self.is_reference = task.is_reference
        self.realisation = task.block.realisation
        self.frequency_ghz = task.frequency_ghz
        """Of the microwaves at the atoms, with the detuning and any tracking in it."""
        self.light = task.conditions.light
        traps = task.conditions.arrangement
        self.traps = replace(traps, aggregate_um=traps.aggregate_um.copy(), environment_um=traps.environment_um.copy())
        self.values = task.program.slow.values(task.block.setting)
        """Of the axes that change only between blocks, which the lab must set itself."""

    @cached_property
    def points(self) -> list[LabPoint]:
        rows, sets = [_Row(self._task, row) for row in range(len(self._task.block.rows))], self._task.program.sets
        return [LabPoint(rows[point // sets], point % sets) for point in self._portion.points.tolist()]

    @property
    def is_wanted(self) -> bool:
        """False after an abort or `pause(now=True)`, when the lab need not finish it."""
        return not self._orders.drop_block

    @cached_property
    def pulses(self) -> PulseTable:
        """All points' pulses as arrays, in the order of `points`."""
        whole, points = self._task.pulses, self._portion.points
        if np.array_equal(points, np.arange(whole.points)):
            return whole
        rows, sets = np.divmod(points, whole.sets)
        rabi_mhz, phases_rad = (by_set[rows, sets][:, None] for by_set in (whole.rabi_mhz, whole.phases_rad))
        return replace(whole.take(rows), rabi_mhz=rabi_mhz, phases_rad=phases_rad)

    def table(self) -> list[dict[str, Any]]:
        """One dictionary of plain numbers and text for each pulse, by `point` and then by time."""
        return pulse_table(self.pulses)

    def waveforms(self, limits: SampleLimits, full_scale_rabi_mhz: float, **options: Any) -> Waveforms:
        """Sampled segments for an AWG. The arguments are those of `rydlab_sequences.waveforms.sample_pulses`."""
        return sample_pulses(self.pulses, limits, full_scale_rabi_mhz, **options)

    def submit(
        self,
        *,
        p: ArrayLike | None = None,
        s: ArrayLike | None = None,
        before: ArrayLike | None = None,
        after: ArrayLike | None = None,
        arrivals_ns: Any = None,
        ions: ArrayLike | None = None,
        volts: ArrayLike | None = None,
        spoilt: ArrayLike | None = None,
        times_s: ArrayLike | None = None,
        readings: Mapping[str, float] | None = None,
    ) -> bool:
        """Hand in what was seen, in one form for the whole run. It is on the disk when this returns.

        Args:
            p, s: The ions counted in each gate: (points, shots), or their sums, (points,).
            before, after: Whether each site held an atom: (points, shots, sites), replica by replica.
            arrivals_ns: For each point, for each shot, a list of the ions' times after the trigger. Or all of them
                in one flat array, with `ions`, (points, shots), saying how many belong to each shot.
            volts: An oscilloscope's traces: (points, shots, samples).
            spoilt: True for each shot that is not to count, (points, shots), or for whole points, (points,). Their
                data are ignored, and a later block asks for them again.
            times_s: When each shot was taken, (points, shots), on any clock. By default evenly over the block.
            readings: Numbers to be logged with the block, by name.

        Returns:
            True, or False if the block was not wanted any more and nothing was kept.

        Raises:
            InputError: The data do not fit the block, or it was submitted before. Nothing has changed.
            RunFailed: The disk failed. The run is closed, and its file can go on.
        """
        data = dict(p=p, s=s, before=before, after=after, arrivals_ns=arrivals_ns, ions=ions, volts=volts)  # noqa: C408
        given = {name: values for name, values in data.items() if values is not None}
        return self._submit(self, given, spoilt, times_s, readings)

    def __repr__(self) -> str:
        return f"<block {self.id}: {len(self._portion.points)} points of {self.shots} shots>"
