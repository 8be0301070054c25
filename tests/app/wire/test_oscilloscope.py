"""Whole runs on the emulated oscilloscope."""

import numpy as np
import pytest

import rydlab
from rydlab.cli.commands.emulate import fitting_lab
from rydlab_sim.emulators import Master
from tests.app.wire.labs import acquire


def faults(run):
    return [event.message for event in run.events if event.kind == "fault"]


@pytest.fixture
def experiment(tmp_path):
    (path := tmp_path / "flop.toml").write_text(
        """
        aggregate.positions_um = [[0, 0, 0]]
        pulses = { carrier_ghz = 49, rabi_mhz = 6, shape = "square" }
        sequence.steps = [{ pulse_ns = "t" }]
        sweep.t = [20, 40, 60, 80]
        scan = { repetitions = 300, passes = 1 }
        """,
        encoding="utf-8",
    )
    return rydlab.load_experiment(path)


@pytest.mark.parametrize(("detector", "keep"), [("scope", "shots"), ("scope-windows", "histograms")])
def test_a_rabi_flop_comes_through_a_missed_and_an_extra_trigger(experiment, tmp_path, detector, keep):
    experiment = rydlab.load_experiment(tmp_path / "flop.toml", {"scan.keep": keep})
    with fitting_lab(experiment.program, seed=1, panel_seed=1, detector=detector) as (lab, station):
        lab.counter.lose_trigger(after_frames=5)
        lab.counter.add_trigger(after_frames=1100)
        run = acquire(experiment, tmp_path, station)
    assert run.status == "finished"
    assert ["trigger was extra" in fault for fault in faults(run)] == [True]
    flop = np.sin(np.pi * 6 * np.array([0.02, 0.04, 0.06, 0.08])) ** 2
    np.testing.assert_allclose(np.ravel(run.mean_p), flop, atol=0.1)


def test_a_master_s_stray_trigger_shows_in_the_time_stamps_and_its_pause_does_not(experiment, tmp_path):
    experiment = rydlab.load_experiment(tmp_path / "flop.toml", {"scan.repetitions": 10})
    master = Master(0.5, 2, speed=1e6)
    master.pause(7200, after=3)
    master.add_stray(after=8)
    with fitting_lab(experiment.program, seed=1, detector="scope", master=master) as (_, station):
        run = acquire(experiment, tmp_path, station)
    assert run.status == "finished"
    assert ["a cycle came 0.25 s after the one before" in fault for fault in faults(run)] == [True]
    assert (np.asarray(run.p_counts) + np.asarray(run.s_counts) == 10).all()
