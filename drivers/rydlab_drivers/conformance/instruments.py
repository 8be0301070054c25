"""The suites of the roles that act on the atoms."""

from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers.errors import LimitError
from rydlab_drivers.roles import (
    Arrangement,
    Awg,
    EitLasers,
    EitLight,
    MicrowaveSource,
    Playback,
    Traps,
)
from rydlab_sequences import PulseShape, PulseTable

from .common import Plays, assert_fills, assert_reads_back, says_done, staying_off, switched_off_after


class AwgConformance(Plays):
    """Fixture: `awg`."""

    def test_fills_the_role(self, awg: Awg) -> None:
        assert_fills(awg, Awg)
        assert min(awg.limits.max_points, awg.limits.max_shots) >= 1, "the limits must allow something"

    def test_check_switches_nothing_on(self, awg: Awg) -> None:
        with staying_off(awg):
            awg.check(self.playback())

    def test_check_takes_a_grid_larger_than_one_load(self, awg: Awg) -> None:
        awg.check(self.playback(rows=awg.limits.max_points // 3 + 1))

    def test_check_refuses_an_impossible_amplitude(self, awg: Awg) -> None:
        with pytest.raises(LimitError):
            awg.check(Playback(replace(self.playback().trains, rabi_mhz=np.array(1e12)), self.shots))

    def test_load_refuses_too_many_points(self, awg: Awg) -> None:
        with staying_off(awg), pytest.raises(LimitError):
            awg.load(self.playback(rows=awg.limits.max_points // 3 + 1))

    def test_plays_again_after_being_switched_off(self, awg: Awg) -> None:
        for _ in range(2):
            with switched_off_after(awg):
                awg.load(self.playback())
                awg.start()
                assert not awg.is_off(), "is_off() must be false after start()"
                self.wait_for(awg.is_done)
                assert_reads_back(awg)

    def test_plays_any_pulses_if_it_says_so(self, awg: Awg) -> None:
        """A row with waits at both ends, an offset and a chirp; one with unequal pulses that overlap; one with none."""
        shapes = (PulseShape("square", 40), PulseShape("gaussian", 120, chirp_mhz=5))
        shape_index, start_us = np.array([[0, 1], [1, 0], [-1, -1]]), np.array([[0.1, 0.5], [0, 0.02], [0, 0]])
        offset_mhz, read_us = np.array([2.0, 0]), np.array([1, 0.12, 0])
        table = PulseTable(shapes, shape_index, start_us, offset_mhz, np.array(self.rabi_mhz), np.zeros(()), read_us)
        if not getattr(awg, "plays_any_pulses", False):
            pytest.skip("the driver does not set plays_any_pulses")
        with switched_off_after(awg):
            awg.load(Playback(table, self.shots))
            awg.start()
            self.wait_for(awg.is_done)

    def test_a_new_block_is_not_done_before_it_starts(self, awg: Awg) -> None:
        with switched_off_after(awg):
            awg.load(self.playback())
            awg.start()
            self.wait_for(awg.is_done)
            awg.load(self.playback())
            assert not says_done(awg), "is_done() still reports the end of the block before"


class MicrowaveConformance:
    """Fixture: `microwave`."""

    frequency_ghz = 49.0

    def test_fills_the_role(self, microwave: MicrowaveSource) -> None:
        assert_fills(microwave, MicrowaveSource)
        assert isinstance(microwave.multiplier, int) and microwave.multiplier >= 1, "multiplier must be 1, 2, …"

    def test_check_switches_nothing_on(self, microwave: MicrowaveSource) -> None:
        with staying_off(microwave):
            microwave.check(self.frequency_ghz)

    @pytest.mark.parametrize("frequency_ghz", [-1.0, 1e9, float("nan")])
    def test_refuses_an_impossible_frequency(self, microwave: MicrowaveSource, frequency_ghz: float) -> None:
        for method in (microwave.check, microwave.switch_on):
            with staying_off(microwave), pytest.raises(LimitError):
                method(frequency_ghz)

    def test_switches_on_and_off_repeatedly(self, microwave: MicrowaveSource) -> None:
        for _ in range(2):
            with switched_off_after(microwave):
                microwave.switch_on(self.frequency_ghz)
                assert not microwave.is_off(), "is_off() must be false after switch_on()"
                assert_reads_back(microwave)


class LasersConformance:
    """Fixture: `lasers`, in lock."""

    light = EitLight(probe_rabi_mhz=1.8, coupling_rabi_mhz=30.0)

    def test_fills_the_role(self, lasers: EitLasers) -> None:
        assert_fills(lasers, EitLasers)

    def test_check_switches_nothing_on(self, lasers: EitLasers) -> None:
        with staying_off(lasers):
            lasers.check(self.light)

    def test_refuses_impossible_light(self, lasers: EitLasers) -> None:
        for method in (lasers.check, lasers.switch_on):
            with staying_off(lasers), pytest.raises(LimitError):
                method(replace(self.light, coupling_rabi_mhz=-1.0))

    def test_an_experiment_without_light_leaves_it_off(self, lasers: EitLasers) -> None:
        with staying_off(lasers):
            lasers.switch_on(EitLight())

    def test_switching_leaves_the_lock_alone(self, lasers: EitLasers) -> None:
        for _ in range(2):
            with switched_off_after(lasers):
                lasers.switch_on(self.light)
                assert not lasers.is_off(), "is_off() must be false after switch_on()"
                assert_reads_back(lasers)
            assert lasers.is_locked(), "switch_off() must leave the lasers in lock"


class TrapsConformance:
    """Fixture: `traps`."""

    arrangement = Arrangement(np.array([[0.0, 0, 0], [10, 0, 0]]), np.array([[0, 1.5, 0], [10, 1.5, 0]]))

    def test_fills_the_role(self, traps: Traps) -> None:
        assert_fills(traps, Traps)

    def test_places_repeatedly_and_leaves_the_arrangement_unchanged(self, traps: Traps) -> None:
        given = Arrangement(self.arrangement.aggregate_um.copy(), self.arrangement.environment_um.copy())
        traps.check(given)
        traps.place(given)
        traps.place(given)
        assert_reads_back(traps)
        np.testing.assert_array_equal(given.aggregate_um, self.arrangement.aggregate_um)
        np.testing.assert_array_equal(given.environment_um, self.arrangement.environment_um)
