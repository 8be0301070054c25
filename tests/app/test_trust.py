"""The estimate of the effective model's error, against fringes that the two models give."""

from dataclasses import replace

import numpy as np
import pytest

import rydlab
from rydlab.fitting import fit
from rydlab.simulation.trust import bias_concern, model_gap
from rydlab_sequences import PulseShape, PulseTrains
from rydlab_sim.core import Solver


def line_mhz(scene):
    """Frequency less i times half width, from weak two-pulse fringes."""
    delays_us, phases = 0.1 * np.arange(6, 16), 2 * np.pi / 3 * np.arange(3)
    trains = PulseTrains(PulseShape("square", 1), delays_us[:, None], np.column_stack([phases, np.zeros(3)]), 2)
    fringe = Solver(scene).means(trains) @ np.exp(-1j * phases)
    turning, growth = np.polyfit(delays_us, np.c_[np.unwrap(np.angle(fringe)), np.log(abs(fringe))], 1)[0]
    return complex(-turning, growth) / (2 * np.pi)


@pytest.mark.parametrize("probe_mhz", [1.8, 1.0])
def test_the_estimate_is_the_shift_of_the_full_models_fringes(probe_mhz):
    experiment = rydlab.load_experiment("dimer", {"lasers.probe_rabi_mhz": probe_mhz})
    scene, gap = experiment.scene(), model_gap(experiment)
    effective, full = line_mhz(scene), line_mhz(replace(scene, medium=replace(scene.medium, model="full")))
    assert gap.shift_mhz == pytest.approx((full - effective).real, rel=0.1)
    assert gap.width_mhz == pytest.approx(-2 * effective.imag, rel=0.01)
    assert abs(line_mhz(gap.corrected(experiment).scene()) - full) < 0.15 * abs(effective - full)


def test_a_fit_to_the_full_models_counts_warns_of_its_bias(tmp_path):
    changes = {"scan.curve": "decay", "scan.repetitions": 10**6, "environment.model": "full"}
    steps = [{"angle_deg": 90}, {"wait_us": "t"}, {"angle_deg": 90}]
    full = rydlab.load_experiment("echo", changes | {"sequence.steps": steps})
    run = rydlab.acquire(full, tmp_path / "run.h5", seed=1, progress=False)
    effective = full.with_changes({"environment.model": "effective"})
    with pytest.warns(rydlab.RydlabWarning) as caught:
        found = fit(run, ["pulses.detuning_mhz"], experiment=effective)
    assert found.model_concern in [str(warning.message) for warning in caught]
    assert found.model_gap in str(found)
    foretold_mhz = float(found.model_concern.split("by about ")[1].split()[0])
    assert foretold_mhz == pytest.approx(0.5 - found.parameters["pulses.detuning_mhz"].value, rel=0.15)


def test_there_is_no_gap_without_an_eliminated_environment():
    assert model_gap(rydlab.load_experiment("dimer", {"environment.model": "full"})) is None
    assert model_gap(rydlab.load_experiment("dimer", {"lasers.probe_rabi_mhz": 0})) is None


def test_only_a_change_beyond_the_error_is_a_concern():
    gap = model_gap(rydlab.load_experiment("dimer"))
    assert gap.concern(2 * abs(gap.shift_mhz)) is None
    assert "full model" in gap.concern(abs(gap.shift_mhz) / 2)
    assert bias_concern({"a": (1.0, 2.0)}) is None
    assert "b by about -3 (1.5 times its error)" in bias_concern({"a": (1.0, 2.0), "b": (-3.0, 2.0)})
