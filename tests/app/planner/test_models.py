"""The models that the search relies on, against the solver and against simulated detectors."""

from dataclasses import replace

import numpy as np
import pytest

import rydlab
from rydlab.planner import predict
from rydlab.simulation.kicks import Kicks
from rydlab_sim.core import Solver
from tests.app.planner.checks import height_at, runs_over_seeds, scatter, station
from tests.experiments import small

HARD = {"pulses__rabi_mhz": 53, "pulses__relative_areas": [1, 1, 2.3, 1], "scan__phase_cycle": "cogwheel-20"}
CAMERA_FLAWS = {"filling": 0.6, "false_loss": 0.05, "false_survival": 0.1}
ION_FLAWS = {"efficiency": 0.6, "s_to_p": 0.03, "p_to_s": 0.05, "dark_counts": 0.05}


@pytest.mark.parametrize(
    "delays",
    [
        {"tau_us": [0, 0.1, 0.3], "waiting_us": [0, 0.2], "t_prime_us": [0.2, 0, 0.1]},
        {"tau_us": [0], "waiting_us": [0.1], "t_prime_us": [0.1, 0.4]},
    ],
)
def test_instant_pulses_are_the_limit_of_short_ones(delays):
    changes = {f"scan.{axis}": values for axis, values in delays.items()} | {"scan.phase_cycle": "cogwheel-20"}
    experiment = rydlab.load_experiment("trimer-l", changes | {"pulses.shape": "square", "pulses.duration_ns": 0.01})
    trains = replace(experiment.trains(), rabi_mhz=np.array([2e4, 1e4, 4e4, 3e4]))
    exact = Solver(experiment.scene()).expectations(trains, np.eye(8))
    assert Kicks(experiment.scene(), experiment.scan.grid()).expectations(trains, np.eye(8)) == pytest.approx(
        exact, abs=5e-4
    )


@pytest.mark.parametrize(
    ("counter", "flaws", "observable", "replicas", "repetitions"),
    [
        ("Camera", CAMERA_FLAWS, "pairs", 10, 5),
        ("Camera", CAMERA_FLAWS, "pairs", 1, 2),
        ("Camera", CAMERA_FLAWS | {"lost": "s"}, 1, 3, 10),
        ("Tagger", ION_FLAWS, "pairs", 1, 10),
        ("Tagger", ION_FLAWS, "pairs", 4, 20),
        ("Tagger", {}, "pairs", 4, 3),
    ],
)
def test_the_predicted_snr_is_that_of_runs(tmp_path, counter, flaws, observable, replicas, repetitions):
    scan = {"scan__observable": observable, "scan__replicas": replicas, "scan__repetitions": repetitions}
    experiment, lab = small(24, scan__window_us=2, **HARD, **scan), station(counter, flaws=flaws)
    peak, runs = predict(experiment, lab).peaks[0], runs_over_seeds(experiment, tmp_path, 3, lab)
    assert height_at(rydlab.simulate(experiment), peak) / scatter(runs) == pytest.approx(peak.snr, rel=0.07)
