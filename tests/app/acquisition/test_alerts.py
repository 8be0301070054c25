"""Alerts, against a server of the test's own on the loopback address."""

import json
import logging
import queue
import subprocess
import sys
import threading
import time
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import rydlab
from rydlab.acquisition import courier
from rydlab.acquisition.collapse import CollapseWatch
from rydlab.station.config import load_station
from rydlab.store import BlockRecord, Points
from rydlab_sequences import Axis
from tests.command_line import rydlab_command
from tests.experiments import assert_same_counts, small, station_file

SECRET = "s3cr3tT0ken"


class Service(ThreadingHTTPServer):
    """Takes alerts under /good, refuses them under /dead, and never answers under /mute."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.received, self.closing = queue.Queue(), threading.Event()

    def url(self, kind="good"):
        return f"json://lab:{SECRET}@127.0.0.1:{self.server_port}/{kind}/{SECRET}"

    def next(self):
        return self.received.get(timeout=60)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path.startswith("/mute"):
            self.server.closing.wait()
            return
        if is_good := self.path.startswith("/good"):
            self.server.received.put(alert)
        self.send_response(200 if is_good else 500)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Service() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def sent(monkeypatch):
    """What is handed to the courier, as (heading, text), without the cost of its process."""
    alerts = []

    def deliver(urls, heading, path, text):
        alerts.extend([(heading, text)] * bool(heading))
        return []

    monkeypatch.setattr(courier, "deliver", deliver)
    return alerts


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def embedded(tmp_path, **alerts):
    alerts = {"urls": "json://127.0.0.1/", "events": ["suspended", "failed", "collapse", "finished"]} | alerts
    return rydlab.embed(small(2), tmp_path / "run.h5", alerts=alerts, progress=False)


def submit(block, atoms=1):
    counts = np.full(len(block.points), atoms * block.shots)
    block.submit(p=counts, s=counts)


@pytest.mark.filterwarnings("ignore:the alert")
def test_the_end_arrives_beside_dead_services_which_touch_nothing_and_no_secret_is_kept(
    service, tmp_path, caplog, capfd
):
    caplog.set_level(logging.DEBUG)
    station = station_file(tmp_path, tables={"alerts": [service.url(kind) for kind in ("mute", "dead", "good")]})
    run = rydlab.acquire(small(2), tmp_path / "night.h5", seed=1, station=station)
    alert = service.next()
    assert (alert["title"], alert["type"], run.status) == ("rydlab: finished: night.h5", "success", "finished")
    assert_same_counts(run, rydlab.acquire(small(2), tmp_path / "plain.h5", seed=1))
    assert SECRET.encode() not in run.path.read_bytes()
    assert SECRET not in f"{caplog.text} {capfd.readouterr()} {alert} {load_station(station)}"


def test_check_tries_each_address_and_names_it_by_its_place(service, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("LAB_ALERTS", service.url())
    urls = ["${LAB_ALERTS}", service.url("dead"), f"nosuchservice://{SECRET}", "${NOT_SET_ANYWHERE}"]
    outcome = rydlab_command(
        capsys, "check", "--station", station_file(tmp_path, tables={"alerts": urls}), "--send-alert"
    )
    assert service.next()["title"].startswith("rydlab: test")
    assert outcome.status == 2
    assert "urls[0]" not in outcome.out
    for words in ("urls[1] did not take it", "urls[2] is not an address", "urls[3] needs the environment variable"):
        assert words in outcome.out
    assert SECRET not in outcome.out + outcome.err


def test_the_guard_tells_of_a_kill(service, tmp_path):
    station = station_file(tmp_path, tables={"alerts": service.url()})
    script = "import os, sys, rydlab; rydlab.acquire('rabi', 'run.h5', 1, sys.argv[1], on_update=lambda _: os._exit(9))"
    assert subprocess.run([sys.executable, "-c", script, station], cwd=tmp_path).returncode == 9
    alert = service.next()
    assert (alert["title"], alert["type"]) == ("rydlab: killed: run.h5", "failure")


def test_an_output_that_stays_on_is_unsafe(sent, tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.station.connected.Station.switch_off", lambda _: ["microwave: no answer"])
    station = station_file(tmp_path, tables={"alerts": {"urls": "json://127.0.0.1/", "events": "unsafe"}})
    monkeypatch.setattr("rydlab.acquisition.guard._start", lambda *_: None)
    with pytest.raises(rydlab.RunFailed):
        rydlab.acquire(small(2), tmp_path / "run.h5", station=station)
    assert [heading for heading, _ in sent] == ["unsafe"]
    assert "microwave: no answer" in sent[0][1]


def test_a_long_suspension_its_end_and_a_failure_are_told_once_each(sent, tmp_path):
    with pytest.raises(ZeroDivisionError), embedded(tmp_path, suspended_s=0.05) as run:
        run.suspend("the probe is out of lock")
        wait_until(lambda: sent)
        run.next_block()
        run.suspend("and again")
        submit(run.next_block())
        wait_until(lambda: len(sent) == 2)
        raise ZeroDivisionError("a slip")
    wait_until(lambda: len(sent) == 3)
    assert [heading for heading, _ in sent] == ["suspended", "recovered", "failed"]
    assert "out of lock" in sent[0][1]
    assert "a slip" in sent[2][1]


def test_a_short_suspension_and_a_stop_are_not_told(sent, tmp_path):
    with embedded(tmp_path) as run:
        run.suspend("a moment")
        submit(run.next_block())
    assert (sent, run.state) == ([], "stopped")


@pytest.mark.filterwarnings("ignore:the counts have collapsed")
def test_a_collapse_is_told_and_logged(sent, tmp_path):
    with embedded(tmp_path) as run:
        for number, block in enumerate(run):
            submit(block, atoms=int(not 3 <= number < 6))
    wait_until(lambda: len(sent) == 3)
    assert sorted(heading for heading, _ in sent) == ["collapse", "finished", "recovered"]
    assert [event.block for event in run.result().events if "collapsed to 0%" in event.message] == [4]


@pytest.mark.filterwarnings("ignore:alerts will not")
def test_a_slip_in_an_address_is_logged_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(courier, "deliver", lambda *_: ["alerts.urls[0] is unknown"])
    with embedded(tmp_path) as run:
        wait_until(lambda: "rydlab alert" not in [thread.name for thread in threading.enumerate()])
    assert "alerts will not arrive: alerts.urls[0] is unknown" in [event.message for event in run.result().events]


@pytest.mark.parametrize(("slow", "s_gate"), [(False, True), (False, False), (True, True)])
def test_chance_and_the_sweep_raise_no_alarm_but_lost_atoms_do(slow, s_gate):
    rng, rows = np.random.default_rng(0), 20
    p_share = np.sin(np.linspace(0, 3, rows)) ** 2
    atoms = np.geomspace(2, 0.01, rows) if slow else np.ones(rows)
    watch = CollapseWatch(Points((Axis("x", np.arange(rows), slow=slow),)), 0.25)

    def verdicts(passes, left):
        for row in np.tile(np.arange(rows), passes):
            p, s = (rng.poisson(100 * left * atoms[row] * share, (1, 1)) for share in (p_share[row], 1 - p_share[row]))
            yield watch.add(BlockRecord(0, np.array([row]), 100, p, s * s_gate, 0.0, 0))

    assert set(verdicts(30, 1)) == {None}
    assert set(verdicts(3, 0.6)) == {None}
    assert [share for share in verdicts(3, 0.05) if share is not None] == [pytest.approx(0.1, abs=0.15)]


@pytest.mark.parametrize(
    "table",
    [
        "alerts: {urls: [SECRET]}",
        "alerts: {url: json://127.0.0.1/SECRET}",
        "alert: SECRET",
        "alerts:\n  json://127.0.0.1/SECRET: failed",
        "alerts:\n\t- SECRET",
        "alerts:\n  urls: ['json://127.0.0.1/SECRET]",
        "alerts:\n  urls: *SECRET",
        "alerts:\nurls: json://127.0.0.1/SECRET",
        "alerts:\n  urls: “json://127.0.0.1/SECRET”",
        "alerts:\n  urls: json://127.0.0.1/SECRET\n  events: [exploded]",
        "alerts:\n  urls:json://127.0.0.1/SECRET",
        "alerts = json://127.0.0.1/SECRET",
        "timing:\n  alerts: json://127.0.0.1/SECRET",
    ],
)
def test_no_complaint_about_a_station_file_quotes_a_secret(table, tmp_path):
    path = tmp_path / "lab.yaml"
    instruments = json.loads(station_file(tmp_path).read_text())["instruments"]
    path.write_text(f"instruments: {json.dumps(instruments)}\n{table.replace('SECRET', SECRET)}\n", encoding="utf-8")
    with pytest.raises(rydlab.InputError, match=r"lab\.yaml") as refused:
        load_station(path)
    assert SECRET.lower() not in "".join(traceback.format_exception(refused.value)).lower()
