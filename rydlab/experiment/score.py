"""A `[sequence]` laid out in time: from its evaluated steps to the `PulseTable` of any rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.tables import KeyProblem
from rydlab_sequences import Grid, PhaseCycle, PulseShape, PulseTable
from rydlab_sequences.table import EMPTY, TIME_DECIMALS

from .evaluation import Drive, Evaluation, Node, Real, Repeat, Wait

MAX_PULSES = 10_000
MAX_SEQUENCE_US = 100_000

Rows = NDArray[np.intp]


class _Extent(NamedTuple):
    """Of a list of steps, by arithmetic alone."""

    length_us: Real
    pulses: Real
    slots: int
    """The pulses if every repeat had its largest count."""


class _Slots(NamedTuple):
    start_us: Real
    """(rows, slots)"""
    is_played: NDArray[np.bool_]
    step: NDArray[np.intp]
    """(slots,): which pulse step, in the order written."""


class Score:
    """Constructing it checks the limits, and raises `KeyProblem`."""

    def __init__(self, evaluation: Evaluation, grid: Grid, cycle: PhaseCycle | None) -> None:
        self._evaluation, self._grid = evaluation, grid
        self._numbers = {pulse: number for number, pulse in enumerate(evaluation.pulses)}
        self._body_lengths_us: dict[Repeat, Real] = {}
        self.read_us, pulses, self.slots = self._extent(evaluation.nodes)
        too_long = f"lasts {{value:g}} µs{{point}}; the limit is {MAX_SEQUENCE_US:,} µs"
        evaluation.refuse_where(self.read_us > MAX_SEQUENCE_US, "sequence", self.read_us, too_long)
        written = len(evaluation.pulses)
        self._cycle_rad = cycle.phases_rad if cycle else np.zeros((1, written))
        self._cycles_steps = self._cycle_rad.shape[1] == written
        if cycle and not self._cycles_steps and not np.all(pulses == cycle.pulses == self.slots):
            played = f" and plays {self.slots}" if self.slots != written and np.all(pulses == self.slots) else ""
            raise KeyProblem(
                "scan.phase_cycle", f"has phases for {cycle.pulses} pulses, but the sequence writes {written}{played}"
            )

    def table(self, rows: Rows) -> PulseTable:
        slots, drives = self._lay_out(self._evaluation.nodes, rows), self._evaluation.pulses
        shapes: dict[PulseShape, int] = {}
        shape_index = _columns([self._shape_indices(drive, rows, shapes) for drive in drives], slots.step)
        rabi_mhz, phases_rad, offset_mhz = (
            _columns([self._of_rows(getattr(drive, name), rows) for drive in drives], slots.step)
            for name in ("rabi_mhz", "phase_rad", "offset_mhz")
        )
        cycled_rad = self._cycle_rad[:, slots.step] if self._cycles_steps else self._cycle_rad
        return PulseTable(
            tuple(shapes),
            np.where(slots.is_played, shape_index, EMPTY),
            slots.start_us.round(TIME_DECIMALS),
            offset_mhz,
            rabi_mhz[:, None],
            phases_rad[:, None] + cycled_rad,
            self._grid.at(self.read_us, rows).round(TIME_DECIMALS),
        )

    def step_keys(self, row: int) -> list[str]:
        """For each slot of this row's table."""
        steps = self._lay_out(self._evaluation.nodes, np.array([row])).step
        return [self._evaluation.pulses[step].key for step in steps]

    def column_times_us(self, rows: Rows) -> Real:
        """(rows, columns): the centre of the pulse that each column of the cycle turns; if repeated, its first."""
        slots = self._lay_out(self._evaluation.nodes, rows)
        lengths_ns = _columns([self._of_rows(drive.length_ns, rows) for drive in self._evaluation.pulses], slots.step)
        centres_us = slots.start_us + lengths_ns / 2000
        if not self._cycles_steps:
            return np.asarray(centres_us)
        times_us = np.zeros((len(rows), len(self._numbers)))
        steps, first_slots = np.unique(slots.step, return_index=True)
        times_us[:, steps] = centres_us[:, first_slots]
        return times_us

    def _extent(self, nodes: list[Node]) -> _Extent:
        now_us = latest_us = pulses = np.zeros(())
        slots = 0
        for node in nodes:
            if isinstance(node, Repeat):
                body = self._extent(node.body)
                self._body_lengths_us[node] = body.length_us
                pulses, slots = pulses + node.count * body.pulses, slots + int(node.count.max()) * body.slots
                if slots > MAX_PULSES:
                    too_many = f"is {{value:g}}{{point}}, which makes {slots:,} pulses; the limit is {MAX_PULSES:,}"
                    is_largest = node.count == node.count.max()
                    self._evaluation.refuse_where(is_largest, f"{node.key}.repeat", node.count, too_many)
            elif isinstance(node, Drive):
                pulses, slots = pulses + 1, slots + 1
                if node.at_us is not None:
                    now_us = node.at_us
            now_us = now_us + self._length_us(node)
            # With at_us, an earlier pulse can outlast the last step. It is played to its end.
            latest_us = np.maximum(latest_us, now_us)
        return _Extent(latest_us, pulses, slots)

    def _length_us(self, node: Node) -> Real:
        if isinstance(node, Wait):
            return node.length_us
        return node.length_ns / 1000 if isinstance(node, Drive) else node.count * self._body_lengths_us[node]

    def _lay_out(self, nodes: list[Node], rows: Rows) -> _Slots:
        now_us = np.zeros((len(rows), 1))
        parts = [_Slots(now_us[:, :0], np.zeros((len(rows), 0), dtype=bool), np.zeros(0, dtype=np.intp))]
        for node in nodes:
            if isinstance(node, Drive):
                if node.at_us is not None:
                    now_us = self._grid.at(node.at_us, rows)[:, None]
                parts.append(_Slots(now_us, np.ones((len(rows), 1), dtype=bool), np.array([self._numbers[node]])))
            elif isinstance(node, Repeat):
                parts.append(self._rounds(node, rows, now_us))
            now_us = now_us + self._grid.at(self._length_us(node), rows)[:, None]
        return _Slots(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def _rounds(self, repeat: Repeat, rows: Rows, first_us: Real) -> _Slots:
        body, counts = self._lay_out(repeat.body, rows), self._grid.at(repeat.count, rows)
        rounds = np.arange(int(counts.max(initial=0)) if len(body.step) else 0)
        round_starts_us = first_us + np.outer(self._grid.at(self._body_lengths_us[repeat], rows), rounds)
        start_us = round_starts_us[:, :, None] + body.start_us[:, None]
        is_played = (rounds < counts[:, None])[:, :, None] & body.is_played[:, None]
        flat = (len(rows), len(rounds) * len(body.step))
        return _Slots(start_us.reshape(flat), is_played.reshape(flat), np.tile(body.step, len(rounds)))

    def _of_rows(self, spread: Real, rows: Rows) -> Real:
        """One value if all rows share it, which keeps the table small."""
        return np.ravel(spread) if np.size(spread) == 1 else self._grid.at(spread, rows)

    def _shape_indices(self, drive: Drive, rows: Rows, shapes: dict[PulseShape, int]) -> NDArray[np.intp]:
        numbers = np.broadcast_arrays(
            *(self._of_rows(n, rows) for n in (drive.length_ns, drive.rise_ns, drive.chirp_mhz))
        )
        distinct, which = np.unique(np.stack(numbers, axis=1).round(TIME_DECIMALS - 3), axis=0, return_inverse=True)
        indices = [
            shapes.setdefault(PulseShape(drive.kind, length_ns, rise_ns, drive.samples, chirp_mhz), len(shapes))
            if length_ns
            else EMPTY
            for length_ns, rise_ns, chirp_mhz in distinct.tolist()
        ]
        return np.array(indices, dtype=np.intp)[which.ravel()]


def _columns(by_step: list[NDArray], steps: NDArray[np.intp]) -> NDArray:
    """(rows or 1, slots)"""
    return np.stack(np.broadcast_arrays(*by_step), axis=1)[:, steps] if by_step else np.zeros((1, 0), dtype=np.intp)
