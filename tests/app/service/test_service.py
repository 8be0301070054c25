import numpy as np
import pytest

import rydlab
from rydlab.station.config import load_station
from rydlab.station.emergency import switch_off
from tests.app.service.serving import LASTING, job, served, small_dimer, station_file, status_when
from tests.app.wire import labs

MANUAL = {"type": "rydlab_drivers.ManualTraps"}


def is_idle(status):
    return status.job is None and (status.held or not status.queue)


def test_a_job_gives_the_counts_of_a_direct_run(client, tmp_path):
    client.send("start", job=job(tmp_path, seed=5))
    run = rydlab.open_run(status_when(client, is_idle).last_path)
    direct = rydlab.acquire(small_dimer(), tmp_path / "direct.h5", seed=5, progress=False)
    assert run.status == "finished" and np.array_equal(run.p_counts, direct.p_counts)
    assert run.path.with_suffix(".png").exists()


def test_a_job_may_be_any_experiment_and_a_curve_ends_with_its_fit(client, tmp_path):
    client.send("start", job=job(tmp_path, experiment=rydlab.load_experiment("rabi").to_dict(), seed=5))
    status = status_when(client, is_idle)
    assert rydlab.open_run(status.last_path).mean_p.dims == ("t",)
    assert "frequency_mhz" in status.notices[-1].message and list(tmp_path.glob("*.png"))


def test_a_failure_holds_the_queue_and_says_why(client, tmp_path):
    client.send("enqueue", job=job(tmp_path / "gone", "first"))
    client.send("enqueue", job=job(tmp_path, "second"))
    client.send("hold", held=False)
    status = status_when(client, is_idle)
    assert [waiting.name for waiting in status.queue] == ["second"] and not list(tmp_path.glob("*.h5"))
    assert "does not exist" in status.notices[-1].message


def test_the_queue_outlives_the_process_but_waits_for_the_operator(tmp_path):
    with served(tmp_path / "private") as (_, client):
        client.send("enqueue", job=job(tmp_path, "kept"))
    with served(tmp_path / "private") as (_, client):
        assert client.send("status").held
        client.send("hold", held=False)
        assert rydlab.open_run(status_when(client, is_idle).last_path).experiment == small_dimer("kept")


def test_bad_requests_are_refused_and_the_run_goes_on(client, tmp_path):
    client.send("start", job=job(tmp_path, **LASTING))
    for command, arguments in [("start", {"job": job(tmp_path)}), ("enqueue", {"job": 3}), ("hold", {}), ("fly", {})]:
        with pytest.raises(rydlab.InputError):
            client.send(command, **arguments)
    assert status_when(client, lambda status: status.state == "running").queue == []


def test_outputs_off_does_not_wait_for_the_block(client, tmp_path):
    client.send("start", job=job(tmp_path, pace_s=1e6))
    status_when(client, lambda status: status.state == "running")
    client.send("outputs_off", stations=[])
    run = rydlab.open_run(status_when(client, lambda status: status.state == "paused").job.path)
    assert (run.status, run.blocks) == ("paused", 0)


def test_manual_traps_ask_the_console_and_are_not_paced(client, tmp_path):
    station = str(station_file(tmp_path, traps=MANUAL))
    client.send("start", job=job(tmp_path, station=station, simulated=False, pace_s=1e6))
    first = status_when(client, lambda status: status.question).question
    assert "10.0000" in first.text
    client.send("outputs_off", stations=[station])
    assert status_when(client, lambda status: status.state == "paused").question is None
    client.send("resume")
    second = status_when(client, lambda status: status.question).question
    assert client.send("reply", id=first.id, text="").question == second
    client.send("reply", id=second.id, text="")
    assert rydlab.open_run(status_when(client, is_idle).last_path).status == "finished"


def test_a_station_that_became_real_since_it_was_chosen_is_refused(client, tmp_path):
    client.send("start", job=job(tmp_path, station=str(station_file(tmp_path, traps=MANUAL))))
    assert "now has real traps" in status_when(client, is_idle).notices[-1].message
    assert not list(tmp_path.glob("*.h5"))


def test_outputs_off_reaches_the_lab_during_a_dry_run_and_past_a_broken_instrument(client, tmp_path):
    experiment = labs.small_dimer()

    with labs.emulated(experiment) as lab:
        path = labs.station_file(tmp_path, lab.station())
        lab.microwave.put("output", 1, value=True)
        client.send("start", job=job(tmp_path, **LASTING))
        dry_run = status_when(client, lambda status: status.state == "running").job.path
        client.send("outputs_off", stations=[str(path)])
        assert "confirmed off" in status_when(client, lambda status: status.notices).notices[-1].message
        assert not lab.microwave.get("output", 1) and rydlab.open_run(dry_run).status == "aborted"

        lab.microwave.put("output", 1, value=True)
        broken = lab.station()
        broken["instruments"]["awg"]["init"]["i_channel"] = 99
        (problem,) = switch_off(load_station(labs.station_file(tmp_path, broken)))
        assert problem.startswith("awg") and not lab.microwave.get("output", 1)
