"""The AWG5208's driver in a lab's rhythm: behind a master, or keeping the cycle itself."""

import time
from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers import CountRequest, EitLight, InstrumentFault, LimitError
from rydlab_sequences import PulseShape, PulseTrains, ShotTiming
from rydlab_sim.emulators import Master
from tests.drivers.bench import MEDIUM, Bench, wait_for

# Whole and half turns of atoms that leave each other alone: a shot has two p ions or none, so every count is known.
FLIPS = np.array([1, 0, 1, 1, 0, 0, 1])
TURNS = PulseTrains(PulseShape("square", 50), np.zeros((1, 0)), np.zeros((len(FLIPS), 1)), 10.0 * FLIPS[:, None])
CYCLE_S = 0.33


@pytest.fixture
def bench():
    with Bench(medium=replace(MEDIUM, c3_mhz_um3=0)) as bench:
        bench.switch_on(EitLight())
        bench.lab.awg.master = Master(CYCLE_S)
        yield bench


def external(shots_per_cycle=1):
    return ShotTiming(cycle_s=CYCLE_S, shots_per_cycle=shots_per_cycle, trigger="external")


def start(bench, shots):
    bench.awg.load(bench.playback(TURNS, shots, timing=external()))
    bench.counter.arm(CountRequest(len(FLIPS), shots))
    bench.awg.start()


def assert_right(counts, shots):
    assert (counts.p.tolist(), counts.s.tolist()) == ((2 * shots * FLIPS).tolist(), (2 * shots * (1 - FLIPS)).tolist())


@pytest.mark.parametrize("waits_each_repeat", [False, True])
@pytest.mark.parametrize(("shots", "burst"), [(5, 1), (5, 5), (5, 3), (2, 9), (1, 1)])
def test_each_trigger_plays_one_burst_under_both_readings(bench, waits_each_repeat, shots, burst):
    bench.lab.awg.waits_each_repeat = waits_each_repeat
    assert_right(bench.count(TURNS, shots, timing=external(burst)), shots)
    assert bench.lab.awg.master.triggers == bench.awg.cycles_played() == -(-shots * len(FLIPS) // burst)
    assert bench.awg.read_back() == []


@pytest.mark.parametrize(("waits_each_repeat", "triggers"), [(False, 1), (True, 4)])
def test_the_emulator_can_be_either(bench, waits_each_repeat, triggers):
    bench.lab.awg.waits_each_repeat = waits_each_repeat
    bench.awg.load(bench.playback(TURNS, 3))
    bench.awg.write('SLIS:SEQ:STEP1:WINP "rydlab_block",ATR')
    bench.awg.start()
    wait_for(bench.awg.is_done)
    assert bench.lab.awg.master.triggers == triggers


def test_a_block_with_more_cycles_than_steps_is_played_in_parts_and_can_be_played_again(bench):
    bench.awg.write('SLIS:SEQ:NEW "ours; all of it",16283,1')
    assert_right(bench.count(TURNS, 30, timing=external()), 30)
    bench.counter.arm(CountRequest(len(FLIPS), 30))
    bench.awg.start()
    wait_for(bench.awg.is_done)
    assert_right(bench.counter.read(), 30)
    assert bench.lab.awg.master.triggers == 2 * bench.awg.cycles_played() == 2 * 210
    with pytest.raises(LimitError, match="own sequences leave 100 steps"):
        bench.awg.load(bench.playback())


def test_missed_triggers_and_a_pause_of_hours_cost_only_time(bench):
    master = bench.lab.awg.master = Master(CYCLE_S, missed=0.3, speed=1e9, seed=1)
    master.pause(after=12)
    master.pause(5 * 3600, after=20)
    start(bench, 5)
    wait_for(lambda: not bench.awg.is_done() and bench.awg.cycles_played() == 12)
    time.sleep(0.01)
    assert not bench.awg.is_done() and bench.awg.is_waiting() and master.triggers == 12
    master.resume()
    wait_for(bench.awg.is_done)
    assert_right(bench.counter.read(), 5)
    assert master.missed > 3 and master.now_s > 5 * 3600 and not bench.awg.is_waiting()


def test_a_stray_trigger_of_the_master_costs_its_own_point_one_shot(bench):
    bench.lab.awg.master.add_stray(after=12)
    counts = bench.count(TURNS, 5, timing=external())
    assert counts.p.tolist() == [10, 0, 8, 10, 0, 0, 10] and counts.s.tolist() == (10 * (1 - FLIPS)).tolist()


@pytest.mark.parametrize(("lost", "stray"), [(1, 4), (1, 2), (0, 6), (None, 2), (4, 1), (2, None)])
def test_a_lost_and_a_stray_trigger_at_the_counter_move_no_count_to_another_point(bench, lost, stray):
    if lost is not None:
        bench.lab.counter.lose_trigger(after_points=lost)
    if stray is not None:
        bench.lab.counter.add_stray_trigger(after_points=stray)
    bench.play(TURNS, 5, timing=external())
    if lost is not None and (stray is None or stray < lost):
        with pytest.raises(InstrumentFault, match="a trigger is missing"):
            bench.counter.read()
    else:
        counts = bench.counter.read()
        assert not counts.p[FLIPS == 0].any() and not counts.s[FLIPS == 1].any()
        assert (counts.p + counts.s).min() >= 2 * (5 - 1)


@pytest.mark.parametrize("burst", [1, 3, 12])
@pytest.mark.parametrize("cycle_s", [0.02, 4.0])
def test_without_a_master_the_awg_keeps_the_cycle(bench, burst, cycle_s):
    times_ns, receive = [], bench.lab.counter.receive

    def note(patterns, *rest):
        shots = [(it, index) for it in patterns for index in range(it.total)]
        # The bare trigger that closes a point has no ramp beside it.
        is_shot = [it.shots[n % len(it.shots)] >= 0 and not it.ramp_delays[n % len(it.shots)] for it, n in shots]
        times_ns.extend(it.time(index) for (it, index), counts in zip(shots, is_shot, strict=True) if counts)
        receive(patterns, *rest)

    bench.lab.counter.receive = note
    assert_right(bench.count(TURNS, 5, timing=ShotTiming(cycle_s=cycle_s, shots_per_cycle=burst)), 5)
    assert len(times_ns) == 35 and bench.lab.awg.master.triggers == 0
    np.testing.assert_allclose(np.diff([0, *times_ns[::burst]]), 1e9 * cycle_s, rtol=0, atol=30_000)


def test_only_the_drivers_own_entries_are_deleted(bench):
    lists = bench.lab.awg.lists
    bench.awg.write('WLIS:WAV:NEW "rydlab_ramp",2400;:WLIS:WAV:NEW "mot",2400;:SLIS:SEQ:NEW "rydlab_night",3,1')
    bench.play(shots=1)
    assert len(lists.waveforms) > 50
    bench.awg.close()
    bench.connect("awg")
    assert_right(bench.count(TURNS, 5), 5)
    assert {"rydlab_ramp", "mot"} < lists.waveforms.keys() and "rydlab_night" in lists.sequences
    assert len(lists.waveforms) < 15 and len(lists.sequences) < 7
