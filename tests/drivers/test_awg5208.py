from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers import InstrumentFault, LimitError
from rydlab_drivers.vendors import awg5208_memory
from rydlab_sequences import InputError, PulseShape, PulseTrains, ShotTiming
from tests.drivers.bench import NOISE, TRAINS, exact_p


def at(*delays_us):
    return replace(TRAINS, delays_us=np.array(delays_us))


def test_a_delay_off_the_clock_offers_the_nearest(bench):
    playback = bench.playback(at([0.08, 0, 0.16], [0.0804, 0, 0.16]))
    with pytest.raises(LimitError, match=r"0\.0804 µs.*nearest delay is 0\.08 µs") as caught:
        bench.awg.check(playback)
    assert (caught.value.value, caught.value.nearest) == (0.0804, 0.08)
    bench.awg.sample_rate_gsps(2.5)
    bench.switch_on()
    np.testing.assert_allclose(bench.mean_p(playback.trains), exact_p(playback.trains), atol=NOISE)


def test_overlapping_pulses_need_headroom_and_the_offer_fits(bench):
    def playback(delay_us, rabi_mhz):
        trains = PulseTrains(PulseShape("square", 50), np.full((1, 3), delay_us), TRAINS.phases_rad, np.array(rabi_mhz))
        return bench.playback(trains)

    bench.awg.full_scale_rabi_mhz(10)
    bench.awg.check(playback(0.05, 10))
    with pytest.raises(LimitError, match=r"peak at 12 MHz.*Drive at 2\.5 MHz") as caught:
        bench.awg.check(playback(0, 3))
    bench.awg.load(playback(0, caught.value.nearest))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"timing": ShotTiming(1, 2.01)}, "shorter than 2.4 µs"),
        ({"timing": ShotTiming(20, 1), "trains": at([10, 0, 10])}, "dead_time_us = 1"),
        ({"trains": replace(TRAINS, shape=PulseShape("square", 50, chirp_mhz=900))}, "450 MHz from the source"),
        ({"shots": 2**20}, "at most 1048576 times"),
        ({"trains": replace(TRAINS, shape=PulseShape("square", 0.2))}, "0.2 samples"),
    ],
)
def test_what_cannot_be_played_is_refused(bench, changes, message):
    with pytest.raises(LimitError, match=message):
        bench.awg.check(replace(bench.playback(), **changes))


@pytest.mark.parametrize(
    "mistake",
    [{"q_channel": 1}, {"i_channel": 9}, {"amplitude_vpp": 2}, {"full_scale_rabi_mhz": np.nan}, {"reference": "x"}],
)
def test_a_bad_setting_is_named_before_connecting(bench, mistake):
    with pytest.raises(InputError, match=next(iter(mistake))):
        bench.connect("awg", **mistake)
    assert bench.lab.ports["awg"].bytes_received == 0


def uploaded(bench, trains=TRAINS):
    port = bench.lab.ports["awg"]
    before = port.bytes_received
    np.testing.assert_allclose(bench.mean_p(trains), exact_p(trains), atol=NOISE)
    return port.bytes_received - before


def test_waveforms_are_uploaded_once_until_something_goes_wrong(bench):
    bench.switch_on()
    first = uploaded(bench)
    assert uploaded(bench) < first / 50
    assert uploaded(bench, at([0.08, 0, 0.24])) < first / 4

    bench.awg.switch_off()
    assert uploaded(bench) > 0.99 * first
    bench.lab.ports["awg"].inject("disconnect", on="WAV:DATA")
    with pytest.raises(InstrumentFault):
        bench.play(at([0.16, 0, 0.16]))
    with pytest.raises(InstrumentFault, match="holds no block"):
        bench.awg.start()
    assert uploaded(bench) > 0.99 * first


def test_a_new_calibration_is_not_served_from_old_waveforms(bench):
    bench.switch_on()
    bench.play()
    bench.awg.full_scale_rabi_mhz(2 * bench.awg.full_scale_rabi_mhz())
    np.testing.assert_allclose(bench.mean_p(), exact_p(replace(TRAINS, rabi_mhz=np.array(8))), atol=NOISE)


def test_a_full_memory_is_cleared(bench, monkeypatch):
    monkeypatch.setattr(awg5208_memory, "_KEPT_SEGMENTS", 70)
    bench.switch_on()
    for tau_us in (0.08, 0.16, 0.24, 0.32, 0.08):
        uploaded(bench, at([tau_us, 0, 0.16]))
        assert len(bench.lab.awg.lists.waveforms) <= 2 * 70


def test_the_largest_load_of_the_most_broken_up_shots_fits_the_sequencer(bench):
    points = bench.awg.limits.max_points
    for first in (0, 1):
        phases = np.full((points, 4), first, dtype=float)
        phases[:, :3] = np.transpose(np.unravel_index(np.arange(points), (12, 12, 12)))
        trains = PulseTrains(TRAINS.shape, np.full((1, 3), 25.0), phases, np.array(1.0))
        bench.awg.load(bench.playback(trains, timing=ShotTiming(1000)))
        assert sum(len(sequence.steps) for sequence in bench.lab.awg.lists.sequences.values()) >= 11 * points


def test_a_stop_from_the_front_panel_is_a_fault(bench):
    bench.play()
    bench.awg.write("AWGC:STOP")
    with pytest.raises(InstrumentFault, match="stopped before the end"):
        bench.awg.is_done()


def test_settings_changed_at_the_front_panel_are_restored(bench):
    bench.switch_on()
    bench.play()
    bench.awg.write("SOUR1:VOLT 0.1;:SOUR2:DAC:RES 16;:OUTP:OFF 1;:CLOC:SRAT 2E9")
    uploaded(bench)


def test_only_loading_gets_the_long_timeout(bench):
    awg = bench.connect("awg", timeout_s=30, load_timeout_s=0.25)
    bench.lab.ports["awg"].inject("timeout", on="WAV:NEW")
    with pytest.raises(InstrumentFault, match=r"no answer within 0\.25 s"):
        awg.load(bench.playback())
    assert awg.is_off() and awg.timeout() == 30
