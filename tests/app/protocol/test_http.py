"""The protocol over real sockets on the loopback address."""

import errno
import json
import shutil
import signal
import subprocess
import sys
import time

import httpx
import numpy as np
import pytest

import rydlab
from rydlab.acquisition.recording import FileRecorder
from rydlab.inputs.errors import RunFailed
from rydlab.protocol.gate import token_in
from rydlab.protocol.serving import attend, listen
from rydlab_sequences.waveforms import SampleLimits
from tests.app.protocol.served import SMALL, TOKEN, client, counts, next_block, serve_command, served
from tests.command_line import assert_refused, rydlab_command

GATES = {"p_gate_ns": (100, 200), "s_gate_ns": (300, 400)}
TRACES = GATES | {"reports": "traces", "record_ns": (0, 400), "sample_ns": 50, "ion_threshold_v": 0.5}
SETTINGS = [f"--set={key}={value}" for key, value in SMALL.items()]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def submit(lab, block, data=None):
    return lab.post(f"/blocks/{block['id']}", json=counts(block) if data is None else data)


def assert_refusal(answer, status, cause, words=""):
    assert (answer.status_code, answer.json()["cause"]) == (status, cause), answer.text
    assert words in answer.json()["reason"]


def seen(block, form):
    """The atom is in p after the two longer waits."""
    p = np.array([[point["values"]["t"] > 0.03] * block["shots"] for point in block["points"]], dtype=int)
    times_ns = np.where(p, 150.0, 350.0)
    return {
        "sums": {"p": p.sum(axis=1), "s": (1 - p).sum(axis=1)},
        "counts": {"p": p, "s": 1 - p, "times_s": np.arange(p.size).reshape(p.shape)},
        "sites": {"before": np.ones((*p.shape, 1), bool), "after": p[..., None] == 0},
        "brightnesses": {"before": np.full((*p.shape, 1), 200.5), "after": 200.5 - 190 * p[..., None]},
        "arrivals": {"arrivals_ns": times_ns[..., None]},
        "flat arrivals": {"arrivals_ns": times_ns.ravel(), "ions": np.ones_like(p)},
        "traces": {"volts": 1.0 * (np.arange(0, 400, 50) == times_ns[..., None])},
    }[form]


FORMS = {"sums": {}, "counts": {}, "sites": {}, "brightnesses": {"thresholds": 100}, "flat arrivals": GATES}
FORMS |= {"traces": TRACES}


@pytest.mark.parametrize(
    ("form", "detector", "like_matlab"),
    [("arrivals", GATES, False), *((*form, like_matlab) for form in FORMS.items() for like_matlab in (False, True))],
)
def test_every_form_takes_a_whole_run(path, form, detector, like_matlab):
    with served(path, detector=detector, max_points=3) as lab:
        while block := next_block(lab):
            data = {name: (np.squeeze(one) if like_matlab else one).tolist() for name, one in seen(block, form).items()}
            receipt = submit(lab, block, data | {"readings": {"field_g": 3.5}})
            assert receipt.status_code == 200, receipt.text
        assert receipt.json() == {"state": "finished", "is_over": True, "is_repeat": False}
    run = rydlab.open_run(path)
    assert (run.p_counts.values.tolist(), run.s_counts.values.tolist()) == ([0, 0, 6, 6], [6, 6, 0, 0])
    assert (run.readings["field_g"] == 3.5).all()


def test_a_block_and_its_waveforms_are_those_of_embed(path):
    limits = {"sample_rate_gsps": 1.25, "shortest_segment": 384, "granularity": 32, "max_repeats": 1000}
    options = {"full_scale_rabi_mhz": 20, "intermediate_mhz": 200, "sideband": "lower", "multiplier": 2}
    with served(path) as lab:
        block, own = next_block(lab), lab.desk.run.next_block()
        assert (block["shots"], block["frequency_ghz"]) == (2, pytest.approx(49.002))
        assert block["traps"]["aggregate_um"] == [[0, 0, 0]]
        for point, own_point in zip(block["points"], own.points, strict=True):
            assert point["pulses"] == [pulse._asdict() | {"samples": []} for pulse in own_point.pulses]
        assert lab.get(f"/blocks/{block['id']}/table").json() == own.table()

        address = f"/blocks/{block['id']}/waveforms"
        sent = lab.post(address, json={"limits": limits} | options).json()
        drawn = own.waveforms(SampleLimits(**limits), **options)
        assert [tuple((step["segment"], step["repeats"]) for step in shot) for shot in sent["shots"]] == [*drawn.shots]
        assert sent["local_oscillator_ghz"] == pytest.approx(49.002 / 2 + 0.2)
        for segment, own_segment in zip(sent["segments"], drawn.segments, strict=True):
            assert segment["samples"] == own_segment.samples.tolist()
            for marker in ("gate", "prepare", "read"):
                high = [sample for span in segment[marker] for sample in range(*span)]
                assert high == np.flatnonzero(getattr(own_segment, marker)).tolist()
        for change, words in (({"bits": 1}, "bits = 1"), ({"shortest_segment": 10**8}, "1e+07 is the limit")):
            assert_refusal(lab.post(address, json={"limits": limits | change} | options), 422, "invalid", words)


def test_a_refused_request_says_why_and_changes_nothing(path):
    with served(path, most_bytes=10_000) as lab:
        submit(lab, taken := next_block(lab))
        block = next_block(lab)
        lab.post("/run/suspension", json={"reason": "the laser is out of lock"})
        before, address, good = path.read_bytes(), f"/blocks/{block['id']}", counts(block)
        for content, *refusal in [
            (json.dumps({"p": good["p"][:3], "s": good["s"][:3]}), 422, "invalid", "needs (4, 2)"),
            (json.dumps({name: np.transpose(rows).tolist() for name, rows in good.items()}), 422, "invalid", "(2, 4)"),
            (json.dumps(good | {"p": [[1, 1], [1]]}), 422, "invalid", "equal length"),
            (json.dumps(good | {"p": [[None, 1]] * 4}), 422, "invalid", "spoilt"),
            (json.dumps(good | {"p": [["1", "1"]] * 4}), 422, "invalid", "text"),
            (json.dumps(good | {"spoiled": []}), 422, "invalid", "spoiled"),
            (json.dumps(good | {"readings": {"\ud800": 1}}), 422, "invalid", "printable"),
            ("{}", 422, "invalid", "none of them"),
            ("", 422, "invalid", "body"),
            ('{"p": [1', 400, "malformed", "character 8"),
            ("[" * 9000, 400, "malformed", "JSON"),
            (json.dumps(good) + " " * 5_000_000, 413, "oversized", "0.01 MB"),
            (iter([json.dumps(good).encode(), b" " * 10_000]), 413, "oversized", "--max-mb"),
        ]:
            assert_refusal(lab.post(address, content=content), *refusal)
        assert_refusal(submit(lab, taken, counts(taken, p=0)), 409, "late", "with other data")
        assert_refusal(lab.post(address[:-1] + "2", json=good), 409, "late", f"block {block['id']} is")
        assert_refusal(lab.post("/blocks/00000000-1", json=good), 409, "late", "no block of this run")
        assert_refusal(lab.get("/nothing"), 404, "unknown")
        assert submit(lab, taken).json()["is_repeat"]
        assert (path.read_bytes(), lab.get("/run").json()["state"]) == (before, "suspended")
        assert submit(lab, block).json() == {"state": "running", "is_over": False, "is_repeat": False}


def test_every_address_needs_the_token(path):
    with served(path) as lab:
        paths = lab.get("/openapi.json").json()["paths"]
        requests = [(method, name.format(block_id=0, order="abort")) for name in paths for method in paths[name]]
        for headers in [{}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": b"Bearer \xe9"}]:
            with httpx.Client(base_url=lab.base_url, headers=headers, trust_env=False) as stranger:
                for method, address in [*requests, ("get", "/openapi.json"), ("get", "/nothing")]:
                    assert_refusal(stranger.request(method, address), 401, "token")
        assert lab.get("/run").json()["state"] == "starting"


def test_spoilt_shots_are_asked_for_again_also_by_the_next_server(path):
    with served(path) as lab:
        block = next_block(lab)
        partly = counts(block) | {"p": [[None, 1]] + [[1, 1]] * 3, "spoilt": [[True, False]] + [[False, False]] * 3}
        submit(lab, block, partly).raise_for_status()
    with served(path) as lab:
        assert submit(lab, block, partly).json()["is_repeat"]
        again = next_block(lab)
        assert (again["points"], again["shots"]) == (block["points"][:1], 1)
        submit(lab, again, {"p": 1, "s": 0}).raise_for_status()
    assert rydlab.open_run(path).p_counts.values.tolist() == [2] * 4
    with served(path.with_name("other.h5")) as lab:
        assert_refusal(submit(lab, block), 409, "late", "other.h5")


@pytest.mark.parametrize(
    ("order", "state", "is_kept"),
    [("pause", "paused", True), ("pause-now", "paused", False), ("stop", "stopped", True), ("abort", "aborted", False)],
)
def test_orders(path, order, state, is_kept):
    with served(path) as lab:
        block = next_block(lab)
        assert lab.post(f"/run/orders/{order}").json()["wanted_block"] == block["id"] * is_kept
        assert submit(lab, block).status_code == (200 if is_kept else 409)
        assert lab.get("/block").json() == {"state": state, "is_over": state != "paused", "block": None}
        assert lab.post("/run/orders/resume").json()["state"] == state.replace("paused", "running")
    assert rydlab.open_run(path).total_shots == 8 * is_kept


def test_a_silent_lab_suspends_the_run_and_a_full_disk_ends_it(path, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def the_lab_returns(_):
        if lab.desk.run.state == "suspended":
            block = next_block(lab)
            assert lab.desk.run.state == "running"
            monkeypatch.setattr(FileRecorder, "add", no_room)
            assert_refusal(submit(lab, block), 503, "failed", "No space")

    with served(path) as lab, pytest.raises(RunFailed, match="No space"):
        clock = type("Clock", (), {"monotonic": time.monotonic, "sleep": the_lab_returns})
        monkeypatch.setattr("rydlab.protocol.serving.time", clock)
        attend(lab.desk, 0.05, 0, print)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl_takes_a_run_from_a_server_that_is_killed(tmp_path, path):
    def curl(address, data=None):
        options = ["--silent", "--fail", "--noproxy", "*", "--header", f"Authorization: Bearer {TOKEN}"]
        body = ["--data", json.dumps(data)] if data else []
        return json.loads(subprocess.check_output(["curl", *options, *body, url + address]))

    with serve_command(tmp_path, "ramsey", *SETTINGS, "--out", path, "--port", 0) as (_, url):
        assert url.startswith("http://127.0.0.1:")
        first = curl("/block")["block"]
        assert not curl(f"/blocks/{first['id']}", counts(first))["is_repeat"]
        second = curl("/block")["block"]
        assert curl("/block")["block"] == second  # As for a lab that has died and come back.
    assert rydlab.open_run(path).status == "killed"
    with serve_command(tmp_path, "--out", path, "--port", url.rpartition(":")[2], "--linger-s", 0) as (process, _):
        assert curl(f"/blocks/{first['id']}", counts(first))["is_repeat"]
        assert not curl(f"/blocks/{second['id']}", counts(second))["is_repeat"]
        third = curl("/block")["block"]
        assert curl(f"/blocks/{third['id']}", counts(third))["is_over"]
        assert process.wait() == 0
    run = rydlab.open_run(path)
    assert (run.status, run.p_counts.values.tolist()) == ("finished", [6] * 4)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_waits_for_the_block(tmp_path, path):
    with serve_command(tmp_path, "ramsey", *SETTINGS, "--out", path, "--port", 0) as (process, url), client(url) as lab:
        block = next_block(lab)
        process.send_signal(signal.SIGINT)
        time.sleep(0.5)
        submit(lab, block).raise_for_status()
        assert "To go on: rydlab serve --out" in process.stdout.read()
    run = rydlab.open_run(path)
    assert (run.status, run.total_shots) == ("stopped", 8)


def test_mistakes_on_the_command_line_make_no_run_file(tmp_path, path, capsys):
    token, weak = tmp_path / "new" / "token", tmp_path / "weak"
    assert token_in(token) == token_in(token) != token_in(tmp_path / "other")
    assert sys.platform == "win32" or token.stat().st_mode & 0o77 == 0
    weak.write_text("")
    with listen("127.0.0.1", 0) as busy:
        for arguments, words in [
            (["ramsey", "--port", busy.getsockname()[1]], "another --port"),
            (["ramsey", "--host", ""], "in numbers"),
            (["ramsey", "--token-file", weak], "16 or more"),
            (["ramsey", "--max-mb", "nan"], "--max-mb"),
            (["ramsey", "--detector", "lots=s"], "lost"),
            ([], "needs an experiment"),
        ]:
            common = ["serve", "--out", path, "--port", 0, "--token-file", token]
            assert_refused(rydlab_command(capsys, *common, *arguments), words)
    assert not path.exists()
