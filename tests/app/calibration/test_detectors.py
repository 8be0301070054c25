"""Calibrating a time tagger and a camera, and the runs that are then corrected."""

import numpy as np
import pytest

import rydlab
from rydlab.calibration import calibrate
from tests.experiments import small, station_file

TAGGER, CAMERA = ({"counter": f"rydlab_sim.Simulated{kind}"} for kind in ("Tagger", "Camera"))


def assert_corrected(run, observables):
    exact = rydlab.simulate(run.experiment)
    assert "as calibrated on" in repr(run)
    for observable in observables:
        corrected, raw = (
            abs(each.observed(observable) - exact.observed(observable)) for each in (run, run.uncorrected)
        )
        assert float(corrected.mean()) < float(raw.mean()) / 4, observable


def test_a_tagger_finds_its_gates_and_its_flaws(tmp_path):
    flaws = {"efficiency": 0.6, "s_to_p": 0.04, "dark_counts": 0.05, "dead_time_ns": 3}
    station = station_file(tmp_path, types=TAGGER, counter=flaws | {"p_arrival_ns": 330, "arrival_sigma_ns": 15})
    found = calibrate(station, only="gates detector", seed=1, figure=False, progress=False)
    assert (found.gates.p_arrival_ns.value, found.gates.s_sigma_ns.value) == pytest.approx((330, 15), abs=1)
    assert len(found.gates.runs) == 1
    assert found.detector.p_efficiency.value == pytest.approx(0.6, abs=0.01)
    experiment = small(2, scan__repetitions=100_000, scan__keep="histograms")
    assert_corrected(rydlab.acquire(experiment, tmp_path / "run.h5", 1, station, progress=False), ["mean", "pairs"])


@pytest.mark.parametrize("lost", ["p", "s"])
def test_a_camera_finds_its_flaws_and_has_no_gates(tmp_path, lost):
    flaws = {"filling": 0.8, "false_loss": 0.08, "false_survival": 0.05, "lost": lost}
    station = station_file(tmp_path, types=CAMERA, counter=flaws)
    with pytest.raises(rydlab.InputError, match="a camera has no gates"):
        calibrate(station, only="gates")
    found = calibrate(station, only="detector", seed=1, figure=False, progress=False).detector
    values = [found.s_to_p.value, found.p_to_s.value][:: 1 if lost == "p" else -1]
    np.testing.assert_allclose([*values, found.p_efficiency.value], [0.08, 0.05, 0.8], atol=0.004)
    experiment = small(2, scan__repetitions=100_000, scan__keep="histograms")
    assert_corrected(rydlab.acquire(experiment, tmp_path / "run.h5", 1, station, progress=False), ["mean", "pairs", 0])
    # A counter in the camera's place must not be corrected with the camera's errors.
    assert not rydlab.acquire(small(2), tmp_path / "counter.h5", 1, station_file(tmp_path), progress=False).is_corrected
