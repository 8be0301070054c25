"""What the sequencer asks of a lab, and the two answers that are neither counts nor a fault."""

from dataclasses import dataclass

from rydlab.experiment import Program
from rydlab_sequences import Block


@dataclass(frozen=True, eq=False)
class Task:
    """One block to be played."""

    program: Program
    """The run's or its reference's. It gives the block's pulses and conditions."""
    block: Block
    lab_time_us: int
    """The planned playing time of the run before this block."""
    offset_mhz: float = 0.0
    """What tracking adds to the source's frequency."""
    not_before: float = 0.0
    """The monotonic time that the block shall last until, to pace a dry run."""


class Tripped(Exception):
    """An interlock has tripped, so the block in flight is spoilt."""


class Dropped(Exception):
    """The operator does not want to wait for the block in flight."""


def unsafe(problems: list[str]) -> str:
    """The words for outputs that could not be confirmed off."""
    return f"OUTPUTS MAY STILL BE ON; switch them off by hand ({'; '.join(problems)})"
