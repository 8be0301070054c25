"""The oscilloscope's driver on its emulator."""

import numpy as np
import pytest

from rydlab_drivers import CountRequest, InstrumentFault, LimitError, conformance
from rydlab_drivers.detection import ion_counts, readout_of
from rydlab_drivers.vendors.mso import _seconds
from rydlab_sequences import PulseShape, PulseTrains
from rydlab_sim.emulators.mso import KNOBS
from tests.drivers.bench import Bench, exact_p

TRAINS = PulseTrains(PulseShape("square", 50), np.array([[0.1]]), np.array([[0, 0], [0, np.pi]]), np.array(4.0))


@pytest.fixture
def bench():
    with Bench(detector="scope", panel_seed=3) as bench:
        yield bench


class TestConformance(conformance.ArrivalConformance):
    shots = 10

    @pytest.fixture
    def counter(self, bench):
        return bench.counter

    @pytest.fixture
    def awg(self, bench):
        return bench.awg


@pytest.mark.parametrize("detector", ["scope", "scope-windows"])
def test_traces_give_the_exact_mean_and_every_atom(detector):
    with Bench(detector=detector, panel_seed=1) as bench:
        bench.lab.counter.blocks_per_frame = detector == "scope"
        bench.switch_on()
        traces = bench.count(TRAINS, 1000)
        ions = ion_counts(traces, readout_of(bench.counter, 2, 1))
    # A search takes two pulses within 3 ns for one, which is 8% of the pairs in a peak.
    np.testing.assert_allclose(ions.p.mean(axis=1), exact_p(TRAINS), atol=0.15)
    assert np.ptp(exact_p(TRAINS)) > 0.5
    assert np.median(ions.p + ions.s) == pytest.approx(2, abs=0.03)
    np.testing.assert_allclose(np.diff(traces.shot_times_s), 20e-6, rtol=1e-3)


def test_a_missed_and_an_extra_trigger_do_not_cancel(bench):
    bench.lab.counter.lose_trigger(after_frames=2)
    bench.lab.counter.add_trigger(after_frames=14)
    with pytest.raises(InstrumentFault, match="trigger was extra"):
        bench.count(TRAINS, 10)
    assert bench.count(TRAINS, 10).shape == (2, 10)


def test_an_oscilloscope_that_was_left_armed_can_be_reached_and_armed_again(bench):
    bench.lab.counter.lose_trigger()
    bench.play(TRAINS, 10)
    assert not bench.counter.is_done()
    bench.counter.close()
    bench.connect("counter")
    assert bench.count(TRAINS, 10).shape == (2, 10)


def test_every_knob_is_noticed_and_set_back(bench):
    bench.count(TRAINS, 2)
    for knob in KNOBS:
        bench.lab.counter.operate(knob)
        assert bench.counter.read_back(), knob
    assert bench.count(TRAINS, 2).shape == (2, 2)
    assert bench.counter.read_back() == []


def test_a_link_that_breaks_during_the_transfer_loses_only_that_block(bench):
    bench.lab.ports["counter"].inject("disconnect", on="CURV")
    bench.connect("counter", timeout_s=1)
    with pytest.raises(InstrumentFault, match="reading the traces"):
        bench.count(TRAINS, 10)
    assert bench.count(TRAINS, 10).shape == (2, 10)


def test_a_clipped_trace_is_not_integrated():
    with Bench(detector="scope-windows") as bench:
        bench.counter.volts_per_division(0.005)
        with pytest.raises(InstrumentFault, match="clipped"):
            bench.count(TRAINS, 10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ion_area_v_ns": -0.1}, "either ion_threshold_v"),
        ({"s_gate_delay_ns": 650}, "s gate, 650 to 850 ns, lies outside"),
        ({"samples": 10**6}, "holds 62 frames of this length, not 100"),
        ({"sample_rate_gsps": 1}, "SAMPLER was set to 1000000000 but reads back as 1250000000"),
    ],
)
def test_settings_that_cannot_work_are_named(bench, keys, message):
    with pytest.raises((LimitError, InstrumentFault), match=message):
        bench.connect("counter", **keys).arm(CountRequest(10, 10))


def test_a_refused_command_is_raised(bench):
    bench.counter.arm(CountRequest(1, 2))
    bench.counter.write("ACQ:STATE STOP")
    with pytest.raises(InstrumentFault, match="113"):
        bench.counter.write("NO:SUCH 1")


def test_time_stamps_pass_midnight_and_may_hold_spaces():
    stamps = '"1: 31.12.2025.23:59:59.999 990 000 000","2: 01.01.2026.00:00:00.000010000000"'
    np.testing.assert_allclose(_seconds(stamps), [0, 20e-6], atol=1e-10)
