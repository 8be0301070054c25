from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers import CountRequest, InstrumentFault, LimitError
from rydlab_sequences import ShotTiming
from tests.drivers.bench import TRAINS, Bench, wait_for


@pytest.mark.parametrize("shots", [1, 7, 300, 10**6])
def test_every_shot_is_counted_once(bench, shots):
    bench.counter.s_gate_delay_ns(25)
    bench.counter.gate_width_ns(900)
    assert bench.count(shots=shots).s.tolist() == [2 * shots] * 27


@pytest.mark.parametrize("changes", [{"extra_triggers": 0}, {"gap_us": 1000}])
def test_a_scan_needs_its_extra_trigger_and_its_dwell(bench, changes):
    bench.play(shots=1000, **changes)
    assert not bench.counter.is_done()


@pytest.mark.parametrize("after_points", [0, 13, 26])
@pytest.mark.parametrize(("shots", "shot_us"), [(1, 20), (10_000, 20), (10, 5000)])
def test_a_lost_trigger_is_never_read_as_a_result(bench, after_points, shots, shot_us):
    bench.lab.counter.lose_trigger(after_points=after_points)
    bench.play(shots=shots, timing=ShotTiming(shot_us))
    with pytest.raises(InstrumentFault, match="a trigger is missing"):
        bench.counter.read()
    assert bench.count(shots=shots).s.min() >= 2 * shots - 1


@pytest.mark.parametrize("shots", [0, 15, 100_001, 10**9])
def test_a_preset_that_would_be_truncated_is_refused(bench, shots):
    with pytest.raises(LimitError, match="one significant digit"):
        bench.counter.arm(CountRequest(27, shots))


def test_points_fetched_during_the_scan_keep_their_order(bench):
    bench.switch_on()
    bench.counter.arm(CountRequest(54, 1000))
    for rabi_mhz in (16, 0):
        assert not bench.counter.is_done()
        bench.awg.load(bench.playback(replace(TRAINS, rabi_mhz=np.array(rabi_mhz)), 1000))
        bench.awg.start()
        wait_for(bench.awg.is_done)
    assert bench.counter._sums
    counts = bench.counter.read()
    assert counts.p[:27].all() and not counts.p[27:].any()
    np.testing.assert_allclose(counts.p + counts.s, 2000, atol=1)


def test_a_scan_whose_link_broke_is_not_trusted(bench):
    bench.play()
    bench.lab.ports["counter"].inject("disconnect", on="QA 11")
    with pytest.raises(InstrumentFault):
        bench.counter.read()
    bench.counter.ask("CM")
    with pytest.raises(InstrumentFault, match="link was lost"):
        bench.counter.read()


def test_an_overflow_is_refused():
    with Bench(replicas=1000) as bench:
        assert bench.counter.limits.max_shots < 500_000
        bench.counter.close()
        bench.connect("counter", max_ions_per_shot=1)
        with pytest.raises(LimitError, match="max_ions_per_shot"):
            bench.count()


def test_a_gate_longer_than_the_shot_is_reported(bench):
    bench.counter.s_gate_delay_ns(19_512.3)
    with pytest.raises(InstrumentFault, match="missed a gate"):
        bench.count()


def test_a_refused_command_is_reported(bench):
    with pytest.raises(InstrumentFault, match="refused NP 2001"):
        bench.counter.write("NP 2001")
    assert bench.count().s.all()


def test_a_serial_link_is_sped_up_and_counts(bench):
    counter = bench.connect("counter", address=f"ASRLsocket://127.0.0.1:{bench.lab.ports['counter'].number}::INSTR")
    assert counter.ask("SW") == "0"
    assert bench.count(shots=10).s.tolist() == [20] * 27
