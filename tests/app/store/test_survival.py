import errno
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import rydlab
from rydlab.analysis.run import RunFollower
from rydlab.store.column import Column
from tests.app.store.kill_harness import run_trials
from tests.experiments import assert_same_counts, small


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return rydlab.acquire(small(), tmp_path_factory.mktemp("whole") / "run.h5", 1)


def test_kills_lose_nothing(tmp_path):
    found = run_trials(tmp_path, kills=16, seed=0)
    assert found["killed"]
    assert found["no file yet"]


def test_power_loss_loses_nothing_that_was_committed(tmp_path, monkeypatch, undisturbed):
    """Between two syncs, the disk may have written any of the changed sectors and not the others."""
    path, images, sync = tmp_path / "run.h5", [], os.fsync
    committed = [0]

    def photograph(descriptor):
        sync(descriptor)
        if path.exists():
            images.append((np.fromfile(path, dtype=np.uint8), committed[-1]))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", photograph)
        rydlab.acquire(small(), path, 1, on_update=lambda run: committed.append(run.blocks))
    assert len(images) > 20
    rng = np.random.default_rng(0)
    for index in range(1, len(images)):
        (before, _), (after, promised) = images[index - 1], images[index]
        before = np.pad(before, (0, len(after) - len(before)))
        written = np.repeat(rng.random(len(after) // 512 + 1) < 0.5, 512)[: len(after)]
        np.where(written, after, before).tofile(crashed := tmp_path / "crashed.h5")
        assert rydlab.open_run(crashed).blocks >= promised
        if index % 3 == 0:
            assert_same_counts(rydlab.resume(crashed), undisturbed)


@pytest.mark.parametrize("failing", ["write", "sync"])
def test_a_full_disk_stops_the_run_resumably(tmp_path, monkeypatch, undisturbed, failing):
    path = tmp_path / "run.h5"

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_disk(run):
        if run.blocks == 4:
            patch.setattr(*((Column, "write") if failing == "write" else (os, "fsync")), full_disk)

    with monkeypatch.context() as patch, pytest.raises(rydlab.RunFailed, match=r"No space left.*resumed"):
        rydlab.acquire(small(), path, 1, on_update=fill_the_disk)
    assert rydlab.open_run(path).blocks == 4
    assert_same_counts(rydlab.resume(path), undisturbed)


def test_a_second_writer_is_refused_and_changes_no_byte(tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.store.liveness.HEARTBEAT_S", 3600)
    path, outcomes = tmp_path / "run.h5", []

    def intrude(run):
        if run.blocks == 3:
            before = path.read_bytes()
            other = subprocess.run([sys.executable, "-m", "rydlab", "resume", path], capture_output=True, text=True)
            outcomes.append(
                (other.returncode, "another process is writing" in other.stderr, path.read_bytes() == before)
            )

    assert rydlab.acquire(small(), path, 1, on_update=intrude).status == "finished"
    assert outcomes == [(2, True, True)]
    assert [entry.name for entry in tmp_path.iterdir()] == ["run.h5"]


def test_an_idle_reader_holds_nothing_up(tmp_path, undisturbed):
    path, readers = tmp_path / "run.h5", []
    run = rydlab.acquire(small(), path, 1, on_update=lambda _: readers or readers.append(h5py.File(path, "r")))
    readers[0].close()
    assert_same_counts(run, undisturbed)


def test_another_process_only_ever_reads_whole_blocks(tmp_path):
    path = tmp_path / "run.h5"
    keys = ["scan.tau_us.count=8", "scan.t_prime_us.count=8", "scan.passes=200"]
    command = [
        sys.executable,
        "-m",
        "rydlab",
        "run",
        "dimer",
        "--out",
        path,
        "--pace",
        "1.5",
        *(f"--set={k}" for k in keys),
    ]
    seen, follower = set(), None
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as writer:
        while writer.poll() is None:
            if path.exists():
                follower = follower or RunFollower(path)
                for run in (rydlab.open_run(path), follower.update()):
                    assert run.status in ("starting", "running", "finished")
                    assert (run.shots == 500 * run.blocks).all()
                    assert (run.p_counts + run.s_counts == 2 * run.shots).all()
                    seen.add(run.blocks)
    assert writer.returncode == 0
    assert len(seen - {0, 200}) > 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let go of an open file")
def test_a_run_whose_file_is_deleted_fails_and_is_resumed_from_the_rescued_copy(tmp_path, undisturbed):
    path = tmp_path / "run.h5"
    with pytest.raises(rydlab.RunFailed, match=r"safe in .*run-rescued\.h5"):
        rydlab.acquire(small(), path, 1, on_update=lambda run: run.blocks == 4 and path.unlink(missing_ok=True))
    assert rydlab.open_run(tmp_path / "run-rescued.h5").status == "failed"
    assert_same_counts(rydlab.resume(tmp_path / "run-rescued.h5"), undisturbed)
