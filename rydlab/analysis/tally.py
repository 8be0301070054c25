"""Adding up a run's blocks, and measuring their scatter on the way. `noise` turns the sums into errors.

A counter returns sums, not single shots, so the noise shows only in how a row's visits differ.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.store import BlockRecord
from rydlab_sequences import PATHWAYS

from .layout import Layout

# Blocks wait beside shared sums until they hold this share of the points; only then are the sums copied.
_SHARE_WORTH_A_COPY = 0.25


@dataclass(eq=False)
class Sums:
    """Over all visits to each row. A scatter is Σ shots·|a count per shot − its mean within the realisation|²."""

    shots: NDArray[np.int64]
    """(rows, 1); for imported counts, (rows, sets)."""
    counts: NDArray[np.int64]
    """(rows, 2, sets): of the p gate and the s gate."""
    repeats: NDArray[np.int32]
    """(rows,): the degrees of freedom of each scatter."""
    point_scatter: NDArray[np.float32]
    """(rows, sets): of the p count."""
    common_scatter: NDArray[np.float32]
    """(rows,): of the p count's mean over the phase sets. That is the drift which a cycle removes."""
    scatter: NDArray[np.float64]
    """(rows, named pathways, 1 or 3): of the cycled p count; then of that times the s count, and of the s count."""
    weights: dict[str, NDArray[np.complex128]]
    """Of the named pathways."""
    latest: "_Latest | None"
    """Only if there are several realisations."""

    @classmethod
    def empty(cls, layout: Layout, *, s_scatter: bool) -> "Sums":
        rows, sets, cycle = layout.rows, layout.sets, layout.cycle
        weights = {name: cycle.weights(PATHWAYS[name]) for name in cycle.separated()} if cycle else {}
        latest = None
        if layout.realisations > 1:
            counts = np.zeros((rows, 1 + s_scatter, sets), np.int64)
            latest = _Latest(np.zeros(rows, np.int32), np.zeros((rows, 1), np.int64), counts)
        return cls(
            np.zeros((rows, 1), np.int64),
            np.zeros((rows, 2, sets), np.int64),
            np.zeros(rows, np.int32),
            np.zeros((rows, sets), np.float32),
            np.zeros(rows, np.float32),
            np.zeros((rows, len(weights), 3 if s_scatter else 1)),
            weights,
            latest,
        )

    def part(self, rows: slice) -> "Sums":
        arrays: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)

    def add(self, block: BlockRecord) -> None:
        """The block's rows must be distinct."""
        rows, shots = block.rows, np.asarray(block.shots, dtype=np.int64)
        counts = np.stack([block.p_counts, block.s_counts], axis=1, dtype=np.int64, casting="unsafe")
        if shots.ndim == 0:
            self._add_scatter(block, counts[:, : 2 if self.scatter.shape[2] > 1 else 1])
        elif shots.shape[1] > self.shots.shape[1]:
            self.shots = self.shots.repeat(shots.shape[1], axis=1)
        self.shots[rows] += shots
        self.counts[rows] += counts

    def _add_scatter(self, block: BlockRecord, counts: NDArray[np.int64]) -> None:
        """Welford's update, weighted by shots."""
        rows, shots = block.rows, int(block.shots)
        if self.latest:
            earlier_shots, earlier_counts = self.latest.add(block, counts)
        else:
            earlier_shots, earlier_counts = self.shots[rows, :1], self.counts[rows, : counts.shape[1]]
        if not earlier_shots.any():
            return
        deviations = counts / shots - earlier_counts / np.maximum(earlier_shots, 1)[:, None]
        weight = earlier_shots * (shots / (earlier_shots + shots))
        self.repeats[rows] += earlier_shots[:, 0] > 0
        self.point_scatter[rows] += weight * deviations[:, 0] ** 2
        self.common_scatter[rows] += weight[:, 0] * deviations[:, 0].mean(axis=1) ** 2
        if self.weights:
            weights = np.array(list(self.weights.values())).T
            p, *s = (gate @ weights.real + 1j * (gate @ weights.imag) for gate in deviations.swapaxes(0, 1))
            products = [p * p.conj(), p * s[0].conj(), s[0] * s[0].conj()] if s else [p * p.conj()]
            self.scatter[rows] += weight[:, None] * np.stack(products, axis=2).real


@dataclass(eq=False)
class _Latest:
    """Each row's sums within the realisation of its last visit. Realisations differ, but that is not noise."""

    realisation: NDArray[np.int32]
    shots: NDArray[np.int64]
    counts: NDArray[np.int64]

    def add(self, block: BlockRecord, counts: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Returns the shots and counts of the block's rows before it."""
        rows = block.rows
        goes_on = (self.realisation[rows] == block.realisation)[:, None]
        earlier_shots, earlier_counts = self.shots[rows] * goes_on, self.counts[rows] * goes_on[:, None]
        self.realisation[rows] = block.realisation
        self.shots[rows], self.counts[rows] = earlier_shots + int(block.shots), earlier_counts + counts
        return earlier_shots, earlier_counts


class Snapshot:
    """The sums at one moment. They are put together when first read, which a progress bar never does."""

    def __init__(self, sums: Sums, waiting: list[BlockRecord], totals: tuple[int, ...]) -> None:
        # One attribute, so that another thread sees it change whole. The list may grow after this moment.
        self._state = (sums, waiting, len(waiting))
        self.total_shots, self.total_p_counts, self.total_s_counts = totals

    @property
    def is_whole(self) -> bool:
        return not self._state[2]

    @property
    def sums(self) -> Sums:
        sums, waiting, count = self._state
        if count:
            sums = _with(sums, waiting[:count])
            self._state = (sums, [], 0)
        return sums


class Tally:
    """Hands out snapshots that later blocks leave alone, at a cost for each point that does not grow with the run."""

    def __init__(self, layout: Layout, *, s_scatter: bool = False) -> None:
        self._sums = Sums.empty(layout, s_scatter=s_scatter)
        self._totals: tuple[int, ...] = (0, 0, 0)
        self._shared: tuple[Snapshot, int] | None = None
        """The last snapshot of `_sums`, and how many waiting blocks it holds. Without one, they can be added to."""
        self._waiting: list[BlockRecord] = []
        self._waiting_rows = 0

    def add(self, block: BlockRecord) -> None:
        shots = total(block.shots) * (block.p_counts.size // np.size(block.shots))
        new = (shots, total(block.p_counts), total(block.s_counts))
        self._totals = tuple(before + added for before, added in zip(self._totals, new, strict=True))
        if self._shared is None:
            self._sums.add(block)
            return
        self._adopt()
        self._waiting.append(block)
        self._waiting_rows += len(block.rows)
        if self._waiting_rows > _SHARE_WORTH_A_COPY * len(self._sums.shots):
            self._sums = _with(self._sums, self._waiting)
            self._shared, self._waiting, self._waiting_rows = None, [], 0

    def snapshot(self) -> Snapshot:
        self._adopt()
        snapshot = Snapshot(self._sums, self._waiting, self._totals)
        self._shared = (snapshot, len(self._waiting))
        return snapshot

    def _adopt(self) -> None:
        """If the last snapshot was read, go on from its sums, so that no block is added twice."""
        if self._shared and self._shared[1] and self._shared[0].is_whole:
            snapshot, held = self._shared
            self._sums, self._waiting, self._shared = snapshot.sums, self._waiting[held:], (snapshot, 0)
            self._waiting_rows = sum(len(block.rows) for block in self._waiting)


def _with(sums: Sums, blocks: list[BlockRecord]) -> Sums:
    sums = copy.deepcopy(sums)
    for block in blocks:
        sums.add(block)
    return sums


def total(values: Any) -> int:
    """A sum that cannot overflow."""
    values = np.asarray(values)
    if values.size == 1 or values.itemsize < 8 or int(values.max()) * values.size < 2**63:
        return int(values.sum(dtype=np.int64))
    high, low = np.divmod(values, 2**32)
    return int(high.sum()) * 2**32 + int(low.sum())
