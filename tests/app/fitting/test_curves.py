import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rydlab
from rydlab.fitting import fit_points

TIMES_US = np.linspace(0, 2, 41)


def values(fit):
    return {name: estimate.value for name, estimate in fit.parameters.items()}


def counted(truth, shots, seed=0):
    return np.random.default_rng(seed).binomial(shots, np.clip(truth, 0, 1)) / shots


@settings(max_examples=20, deadline=None)
@given(
    frequency_mhz=st.floats(0.4, 9),
    phase_deg=st.floats(-170, 170),
    rate=st.floats(0, 2),
    unit=st.sampled_from(["us", "ns", "ms"]),
    is_even=st.booleans(),
)
def test_a_fringe_is_found_on_any_axis(frequency_mhz, phase_deg, rate, unit, is_even):
    times_us = TIMES_US if is_even else np.random.default_rng(0).uniform(0.1, 2, 41)
    angles = 2 * np.pi * frequency_mhz * times_us + np.radians(phase_deg)
    y = 0.4 + 0.3 * np.exp(-rate * times_us) * np.cos(angles)
    x = times_us * {"us": 1, "ns": 1000, "ms": 0.001}[unit]
    fit = fit_points("ramsey", x, y, unit=unit)
    expected = {"frequency_mhz": frequency_mhz, "decay_rate_per_us": rate, "phase_deg": phase_deg, "offset": 0.4}
    assert {name: values(fit)[name] for name in expected} == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(fit.at(x), y, atol=1e-6)
    assert fit.is_good


def test_a_fringe_of_atoms_that_decay():
    truth = np.exp(-TIMES_US / 1.5) * np.cos(np.pi * 2.3 * TIMES_US) ** 2
    found = values(fit_points("ramsey", TIMES_US, truth))
    expected = {"frequency_mhz": 2.3, "decay_us": 1.5, "offset": 0.5, "offset_change": (np.exp(-2 / 1.5) - 1) / 2}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert fit_points("ramsey", TIMES_US, counted(truth, 300), shots=300).is_good


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flop_gives_its_pi_pulse_from_either_state(sign):
    lengths_ns = np.arange(10, 200, 4)
    y = 0.5 - sign * 0.5 * np.cos(2 * np.pi * 12.5 * (lengths_ns - 3) / 1000)
    found = values(fit_points("rabi", lengths_ns, y, unit="ns"))
    assert (found["frequency_mhz"], found["pi_pulse_ns"], found["amplitude"]) == pytest.approx((12.5, 43, sign / 2))
    assert "decay_us" not in found


@pytest.mark.parametrize(
    ("curve", "half"), [("lorentzian", lambda h: 1 / (1 + h**2)), ("gaussian", lambda h: 0.5**h**2)]
)
@pytest.mark.parametrize(("amplitude", "points"), [(3e-9, 501), (-40, 501), (1, 5001)])
def test_a_narrow_peak_or_dip_far_from_zero(curve, half, amplitude, points):
    x_ghz = np.linspace(48.5, 49.5, points)
    y = amplitude * (2 + half((x_ghz - 49.2013) / 0.002))
    expected = {"centre_ghz": 49.2013, "fwhm_ghz": 0.004, "amplitude": amplitude, "offset": 2 * amplitude}
    assert values(fit_points(curve, x_ghz, y, unit="GHz")) == pytest.approx(expected, rel=1e-5)


def test_a_decay_on_a_logarithmic_axis_and_a_long_fringe():
    times_ns = np.geomspace(1, 1e5, 25)
    assert values(fit_points("decay", times_ns, 1 - np.exp(-times_ns / 300), unit="ns"))["decay_us"] == pytest.approx(
        0.3
    )
    steps = np.arange(20_000)
    assert values(fit_points("ramsey", steps, np.cos(2 * np.pi * 0.3217 * steps), unit=""))[
        "frequency"
    ] == pytest.approx(0.3217)


@pytest.mark.parametrize(
    ("curve", "truth", "key", "value"),
    [
        ("rabi", np.sin(np.pi * 2.3 * TIMES_US) ** 2, "frequency_mhz", 2.3),
        ("decay", np.exp(-TIMES_US / 0.4), "decay_us", 0.4),
    ],
)
def test_errors_are_honest_with_few_shots_at_zero_and_one(curve, truth, key, value):
    fits = [fit_points(curve, TIMES_US, counted(truth, 10, seed), shots=10) for seed in range(200)]
    assert sum(fit.is_good for fit in fits) >= 198
    covered = [abs(fit.parameters[key].value - value) < fit.parameters[key].stderr for fit in fits if fit.is_good]
    assert 0.6 < np.mean(covered) < 0.76


def test_errors_follow_noise_that_is_not_binomial():
    truth = 0.5 + 0.4 * np.cos(2 * np.pi * 2.3 * TIMES_US)
    y = truth + np.random.default_rng(0).normal(0, 0.03, 41)
    # For a cosine with free phase and damping, the Cramér-Rao bound is √24 σ / (2π A T √N).
    bound = np.sqrt(24) * 0.03 / (2 * np.pi * 0.4 * 2 * np.sqrt(41))
    for noise in ({"errors": 0.03, "shots": 10**6}, {"errors": 0.03}, {}):
        fit = fit_points("ramsey", TIMES_US, y, **noise)
        assert fit.is_good
        assert fit.parameters["frequency_mhz"].stderr == pytest.approx(bound, rel=0.25)


BEATS = 0.5 + 0.25 * np.cos(2 * np.pi * 2 * TIMES_US) + 0.2 * np.cos(2 * np.pi * 3.1 * TIMES_US)


@pytest.mark.parametrize(
    ("curve", "truth", "words"),
    [
        ("ramsey", BEATS, "misses the points"),
        ("ramsey", np.full(41, 0.3), "stands out"),
        ("lorentzian", np.zeros(41), "stands out"),
        ("rabi", 0.1 * TIMES_US**2, "too little of a period"),
        ("decay", 0.9 - 0.3 * TIMES_US, "level off"),
        ("lorentzian", 1 / (1 + (TIMES_US - 2.5) ** 2), "outside the scan"),
        ("gaussian", np.isclose(TIMES_US, 1) * 0.8, "narrower than"),
    ],
)
@pytest.mark.parametrize("shots", [10_000, None])
def test_a_fit_that_does_not_describe_the_points_says_so(curve, truth, words, shots):
    fit = fit_points(curve, TIMES_US, counted(truth, 10_000), shots=shots)
    assert not fit.is_good
    assert words in str(fit) or shots is None
    json.dumps(pickle.loads(pickle.dumps(fit)).to_dict(), allow_nan=False)


def test_bad_input_is_named():
    with pytest.raises(rydlab.InputError, match="did you mean 'lorentzian'"):
        fit_points("lorenzian", TIMES_US, TIMES_US)
    with pytest.raises(rydlab.InputError, match="at least 6 measured points, but there are 3"):
        fit_points("rabi", TIMES_US, np.where(TIMES_US < 0.12, 1, np.nan))
    with pytest.raises(rydlab.InputError, match="all of one length"):
        fit_points("rabi", TIMES_US, [1, 2])
