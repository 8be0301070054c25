"""A connected station as the sequencer's `Lab`: it sets what a block needs, plays it, and reads the settings back."""

import numbers
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Conditions, Program
from rydlab.station.connected import Station
from rydlab.store import BlockRecord
from rydlab_drivers import Arrangement, CountRequest, EitLight, InstrumentFault

from .control import Orders
from .limits import playback_of
from .player import play
from .task import Dropped, Task, Tripped


class StationLab:
    """`environment_um` is where the run file has the environment's traps, for each realisation."""

    def __init__(
        self,
        station: Station,
        program: Program,
        environment_um: NDArray[np.float64],
        orders: Orders,
        warn: Callable[[str], None],
    ) -> None:
        self._station, self._program, self._orders, self._warn = station, program, orders, warn
        self._environment_um = environment_um
        self._swept: dict[str, float] = {}
        self._is_by_hand = getattr(station.traps, "moved_by_hand", False)
        self._conditions = lru_cache(maxsize=2)(self._conditions_of)
        self._placed: Arrangement | None = None
        self._frequency_ghz: float | None = None
        self._light: EitLight | None = None
        self._switching_off = threading.RLock()
        self._is_after_fault = False
        self.is_on = False
        """Whether an output may be on."""

    def tripped(self) -> str | None:
        return self._station.tripped()

    def prepare(self, task: Task) -> list[str]:
        is_touched = self._is_by_hand and self._must_move(task)
        return self.switch_off() if is_touched else []

    def take(self, task: Task) -> BlockRecord:
        station, block = self._station, task.block
        with self._switching_off:
            self.is_on = True
        self._set_up(task)
        playback = playback_of(station, task.program.pulses(block.rows), block.shots)
        request = CountRequest(playback.pulses.points, block.shots, block.seed, task.lab_time_us / 1e6)
        counts = play(station, playback, request, self._orders, task.not_before)
        readings = station.readings(self._warn)
        self._raise_if_dropped()
        self._raise_if_source_is_off()
        if differences := station.differences():
            raise InstrumentFault(f"the lab is not as this run set it: {'; '.join(differences)}")
        lab_time_us = min(task.lab_time_us + max(1, round(playback.duration_s * 1e6)), 2**64 - 1)
        counted = (block.realisation, block.rows, block.shots, counts.p, counts.s)
        return BlockRecord(*counted, time.time(), lab_time_us, readings=readings, offset_mhz=task.offset_mhz)

    def forbids_retry(self) -> str | None:
        self._is_after_fault = True
        # Whoever switched the source off may have a reason, so another try must not switch it on again.
        with self._orders.interruptible(), suppress(Exception):
            if self._frequency_ghz is not None and self._station.microwave.is_off():
                return "the microwave source was switched off, and not by this run"
        return None

    def switch_off(self) -> list[str]:
        """Anything may happen to an idle instrument, so all are set up afresh afterwards."""
        with self._switching_off:
            self.is_on, self._frequency_ghz, self._light, self._swept = False, None, None, {}
            # No fault moves these, and nobody may be there to answer.
            self._placed = self._placed if self._is_by_hand else None
            return self._station.switch_off()

    def put_back(self) -> list[str]:
        return self._station.swept.restore()

    def _set_up(self, task: Task) -> None:
        station, conditions = self._station, self._conditions_for(task)
        if self._is_after_fault:
            station.set_up_again()
            self._is_after_fault = False
        values = conditions.station
        if task.program is not self._program:
            # Every reference must meet the same lab.
            values = {name: float(was) for name, was in station.swept.before.items() if isinstance(was, numbers.Real)}
        # A driver may apply a parameter of its own only when it is switched on.
        if is_stale := values != self._swept:
            self._swept = {}
            station.swept.set(values)
            self._swept = values
        if has_moved := self._must_move(task):
            self._placed = None
            station.traps.place(conditions.arrangement)
            self._placed = conditions.arrangement
        # Moving may have taken long, or opened a guarded door.
        if (has_moved or is_stale) and (reason := station.tripped()):
            raise Tripped(reason)
        self._raise_if_dropped()
        station.set_sample(conditions.sample)
        frequency_ghz = conditions.frequency_ghz + task.offset_mhz / 1000
        if is_stale or self._frequency_ghz != frequency_ghz:
            self._raise_if_source_is_off()
            self._frequency_ghz = None
            station.microwave.switch_on(frequency_ghz)
            self._frequency_ghz = frequency_ghz
        if is_stale or self._light != conditions.light:
            station.lasers.switch_on(conditions.light)
            self._light = conditions.light

    def _raise_if_dropped(self) -> None:
        # The order may have been lifted again after the watchdog had acted on it.
        if self._orders.drop_block or not self.is_on:
            raise Dropped

    def _raise_if_source_is_off(self) -> None:
        if self._frequency_ghz is not None and self._station.microwave.is_off():
            raise InstrumentFault("the microwave source is off")

    def _must_move(self, task: Task) -> bool:
        placed, wanted = self._placed, self._conditions_for(task).arrangement
        if placed is None or not np.array_equal(placed.aggregate_um, wanted.aggregate_um):
            return True
        # A reference is played in the dark, where the environment does nothing.
        return task.program is self._program and not np.array_equal(placed.environment_um, wanted.environment_um)

    def _conditions_for(self, task: Task) -> Conditions:
        return self._conditions(task.program, task.block.setting, task.block.realisation)

    def _conditions_of(self, program: Program, setting: int, realisation: int) -> Conditions:
        conditions = program.conditions(setting, realisation)
        if program is not self._program or program.settings > 1:
            return conditions
        # The stored positions hold, since another NumPy may draw other ones from the same seed.
        arrangement = replace(conditions.arrangement, environment_um=self._environment_um[realisation])
        return replace(conditions, arrangement=arrangement)
