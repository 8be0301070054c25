"""Tests that any instrument must pass to fill a role. They need pytest, and they switch outputs on.

Subclass the class of your role under a name that starts with `Test`, and give it the fixtures that it names. Override
the class attributes with values that are safe in your lab.
"""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pytest
from qcodes.utils import NumpyJSONEncoder

from rydlab_sequences import PulseShape, PulseTable, PulseTrains

from .errors import InstrumentFault, LimitError
from .roles import (
    Arrangement,
    Awg,
    Counter,
    CountRequest,
    Counts,
    EitLasers,
    EitLight,
    MicrowaveSource,
    Playback,
    ReadsBack,
    Switchable,
    Traps,
)

__all__ = ["AwgConformance", "CounterConformance", "LasersConformance", "MicrowaveConformance", "TrapsConformance"]


class _Plays:
    rabi_mhz = 1.0
    shots = 100
    timeout_s = 30.0

    def playback(self, rows: int = 2) -> Playback:
        """Two pulses with three phase sets; they overlap in the first row."""
        phases_rad = np.array([[0, 0], [2 * np.pi / 3, 0], [4 * np.pi / 3, 0]])
        delays_us = np.resize(np.linspace(0, 0.9, 10), (rows, 1))
        return Playback(
            PulseTrains(PulseShape("square", 50), delays_us, phases_rad, np.array(self.rabi_mhz)), self.shots
        )

    def wait_for(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self.timeout_s
        while not is_done():
            assert time.monotonic() < deadline, f"is_done() was still false after {self.timeout_s:g} s"
            time.sleep(0.001)


class AwgConformance(_Plays):
    """Fixture: `awg`."""

    def test_fills_the_role(self, awg: Awg) -> None:
        _assert_fills(awg, Awg)
        assert min(awg.limits.max_points, awg.limits.max_shots) >= 1, "the limits must allow something"

    def test_check_switches_nothing_on(self, awg: Awg) -> None:
        with _staying_off(awg):
            awg.check(self.playback())

    def test_check_takes_a_grid_larger_than_one_load(self, awg: Awg) -> None:
        awg.check(self.playback(rows=awg.limits.max_points // 3 + 1))

    def test_check_refuses_an_impossible_amplitude(self, awg: Awg) -> None:
        with pytest.raises(LimitError):
            awg.check(Playback(replace(self.playback().trains, rabi_mhz=np.array(1e12)), self.shots))

    def test_load_refuses_too_many_points(self, awg: Awg) -> None:
        with _staying_off(awg), pytest.raises(LimitError):
            awg.load(self.playback(rows=awg.limits.max_points // 3 + 1))

    def test_plays_again_after_being_switched_off(self, awg: Awg) -> None:
        for _ in range(2):
            with _switched_off_after(awg):
                awg.load(self.playback())
                awg.start()
                assert not awg.is_off(), "is_off() must be false after start()"
                self.wait_for(awg.is_done)
                _assert_reads_back(awg)

    def test_plays_any_pulses_if_it_says_so(self, awg: Awg) -> None:
        """A row with waits at both ends, an offset and a chirp; one with unequal pulses that overlap; one with none."""
        shapes = (PulseShape("square", 40), PulseShape("gaussian", 120, chirp_mhz=5))
        shape_index, start_us = np.array([[0, 1], [1, 0], [-1, -1]]), np.array([[0.1, 0.5], [0, 0.02], [0, 0]])
        offset_mhz, read_us = np.array([2.0, 0]), np.array([1, 0.12, 0])
        table = PulseTable(shapes, shape_index, start_us, offset_mhz, np.array(self.rabi_mhz), np.zeros(()), read_us)
        if not getattr(awg, "plays_any_pulses", False):
            pytest.skip("the driver does not set plays_any_pulses")
        with _switched_off_after(awg):
            awg.load(Playback(table, self.shots))
            awg.start()
            self.wait_for(awg.is_done)

    def test_a_new_block_is_not_done_before_it_starts(self, awg: Awg) -> None:
        with _switched_off_after(awg):
            awg.load(self.playback())
            awg.start()
            self.wait_for(awg.is_done)
            awg.load(self.playback())
            assert not _is_done(awg), "is_done() still reports the end of the block before"


class MicrowaveConformance:
    """Fixture: `microwave`."""

    frequency_ghz = 49.0

    def test_fills_the_role(self, microwave: MicrowaveSource) -> None:
        _assert_fills(microwave, MicrowaveSource)
        assert isinstance(microwave.multiplier, int) and microwave.multiplier >= 1, "multiplier must be 1, 2, …"

    def test_check_switches_nothing_on(self, microwave: MicrowaveSource) -> None:
        with _staying_off(microwave):
            microwave.check(self.frequency_ghz)

    @pytest.mark.parametrize("frequency_ghz", [-1.0, 1e9, float("nan")])
    def test_refuses_an_impossible_frequency(self, microwave: MicrowaveSource, frequency_ghz: float) -> None:
        for method in (microwave.check, microwave.switch_on):
            with _staying_off(microwave), pytest.raises(LimitError):
                method(frequency_ghz)

    def test_switches_on_and_off_repeatedly(self, microwave: MicrowaveSource) -> None:
        for _ in range(2):
            with _switched_off_after(microwave):
                microwave.switch_on(self.frequency_ghz)
                assert not microwave.is_off(), "is_off() must be false after switch_on()"
                _assert_reads_back(microwave)


class LasersConformance:
    """Fixture: `lasers`, in lock."""

    light = EitLight(probe_rabi_mhz=1.8, coupling_rabi_mhz=30.0)

    def test_fills_the_role(self, lasers: EitLasers) -> None:
        _assert_fills(lasers, EitLasers)

    def test_check_switches_nothing_on(self, lasers: EitLasers) -> None:
        with _staying_off(lasers):
            lasers.check(self.light)

    def test_refuses_impossible_light(self, lasers: EitLasers) -> None:
        for method in (lasers.check, lasers.switch_on):
            with _staying_off(lasers), pytest.raises(LimitError):
                method(replace(self.light, coupling_rabi_mhz=-1.0))

    def test_an_experiment_without_light_leaves_it_off(self, lasers: EitLasers) -> None:
        with _staying_off(lasers):
            lasers.switch_on(EitLight())

    def test_switching_leaves_the_lock_alone(self, lasers: EitLasers) -> None:
        for _ in range(2):
            with _switched_off_after(lasers):
                lasers.switch_on(self.light)
                assert not lasers.is_off(), "is_off() must be false after switch_on()"
                _assert_reads_back(lasers)
            assert lasers.is_locked(), "switch_off() must leave the lasers in lock"


class TrapsConformance:
    """Fixture: `traps`."""

    arrangement = Arrangement(np.array([[0.0, 0, 0], [10, 0, 0]]), np.array([[0, 1.5, 0], [10, 1.5, 0]]))

    def test_fills_the_role(self, traps: Traps) -> None:
        _assert_fills(traps, Traps)

    def test_places_repeatedly_and_leaves_the_arrangement_unchanged(self, traps: Traps) -> None:
        given = Arrangement(self.arrangement.aggregate_um.copy(), self.arrangement.environment_um.copy())
        traps.check(given)
        traps.place(given)
        traps.place(given)
        _assert_reads_back(traps)
        np.testing.assert_array_equal(given.aggregate_um, self.arrangement.aggregate_um)
        np.testing.assert_array_equal(given.environment_um, self.arrangement.environment_um)


class CounterConformance(_Plays):
    """Fixtures: `counter`, and the `awg` that triggers it."""

    def test_fills_the_role(self, counter: Counter) -> None:
        _assert_fills(counter, Counter)
        assert min(counter.limits.max_points, counter.limits.max_shots) >= 1, "the limits must allow something"

    def test_refuses_too_many_points(self, counter: Counter) -> None:
        with pytest.raises(LimitError):
            counter.arm(CountRequest(counter.limits.max_points + 1, self.shots))

    def test_gives_one_whole_sum_for_each_point(self, counter: Counter, awg: Awg) -> None:
        for rows in (3, 1):
            counts = self.scan(counter, awg, rows)
            for sums in (counts.p, counts.s):
                assert sums.shape == (3 * rows,), f"{3 * rows} points gave sums of shape {sums.shape}"
                assert sums.dtype.kind in "iu" and (sums >= 0).all(), f"{sums} are not counts"

    def test_arming_forgets_the_scan_before(self, counter: Counter, awg: Awg) -> None:
        self.scan(counter, awg, rows=1)
        counter.arm(CountRequest(3, self.shots))
        assert not counter.is_done(), "is_done() must be false until the triggers have come"

    def test_a_scan_that_lacks_triggers_is_never_read(self, counter: Counter, awg: Awg) -> None:
        with _switched_off_after(awg):
            self.play(counter, awg, rows=1, points=4)
        assert not _is_done(counter), "is_done() is true although one point had no triggers"
        with pytest.raises(InstrumentFault):
            counter.read()

    def play(self, counter: Counter, awg: Awg, rows: int, points: int) -> None:
        limits = counter.limits
        awg.load(replace(self.playback(rows), extra_triggers=limits.extra_triggers, gap_us=limits.gap_us))
        counter.arm(CountRequest(points, self.shots))
        awg.start()
        self.wait_for(awg.is_done)

    def scan(self, counter: Counter, awg: Awg, rows: int) -> Counts:
        with _switched_off_after(awg):
            self.play(counter, awg, rows, 3 * rows)
            self.wait_for(counter.is_done)
            counts = counter.read()
            _assert_reads_back(counter)
            return counts


def _assert_fills(instrument: Any, role: type) -> None:
    missing = [name for name in dir(role) if not name.startswith("_") and not hasattr(instrument, name)]
    assert not missing, f"the role {role.__name__} also needs {', '.join(missing)}"
    # The run file stores the snapshot.
    json.dumps(instrument.snapshot(update=True), cls=NumpyJSONEncoder)


def _assert_reads_back(instrument: object) -> None:
    """Where a driver has `read_back`: it finds nothing just after a set-up, and asking changes nothing."""
    if isinstance(instrument, ReadsBack):
        for _ in range(2):
            assert (found := instrument.read_back()) == [], f"read_back() must return [] here, not {found!r}"
        if isinstance(instrument, Switchable):
            assert not instrument.is_off(), "read_back() switched an output off"


def _is_done(instrument: Awg | Counter) -> bool:
    try:
        return instrument.is_done()
    except InstrumentFault:
        return False


@contextmanager
def _switched_off_after(instrument: Switchable) -> Iterator[None]:
    try:
        yield
    finally:
        instrument.switch_off()
    assert instrument.is_off(), "is_off() must be true after switch_off()"


@contextmanager
def _staying_off(instrument: Switchable) -> Iterator[None]:
    instrument.switch_off()
    with _switched_off_after(instrument):
        yield
        assert instrument.is_off(), "an output was switched on"
