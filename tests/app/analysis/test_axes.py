"""Results over the axes of any sweep."""

import pickle

import numpy as np
import pytest

import rydlab
from rydlab.analysis.result import Exact
from tests.experiments import small

ATOM = {
    "aggregate": {"positions_um": [[0, 0, 0]]},
    "pulses": {"carrier_ghz": 49, "rabi_mhz": 25, "shape": "square", "detuning_mhz": -1.5},
}
HALF, WHOLE = {"angle_deg": 90}, {"angle_deg": 180}
TIMES = {"start": 0, "step": 0.05, "count": 48}


def atom(steps, sweep, **scan):
    """One atom whose transition lies 1.5 MHz above the source."""
    return rydlab.load_experiment(
        ATOM | {"sequence": {"steps": steps}, "sweep": sweep, "scan": {"repetitions": 100} | scan}
    )


@pytest.fixture(scope="module")
def echo():
    steps = [HALF, {"wait_us": "a"}, WHOLE, {"wait_us": "b / 1000"}, HALF]
    sweep = {"a": TIMES | {"start": 0.1}, "b": {"values": list(range(0, 2000, 50)), "unit": "ns"}}
    return rydlab.simulate(atom(steps, sweep, phase_cycle={"counts": [3, 5, 1]}))


def test_axes_keep_their_names_order_and_units():
    sweep = {
        "pulses.detuning_mhz": [0, 1],
        "N": [10, 20, 40],
        "phi": {"values": [0, 45, 90], "zip": "N", "unit": "deg"},
    }
    mean_p = rydlab.simulate(atom([{"pulse_ns": "N", "phase_deg": "phi"}], sweep)).mean_p
    assert mean_p.dims == ("pulses.detuning_mhz", "N")
    assert {name: coord.attrs["units"] for name, coord in mean_p.coords.items()} == dict(
        zip(sweep, ["MHz", "ns", "deg"], strict=True)
    )
    assert mean_p["phi"].dims == ("N",)
    np.testing.assert_allclose(mean_p[0], np.sin(np.pi * 0.025 * mean_p["N"]) ** 2, atol=1e-7)


def test_a_series_holds_the_spectra_of_single_scans():
    series = rydlab.simulate(small(12, sweep={"aggregate.c3_mhz_um3": [1000, 2000]}))
    single = rydlab.simulate(small(12, aggregate__c3_mhz_um3=2000))
    assert series.mean_p.dims == ("aggregate.c3_mhz_um3", *single.mean_p.dims)
    assert series.spectrum().dims == ("aggregate.c3_mhz_um3", "waiting_us", "f_tau_mhz", "f_t_prime_mhz")
    at = {"aggregate.c3_mhz_um3": 2000}
    for spectrum in (series.spectrum().sel(at), series.spectrum(at=at), series.spectrum((-1, 1, 1, -1), at=at)):
        np.testing.assert_allclose(spectrum, single.spectrum(), atol=1e-12)
    assert series.peaks(at=at)[0].f_tau_mhz == pytest.approx(single.peaks()[0].f_tau_mhz)
    assert repr(series).count("Rephasing peaks at aggregate.c3_mhz_um3 = ") == 2


@pytest.mark.parametrize("pathway", [(-1, 2, -1), (1, -2, 1), "1,-2,1", None])
def test_each_sign_puts_the_transition_at_its_own_frequency(echo, pathway):
    (peak,) = echo.peaks(pathway)
    assert peak.frequencies == pytest.approx({"f_a_mhz": 1.5, "f_b_mhz": 1.5}, abs=0.02)


def test_a_spectrum_over_one_axis_is_the_sum_from_time_zero(echo):
    signal, spectrum = echo.signal(), echo.spectrum(over="a", window="none")
    assert (spectrum.dims, spectrum.attrs["units"]) == (("f_a_mhz", "b"), "us")
    kernel = 0.05 * np.exp(-2j * np.pi * np.outer(spectrum["f_a_mhz"], signal["a"]))
    np.testing.assert_allclose(spectrum, kernel @ signal.values, atol=1e-12)


def test_a_zipped_time_that_falls_keeps_the_sign():
    waits = (0.05 * np.arange(40)[::-1]).round(2).tolist()
    sweep = {"k": list(range(40)), "t": {"values": waits, "zip": "k"}}
    exact = rydlab.simulate(atom([HALF, {"wait_us": "t"}, HALF], sweep, phase_cycle={"counts": [3, 1]}))
    assert exact.peaks(over="t")[0].frequencies == pytest.approx({"f_t_mhz": 1.5}, abs=0.02)


def test_a_fringe_without_a_cycle_has_a_spectrum_but_no_signal():
    exact = rydlab.simulate(atom([HALF, {"wait_us": "t"}, HALF], {"t": TIMES}))
    assert exact.peaks(window_width=0.6)[0].frequencies == pytest.approx({"f_t_mhz": 1.5}, abs=0.06)
    with pytest.raises(rydlab.InputError, match="no phase cycle"):
        exact.signal((1, -1))


def test_outcomes_of_independent_atoms_multiply():
    # At the magic angle, the atoms do not interact.
    pair = {
        "aggregate.positions_um": [[0, 0, 0], [10, 0, 0]],
        "aggregate.c3_mhz_um3": 1619,
        "aggregate.axis": [1, 1, 1],
        "pulses.detuning_mhz": 0,
    }
    exact = rydlab.simulate(atom([{"pulse_ns": "t"}], {"t": [3, 7, 12]}).with_changes(pair))
    p = np.sin(np.pi * 0.025 * exact.mean_p["t"].values) ** 2
    assert [exact.number_p.dims, exact.site_p.dims] == [("t", "p_atoms"), ("t", "site")]
    np.testing.assert_allclose(exact.number_p.T, [(1 - p) ** 2, 2 * p * (1 - p), p**2], atol=1e-7)
    np.testing.assert_allclose(exact.pattern_p.sel(pattern="01"), p * (1 - p), atol=1e-7)
    np.testing.assert_allclose(
        [exact.site_p.sel(site=1), exact.observed(1), exact.observed("pairs") ** 0.5], [p] * 3, atol=1e-6
    )


def test_the_sites_signals_add_up_to_the_means():
    exact = rydlab.simulate(small())
    np.testing.assert_allclose(
        exact.spectrum(observable=0) + exact.spectrum(observable="site 1"), exact.spectrum(), atol=1e-10
    )


def test_an_experiment_may_name_its_observable_window_and_sign():
    plain, named = (
        rydlab.simulate(each) for each in (small(), small(scan__observable="pairs", scan__window_us=0.2, scan__sign=-1))
    )
    np.testing.assert_allclose(named.spectrum(), -plain.spectrum(observable="pairs", window_width=0.5), atol=1e-15)
    np.testing.assert_allclose(named.spectrum(observable="mean", window_width=0.3), plain.spectrum(), atol=1e-15)


def test_a_gated_counter_names_the_detector_that_could(tmp_path):
    run = pickle.loads(pickle.dumps(rydlab.acquire(small(2), tmp_path / "run.h5", 1, progress=False)))
    for ask, detector in [
        (lambda: run.number_p, "time tagger"),
        (lambda: run.site_p, "camera"),
        (lambda: run.pattern_p, "camera"),
        (lambda: run.spectrum(observable="pairs"), "time tagger"),
        (lambda: run.signal_error(observable=0), "camera"),
    ]:
        with pytest.raises(rydlab.InputError, match=detector):
            ask()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda result: result.signal((1, -1)), "3 pulses"),
        (lambda result: result.signal((1.5, -1, -0.5)), "whole number"),
        (lambda result: result.signal(observable=1), "site from 0 to 0"),
        (lambda result: result.spectrum(over="c"), "no axis 'c'"),
        (lambda result: result.spectrum(over=("a", "a")), "twice"),
        (lambda result: result.spectrum(over="phase_set"), "summed over"),
        (lambda result: result.spectrum(over="a", at={"b": 51}), "not scanned"),
        (lambda result: result.spectrum(over="a", at={"b": "0"}), "not scanned"),
        (lambda result: result.spectrum_3d(), "four-pulse"),
        (lambda result: result.reading("oven.temperature"), "has none"),
    ],
)
def test_wrong_choices_are_named(echo, ask, words):
    with pytest.raises(rydlab.InputError, match=words):
        ask(echo)


def test_an_oversize_spectrum_is_refused_before_any_work():
    unsolved = Exact(small(64, scan__waiting_us={"step": 0.1, "count": 64}), None, None)
    for ask in (lambda: unsolved.spectrum(zero_fill=64), lambda: unsolved.spectrum_3d(zero_fill=8)):
        with pytest.raises(rydlab.InputError, match="lower zero_fill"):
            ask()
