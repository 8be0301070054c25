"""Kills, power cuts, copies, other processes and vanishing files, straight at the store."""

import os
import shutil
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

import rydlab
from rydlab import store
from rydlab.store import RunReader, liveness
from rydlab.store.disk import Disk
from tests.app.store.synthetic import add_blocks, rewriting, whole_blocks, writing

# So many that the file grows every few blocks, and its index gains a second leaf.
TAGS = 300_000


def read_plainly(path):
    with h5py.File(path) as file:
        file.visit((names := []).append)
        for dataset in (file[name] for name in names if isinstance(file[name], h5py.Dataset)):
            assert np.shape(dataset[()]) == dataset.shape
        return int(file["head"]["blocks"])


def test_a_kill_or_power_cut_at_any_write_leaves_a_file_that_reads_and_goes_on(tmp_path, monkeypatch):
    """Of the writes since the latest sync, a kill keeps the first few, and a power cut any of them."""
    path, crashed, rng = tmp_path / "run.h5", tmp_path / "crashed.h5", np.random.default_rng(0)
    write, sync, pending, tried = Disk.write, Disk.sync, [], []

    def note_write(disk, address, data):
        if disk.path == path:
            pending.append((address, bytes(data)))
        write(disk, address, data)

    def crash_before_sync(disk):
        if disk.path == path:
            first_few = np.arange(len(pending)) < rng.integers(len(pending) + 1)
            for kept in (first_few, rng.random(len(pending)) < 0.5):
                crashed.write_bytes(synced[0])
                with crashed.open("r+b") as file:
                    for (address, data), is_kept in zip(pending, kept, strict=True):
                        if is_kept:
                            file.seek(address)
                            file.write(data)
                blocks = read_plainly(crashed)
                assert blocks >= committed
                with rewriting(crashed) as resumed:
                    add_blocks(resumed, 1, TAGS)
                assert whole_blocks(crashed, TAGS) == blocks + 1
                tried.append(blocks)
            synced[0] = path.read_bytes()
            pending.clear()
            sync(disk)

    with writing(path) as writer:
        synced = [path.read_bytes()]
        monkeypatch.setattr(Disk, "write", note_write)
        monkeypatch.setattr(Disk, "sync", crash_before_sync)
        for committed in range(7):  # noqa: B007
            add_blocks(writer, 1, TAGS)
    assert len(tried) > 40


@pytest.mark.parametrize("piece", [4096, 65_536])
def test_a_slow_copy_of_a_growing_file_is_the_run_up_to_a_commit(tmp_path, piece):
    path, copy = tmp_path / "run.h5", tmp_path / "copy.h5"
    with writing(path, 3, 5000) as writer, path.open("rb", buffering=0) as source, copy.open("wb") as target:
        while data := source.read(piece):
            target.write(data)
            if writer.blocks < 300:
                add_blocks(writer, 30, 5000)
    assert whole_blocks(copy, 5000) == 3
    with h5py.File(copy) as file:
        assert file["visits/shots"][: int(file["head"]["visits"])].sum() == 3 * 3 * 25
    with rewriting(copy) as writer:
        add_blocks(writer, 400, 5000)
    assert whole_blocks(copy, 5000) == read_plainly(copy) == 403


def swap(path):
    shutil.copy(path, path.with_name("copy"))
    path.with_name("copy").replace(path)


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let go of an open file")


@posix_only
@pytest.mark.parametrize(
    ("meddle", "found"),
    [
        (os.unlink, "night/run-rescued.h5"),
        (swap, "night/run-rescued.h5"),
        (lambda path: shutil.rmtree(path.parent), "run-rescued.h5"),
        (lambda path: path.rename(path.with_name("other.h5")), "night/other.h5"),
        (lambda path: path.parent.rename(path.parent.with_name("day")), "day/run.h5"),
    ],
)
def test_a_file_that_loses_its_name_is_noticed_at_the_next_commit_and_saved(tmp_path, meddle, found):
    (tmp_path / "night").mkdir()
    with writing(path := tmp_path / "night" / "run.h5", 2) as writer:
        meddle(path)
        with pytest.raises(store.RunFileLost, match=found):
            add_blocks(writer, 1)
        writer.commit("failed")
    assert writer.path == tmp_path / found
    assert (whole_blocks(writer.path), RunReader(writer.path).status) == (3, "failed")


def test_nothing_is_written_into_a_file_that_was_overwritten_in_place(tmp_path):
    with writing(path := tmp_path / "run.h5", 2) as writer:
        earlier = path.read_bytes()
        add_blocks(writer, 1)
        path.write_bytes(earlier)
        with pytest.raises(store.RunFileLost, match="overwritten"):
            add_blocks(writer, 1)
    assert path.read_bytes() == earlier


@posix_only
@pytest.mark.parametrize("limit", [0, 20_000, 100_000])
def test_a_full_disk_at_creation_gives_one_line_and_leaves_nothing(tmp_path, limit):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(rydlab.InputError, match=r"^\S+run.h5: cannot be written: File too large$"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
            with writing(tmp_path / "run.h5"):
                pass
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())


def test_another_process_adds_a_note_while_the_writer_idles(tmp_path):
    code = "import sys, pathlib, rydlab.store; rydlab.store.add_note(pathlib.Path(sys.argv[1]), 'door opened')"
    with writing(path := tmp_path / "run.h5", 2) as writer:
        subprocess.run([sys.executable, "-c", code, path], check=True)
        assert [note.text for note in RunReader(path).notes] == ["door opened"]
        add_blocks(writer, 1)
    assert [note.text for note in RunReader(path).stored_notes] == ["door opened"]
    assert (whole_blocks(path), list(tmp_path.iterdir())) == (3, [path])


def test_a_note_outlives_a_writer_that_never_takes_it(tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.store.lifecycle._WAIT_FOR_WRITER_S", 0)
    with writing(path := tmp_path / "run.h5", 2):
        pass
    store.add_note(path, "first")
    assert ([note.text for note in RunReader(path).notes], RunReader(path).stored_notes) == (["first"], [])
    with rewriting(path):
        assert [note.text for note in RunReader(path).stored_notes] == ["first"]


def test_a_run_on_another_computer_reads_killed_once_its_heartbeat_stops(tmp_path, monkeypatch):
    def status_later():
        with monkeypatch.context() as patch:
            patch.setattr(liveness, "_host", lambda: 0)
            patch.setattr(liveness, "SILENCE_S", time.time() - since)
            return RunReader(path).status

    with writing(path := tmp_path / "run.h5", 2):
        updated, since = RunReader(path).updated_unix_s, time.time() + 0.2
        monkeypatch.setattr(liveness, "HEARTBEAT_S", 0)
        deadline = time.monotonic() + 30
        while status_later() != "running":
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert not store.log_after_kill(tmp_path / shutil.copy(path, tmp_path / "copy.h5"), "guard", "too early")
    since = time.time()
    assert (status_later(), RunReader(path).updated_unix_s) == ("killed", updated)
    monkeypatch.setattr(liveness, "SILENCE_S", 0)
    assert store.log_after_kill(path, "guard", "outputs off")
    assert (RunReader(path).status, RunReader(path).events[-1].kind) == ("killed", "guard")
