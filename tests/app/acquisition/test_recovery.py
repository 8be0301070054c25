import time

import pytest

import rydlab
from tests.app.acquisition.lab import Thermometer, constant_counts, on_call, outputs_are_off, scripted_station
from tests.experiments import assert_same_counts


def messages(run, kind):
    return [event.message for event in run.events if event.kind == kind]


def test_blocks_spoilt_by_a_lost_lock_are_taken_again(take, tmp_path, script, undisturbed):
    off_while_suspended = []

    def watch(run):
        if run.status == "suspended":
            off_while_suspended.append(outputs_are_off())

    run = take(scripted_station(tmp_path, lasers={"lock_loss_per_block": 0.3}), on_update=watch)
    assert script.calls.count("awg.start") == 30 + len(messages(run, "suspended")) > 33
    assert all(off_while_suspended)
    assert_same_counts(run, undisturbed)


def test_nothing_is_switched_on_while_an_interlock_is_tripped_at_the_start(take, tmp_path, script, undisturbed):
    run = take(scripted_station(tmp_path, lasers={"start_unlocked": True}))
    assert [event.kind for event in run.events] == ["suspended", "running", "finished"]
    assert script.calls[: script.calls.index("microwave.switch_on")].count("lasers.is_locked") > 1
    assert_same_counts(run, undisturbed)


def thermometer_station(folder, settle_s=0):
    tables = {"interlocks": [{"parameter": "room.celsius", "min": 20, "max": 22}], "recovery": {"settle_s": settle_s}}
    return scripted_station(folder, {"room": f"{Thermometer.__module__}.Thermometer"}, tables)


@pytest.mark.parametrize("reading", [25, 19.9, float("nan")])
def test_any_parameter_out_of_range_suspends_the_run(take, tmp_path, script, undisturbed, reading):
    script.hooks["celsius"] = lambda call: reading if call == 10 else 21
    run = take(thermometer_station(tmp_path))
    assert messages(run, "suspended") == [f"room.celsius = {reading} is out of range (min 20, max 22)"]
    assert_same_counts(run, undisturbed)


def test_the_settling_time_starts_again_when_the_interlock_does(take, tmp_path, script, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds))
    script.hooks["celsius"] = lambda _: 25 if now[0] < 3 or 6 < now[0] < 7 else 21
    switched_on_at = []
    script.hooks["microwave.switch_on"] = lambda _: switched_on_at.append(now[0])
    take(thermometer_station(tmp_path, settle_s=5))
    assert switched_on_at == pytest.approx([12], abs=0.25)


def test_a_suspended_run_can_be_stopped(take, tmp_path, script):
    control = rydlab.RunControl()
    script.hooks["celsius"] = lambda call: (control.stop() if call == 4 else None) or 30
    assert take(thermometer_station(tmp_path), control=control).status == "stopped"
    assert "microwave.switch_on" not in script.calls


@pytest.mark.parametrize("call", ["awg.load", "awg.start", "counter.is_done", "counter.read", "lasers.is_locked"])
def test_faults_are_retried_and_logged(take, script, undisturbed, call):
    script.hooks[call] = on_call(3, 4, 5, 20, do=TimeoutError("no reply"))
    run = take()
    assert [message[-12:] for message in messages(run, "fault")] == [f"retry {n} of 3" for n in (1, 2, 3, 1)]
    assert_same_counts(run, undisturbed)


def test_a_lasting_fault_fails_the_run_safely_and_resumably(take, script, undisturbed):
    script.hooks["counter.read"] = on_call(8, 9, 10, 11, do=OSError("cable"))
    with pytest.raises(rydlab.RunFailed, match=r"block 7 failed 4 times.*cable.*resumed"):
        take()
    assert outputs_are_off()
    assert rydlab.open_run(take.path).status == "failed"
    assert_same_counts(rydlab.resume(take.path), undisturbed)


@pytest.mark.parametrize(("late", "words"), [("counter", "a trigger was lost"), ("awg", "stray triggers")])
def test_a_block_that_only_one_instrument_finishes_is_taken_again(take, script, undisturbed, monkeypatch, late, words):
    monkeypatch.setattr(f"rydlab.acquisition.player.{late.upper()}_GRACE_S", 0)
    script.hooks[f"{late}.is_done"] = lambda _: False if script.calls.count("awg.start") == 2 else None
    run = take()
    assert words in messages(run, "fault")[0]
    assert_same_counts(run, undisturbed)


@pytest.mark.parametrize("counts", [constant_counts(-1), constant_counts(0.5), constant_counts(1, points=5)])
def test_impossible_counts_never_reach_the_file(take, script, undisturbed, counts):
    script.hooks["counter.read"] = on_call(2, do=lambda: counts)
    assert_same_counts(take(), undisturbed)


def test_counts_too_large_for_the_file_fail_rather_than_wrap(take, script):
    script.hooks["counter.read"] = on_call(2, do=lambda: constant_counts(2**32))
    with pytest.raises(rydlab.RunFailed, match="atoms and replicas allow"):
        take()
    assert rydlab.open_run(take.path).blocks == 1


@pytest.mark.parametrize("awg_too", [False, True])
def test_a_source_that_someone_switched_off_stays_off(take, script, undisturbed, awg_too):
    def switch_off():
        script.world.carrier = None
        if awg_too:
            raise OSError("the AWG has stopped")

    script.hooks["awg.start"] = on_call(6, do=switch_off)
    with pytest.raises(rydlab.RunFailed, match="switched off, and not by this run"):
        take()
    assert script.calls.count("microwave.switch_on") == 1
    assert_same_counts(rydlab.resume(take.path), undisturbed)
