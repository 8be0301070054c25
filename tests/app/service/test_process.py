"""The real, detached process."""

import json
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

import rydlab
from rydlab.service.channel import ADDRESS_FILE
from rydlab.service.client import Client
from tests.app.service.serving import LASTING, job, status_when, until

CONSOLE = """
import json, pathlib, sys
from rydlab.service.client import Client
client = Client(pathlib.Path(sys.argv[1]))
client.send("start", job=json.loads(sys.argv[2]))
client.send("enqueue", job=json.loads(sys.argv[3]))
print(flush=True)
sys.stdin.read()
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def process_in(tmp_path):
    def find():
        return psutil.Process(json.loads((tmp_path / ADDRESS_FILE).read_text(encoding="utf-8"))["pid"])

    yield find
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        find().kill()


def test_a_run_outlives_its_console_and_the_queue_outlives_the_process(tmp_path, process_in):
    jobs = [json.dumps(job(tmp_path, "first", **LASTING)), json.dumps(job(tmp_path, "second"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with psutil.Popen([sys.executable, "-c", CONSOLE, str(tmp_path), *jobs], **pipes) as console:
        console.stdout.readline()
        for member in [*console.children(recursive=True), console]:
            member.kill()
    client = Client(tmp_path)
    path = status_when(client, lambda status: status.state == "running").job.path
    blocks = rydlab.open_run(path).blocks
    until(lambda: rydlab.open_run(path).blocks > blocks)
    client.send("pause")
    status_when(client, lambda status: status.state == "paused")

    (first := process_in()).kill()
    until(lambda: has_ended(first))
    status = client.send("status")
    assert (status.job, status.last_path, status.held) == (None, path, True)
    assert [waiting.name for waiting in status.queue] == ["second"] and "died" in status.notices[-1].message
    assert rydlab.open_run(path).status == "killed"

    second = process_in()
    client.close()
    until(lambda: has_ended(second))
    assert not (tmp_path / ADDRESS_FILE).exists()
