"""What the routines share: atoms that leave each other alone, and a way to play pulses on them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from rydlab.acquisition.capacity import Capacity
from rydlab.acquisition.control import RunControl, orders_of
from rydlab.acquisition.program import Program
from rydlab.acquisition.sequencer import Sequencer
from rydlab.acquisition.signals import handling_signals
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.station.connected import Station
from rydlab.store.records import BlockRecord
from rydlab_drivers import Arrangement, EitLight, LimitError
from rydlab_sequences import Plan, PulseShape, PulseTrains
from rydlab_sequences.passes import one_digit

from .fitting import Real

VISITS = 5
"""To each point. Their scatter gives the errors."""
_STRONGEST_MHZ = 20.0
# A coupling this weak is lost in the errors. Traps that cannot reach so far may stop at a half or a third of the way.
_WEAK_MHZ, _COMPROMISES = 0.0005, (1, 2, 3)
_SPREAD_WITHOUT_C3 = 20
_NONE = np.zeros((0, 3))


class Bench:
    """The lasers stay off, so environment atoms do nothing."""

    def __init__(
        self, station: Station, experiment: Experiment, shots: int, seed: int, say: Callable[[str], None]
    ) -> None:
        self.station, self.experiment, self.shots = station, experiment, shots
        self._rng, self._say = np.random.default_rng(seed), say
        self._lab_time_us = 0

    def check(self, *, needs_lone_atoms: bool) -> None:
        """Raise `InputError` now, before anything is switched on."""
        arrangement = self.apart(1) if needs_lone_atoms else self.any_atoms()
        is_tied = self.experiment.aggregate.couplings_mhz and self.station.role_kinds["counter"] == "emulated"
        if needs_lone_atoms and is_tied and len(arrangement.aggregate_um) > 1:
            raise InputError(
                "emulated atoms keep their aggregate.couplings_mhz however far apart they are, so only the gates can "
                "be calibrated; emulate an experiment without that key"
            )
        self._program(single_pulses([self.strongest_mhz()], 100), arrangement).check(self.station, 1, 1)

    def any_atoms(self) -> Arrangement:
        try:
            return self.apart(1)
        except InputError:
            return self.experiment.arrangement()

    def strongest_mhz(self) -> float:
        """A Rabi frequency near an experiment's peak field, or what the AWG can give."""
        for rabi_mhz in _STRONGEST_MHZ * 0.7 ** np.arange(20):
            try:
                self.station.awg.check(self._program(single_pulses([rabi_mhz], 1000), None).playback(self.station, 1))
            except LimitError as error:
                refusal = error
            else:
                return float(rabi_mhz)
        raise refusal

    def apart(self, atoms: int) -> Arrangement:
        """This many atoms that do not interact; if the traps cannot change their number, the experiment's."""
        for arrangement in self._spread_out(atoms):
            try:
                self.station.traps.check(arrangement)
            except LimitError as error:
                refusal = error
            else:
                return arrangement
        raise InputError(
            f"calibrating needs atoms that do not interact, but the traps can neither hold a single one nor move those "
            f"of the experiment {self.experiment.name!r} far enough apart: {refusal}"
        )

    def empty(self) -> Arrangement | None:
        try:
            self.station.traps.check(arrangement := Arrangement(_NONE, _NONE))
        except LimitError:
            return None
        return arrangement

    def count(
        self,
        trains: PulseTrains,
        arrangement: Arrangement,
        *,
        detuning_mhz: float = 0.0,
        effort: int = 1,
        steps: Sequence[Callable[[], None]] = (lambda: None,),
    ) -> Real:
        """Counts per shot, (steps, visits, rows, sets, 2), p gate first. The trains are played after each step."""
        trains, rows = replace(trains, delays_us=np.tile(trains.delays_us, (VISITS, 1))), trains.rows
        program, shots = self._program(trains, arrangement, detuning_mhz), self.shots_per_visit(effort)
        rows_per_block = program.rows_per_block(self.station, shots)
        program.check(self.station, shots, rows_per_block)
        seed = int(self._rng.integers(2**63))
        plan = Plan([np.full(trains.rows, shots)] * len(steps), rows_per_block=rows_per_block, seed=seed)
        memory, control = _Memory(steps, trains, self._say), RunControl()
        steps[0]()
        with handling_signals(orders_of(control), self._say):
            Sequencer(self.station, program, plan, memory, control).run(lab_time_us=self._lab_time_us)
        self._lab_time_us = memory.lab_time_us
        return memory.counts.reshape(len(steps), VISITS, rows, trains.sets, 2)

    def shots_per_visit(self, effort: int = 1) -> int:
        return one_digit(min(effort * self.shots // VISITS, Capacity.of(self.station).most_shots))

    def _program(self, trains: PulseTrains, arrangement: Arrangement | None, detuning_mhz: float = 0.0) -> Program:
        frequency_ghz = self.experiment.pulses.carrier_ghz + detuning_mhz / 1000
        return Program(trains, frequency_ghz, EitLight(), lambda _: arrangement or Arrangement(_NONE, _NONE))

    def _spread_out(self, atoms: int) -> Iterator[Arrangement]:
        usual = self.experiment.arrangement()
        for count, around in ((atoms, _NONE), (1, _NONE), (self.experiment.atoms, usual.environment_um)):
            positions = usual.aggregate_um[:count]
            centre, spread = positions.mean(axis=0), _SPREAD_WITHOUT_C3
            if c3 := self.experiment.aggregate.c3_mhz_um3:
                spread = np.ceil(np.cbrt(2 * abs(c3) / _WEAK_MHZ) / pdist(positions).min(initial=np.inf))
            for compromise in _COMPROMISES:
                yield Arrangement(centre + max(spread / compromise, 1) * (positions - centre), around)


def single_pulses(rabi_mhz: Real | list[float], duration_ns: float) -> PulseTrains:
    """One square pulse in each set."""
    amplitudes = np.reshape(rabi_mhz, (-1, 1))
    return PulseTrains(PulseShape("square", duration_ns), np.zeros((1, 0)), np.zeros_like(amplitudes), amplitudes)


def duration_ns(turns: float, rabi_mhz: float) -> float:
    """Of a square pulse that turns an atom about this far."""
    return float(np.ceil(1000 * turns / rabi_mhz))


class _Memory:
    """A recorder that keeps the counts, and takes the next step whenever a pass ends."""

    def __init__(self, steps: Sequence[Callable[[], None]], trains: PulseTrains, say: Callable[[str], None]) -> None:
        self.counts = np.zeros((len(steps), trains.rows, trains.sets, 2))
        self.lab_time_us = 0
        self._steps, self._step, self._say = steps, 0, say

    def add(self, block: BlockRecord, *, ends_pass: bool) -> None:
        self.counts[self._step, block.rows] = np.stack([block.p_counts, block.s_counts], axis=-1) / block.shots
        self.lab_time_us = block.lab_time_us
        if ends_pass and self._step + 1 < len(self._steps):
            self._step += 1
            self._steps[self._step]()

    def note(self, kind: str, message: str, state: str | None = None) -> None:
        if kind in ("suspended", "fault", "unsafe"):
            self._say(f"{kind}: {message}")
