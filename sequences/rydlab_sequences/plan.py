"""The order of a run: indexable data plus a seed, so that any block can be rebuilt after a crash."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .passes import Passes

_ORDER, _COUNTS, _SETTINGS = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Block:
    """Rows of one realisation, each to be played with every phase set, `shots` times."""

    index: int
    realisation: int
    rows: NDArray[np.intp]
    shots: int
    seed: int
    ends_pass: bool
    setting: int = 0
    """Which values of the slow axes all its rows have."""


class _Pass(NamedTuple):
    shots: int
    rows: NDArray[np.intp]
    edges: list[int]
    """Where in `rows` each block starts, and where the last one ends."""


class _Stage:
    """One allotment of repetitions, taken for each realisation in turn."""

    def __init__(self, passes: Passes, rows_per_block: int, settings: NDArray[np.intp] | None) -> None:
        self.passes = passes
        self.visits, self.first_blocks = 0, [0]
        for index in range(len(passes)):
            rows = passes[index][1]
            sizes = np.array([len(rows)]) if settings is None else np.bincount(settings[rows])
            self.visits += len(rows)
            self.first_blocks.append(self.first_blocks[-1] + int((-(-sizes // rows_per_block)).sum()))
        self.blocks = self.first_blocks[-1]


class Plan:
    """Blocks in the order stage, realisation, pass, setting. Within a pass the settings and their rows are shuffled.

    `stages` holds the repetitions of each row: one array for the run as started, one more for each extension. An
    `endless` plan takes its last stage again and again, and its length is that of the first time round. `settings` is
    each row's setting of the slow axes, if there are any.

    Run files are resumed by rebuilding their plan, so the order that these arguments give must never change.
    """

    def __init__(
        self,
        stages: Sequence[NDArray[np.int64]],
        *,
        rows_per_block: int,
        seed: int,
        realisations: int = 1,
        passes: int = 1,
        max_shots: int = 10**18,
        shuffle: bool = True,
        settings: NDArray[np.intp] | None = None,
        endless: bool = False,
    ) -> None:
        self._stages = [_Stage(Passes(stage, passes, max_shots), rows_per_block, settings) for stage in stages]
        self._first_blocks = [0, *itertools.accumulate(stage.blocks * realisations for stage in self._stages)]
        self._rows_per_block, self._seed, self._shuffle, self._settings = rows_per_block, seed, shuffle, settings
        self._latest_pass: dict[tuple[int, ...], _Pass] = {}
        self.endless = endless
        self.visits = realisations * sum(stage.visits for stage in self._stages)
        """How often a row is played, over all blocks."""
        self.most_shots = max(stage.passes.main_shots for stage in self._stages)

    def __len__(self) -> int:
        return self._first_blocks[-1]

    def has(self, index: int) -> bool:
        """Whether there is a block of this index."""
        return index >= 0 and (self.endless or index < len(self))

    def __getitem__(self, index: int) -> Block:
        if not self.has(index):
            raise IndexError(index)
        stage_index = min(bisect.bisect_right(self._first_blocks, index), len(self._stages)) - 1
        stage, (first, after) = self._stages[stage_index], self._first_blocks[stage_index : stage_index + 2]
        rounds, in_stage = divmod(index - first, after - first)
        realisation, in_realisation = divmod(in_stage, stage.blocks)
        pass_index = bisect.bisect_right(stage.first_blocks, in_realisation) - 1
        key = (stage_index + rounds, realisation, pass_index)
        if key not in self._latest_pass:
            self._latest_pass = {key: self._ordered(*stage.passes[pass_index], key)}
        shots, rows, edges = self._latest_pass[key]
        in_pass = in_realisation - stage.first_blocks[pass_index]
        start, stop = edges[in_pass : in_pass + 2]
        seed = np.random.SeedSequence(self._seed, spawn_key=(_COUNTS, index)).generate_state(1, np.uint64)[0]
        setting = 0 if self._settings is None else int(self._settings[rows[start]])
        return Block(index, realisation, rows[start:stop], shots, int(seed), stop == len(rows), setting)

    def _ordered(self, shots: int, rows: NDArray[np.intp], key: tuple[int, ...]) -> _Pass:
        rows = rows[self._permutation(len(rows), (_ORDER, *key))]
        changes = []
        if self._settings is not None:
            turns = self._permutation(int(self._settings.max()) + 1, (_SETTINGS, *key))[self._settings[rows]]
            by_turn = np.argsort(turns, kind="stable")
            rows, changes = rows[by_turn], (np.flatnonzero(np.diff(turns[by_turn])) + 1).tolist()
        groups = itertools.pairwise([0, *changes, len(rows)])
        starts = [start for first, after in groups for start in range(first, after, self._rows_per_block)]
        return _Pass(shots, rows, [*starts, len(rows)])

    def _permutation(self, size: int, key: tuple[int, ...]) -> NDArray[np.intp]:
        if not self._shuffle:
            return np.arange(size)
        # NumPy promises that raw bits stay the same between its versions, but not that `permutation` does.
        bits = np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=key)).random_raw(size)
        return np.argsort(bits, kind="stable")
