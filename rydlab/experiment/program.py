"""An experiment, compiled: named axes and indexable points.

This is all that the sequencer, the simulator and the analysis need. They do not know whether it was written as a
`[sequence]`, whose pulses come from `score`, or as a four-pulse `[scan]`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab.inputs.tables import KeyProblem
from rydlab_drivers import Arrangement, EitLight, LimitError
from rydlab_drivers.sample import Sample, Scene
from rydlab_sequences import PATHWAYS, Axis, Grid, Plan, PulseTable
from rydlab_sequences.pathways import Pathway

from .evaluation import Evaluation, spelt
from .reference import Reference
from .scan import DELAY_AXES, MAX_POINTS
from .score import Score
from .targets import plain_key, sweep_axes, target
from .variants import variant

if TYPE_CHECKING:
    from .model import Experiment

MAX_SETTINGS = 100_000
_NUMBERS_IN_A_PART = 2**22
_CLOCK_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that stays fixed during a block."""

    frequency_ghz: float
    """Of the microwave source."""
    light: EitLight
    arrangement: Arrangement
    sample: Sample
    """What the atoms are. No instrument sets this."""
    station: dict[str, float]
    """Values for QCoDeS parameters, by names such as `coils.current_a`."""
    scene: Scene
    """What the atoms meet when every instrument does as it is told."""


class Program:
    """A row is one combination of the axes' values, and a point is a row with one phase set.

    A setting is one combination of the slow axes' values. Get a program as `experiment.program`.
    """

    def __init__(self, experiment: "Experiment") -> None:
        self._experiment, scan = experiment, experiment.scan
        swept = sweep_axes(experiment)
        delays = zip(DELAY_AXES, scan.grid().axes_us, strict=True) if experiment.is_four_pulse else ()
        self.grid = Grid([*swept, *(Axis(name, values, "us") for name, values in delays)])
        self.axes, self.shape, self.rows = self.grid.axes, self.grid.shape, self.grid.rows
        self.cycle = scan.cycle() if scan.phase_cycle else None
        self.sets = self.cycle.sets if self.cycle else 1
        after_sweep = ["waiting_us", "phase_set", "tau_us", "t_prime_us"] if experiment.is_four_pulse else ["phase_set"]
        self.dims = (*(axis.name for axis in swept), *after_sweep * bool(self.cycle))
        """The order of a result's axes."""
        self.slow = Grid([axis for axis in self.axes if axis.slow])
        """Its rows are the settings."""
        self.settings = self.slow.rows
        self.realisations = experiment.realisations
        self.until_stopped = bool(scan.until_stopped)
        self._refuse_oversize()
        self._targets = {member.name: target(experiment, member.name) for axis in swept for member in axis.members}
        self._variants: dict[int, Experiment] = {}
        self._evaluation = self._score = None
        if experiment.sequence:
            self._evaluation = Evaluation(experiment.sequence.steps, experiment.pulses, self.grid)
            self._score = Score(self._evaluation, self.grid, self.cycle)
        self.reference = Reference.of(experiment)
        """The short sequence that is played now and then between blocks, if any."""

    @property
    def pathway(self) -> Pathway | None:
        """The one that views show first: the scan's own, or else a usual one that the cycle separates."""
        if self._experiment.scan.pathway or not self.cycle:
            return self._experiment.scan.pathway
        usual = [pathway for pathway in (*PATHWAYS.values(), (1, -1), (-1, 2, -1)) if len(pathway) == self.cycle.pulses]
        return next((pathway for pathway in usual if not self.cycle.leaks(pathway)), None)

    @property
    def station_parameters(self) -> list[str]:
        """The keys of `Conditions.station`."""
        return [name.partition(".")[2] for name, reached in self._targets.items() if reached == "station"]

    @property
    def idle_axes(self) -> list[str]:
        """The swept variables and pulse defaults that no step uses."""
        used = self._evaluation.used if self._evaluation else set()
        is_idle = {name: reached == "steps" and plain_key(name) not in used for name, reached in self._targets.items()}
        return [axis.name for axis in self.axes if all(is_idle.get(member.name) for member in axis.members)]

    @property
    def most_rows(self) -> int:
        """As many rows as can be turned into pulses at once in little memory."""
        return max(1, _NUMBERS_IN_A_PART // (self.sets * max(self._score.slots, 1))) if self._score else self.rows

    @cached_property
    def durations_us(self) -> NDArray[np.float64]:
        """(rows,): from the start of the sequence to the reading."""
        if self._score:
            return np.broadcast_to(self._score.read_us, self.shape).ravel()
        spread = {plain_key(name): values for name, values in self.grid.spread().items()}
        pulse_ns = spread.get("pulses.duration_ns", np.array(self._experiment.pulses.duration_ns))
        return np.broadcast_to(sum(spread[name] for name in DELAY_AXES) + pulse_ns / 1000, self.shape).ravel()

    def describe(self, row: int) -> str:
        return self.grid.describe(row)

    def step_names(self, row: int) -> list[str]:
        """For each slot of `pulses([row])`, the step that it comes from, as messages name it."""
        return [spelt(key) for key in self._score.step_keys(row)] if self._score else [f"pulse {n}" for n in "1234"]

    def setting_of(self, rows: ArrayLike) -> NDArray[np.intp]:
        slow = [indices for axis, indices in zip(self.axes, self.grid.indices(rows), strict=True) if axis.slow]
        return np.asarray(np.ravel_multi_index(slow, self.slow.shape)) if slow else np.zeros_like(rows, dtype=np.intp)

    def rows_of(self, setting: int) -> NDArray[np.intp]:
        """In rising order."""
        rows, fixed = np.zeros(1, dtype=np.intp), iter(self.slow.indices(setting))
        for axis in self.axes:
            rows = np.add.outer(rows * len(axis), next(fixed) if axis.slow else np.arange(len(axis))).ravel()
        return rows

    def parts(self) -> Iterator[tuple[int, NDArray[np.intp]]]:
        """Every row once, as (setting, rows), in pieces that `pulses` can take."""
        for setting in range(self.settings):
            rows = self.rows_of(setting)
            for first in range(0, len(rows), self.most_rows):
                yield setting, rows[first : first + self.most_rows]

    def pulses(self, rows: ArrayLike) -> PulseTable:
        """What is played in these rows, which must all have one setting."""
        rows = np.asarray(rows, dtype=np.intp)
        if self._score:
            return self._score.table(rows)
        experiment = self.experiment_at(int(self.setting_of(rows[0])))
        return PulseTable.of(experiment.trains(rows % (self.rows // self.settings)))

    def conditions(self, setting: int = 0, realisation: int | None = None) -> Conditions:
        """Without a realisation, the traps have no disorder."""
        experiment, values = self.experiment_at(setting), self.slow.values(setting)
        station = {name.partition(".")[2]: value for name, value in values.items() if self._targets[name] == "station"}
        scene = experiment.scene(realisation)
        return Conditions(experiment.frequency_ghz, scene.light, scene.arrangement, experiment.sample(), station, scene)

    def experiment_at(self, setting: int) -> "Experiment":
        """The experiment with this setting's numbers written into it. Around a four-pulse scan, no sweep is left."""
        if not self.slow.axes:
            return self._experiment
        if setting not in self._variants:
            values = self.slow.values(setting)
            changes = {name: value for name, value in values.items() if self._targets[name] == "experiment"}
            self._variants = {setting: variant(self._experiment, changes)}
        return self._variants[setting]

    def repetitions_by_row(self, repetitions: int | None = None) -> NDArray[np.int64]:
        """The shots of each point of each row in one realisation, for these repetitions or the scan's own."""
        if self._score:
            return np.full(self.rows, repetitions or self._experiment.scan.repetitions, dtype=np.int64)
        return np.tile(self._experiment.scan.repetitions_by_row(repetitions), self.settings)

    def plan(
        self, repetitions: tuple[int, ...], *, rows_per_block: int, seed: int, passes: int, max_shots: int
    ) -> Plan:
        """The order of blocks, for the repetitions as started and as added by each extension."""
        return Plan(
            [self.repetitions_by_row(stage) for stage in repetitions],
            rows_per_block=rows_per_block,
            seed=seed,
            realisations=self.realisations,
            passes=passes,
            max_shots=max_shots,
            shuffle=self._experiment.scan.shuffle,
            settings=self.setting_of(np.arange(self.rows)) if self.settings > 1 else None,
            endless=self.until_stopped,
        )

    def winding(self, axis: str, pathway: Pathway) -> float:
        """How much longer, in µs, the pathway spends as a coherence at this axis's last value than at its first.

        Each time counts with the quanta that the pulses before it have given, so the result has a sign.
        """
        number = [known.name for known in self.axes].index(axis)
        last = np.array(self.shape) - 1
        ends = np.ravel_multi_index(np.array([np.where(np.arange(len(last)) == number, 0, last), last]).T, self.shape)
        if self._score:
            first_us, last_us = self._score.column_times_us(ends)
        else:
            first_us, last_us = self._experiment.trains(ends % (self.rows // self.settings)).centres_us
        return round(float(np.dot(pathway, first_us - last_us)), 9)

    def sign(self, axis: str, pathway: Pathway) -> int:
        """The sign in e^{±2πi·f·t} that puts a transition of this pathway at its own frequency on this axis."""
        values = next(known.values for known in self.axes if known.name == axis)
        return -1 if self.winding(axis, pathway) * (values[-1] - values[0]) < 0 else 1

    def check_clock(self, clock_ns: float) -> None:
        """Raise `LimitError`, naming the step and the point, unless every stated time is a multiple of `clock_ns`."""
        if not clock_ns:
            return
        spread = self.grid.spread()
        stated_ns = (
            self._evaluation.stated_times_ns
            if self._evaluation
            else {f"scan.{name}": 1000 * spread[name] for name in DELAY_AXES}
        )
        for key, times_ns in stated_ns.items():
            ticks = times_ns / clock_ns
            if (is_between := np.asarray(np.abs(ticks - np.rint(ticks)) > _CLOCK_TOLERANCE)).any():
                row, (unit, size_ns) = (
                    self.grid.first_row(is_between),
                    ("µs", 1000) if key.endswith("us") else ("ns", 1),
                )
                value = float(self.grid.at(times_ns, np.array([row]))[0]) / size_ns
                nearest = round(value * size_ns / clock_ns) * clock_ns / size_ns
                point = f" at {self.describe(row)}" if self._score and self.axes else ""
                raise LimitError(
                    f"the AWG cannot play {spelt(key)} = {value:.10g} {unit}{point}: its samples are {clock_ns:.6g} ns "
                    f"apart. The nearest {'time' if self._score else 'delay'} is {nearest:.10g} {unit}",
                    value=value,
                    nearest=nearest,
                )

    def _refuse_oversize(self) -> None:
        if (points := self.rows * self.sets) > MAX_POINTS:
            raise KeyProblem("sweep", f"makes {points:,} points; the limit is {MAX_POINTS:,}")
        if self.settings > MAX_SETTINGS:
            raise KeyProblem("sweep", f"makes {self.settings:,} settings of slow axes; the limit is {MAX_SETTINGS:,}")
