"""The outputs go off however a process ends, and nothing that only reports ends a run."""

import io
import os
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest
import qcodes

import rydlab
from rydlab.acquisition import rescue
from rydlab.station import lock
from rydlab.station.config import load_station
from rydlab.station.connection import Connections
from tests.app.acquisition.lab import on_call, outputs_are_off, scripted_station
from tests.app.service.serving import until
from tests.app.wire import labs
from tests.experiments import assert_same_counts

ON_A_THREAD = """
import sys, threading, rydlab
arguments = ("long.toml", "run.h5", 1, "station.yaml")
began = threading.Event()
options = {"on_update": lambda run: run.blocks and began.set(), "progress": False}
threading.Thread(target=rydlab.acquire, args=arguments, kwargs=options, daemon=True).start()
began.wait(100)
"""
# The run lingers inside h5py once its outputs are off, and the script would go on to another.
LINGERING = """
import sys, threading, time, h5py, rydlab
from qcodes.instrument import Instrument
close = Instrument.close
def close_slowly(instrument):
    with h5py._objects.phil:
        time.sleep(0.3)
        close(instrument)
Instrument.close = close_slowly
began = threading.Event()
def two_runs():
    try:
        for name in ("run.h5", "next.h5"):
            rydlab.acquire("long.toml", name, 1, "station.yaml", on_update=lambda run: run.blocks and began.set())
    except SystemExit:
        print(name, file=open("ended.txt", "w"), flush=True)
thread = threading.Thread(target=two_runs, daemon=True)
thread.start()
began.wait(100)
"""
KILL_TREE = """
import psutil
assert open("current.txt").read() == "0.5"
for process in [*psutil.Process().children(recursive=True), psutil.Process()]:
    process.kill()
"""
COILS = """
from pathlib import Path
from qcodes.instrument import Instrument
class Coils(Instrument):
    def __init__(self, name):
        super().__init__(name)
        file = Path("current.txt")
        read, write = lambda: float(file.read_text()), lambda amps: file.write_text(str(amps))
        self.add_parameter("current_a", get_cmd=read, set_cmd=write)
    def get_idn(self):
        return {}
"""


@pytest.fixture
def lab(tmp_path):
    experiment = labs.small_dimer(tau_us=[0.08], t_prime_us=[0], until_stopped=True)
    (tmp_path / "long.toml").write_text(experiment.to_toml(), encoding="utf-8")
    with labs.emulated(experiment) as lab:
        labs.station_file(tmp_path, lab.station())
        yield lab


def script_in(folder, text):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    subprocess.run([sys.executable, "-c", text], cwd=folder, env=environment, timeout=200, check=False)


def test_a_run_on_a_daemon_thread_is_aborted_when_python_exits(lab, tmp_path):
    script_in(tmp_path, ON_A_THREAD)
    run = rydlab.open_run(tmp_path / "run.h5")
    assert (run.status, lab.outputs_on()) == ("aborted", [])
    assert "Python is exiting" in run.events[-1].message


def test_python_waits_until_such_a_run_has_let_go_of_everything_and_then_ends_its_thread(lab, tmp_path):
    script_in(tmp_path, LINGERING)
    assert (tmp_path / "ended.txt").read_text(encoding="utf-8") == "run.h5\n"
    assert not (tmp_path / "next.h5").exists()
    assert lab.outputs_on() == []


def test_the_guard_outlives_the_whole_process_tree_and_puts_a_swept_parameter_back(lab, tmp_path):
    (tmp_path / "coils.py").write_text(COILS, encoding="utf-8")
    (tmp_path / "current.txt").write_text("0.125", encoding="utf-8")
    station = lab.station()
    station["instruments"]["coils"] = {"type": "coils.Coils"}
    labs.station_file(tmp_path, station)
    sweep = {"sweep": {"station.coils.current_a": [0.5]}}
    (tmp_path / "long.toml").write_text(
        rydlab.load_experiment(tmp_path / "long.toml", sweep).to_toml(), encoding="utf-8"
    )
    script_in(tmp_path, ON_A_THREAD + KILL_TREE)
    deadline = time.monotonic() + 100
    while (run := rydlab.open_run(tmp_path / "run.h5")).events[-1].kind != "guard":
        assert time.monotonic() < deadline, run.events
        time.sleep(0.1)
    assert (run.status, lab.outputs_on()) == ("killed", [])
    assert (tmp_path / "current.txt").read_text(encoding="utf-8") == "0.125"


def test_the_guard_leaves_a_later_run_alone(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(rescue, "_STATION_WAIT_S", 0)
    file = load_station(tmp_path / "station.yaml")
    lab.microwave.put("output", 1, value=True)
    with lock.hold(file, "a later run"):
        rescue.after_kill(file.record(), tmp_path / "run.h5", {})
    assert lab.outputs_on() == ["microwave"]
    rescue.after_kill(file.record(), tmp_path / "run.h5", {})
    assert lab.outputs_on() == []


def test_a_run_says_at_its_start_if_it_cannot_be_guarded(lab, tmp_path):
    experiment = labs.small_dimer(tau_us=[0.08], t_prime_us=[0], passes=1)
    with closing(Connections(load_station(tmp_path / "station.yaml"))) as connections:
        live = qcodes.Station(*map(connections.open, connections.names), default=False, update_snapshot=False)
        with pytest.warns(rydlab.RydlabWarning, match="outputs stay on"):
            run = rydlab.acquire(experiment, tmp_path / "run.h5", 1, live)
    assert "No guard process" in run.events[0].message


class StuckTerminal(io.StringIO):
    freed = threading.Event()

    def write(self, text):
        self.freed.wait(100)
        raise BrokenPipeError


def test_a_terminal_that_blocks_and_then_breaks_does_not_hold_the_run_up(take, script, undisturbed, monkeypatch):
    monkeypatch.setattr(sys, "stderr", StuckTerminal())
    script.hooks["counter.read"] = on_call(2, 9, do=OSError("something to print"))
    began = time.monotonic()
    run = take(pace_s=0.5, on_update=lambda run: run.status == "finished" and StuckTerminal.freed.set())
    assert time.monotonic() - began < 100
    assert_same_counts(run, undisturbed)


@pytest.mark.parametrize("error", [SystemExit(1), BrokenPipeError(), GeneratorExit()])
def test_no_error_of_a_callback_ends_the_run(take, error):
    def callback(_):
        raise error

    with pytest.warns(rydlab.RydlabWarning, match=type(error).__name__):
        assert take(on_update=callback).status == "finished"


def test_a_control_shows_the_true_state_and_forgets_stale_orders(take, tmp_path):
    control, states = rydlab.RunControl(), set()
    take(control=control, on_update=lambda run: states.add((run.status, control.state)))
    assert states == {("running", "running"), ("finished", "finished")}
    control.abort()
    with pytest.raises(rydlab.InputError):
        take(control=control)
    assert control.state == "failed"
    control.stop()
    assert rydlab.resume(take.path, add_repetitions=10, control=control).status == control.state == "finished"


def test_an_order_given_before_the_first_run_holds(take):
    control = rydlab.RunControl()
    control.stop()
    assert (take(control=control).blocks, control.state) == (0, "stopped")


def test_after_a_fault_the_traps_are_placed_again(take, tmp_path, script, undisturbed):
    script.hooks["counter.read"] = on_call(4, do=OSError("power cut"))
    assert_same_counts(take(scripted_station(tmp_path, {"traps": "tests.app.acquisition.lab.PlainTraps"})), undisturbed)
    assert script.calls.count("traps.place") == 2


def test_outputs_off_does_not_wait_for_a_stuck_driver(take, script, undisturbed, monkeypatch):
    monkeypatch.setattr("rydlab.acquisition.watchdog.PATIENCE_S", 0)
    control = rydlab.RunControl()

    def hang_until_all_is_off():
        control.pause(now=True)
        until(outputs_are_off)
        control.resume()

    script.hooks["awg.load"] = on_call(4, do=hang_until_all_is_off)
    run = take(control=control)
    assert [event.kind for event in run.events] == ["running", "finished"]
    assert_same_counts(run, undisturbed)
