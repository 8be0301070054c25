import h5py
import pytest

import rydlab
from tests.app.acquisition.lab import on_call, scripted_station
from tests.experiments import assert_same_counts, reduced_chi_squared, small


@pytest.fixture
def stopped(take, script):
    def stopped(station=None):
        control = rydlab.RunControl()
        script.hooks["awg.start"] = on_call(script.calls.count("awg.start") + 11, do=control.stop)
        take(station, control=control)
        return take.path

    return stopped


def test_a_resumed_run_with_drift_and_flaws_equals_an_undisturbed_one(stopped, tmp_path):
    drift = {"drift_period_s": 7}
    flaws = {"microwave": {"power_drift": 0.2} | drift, "traps": {"atom_number_drift": 0.2} | drift}
    station = scripted_station(tmp_path, counter={"efficiency": 0.8, "dead_time_ns": 5, "dark_counts": 0.1}, **flaws)
    whole = rydlab.acquire(small(), tmp_path / "whole.h5", 1, station)
    assert_same_counts(rydlab.resume(stopped(station)), whole)


def test_a_changed_experiment_is_refused(stopped):
    before = (path := stopped()).read_bytes()
    with pytest.raises(rydlab.InputError, match=r"pulses\.rabi_mhz was 16\.0, is 8\.0"):
        rydlab.resume(path, experiment=small(pulses__rabi_mhz=8))
    assert path.read_bytes() == before
    assert rydlab.resume(path, experiment=small()).status == "finished"


def test_an_experiment_edited_inside_the_file_is_refused(stopped):
    with h5py.File(path := stopped(), "r+") as file:
        file["experiment"][()] = file["experiment"][()].replace(b"rabi_mhz = 16", b"rabi_mhz = 17")
    with pytest.raises(rydlab.InputError, match="changed after it was written"):
        rydlab.resume(path)


def test_changed_instrument_settings_are_shown_and_logged(stopped, tmp_path, capsys):
    path = stopped()
    scripted_station(tmp_path, awg={"full_scale_rabi_mhz": 90})
    run = rydlab.resume(path)
    change = "awg.full_scale_rabi_mhz was 100000.0, is 90.0"
    assert change in capsys.readouterr().err
    assert change in [event.message for event in run.events if event.kind == "changed"]


def test_the_run_file_suffices_when_the_station_file_is_gone(stopped, tmp_path, undisturbed):
    path = stopped()
    (tmp_path / "station.yaml").unlink()
    assert_same_counts(rydlab.resume(path), undisturbed)


def test_simulated_counts_are_never_added_to_real_ones(stopped, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("tests.app.acquisition.lab.Counter.simulated", False)
        path = stopped()
    with pytest.raises(rydlab.InputError, match="are real, and must not be mixed with simulated"):
        rydlab.resume(path)


def test_a_station_too_small_for_the_blocks_is_refused(stopped, tmp_path):
    path = stopped()
    with pytest.raises(rydlab.InputError, match="too large for this station"):
        rydlab.resume(path, scripted_station(tmp_path, awg={"max_points": 54}))


def test_resuming_a_finished_run_changes_nothing(take, script):
    take()
    before, calls = take.path.read_bytes(), len(script.calls)
    assert rydlab.resume(take.path).status == "finished"
    assert (take.path.read_bytes(), len(script.calls)) == (before, calls)


def test_an_extension_adds_new_shots_to_the_old(take):
    first = take()
    longer = rydlab.resume(take.path, add_repetitions=1234)
    assert (longer.shots == 2234).all()
    assert (longer.experiment.scan.repetitions, longer.progress) == (2234, 1)
    assert longer.events[: len(first.events)] == first.events
    assert_same_counts(rydlab.analysis.run.RunFollower(take.path).update(most_blocks=30), first)
    chi_squared, spread = reduced_chi_squared(longer, rydlab.simulate(small()))
    assert chi_squared == pytest.approx(1, abs=4 * spread)


@pytest.mark.parametrize("repetitions", [-1, 0.5, float("nan"), 1e13])
def test_a_senseless_extension_is_refused(take, repetitions):
    take()
    with pytest.raises(rydlab.InputError, match="repetitions"):
        rydlab.resume(take.path, add_repetitions=repetitions)
