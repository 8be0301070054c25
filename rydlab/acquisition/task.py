"""What the sequencer asks of a lab, and the two answers that are neither counts nor a fault."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab.experiment import Conditions, Program
from rydlab.store import BlockRecord
from rydlab_sequences import Block, PulseTable


def played_pulses(program: Program, rows: ArrayLike, *, p_below_s: bool) -> PulseTable:
    """What instruments must play. If p lies below s, the atoms answer to the complex conjugate of the field."""
    pulses = program.pulses(rows)
    return pulses.mirrored() if p_below_s else pulses


@dataclass(frozen=True, eq=False)
class Task:
    """One block to be played."""

    program: Program
    """The run's or its reference's."""
    block: Block
    conditions: Conditions
    lab_time_us: int
    """The planned playing time of the run before this block."""
    offset_mhz: float = 0.0
    """What tracking adds to the detuning."""
    is_reference: bool = False

    @cached_property
    def pulses(self) -> PulseTable:
        return played_pulses(self.program, self.block.rows, p_below_s=self.conditions.sample.p_below_s)

    @property
    def frequency_ghz(self) -> float:
        """Of the source, with tracking."""
        return self.conditions.frequency_ghz + self.offset_mhz / (-1000 if self.conditions.sample.p_below_s else 1000)

    def record(
        self,
        p: NDArray[Any],
        s: NDArray[Any],
        duration_s: float,
        readings: Mapping[str, float],
        extras: Mapping[str, NDArray[Any]],
    ) -> BlockRecord:
        """Of this block, which has just ended. `p` and `s` are the sums of each point, and `duration_s` is planned."""
        block, lab_time_us = self.block, min(self.lab_time_us + max(1, round(duration_s * 1e6)), 2**64 - 1)
        p, s = (np.reshape(gate, (len(block.rows), -1)) for gate in (p, s))
        counted = (block.realisation, block.rows, block.shots, p, s)
        return BlockRecord(*counted, time.time(), lab_time_us, readings, extras, self.offset_mhz)


class Tripped(Exception):
    """An interlock has tripped, so the block in flight is spoilt."""


class Dropped(Exception):
    """The operator does not want to wait for the block in flight."""


def unsafe(problems: list[str]) -> str:
    """The words for outputs that could not be confirmed off."""
    return f"OUTPUTS MAY STILL BE ON; switch them off by hand ({'; '.join(problems)})"
