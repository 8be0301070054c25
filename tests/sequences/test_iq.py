import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rydlab_sequences import CYCLES, DelayGrid, PulseShape, PulseTable, PulseTrains, ShotTiming
from rydlab_sequences.iq import Modulation, Renderer, Samples
from rydlab_sequences.sampling import sampled_peak_mhz, sampled_row

SQUARE, TANH = PulseShape("square", 20), PulseShape("tanh", 50, 10)
SHAPES = (
    SQUARE,
    PulseShape("square", 7),
    PulseShape("gaussian", 60, chirp_mhz=-30),
    PulseShape("table", 33, samples=(0, 1, -0.5, 0.2)),
)


def renderer(**limits):
    return Renderer(1000, gate_margin=3, prepare_length=10, ramp_length=12, trigger_length=5, **limits)


def one_row(pulses, last_wait_ns=0, shapes=SHAPES):
    """Each pulse is (shape, start_ns, offset_mhz); shape -1 is an empty slot."""
    index, start_ns, offset_mhz = np.reshape(pulses, (-1, 3)).T[:, None]
    end_ns = max((start + shapes[shape].duration_ns for shape, start, _ in pulses if shape >= 0), default=0)
    phases = np.arange(len(pulses)) * np.array([[[1], [-2]]])
    return PulseTable(shapes, index, start_ns / 1000, offset_mhz, 2.0, phases, [(end_ns + last_wait_ns) / 1000])


def mean_field(table, phase_set, samples):
    """The table's own field, averaged over each nanosecond."""
    times_us = (np.arange(samples)[:, None] + (np.arange(40) + 0.5) / 40) / 1000
    return table.field_mhz(0, phase_set, times_us).mean(axis=1)


times_ns = st.one_of(st.integers(0, 40), st.integers(0, 3000))
any_pulses = st.lists(st.tuples(st.integers(-1, 3), times_ns, st.sampled_from([0, 0, 3.5, -11])), max_size=7)


def joined(renderer, shot, modulation):
    parts = [renderer.render(segment, modulation) for segment, repeats in shot for _ in range(repeats)]
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


@settings(max_examples=250)
@given(
    pulses=any_pulses,
    last_wait_ns=times_ns,
    shot_ns=st.one_of(st.integers(60, 300), st.integers(60, 9000)),
    min_length=st.integers(1, 60),
    granularity=st.sampled_from([1, 1, 4, 16]),
    max_repeats=st.sampled_from([3, 2**20]),
    most_steps=st.sampled_from([3, 9, 40]),
)
def test_segments_join_up_to_the_table(pulses, last_wait_ns, shot_ns, min_length, granularity, max_repeats, most_steps):
    table = one_row(pulses, last_wait_ns)
    periods_us = ShotTiming(shot_ns / 1000, 0.023).periods_us(table.durations_us)
    rendering = renderer(min_length=min_length, granularity=granularity, max_repeats=max_repeats)
    _, shot = rendering.shots(table, periods_us, most_steps)
    assert 1 <= len(shot) <= most_steps
    for segment, repeats in shot:
        assert segment.length >= min_length and segment.length % granularity == 0 and 1 <= repeats <= max_repeats

    samples = joined(rendering, shot, Modulation(20))
    assert 0 <= len(samples.i) - round(periods_us[0] * 1000) < granularity
    zero, read = np.flatnonzero(samples.prepare)[-1] + 1, round(table.read_us[0] * 1000)
    time, expected = np.arange(len(samples.i)) - zero, np.zeros(len(samples.i), dtype=complex)
    expected[zero : zero + read] = mean_field(table, 1, read)
    # The samples make up for the droop, which is below 0.25% at these frequencies.
    np.testing.assert_allclose(20 * (samples.i - 1j * samples.q), expected, atol=0.005 * len(pulses))
    gates = [range(start - 3, start + SHAPES[shape].duration_ns + 3) for shape, start, _ in pulses if shape >= 0]
    assert set(time[samples.gate].tolist()) == set().union(*gates)
    for marker, first, length in ((samples.prepare, -10, 10), (samples.ramp, read, 12), (samples.trigger, read, 5)):
        assert time[marker].tolist() == list(range(first, first + length))


@pytest.mark.parametrize("shape", [TANH, PulseShape("square", 37.4), PulseShape("tanh", 81.3, 4), SHAPES[3]])
@pytest.mark.parametrize("samples_per_us", [500, 1000, 2500])
@pytest.mark.parametrize("start_ns", [0, 21.3])
def test_the_pulse_area_is_right_on_any_clock(shape, samples_per_us, start_ns):
    (tone,) = sampled_row(one_row([(0, start_ns, 0)], shapes=(shape,)), 0, samples_per_us).tones
    assert tone.samples.sum() / samples_per_us == pytest.approx(shape.area_us, rel=1e-6)


@pytest.mark.parametrize("offset_mhz", [7, -150, 400])
def test_held_samples_have_the_whole_area_at_the_offset_frequency(offset_mhz):
    row = sampled_row(one_row([(0, 13, offset_mhz)]), 0, 1000)
    held = np.repeat(row.fields_mhz[0, 0] * row.tones[0].samples, 200)
    times_us = (13 + (np.arange(len(held)) + 0.5) / 200) / 1000
    assert np.mean(held * np.exp(2j * np.pi * offset_mhz * times_us)) == pytest.approx(2, abs=1e-4)


def test_many_long_waits_store_no_silence_if_there_are_steps_to_spare():
    table = one_row([(0, 100_000 * number, 0) for number in range(1, 51)], last_wait_ns=100_000)
    rendering = renderer(min_length=2400)
    for most_steps, least, most in ((200, 0, 300_000), (9, 4_700_000, 5_000_000)):
        shot, _ = rendering.shots(table, table.read_us + 0.023, most_steps)
        assert least <= rendering.stored_silence(table, most_steps) <= sum(s.length for s in dict(shot)) <= most


def test_a_grid_shares_its_segments_and_a_long_period_adds_no_samples():
    axis = np.arange(1, 17) * 0.08
    trains = PulseTrains(TANH, DelayGrid((axis, np.zeros(1), axis)).delays_us(), CYCLES["27"].phases_rad, np.array(16))
    for shot_us in (20, 1000, 1e7):
        shots = renderer(min_length=2400).shots(PulseTable.of(trains), np.full(trains.rows, shot_us))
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
    assert sampled_peak_mhz(PulseTable.of(trains), 1000) == pytest.approx(3 * pulses_at_once)


@given(pulses=any_pulses, enough_mhz=st.sampled_from([0, 3]))
def test_the_peak_is_that_of_the_rendered_samples(pulses, enough_mhz):
    table, rendering = one_row([(shape, start % 90, offset) for shape, start, offset in pulses]), renderer()
    shots = [joined(rendering, shot, Modulation(1)) for shot in rendering.shots(table, [1.0])]
    rendered_mhz = max(np.hypot(samples.i, samples.q).max() for samples in shots)
    peak_mhz = sampled_peak_mhz(table, 1000, enough_mhz)
    assert peak_mhz == pytest.approx(rendered_mhz) or rendered_mhz <= peak_mhz <= enough_mhz
