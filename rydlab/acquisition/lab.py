"""A connected station as the supervisor's `Lab`: it sets what a block needs, plays it, and reads the settings back."""

import numbers
import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from rydlab.station.connected import Station
from rydlab.store import BlockRecord, Keeping
from rydlab_drivers import Arrangement, CountRequest, EitLight, InstrumentFault
from rydlab_drivers.detection import check_reading, readout_of
from rydlab_drivers.detection.storage import Keep

from .control import Orders
from .limits import playback_of
from .player import play
from .task import Dropped, Task, Tripped


class StationLab:
    """`atoms` are those of one aggregate. Without a `keeping`, the run keeps sums."""

    def __init__(
        self, station: Station, atoms: int, keeping: Keeping | None, orders: Orders, warn: Callable[[str], None]
    ) -> None:
        self._atoms = atoms
        self._keep: Keep = keeping.keep if keeping else "sums"
        self._station, self._orders, self._warn = station, orders, warn
        self._swept: dict[str, float] = {}
        self._is_by_hand = getattr(station.traps, "moved_by_hand", False)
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

    def take(self, task: Task, not_before: float, on_silence: Callable[[bool], None]) -> BlockRecord:
        station, block = self._station, task.block
        with self._switching_off:
            self.is_on = True
        self._set_up(task)
        playback = playback_of(station, task.pulses, block.shots)
        # Asked for each block, since gates can be swept.
        readout = readout_of(station.counter, self._atoms, task.conditions.sample.replicas)
        keeping = Keeping(readout, "sums" if task.is_reference else self._keep)
        asked = (playback.pulses.points, block.shots, block.seed, task.lab_time_us / 1e6)
        request = CountRequest(*asked, keeping.keep, readout.atoms, readout.replicas, playback.timing)
        reading, *span_unix_s = play(station, playback, request, self._orders, not_before, on_silence)
        check_reading(reading, readout, request.points, request.shots)
        sums, extras = keeping.stored(reading, *span_unix_s)
        readings = station.readings(self._warn)
        self._raise_if_dropped()
        self._raise_if_source_is_off()
        if differences := station.differences():
            raise InstrumentFault(f"the lab is not as this run set it: {'; '.join(differences)}")
        return task.record(sums.p, sums.s, playback.duration_s, readings, extras)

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
        station, conditions = self._station, task.conditions
        if self._is_after_fault:
            station.set_up_again()
            self._is_after_fault = False
        values = conditions.station
        if task.is_reference:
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
        frequency_ghz = task.frequency_ghz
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
        placed, wanted = self._placed, task.conditions.arrangement
        if placed is None or not np.array_equal(placed.aggregate_um, wanted.aggregate_um):
            return True
        # A reference is played in the dark, where the environment does nothing.
        return not task.is_reference and not np.array_equal(placed.environment_um, wanted.environment_um)
