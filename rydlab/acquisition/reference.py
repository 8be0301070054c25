"""When a run's reference sequence is due, and what tracking makes of it.

`experiment.reference` says what is played. All that is known here comes from the stored reference blocks, so a resumed
run goes on as an undisturbed one would.
"""

import time
from collections.abc import Iterable

import numpy as np

from rydlab.experiment.reference import Reference
from rydlab.store import BlockRecord
from rydlab_sequences import Block
from rydlab_sequences.passes import one_digit

# Every later fringe is compared with the first, whose noise would shift the whole spectrum.
_FIRST_EFFORT = 10
# In standard errors. A weaker fringe has a phase that noise may have made.
_WEAKEST_FRINGE = 4.0
# Keeps these seeds apart from the plan's.
_SEED_KEY = 1000


def reference_shots(reference: Reference, most_shots: int, *, is_first: bool = False) -> int:
    effort = _FIRST_EFFORT if is_first and reference.track else 1
    return one_digit(min(effort * reference.repetitions, most_shots))


class References:
    """With `by_the_clock`, as in a real lab, time that passes in a pause or between two sittings counts too."""

    def __init__(
        self, reference: Reference, earlier: Iterable[BlockRecord], seed: int, most_shots: int, *, by_the_clock: bool
    ) -> None:
        self.program = reference.program
        self.offset_mhz = 0.0
        """How far the resonance has moved since the run began, if it is tracked."""
        self.latest: BlockRecord | None = None
        self._reference, self._by_the_clock = reference, by_the_clock
        self._seed, self._most_shots = seed, most_shots
        self._taken = 0
        self._first_fringe: complex | None = None
        self._was_weak = False
        for record in earlier:
            self.add(record)

    def is_due(self, lab_time_us: int) -> bool:
        if self.latest is None:
            return True
        played_s = (lab_time_us - self.latest.lab_time_us) / 1e6
        waited_s = time.time() - self.latest.ended_unix_s if self._by_the_clock else 0.0
        # Never twice in a row, so that the run goes on however short the interval is.
        return played_s > 0 and max(played_s, waited_s) >= self._reference.every_s

    def block(self) -> Block:
        shots = reference_shots(self._reference, self._most_shots, is_first=self._first_fringe is None)
        seed = np.random.SeedSequence(self._seed, spawn_key=(_SEED_KEY, self._taken)).generate_state(1, np.uint64)[0]
        return Block(self._taken, 0, np.arange(self.program.rows), shots, int(seed), ends_pass=False)

    def add(self, record: BlockRecord) -> str | None:
        """Returns a doubt, if this reference newly gives one."""
        self._taken, self.latest = self._taken + 1, record
        if not self._reference.track:
            return None
        fringe = self._reference.fringe(record.p_counts / record.shots)
        noise = np.sqrt(max(record.p_counts.sum(), 1)) / (record.p_counts.size * np.max(record.shots))
        was_weak, self._was_weak = self._was_weak, abs(fringe) < _WEAKEST_FRINGE * noise
        if self._was_weak:
            advice = "so the source stays where it is; raise reference.repetitions, or shorten reference.wait_us"
            return None if was_weak else f"the reference shows no clear fringe, {advice}"
        if self._first_fringe is None:
            self._first_fringe = fringe
        self.offset_mhz = record.offset_mhz + self._reference.shift_mhz(self._first_fringe, fringe)
        return None
