"""Samples go through a mixer that knows nothing of the renderer, and then onto the simulated atoms."""

import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rydlab
from rydlab_sequences import InputError, PulseShape, PulseTable
from rydlab_sequences.waveforms import SampleLimits, m4i, pulse_table, sample_pulses
from rydlab_sim.core import SampledSolver, Scene
from tests.sequences.mixer import mixed_down

GAUSSIAN = PulseShape("gaussian", 120)


def random_pulses(seed, rows=2):
    rng = np.random.default_rng(seed)
    start_us = np.cumsum(rng.choice([0.05, 0.1234, 0.97, 2.5, 7.001], (rows, 4)), axis=1)
    shapes = (GAUSSIAN, replace(GAUSSIAN, chirp_mhz=12))
    fields = rng.uniform(1, 5, (rows, 2, 4)), rng.uniform(0, 7, (rows, 2, 4))
    offset_mhz = rng.choice([0, 0, -17, 9], (rows, 4))
    return PulseTable(shapes, rng.integers(2, size=(rows, 4)), start_us, offset_mhz, *fields, start_us[:, -1] + 0.12)


@pytest.mark.parametrize("multiplier", [1, 3])
@pytest.mark.parametrize("sideband", [None, "upper", "lower"])
def test_the_mixer_gives_back_the_field_across_segments(sideband, multiplier):
    mixer = {"intermediate_mhz": 287.3, "sideband": sideband} if sideband else {}
    for seed in range(2):
        pulses = random_pulses(seed)
        if multiplier > 1:
            # Where two pulses cancel, the phase turns faster than a sideband's width allows to divide.
            pulses = replace(pulses, start_us=pulses.start_us + 0.1 * np.arange(4), read_us=pulses.read_us + 0.3)
        waveforms = sample_pulses(pulses, m4i(1 if sideband else 2), 20, multiplier=multiplier, **mixer)
        assert max(map(len, waveforms.shots)) > 1
        for point in range(pulses.points):
            samples = waveforms.joined(point).samples
            times_us, field = mixed_down(samples, 1250, 287.3, sideband, multiplier, waveforms.start_us)
            wanted = pulses.field_mhz(*divmod(point, pulses.sets), times_us)
            assert np.linalg.norm(20 * field - wanted) < 0.01 * np.linalg.norm(wanted)


@pytest.mark.parametrize("seed", range(8))
def test_segments_keep_any_limits_and_none_is_stored_twice(seed):
    rng, pulses = np.random.default_rng(seed), random_pulses(seed, rows=3)
    shortest, granularity, bits, repeats, steps = (int(rng.integers(1, most)) for most in (500, 70, 22, 50, 9))
    limits = SampleLimits(1.25, shortest, granularity, bits + 1, repeats, steps * pulses.points)
    waveforms = sample_pulses(pulses, limits, 20, intermediate_mhz=250, prepare_ns=40)
    whole = sample_pulses(pulses, replace(limits, max_repeats=1), 20, intermediate_mhz=250, prepare_ns=40)
    for segment in waveforms.segments:
        assert segment.samples.shape[1] >= shortest and segment.samples.shape[1] % granularity == 0
        assert np.abs(segment.samples).max() < 2**bits
    assert len({b"".join(part.tobytes() for part in it) for it in waveforms.segments}) == len(waveforms.segments)
    for point, shot in enumerate(waveforms.shots):
        assert len(shot) <= steps and max(count for _, count in shot) <= repeats and len(whole.shots[point]) == 1
        cut, uncut = waveforms.joined(point), whole.joined(point)
        assert np.flatnonzero(cut.prepare)[-1] + 1 == round(1250 * waveforms.start_us) == 50
        read = cut.read.argmax()
        assert read == 50 + np.ceil(1250 * pulses.read_us[point // 2] - 1e-4)
        np.testing.assert_allclose(cut.samples[:, :read], uncut.samples[:, :read], atol=1 + 2**bits * 1e-6)


def test_a_grid_of_delays_shares_its_segments():
    grid = {"start": 1.536, "step": 0.3072, "count": 4}
    pulses = rydlab.load_experiment("dimer", {"scan.tau_us": grid, "scan.t_prime_us": grid}).program.pulses(range(16))
    waveforms = sample_pulses(pulses, m4i(), 100, intermediate_mhz=312.5)
    assert len(waveforms.shots) == 432 and len(waveforms.segments) < 40
    assert waveforms.local_oscillator_ghz(49) == 48.6875
    lower = sample_pulses(pulses.take([0]), m4i(), 100, intermediate_mhz=300, sideband="lower", multiplier=2)
    assert lower.local_oscillator_ghz(49) == 24.8


def test_a_wrong_sideband_mirrors_the_line():
    """Ramsey fringes of one atom, 1.5 MHz from the source, with the second pulse at four phases."""
    steps = [{"angle_deg": 60}, {"wait_us": "t"}, {"angle_deg": 60}]
    tables = {"aggregate": {"positions_um": [[0, 0, 0]], "c3_mhz_um3": 0}, "sequence": {"steps": steps}}
    tables |= {"pulses": {"carrier_ghz": 49, "shape": "gaussian", "rabi_mhz": 10, "detuning_mhz": 1.5}}
    tables |= {"sweep": {"t": {"start": 0, "step": 0.125, "count": 16}}}
    experiment = rydlab.load_experiment(tables | {"scan": {"repetitions": 1, "phase_cycle": {"counts": [1, 4]}}})
    program, conditions = experiment.program, experiment.program.conditions(0)
    atoms = SampledSolver(Scene(conditions.sample.medium, conditions.arrangement, conditions.light, 1.5), 1 / 1250)
    waveforms = sample_pulses(program.pulses(range(16)), m4i(), 20, intermediate_mhz=300, sideband="upper")

    def line(means):
        spectrum = np.abs(np.fft.fft(np.reshape(means, (16, 4)) @ program.cycle.weights((1, -1))))
        return np.fft.fftfreq(16, 0.125)[spectrum.argmax()]

    means = {}
    for sideband in ("upper", "lower"):
        shots = (waveforms.joined(point).samples for point in range(64))
        fields = [20 * mixed_down(shot, 1250, 300, sideband, 1, waveforms.start_us)[1] for shot in shots]
        means[sideband] = atoms.distribution([np.where(abs(field) > 0.002, field, 0) for field in fields]).mean_p
    exact = rydlab.simulate(experiment).mean_p.values.ravel()
    np.testing.assert_allclose(means["upper"], exact, atol=0.005)
    assert line(means["upper"]) == line(exact) == -line(means["lower"]) and abs(line(exact)) == 1.5


def test_the_manuals_examples(capsys):
    page = (Path(__file__).parents[2] / "docs/waveforms.md").read_text(encoding="utf-8")
    (_, script), (_, check) = re.findall(r"^```(python|toml)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    exec(script, {})
    assert float(capsys.readouterr().out) == 48.7
    np.testing.assert_allclose(rydlab.simulate(tomllib.loads(check)).mean_p, [0, 1], atol=0.05)


def test_the_table_is_plain_data():
    pulses = random_pulses(1)
    table = json.loads(json.dumps(pulse_table(pulses)))
    assert [row["point"] for row in table] == np.repeat(range(4), 4).tolist()
    assert table[-1]["start_us"] == pulses.start_us[1, 3] and table[-1]["phase_rad"] == pulses.phases_rad[1, 1, 3]
    assert table[-1]["shape"] == "gaussian" and table[-1]["read_us"] == pulses.read_us[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"full_scale_rabi_mhz": 1}, "peak at"),
        ({"full_scale_rabi_mhz": float("nan")}, "full_scale_rabi_mhz = nan"),
        ({"intermediate_mhz": 495}, "the limit is 500 MHz"),
        ({"intermediate_mhz": 5}, "the other sideband"),
        ({"sideband": "lower"}, "needs intermediate_mhz"),
        ({"sideband": "left"}, "neither"),
        ({"multiplier": 1.5}, "whole number"),
        ({"limits": SampleLimits(1, max_steps=3)}, "max_steps is 3"),
        ({"limits": SampleLimits(1, max_segments=3)}, "max_segments is 3"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sample_pulses(random_pulses(1), **{"limits": m4i(), "full_scale_rabi_mhz": 20} | options)
