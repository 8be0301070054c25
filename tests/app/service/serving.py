"""An acquisition service on a thread of the test, and jobs for it."""

import json
import threading
import time
from contextlib import contextmanager

import rydlab
from rydlab.service.channel import listening
from rydlab.service.client import Client
from rydlab.service.messages import Job
from rydlab.service.service import Service
from rydlab.station.config import SIMULATED_TYPES

# A run at this pace is still going when the test has done with it, and a block is soon over.
LASTING = {"passes": 400, "pace_s": 60}
TIMEOUT_S = 25


def small_dimer(name="dimer", passes=2, **changes):
    delays = {"step": 0.16, "count": 8}
    keys = {"name": name, "scan.tau_us": delays, "scan.t_prime_us": delays, "scan.passes": passes}
    return rydlab.load_experiment("dimer", keys | changes)


def job(folder, name="dimer", passes=2, **keys):
    keys = {"experiment": small_dimer(name, passes).to_dict(), "simulated": True} | keys
    return Job(name=name, folder=str(folder), **keys).model_dump()


def station_file(folder, tables=None, **instruments):
    simulated = {role: {"type": name} for role, name in SIMULATED_TYPES.items()}
    path = folder / "station.yaml"
    path.write_text(json.dumps({"instruments": simulated | instruments} | (tables or {}), indent=1), encoding="utf-8")
    return path


def until(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def status_when(client, condition):
    return until(lambda: condition(status := client.send("status")) and status)


class ThreadClient(Client):
    """Never starts a process, nor lets the test's service go."""

    def _launch(self):
        raise ConnectionError("the test's service has ended")

    def close(self):
        pass


@contextmanager
def served(folder):
    folder.mkdir(exist_ok=True)
    service = Service(folder)
    thread = threading.Thread(target=service.serve, daemon=True)
    with listening(folder, service.answer):
        thread.start()
        try:
            yield service, ThreadClient(folder)
        finally:
            for request in ({"command": "hold", "held": True}, {"command": "abort"}, {"command": "leave"}):
                service.answer(request)
            thread.join(TIMEOUT_S)
    assert not thread.is_alive()
