"""The order of a run: indexable data plus a seed, so that any block can be rebuilt after a crash."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .passes import Passes

_ORDER, _COUNTS = 0, 1


@dataclass(frozen=True, eq=False)
class Block:
    """Grid rows of one realisation, each to be played with every phase set, `shots` times."""

    index: int
    realisation: int
    rows: NDArray[np.intp]
    shots: int
    seed: int
    ends_pass: bool


class _Stage:
    """One allotment of repetitions, taken for each realisation in turn."""

    def __init__(self, passes: Passes, rows_per_block: int) -> None:
        self.passes = passes
        sizes = [len(passes[index][1]) for index in range(len(passes))]
        self.visits = sum(sizes)
        self.first_blocks = [0, *itertools.accumulate(-(-size // rows_per_block) for size in sizes)]
        self.blocks = self.first_blocks[-1]


class Plan:
    """Blocks in the order stage, realisation, pass; within a pass the rows are shuffled.

    `stages` holds the repetitions of each grid row: one array for the run as started, one more for each extension.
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
    ) -> None:
        self._stages = [_Stage(Passes(stage, passes, max_shots), rows_per_block) for stage in stages]
        self._first_blocks = [0, *itertools.accumulate(stage.blocks * realisations for stage in self._stages)]
        self._rows_per_block, self._seed, self._shuffle = rows_per_block, seed, shuffle
        self._latest_pass: tuple[tuple[int, ...], int, NDArray[np.intp]] = ((), 0, np.empty(0, dtype=np.intp))
        self.visits = realisations * sum(stage.visits for stage in self._stages)
        """How often a row is played, over all blocks."""
        self.most_shots = max(stage.passes.main_shots for stage in self._stages)

    def __len__(self) -> int:
        return self._first_blocks[-1]

    def __getitem__(self, index: int) -> Block:
        if not 0 <= index < len(self):
            raise IndexError(index)
        stage_index = bisect.bisect_right(self._first_blocks, index) - 1
        stage = self._stages[stage_index]
        realisation, in_realisation = divmod(index - self._first_blocks[stage_index], stage.blocks)
        pass_index = bisect.bisect_right(stage.first_blocks, in_realisation) - 1
        shots, rows = self._pass(stage_index, realisation, pass_index)
        start = (in_realisation - stage.first_blocks[pass_index]) * self._rows_per_block
        stop = start + self._rows_per_block
        seed = np.random.SeedSequence(self._seed, spawn_key=(_COUNTS, index)).generate_state(1, np.uint64)[0]
        return Block(index, realisation, rows[start:stop], shots, int(seed), ends_pass=stop >= len(rows))

    def _pass(self, stage: int, realisation: int, pass_index: int) -> tuple[int, NDArray[np.intp]]:
        key = (_ORDER, stage, realisation, pass_index)
        if self._latest_pass[0] != key:
            shots, rows = self._stages[stage].passes[pass_index]
            if self._shuffle:
                # NumPy promises that raw bits stay the same between its versions, but not that `permutation` does.
                bits = np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=key)).random_raw(len(rows))
                rows = rows[np.argsort(bits, kind="stable")]
            self._latest_pass = (key, shots, rows)
        return self._latest_pass[1:]
