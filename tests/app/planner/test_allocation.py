import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlab
from rydlab.analysis.spectroscopy.transform import Window
from tests.experiments import assert_same_counts, small


def digest(shots):
    return hashlib.sha256(shots.astype("<i8").tobytes()).hexdigest()[:16]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"scan.allocation": {}, "scan.repetitions": 5500}, "9b0a30848e8eeac9"),
        ({"scan.allocation": {"window_width": 0.45, "floor": 0}, "scan.tau_us": [0.5, 0, 0.1, 2]}, "862ffcfed32d2ea5"),
        ({"scan.sparse": {"share": 0.2, "seed": 7}, "scan.waiting_us": [0, 1]}, "33987ee4763cc6a9"),
    ],
)
def test_shots_never_change_because_old_runs_are_resumed_from_them(changes, expected):
    assert digest(rydlab.load_experiment("dimer", changes).scan.repetitions_by_row()) == expected


def test_rounded_shots_are_within_three_percent_of_the_best_allocation():
    scan = rydlab.load_experiment("dimer", {"scan.allocation": {}, "scan.repetitions": 5500}).scan
    shots, weights = scan.repetitions_by_row(), Window().weights(*scan.grid().axes_us[::2]).ravel()
    # By the Cauchy-Schwarz inequality, no allocation gives less than 1.
    assert 1 <= shots.sum() * (weights**2 / shots).sum() / weights.sum() ** 2 < 1.03
    assert len(set(shots.tolist())) < 80


@given(st.integers(1, 20), st.integers(1, 10**12), st.floats(0.01, 100), st.floats(0, 1))
def test_every_point_gets_from_one_shot_to_the_repetitions(delays, repetitions, width, floor):
    scan = small(delays, scan__allocation={"window_width": width, "floor": floor}).scan
    shots = scan.repetitions_by_row(repetitions)
    assert shots.min() >= 1
    assert 0.95 * repetitions <= shots.max() <= repetitions


@given(st.integers(1, 30), st.floats(0.001, 1), st.integers(0, 2**63 - 1))
def test_a_sparse_scan_measures_its_share_and_the_first_point(delays, share, seed):
    scan = small(delays, scan__sparse={"share": share, "seed": seed}, scan__waiting_us=[0, 1]).scan
    measured = scan.repetitions_by_row().reshape(delays, 2, delays) > 0
    assert measured[:, 0].sum() == max(1, round(share * delays**2))
    assert measured[0, 0, 0]
    np.testing.assert_array_equal(measured[:, 0], measured[:, 1])


def test_sparse_points_are_densest_at_short_delays():
    measured = small(64, scan__sparse={"share": 0.2}).scan.repetitions_by_row().reshape(64, 64) > 0
    assert measured[:16, :16].mean() > 2.5 * measured[32:, 32:].mean() > 0.25


def test_an_interrupted_run_with_unequal_shots_ends_like_an_undisturbed_one(tmp_path):
    experiment = small(8, scan__allocation={}, scan__sparse={"share": 0.6}, pulses__relative_areas=[1, 1, 1, 3])
    control = rydlab.RunControl()
    options = {"control": control, "on_update": lambda run: run.blocks > 3 and control.stop(), "progress": False}
    assert rydlab.acquire(experiment, tmp_path / "a.h5", 1, **options).status == "stopped"
    whole = rydlab.acquire(experiment, tmp_path / "b.h5", 1, progress=False)
    assert_same_counts(rydlab.resume(tmp_path / "a.h5", progress=False), whole)
    np.testing.assert_array_equal(whole.shots[0, 0].values.ravel(), experiment.scan.repetitions_by_row())


@pytest.mark.parametrize("cycle", ["27", "18", "cogwheel-20"])
def test_a_second_drive_cancels_the_sixth_order_of_the_first_three_pulses(cycle):
    def signal(rabi_mhz, second=None):
        areas = [1, 1, 1, 4 / rabi_mhz]
        changes = {"pulses__relative_areas": areas, "scan__second_drive": second, "scan__phase_cycle": cycle}
        return rydlab.simulate(small(pulses__rabi_mhz=rabi_mhz, **changes)).signal().values / rabi_mhz**3

    weak, richardson = signal(0.2), {"factor": 1.5, "weight": 1 / (1.5**2 - 1), "after_cycles": 2}
    assert np.abs(signal(6, richardson) - weak).max() < np.abs(signal(6) - weak).max() / 15


def test_the_weak_signal_goes_as_the_product_of_the_areas():
    equal, unequal = (small(pulses__rabi_mhz=0.3, pulses__relative_areas=a) for a in (None, [0.5, 1, 2, 3]))
    expected = 3 * rydlab.simulate(equal).signal().values
    np.testing.assert_allclose(rydlab.simulate(unequal).signal(), expected, atol=0.002 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pulses__relative_areas": [1, 1, 1]}, "at least 4"),
        ({"pulses__relative_areas": [1, 1, 2, 1], "scan__phase_cycle": "18"}, "pulses 2 and 3"),
        ({"scan__sparse": {"share": 0}}, "scan.sparse.share"),
        ({"scan__sparse": {"share": 0.5}, "scan__tau_us": [0, 0.1, 0.5]}, "equal steps"),
        ({"scan__sparse": {"share": 0.5}, "scan__until_snr": 10}, "beside sparse"),
        ({"scan__until_snr": 0}, "greater than 0"),
        ({"scan__until_snr": 5, "scan__phase_cycle": {"phases_deg": [[0, 0, 0, 0]]}}, "separates a pathway"),
        ({"scan__peaks_mhz": [[1.5, 40]]}, "outside the ±6.25 MHz"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(rydlab.InputError, match=words):
        small(**changes)
