import numpy as np
import pytest

import rydlab
from rydlab.planner import predict
from tests.command_line import rydlab_command
from tests.experiments import assert_same_counts, small


def with_goal(snr, **changes):
    drive = {"pulses__rabi_mhz": 26, "pulses__relative_areas": [1, 1, 1, 2.6], "scan__repetitions": 4000}
    return small(32, scan__until_snr=snr, **drive | changes)


def acquire(experiment, path, seed=1, **options):
    return rydlab.acquire(experiment, path, seed, progress=False, **options)


def true_snr(run):
    """Of the weakest peak, with the shots that a uniform run has taken."""
    _, cross_peak = predict(run.experiment.with_changes({"scan.repetitions": int(run.shots.max())})).peaks
    return cross_peak.snr


@pytest.mark.parametrize("seed", range(2))
def test_a_run_ends_soon_after_its_weakest_peak_is_good_enough(tmp_path, seed):
    run = acquire(with_goal(20), tmp_path / "run.h5", seed)
    assert run.status == "finished"
    assert run.shots.min() == run.shots.max()
    assert 19.5 < true_snr(run) < 24


def test_a_peak_that_has_not_emerged_yet_is_waited_for(tmp_path):
    """The diagonal peak has an SNR of 5 while the cross peak is still lost in the noise."""
    run = acquire(with_goal(5, scan__repetitions=1000), tmp_path / "run.h5")
    assert run.progress < 1
    assert true_snr(run) >= 5


@pytest.mark.parametrize("peaks", [None, [[1.5, 1.5]]])
def test_noise_never_ends_a_run(tmp_path, peaks):
    experiment = with_goal(1, pulses__relative_areas=[0, 1, 1, 2], scan__repetitions=200, scan__peaks_mhz=peaks)
    run = acquire(experiment, tmp_path / "run.h5")
    assert run.progress == 1
    assert any("ran out" in event.message for event in run.events)


def test_unequal_shots_leave_no_holes_however_early_the_goal_is_met(tmp_path):
    run = acquire(with_goal(6, scan__allocation={}, scan__repetitions=10**7), tmp_path / "run.h5")
    assert run.progress < 0.2
    assert not np.isnan(run.signal()).any()


def test_a_resumed_run_ends_at_the_same_shot_and_can_be_extended(tmp_path):
    experiment, control, path = with_goal(12), rydlab.RunControl(), tmp_path / "stopped.h5"
    whole = acquire(experiment, tmp_path / "whole.h5")
    stopped = acquire(experiment, path, control=control, on_update=lambda run: run.blocks and control.stop())
    assert stopped.status == "stopped"
    assert_same_counts(rydlab.resume(path, progress=False), whole)
    assert_same_counts(rydlab.resume(path, progress=False), whole)
    for added in (400, 800):
        longer = rydlab.resume(path, add_repetitions=400, progress=False)
        assert longer.status == "finished"
        np.testing.assert_array_equal(longer.shots, whole.shots + added)


def test_an_extension_raises_the_ceiling_of_a_run_that_fell_short(tmp_path):
    acquire(with_goal(20, scan__repetitions=500), tmp_path / "run.h5")
    run = rydlab.resume(tmp_path / "run.h5", add_repetitions=3000, progress=False)
    assert 19.5 < true_snr(run) < 26


def test_a_disordered_run_ends_with_a_realisation_once_their_mean_has_settled(tmp_path):
    changes = {"scan.tau_us.count": 12, "scan.t_prime_us.count": 12, "scan.repetitions": 10**8, "scan.passes": 2}
    experiment = rydlab.load_experiment("dimer-disorder", changes | {"disorder.realisations": 60, "scan.until_snr": 10})
    run = acquire(experiment, tmp_path / "run.h5")
    assert run.shots.min() == run.shots.max()
    assert int(run.shots.max()) / 10**8 in range(10, 60)
    exact = rydlab.simulate(experiment).spectrum()
    assert abs(run.spectrum() - exact).max() < 0.25 * abs(exact).max()


def test_the_flag_sets_the_key(tmp_path, capsys):
    (tmp_path / "small.toml").write_text(with_goal(None).to_toml(), encoding="utf-8")
    outcome = rydlab_command(capsys, "run", tmp_path / "small.toml", "--until-snr", 8, "--out", tmp_path / "run.h5")
    assert outcome.status == 0
    assert "reached: every peak of interest" in outcome.err
    assert rydlab.open_run(tmp_path / "run.h5").experiment.scan.until_snr == 8
