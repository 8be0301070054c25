"""The `[scan]` table: how often each point is played and with which phases, and the delays of a four-pulse scan."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import AnyCase, KeyProblem, Number, Table, Whole, lower_keys, suggestion
from rydlab_sequences import CYCLES, DelayGrid, PhaseCycle

from .allocation import Allocation, Sparse
from .second_drive import SecondDrive
from .sweep import listed, table_or_plain

DELAY_AXES = ("tau_us", "waiting_us", "t_prime_us")
"""In the order played."""
FOUR_PULSE_KEYS = (*DELAY_AXES, "allocation", "second_drive", "sparse", "peaks_mhz", "until_snr")
MAX_DELAYS = 4096
MAX_DELAY_US = 10_000
MAX_PEAKS = 100
MAX_PHASE_SETS = 1000
MAX_POINTS = 30_000_000
MAX_REPETITIONS = 10**12
MAX_MODULATED_REPETITIONS = 100_000
_FOUR_PULSE_MODULATION = {"deg_per_shot": [0, 8, 72, 120]}

Delay = Annotated[Number, Field(ge=0, le=MAX_DELAY_US)]


class DelayRange(Table):
    start: Delay = 0.0
    step: Annotated[Number, Field(ge=1e-6, le=MAX_DELAY_US)]
    count: Annotated[Whole, Field(ge=1, le=MAX_DELAYS)]

    @model_validator(mode="after")
    def _ends_in_time(self) -> Self:
        if self.start + self.step * (self.count - 1) > MAX_DELAY_US:
            raise KeyProblem("step", f"takes the last delay above the limit of {MAX_DELAY_US} µs")
        return self


def _distinct(delays: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(delays)) < len(delays):
        raise ValueError("lists a delay twice (is there a decimal comma?)")
    return delays


DelayList = Annotated[
    tuple[Delay, ...], Field(min_length=1, max_length=MAX_DELAYS), BeforeValidator(listed), AfterValidator(_distinct)
]
Delays = Annotated[
    Annotated[DelayRange, Tag("<table>")] | Annotated[DelayList, Tag("<plain>")], Discriminator(table_or_plain)
]


def delay_values(delays: DelayRange | tuple[float, ...]) -> NDArray[np.float64]:
    if isinstance(delays, DelayRange):
        # Rounded, so that 3 × 0.08 can be selected as 0.24.
        return np.round(delays.start + delays.step * np.arange(delays.count, dtype=np.float64), 12)
    return np.array(delays, dtype=float)


class OwnCycle(Table):
    """Every phase set; or a cogwheel's steps and windings; or how many phases each pulse takes; or a modulation."""

    phases_deg: Annotated[tuple[tuple[Number, ...], ...], Field(max_length=MAX_PHASE_SETS)] | None = None
    steps: Annotated[Whole, Field(ge=1, le=MAX_PHASE_SETS)] | None = None
    windings: tuple[Annotated[Whole, Field(ge=-(10**6), le=10**6)], ...] | None = None
    counts: tuple[Annotated[Whole, Field(ge=1, le=MAX_PHASE_SETS)], ...] | None = None
    deg_per_shot: tuple[Annotated[Number, Field(ge=-1e6, le=1e6)], ...] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = ({"phases_deg"}, {"steps", "windings"}, {"counts"}, {"deg_per_shot"})
        if {key for key, value in self if value} not in forms:
            raise ValueError("needs either phases_deg, or steps and windings, or counts, or deg_per_shot")
        if self.deg_per_shot:
            try:
                self.build()
            except InputError as error:
                raise KeyProblem("deg_per_shot", str(error)) from None
        if self.phases_deg and len({len(phases) for phases in self.phases_deg}) > 1:
            raise KeyProblem("phases_deg", "needs one phase for each pulse in every set (is there a decimal comma?)")
        if self.counts and math.prod(self.counts) > MAX_PHASE_SETS:
            raise KeyProblem("counts", f"makes more than the limit of {MAX_PHASE_SETS:,} phase sets")
        return self

    def build(self) -> PhaseCycle:
        if self.steps and self.windings:
            return PhaseCycle.cogwheel(self.steps, self.windings)
        if self.deg_per_shot:
            return PhaseCycle.modulated(self.deg_per_shot, MAX_PHASE_SETS)
        if self.counts:
            return PhaseCycle.nested(self.counts)
        return PhaseCycle("own", np.radians(np.array(self.phases_deg)))


def _cycle_name(value: Any) -> str:
    if isinstance(value, list | tuple):
        raise ValueError("needs its unit: write { phases_deg = [[...], ...] }")
    name = str(value).strip().lower()
    if name not in CYCLES:
        raise ValueError(f"is not a known cycle; {suggestion(name, [*CYCLES, 'modulated'])}")
    return name


def _modulation_written_out(value: Any) -> Any:
    return _FOUR_PULSE_MODULATION if isinstance(value, str) and value.strip().lower() == "modulated" else value


Cycle = Annotated[
    Annotated[OwnCycle, Tag("<table>")] | Annotated[str, BeforeValidator(_cycle_name), Tag("<plain>")],
    Discriminator(table_or_plain),
    BeforeValidator(_modulation_written_out),
]


def _observable(value: Any) -> str | int:
    name = str(value).strip().lower()
    if name.isdecimal():
        return int(name)
    if name not in ("mean", "pairs"):
        raise ValueError('must be "mean", "pairs", or the number of one site, from 0')
    return name


Observable = Annotated[str | int, BeforeValidator(_observable)]


class Scan(Table):
    tau_us: Delays | None = None
    waiting_us: Delays | None = None
    t_prime_us: Delays | None = None
    phase_cycle: Cycle | None = None
    pathway: tuple[Annotated[Whole, Field(ge=-100, le=100)], ...] | None = None
    curve: Annotated[Literal["rabi", "ramsey", "decay", "lorentzian", "gaussian"], AnyCase] | None = None
    observable: Observable | None = None
    sign: Literal[1, -1] | None = None
    window_us: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    reading: Annotated[str, Field(max_length=200)] | None = None
    repetitions: Annotated[Whole, Field(ge=1, le=MAX_REPETITIONS)]
    replicas: Annotated[Whole, Field(ge=1, le=10**6)] = 1
    passes: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    shuffle: bool = True
    keep: Annotated[Literal["shots", "histograms"], AnyCase] | None = None
    until_stopped: bool | None = None
    allocation: Allocation | None = None
    second_drive: SecondDrive | None = None
    sparse: Sparse | None = None
    peaks_mhz: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1, max_length=MAX_PEAKS)] | None = None
    until_snr: Annotated[Number, Field(gt=0, le=1e9)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _four_pulse_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not (table := lower_keys(table)).keys() & {"tau_us", "t_prime_us"}:
            return table
        return {"waiting_us": [0], "phase_cycle": "27"} | table

    @property
    def has_delays(self) -> bool:
        return self.tau_us is not None and self.t_prime_us is not None

    @property
    def is_modulated(self) -> bool:
        """Whether each phase set gets a single shot before the next is played."""
        return isinstance(self.phase_cycle, OwnCycle) and bool(self.phase_cycle.deg_per_shot)

    @model_validator(mode="after")
    def _single_shots(self) -> Self:
        if self.is_modulated and self.passes:
            raise KeyProblem("passes", "cannot stand beside phase modulation, in which every repetition is a pass")
        if self.is_modulated and self.repetitions > MAX_MODULATED_REPETITIONS:
            limit = f"is above the limit of {MAX_MODULATED_REPETITIONS:,} for phase modulation, which stores every shot"
            raise KeyProblem("repetitions", limit)
        return self

    @model_validator(mode="after")
    def _separates_its_pathway(self) -> Self:
        if self.pathway is not None:
            try:
                self.cycle().weights(self.pathway)
            except InputError as error:
                raise KeyProblem("pathway", f"cannot be measured: {error}") from None
        if self.until_stopped and self.until_snr:
            raise KeyProblem("until_stopped", "cannot stand beside until_snr, which ends the run")
        return self

    @model_validator(mode="after")
    def _playable(self) -> Self:
        if not self.has_delays:
            return self
        grid, cycle = self.grid(), self.cycle()
        if cycle.pulses != 4:
            raise KeyProblem("phase_cycle", f"has phases for {cycle.pulses} pulses, but this scan plays 4")
        if cycle.coincident is not None and grid.axes_us[cycle.coincident].any():
            raise KeyProblem(
                "phase_cycle",
                f'needs waiting_us = [0], but the waiting time reaches {grid.axes_us[1].max():g} µs; use "27"',
            )
        if (points := math.prod(grid.shape) * cycle.sets) > MAX_POINTS:
            raise KeyProblem(
                "tau_us",
                f"with waiting_us, t_prime_us and the cycle makes {points:,} points; the limit is {MAX_POINTS:,}",
            )
        return self

    @model_validator(mode="after")
    def _analysable(self) -> Self:
        if not self.has_delays:
            return self
        tau_us, _, t_prime_us = self.grid().axes_us
        for name, axis, column in (("tau_us", tau_us, 0), ("t_prime_us", t_prime_us, 1)):
            steps_us = np.diff(np.sort(axis))
            if self.sparse and len(steps_us) and not np.allclose(np.diff(axis), steps_us[0], rtol=1e-6, atol=0):
                raise KeyProblem("sparse", f"needs delays that rise in equal steps, but those of {name} do not")
            highest_mhz = 0.5 / steps_us.min(initial=np.inf)
            if any(abs(peak[column]) > highest_mhz for peak in self.peaks_mhz or ()):
                raise KeyProblem("peaks_mhz", f"lies outside the ±{highest_mhz:.3g} MHz that {name} covers")
        if self.until_snr and self.sparse:
            raise KeyProblem("until_snr", "cannot stand beside sparse: the data do not show a reconstruction's noise")
        if self.until_snr and not self.cycle().separated():
            raise KeyProblem("until_snr", "needs a phase cycle that separates a pathway")
        return self

    def grid(self) -> DelayGrid:
        """The axes in the order played: τ, waiting time, t′."""
        if not self.has_delays:
            raise InputError("this needs a four-pulse [scan] with tau_us and t_prime_us, not a [sequence]")
        return DelayGrid(tuple(delay_values(getattr(self, name)) for name in DELAY_AXES))

    def cycle(self) -> PhaseCycle:
        if self.phase_cycle is None:
            raise InputError("this needs a phase cycle, but scan.phase_cycle is not given")
        cycle = CYCLES[self.phase_cycle] if isinstance(self.phase_cycle, str) else self.phase_cycle.build()
        return self.second_drive.extend(cycle) if self.second_drive else cycle

    def repetitions_by_row(self, repetitions: int | None = None) -> NDArray[np.int64]:
        """The shots of each point of each grid row in one realisation, for these repetitions or the scan's own."""
        grid, most = self.grid(), repetitions or self.repetitions
        tau_us, _, t_prime_us = grid.axes_us
        shots = np.full((len(tau_us), len(t_prime_us)), most, dtype=np.int64)
        if self.allocation:
            shots = self.allocation.shots(tau_us, t_prime_us, most)
        if self.sparse:
            shots = shots * self.sparse.measured(tau_us, t_prime_us)
        return np.broadcast_to(shots[:, None], grid.shape).flatten()
