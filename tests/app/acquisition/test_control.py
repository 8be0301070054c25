import signal
import threading

import pytest

import rydlab
from rydlab_drivers import ManualTraps
from tests.app.acquisition.lab import on_call, outputs_are_off, scripted_station
from tests.experiments import assert_same_counts, small


def kinds(run):
    return [event.kind for event in run.events]


def test_a_finished_run_leaves_the_outputs_off_and_read_back(take, script):
    run = take()
    assert outputs_are_off()
    assert script.calls[-6:] == [f"{r}.{m}" for r in ("microwave", "awg", "lasers") for m in ("switch_off", "is_off")]
    assert "confirmed off" in run.events[-1].message


@pytest.mark.parametrize(("request_", "status", "blocks"), [("stop", "stopped", 5), ("abort", "aborted", 4)])
def test_stop_keeps_the_block_in_flight_and_abort_drops_it(take, script, undisturbed, request_, status, blocks):
    control = rydlab.RunControl()
    script.hooks["awg.start"] = on_call(5, do=getattr(control, request_))
    run = take(control=control)
    assert (run.status, control.state, run.blocks) == (status, status, blocks)
    assert outputs_are_off()
    assert_same_counts(rydlab.resume(take.path, control=control), undisturbed)


@pytest.mark.parametrize(("now", "blocks"), [(False, 5), (True, 4)])
def test_a_pause_switches_off_until_it_is_lifted(take, script, undisturbed, now, blocks):
    control, while_paused = rydlab.RunControl(), []
    script.hooks["awg.start"] = on_call(5, do=lambda: control.pause(now=now))

    def operator():
        control.wait_for("paused", timeout_s=60)
        seen = rydlab.open_run(take.path)
        while_paused.append((seen.status, seen.blocks, outputs_are_off()))
        control.resume()

    (thread := threading.Thread(target=operator)).start()
    run = take(control=control)
    thread.join()
    assert while_paused == [("paused", blocks, True)]
    assert kinds(run) == ["running", "paused", "running", "finished"]
    assert_same_counts(run, undisturbed)


@pytest.mark.parametrize(
    ("signals", "raised", "status", "blocks"),
    [
        ([signal.SIGINT], KeyboardInterrupt, "stopped", 5),
        ([signal.SIGINT, signal.SIGINT], KeyboardInterrupt, "aborted", 4),
        ([signal.SIGTERM], SystemExit, "aborted", 4),
    ],
)
def test_signals_end_the_run_safely_and_then_take_effect(take, script, undisturbed, signals, raised, status, blocks):
    def send():
        for number in signals:
            signal.raise_signal(number)

    handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    script.hooks["awg.start"] = on_call(5, do=send)
    with pytest.raises(raised):
        take()
    run = rydlab.open_run(take.path)
    assert (run.status, run.blocks) == (status, blocks)
    assert outputs_are_off()
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == handlers
    assert_same_counts(rydlab.resume(take.path), undisturbed)


def test_no_signal_cuts_switching_off_short(take, script):
    script.hooks["awg.start"] = on_call(2, do=lambda: signal.raise_signal(signal.SIGTERM))
    script.hooks["microwave.switch_off"] = lambda _: signal.raise_signal(signal.SIGINT)
    with pytest.raises(SystemExit):
        take()
    assert outputs_are_off()


def test_one_dead_instrument_does_not_keep_the_others_on(take, script):
    script.hooks["microwave.switch_off"] = on_call(1, 2, 3, do=OSError("link is down"))
    with pytest.raises(rydlab.RunFailed, match=r"MAY STILL BE ON.*microwave.*link is down"):
        take()
    assert not script.world.light.probe_rabi_mhz
    assert "awg.is_off" in script.calls
    assert kinds(rydlab.open_run(take.path))[-2:] == ["unsafe", "finished"]


def test_an_output_that_reads_back_as_on_is_reported(take, script):
    script.hooks["lasers.switch_off"] = lambda _: "ignored"
    with pytest.raises(rydlab.RunFailed, match="lasers: still reads back as on"):
        take()


def test_traps_are_moved_by_hand_only_with_the_outputs_off(tmp_path, script, monkeypatch):
    live = []
    monkeypatch.setattr(
        ManualTraps, "place", lambda *_: live.append("awg.start" in script.calls and not outputs_are_off())
    )
    experiment = small(2, disorder={"realisations": 3, "sigma_um": 0.1, "directions": [[1, 0], [1, 0]]})
    station = scripted_station(tmp_path, {"traps": "rydlab_drivers.ManualTraps"})
    assert rydlab.acquire(experiment, tmp_path / "run.h5", 1, station).status == "finished"
    assert live == [False, False, False]
