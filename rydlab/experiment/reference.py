"""The `[reference]` table: a short sequence that a long run plays now and then, and the drift that it shows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from rydlab.inputs.tables import KeyProblem, Number, Table, Whole

from .scan import Cycle, OwnCycle, Scan
from .steps import Sequence, Step

if TYPE_CHECKING:
    from .model import Experiment
    from .program import Program

# At 90° the couplings of a dimer can cancel its Ramsey fringe. At 60°, half of it always stays.
_ANGLE_DEG = 60.0
_WAIT_US = 0.25
_QUARTERS = OwnCycle(counts=(1, 4))
_FRINGE = (1, -1)
_KEPT_TABLES = ("name", "states", "aggregate", "environment", "pulses", "jitter", "loading", "noise", "motion")


class ReferenceTable(Table):
    every_s: Annotated[Number, Field(gt=0, le=1e9)]
    repetitions: Annotated[Whole, Field(ge=1, le=10**9)] = 1000
    track: bool = False
    wait_us: Annotated[Number, Field(gt=0, le=10_000)] | None = None
    steps: tuple[Step, ...] | None = None
    phase_cycle: Cycle | None = None

    @model_validator(mode="after")
    def _ramsey_or_own(self) -> Self:
        if self.steps is None and self.phase_cycle:
            raise KeyProblem("phase_cycle", "needs steps; the built-in Ramsey sequence has its own cycle")
        for key in ("track", "wait_us"):
            if self.steps is not None and getattr(self, key):
                raise KeyProblem(key, "belongs to the built-in Ramsey sequence, and cannot stand beside steps")
        return self


@dataclass(frozen=True, eq=False)
class Reference:
    program: "Program"
    """One row. Its light is off, so that the environment shifts no line."""
    every_s: float
    """Of planned lab time."""
    repetitions: int
    track: bool
    """Whether the source follows the resonance."""

    @classmethod
    def of(cls, experiment: "Experiment") -> "Reference | None":
        if (table := experiment.reference) is None:
            return None
        pulse = Step(angle_deg=_ANGLE_DEG)
        ramsey = (pulse, Step(wait_us=table.wait_us or _WAIT_US), pulse)
        steps, cycle = (ramsey, _QUARTERS) if table.steps is None else (table.steps, table.phase_cycle)
        scan = Scan(repetitions=table.repetitions, replicas=experiment.scan.replicas, phase_cycle=cycle)
        kept = {name: getattr(experiment, name) for name in _KEPT_TABLES}
        try:
            program = type(experiment).model_construct(**kept, sequence=Sequence(steps=steps), scan=scan).program
        except KeyProblem as problem:
            key = problem.key.replace("sequence", "reference").replace("scan", "reference")
            raise KeyProblem(key, str(problem)) from None
        return cls(program, table.every_s, table.repetitions, table.track)

    def fringe(self, means: ArrayLike) -> complex:
        """The built-in Ramsey sequence's signal, from the p count per shot of each phase set."""
        assert self.program.cycle
        return complex(np.ravel(means) @ self.program.cycle.weights(_FRINGE))

    def shift_mhz(self, earlier: complex, later: complex) -> float:
        """How far the resonance has risen against the source between two fringes, if by less than half a turn."""
        first, second = self.program.pulses([0]).pulses(0)
        return -float(np.angle(later * earlier.conjugate())) / (2 * np.pi * (second.start_us - first.start_us))
