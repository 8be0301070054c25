import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rydlab_sequences import CYCLES, DelayGrid, PulseShape, PulseTrains, ShotTiming
from rydlab_sequences.iq import MAX_STEPS_PER_SHOT, Modulation, Renderer, Samples

SQUARE, TANH = PulseShape("square", 20), PulseShape("tanh", 50, 10)


def renderer(shape=SQUARE, **limits):
    return Renderer(shape, 1000, gate_margin=3, prepare_length=10, ramp_length=12, trigger_length=5, **limits)


def joined(renderer, shot, modulation):
    parts = [renderer.render(segment, modulation) for segment, repeats in shot for _ in range(repeats)]
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


@settings(max_examples=300)
@given(
    delays=st.lists(st.one_of(st.integers(0, 40), st.integers(0, 1500)), max_size=5),
    shot_ns=st.one_of(st.integers(60, 300), st.integers(60, 9000)),
    min_length=st.integers(1, 60),
    granularity=st.sampled_from([1, 1, 4, 16]),
    max_repeats=st.sampled_from([3, 2**20]),
)
def test_segments_join_up_to_the_train(delays, shot_ns, min_length, granularity, max_repeats):
    phases = np.arange(len(delays) + 1.0)[None]
    trains = PulseTrains(SQUARE, np.array([delays]) / 1000, phases, np.array(2.0))
    periods_us = ShotTiming(shot_ns / 1000, 0.023).periods_us(trains.durations_us)
    rendering = renderer(min_length=min_length, granularity=granularity, max_repeats=max_repeats)
    (shot,) = rendering.shots(trains, periods_us)
    assert 1 <= len(shot) <= MAX_STEPS_PER_SHOT
    for segment, repeats in shot:
        assert segment.length >= min_length and segment.length % granularity == 0 and 1 <= repeats <= max_repeats

    samples = joined(rendering, shot, Modulation(20))
    assert 0 <= len(samples.i) - round(periods_us[0] * 1000) < granularity
    zero = np.flatnonzero(samples.prepare)[-1] + 1
    time = np.arange(len(samples.i)) - zero
    since_edges = time[:, None] - np.cumsum([0, *delays])
    expected = ((since_edges >= 0) & (since_edges < 20)) @ np.exp(-1j * phases[0]) / 10
    np.testing.assert_allclose(samples.i + 1j * samples.q, expected, atol=1e-12)
    assert (samples.gate == ((since_edges >= -3) & (since_edges < 23)).any(axis=1)).all()
    end = sum(delays) + 20
    for marker, first, length in ((samples.prepare, -10, 10), (samples.ramp, end, 12), (samples.trigger, end, 5)):
        assert time[marker].tolist() == list(range(first, first + length))


@pytest.mark.parametrize("shape", [TANH, PulseShape("square", 37.4), PulseShape("tanh", 81.3, 4)])
@pytest.mark.parametrize("samples_per_us", [500, 1000, 2500])
def test_the_pulse_area_is_right_on_any_clock(shape, samples_per_us):
    envelope = Renderer(shape, samples_per_us, 0, 1, 1, 1).envelope
    assert envelope.sum() / samples_per_us == pytest.approx(shape.area_us, rel=1e-6)


def test_a_grid_shares_its_segments_and_a_long_period_adds_no_samples():
    axis = np.arange(1, 17) * 0.08
    trains = PulseTrains(TANH, DelayGrid((axis, np.zeros(1), axis)).delays_us(), CYCLES["27"].phases_rad, np.array(16))
    for shot_us in (20, 1000, 1e7):
        shots = renderer(TANH, min_length=2400).shots(trains, np.full(trains.rows, shot_us))
        segments = {segment for shot in shots for segment, _ in shot}
        assert sum(bool(segment.starts) for segment in segments) == 16 * 27 + 16
        assert max(segment.length for segment in segments) < 20_000


@given(
    gain=st.floats(0.5, 2),
    skew=st.floats(-45, 45),
    multiplier=st.integers(1, 4),
    exponent=st.floats(0.5, 3),
    phase=st.floats(-np.pi, np.pi),
    share=st.floats(0.01, 1),
)
def test_the_atoms_get_the_wanted_cosine(gain, skew, multiplier, exponent, phase, share):
    modulation = Modulation(40, gain, skew, multiplier, exponent)
    rabi = share * modulation.max_rabi_mhz
    i, q = modulation.iq(np.array([rabi * np.exp(1j * phase)]))
    assert max(abs(i), abs(q)) <= 1 + 1e-12
    angle = np.arange(64) * 2 * np.pi / 64
    output = i * np.cos(angle) - gain * q * np.sin(angle + np.radians(skew))
    amplitude, lag = np.sqrt(2 * np.mean(output**2)), np.arctan2(output @ np.sin(angle), output @ np.cos(angle))
    multiplied = 40 * amplitude**exponent * np.cos(multiplier * (angle - lag))
    np.testing.assert_allclose(multiplied, rabi * np.cos(multiplier * angle - phase), atol=1e-9)


@pytest.mark.parametrize(("delays_ns", "pulses_at_once"), [([0, 0, 0], 4), ([19, 0, 20], 3), ([20, 500, 20], 1)])
def test_the_peak_adds_overlapping_pulses(delays_ns, pulses_at_once):
    trains = PulseTrains(SQUARE, np.array([delays_ns, [90, 90, 90]]) / 1000, CYCLES["27"].phases_rad, np.array(3))
    assert renderer().peak_mhz(trains) == pytest.approx(3 * pulses_at_once)
