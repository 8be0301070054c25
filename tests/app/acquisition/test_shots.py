"""What a run on a station keeps of a tagger's or camera's shots, and how it waits for a master."""

import tracemalloc

import numpy as np
import pytest

import rydlab
import rydlab_sim
from rydlab.acquisition.detector import keeping_for
from rydlab.store import Keeping, RunReader
from rydlab_drivers.detection import Readout, tally
from rydlab_sequences import ShotTiming
from tests.app.acquisition.lab import scripted_station
from tests.experiments import assert_same_counts, small, station_file

TWINS = ["rydlab_sim.SimulatedTagger", "rydlab_sim.SimulatedCamera"]


def kept_by_block(path):
    keeping = Keeping.of((reader := RunReader(path)).header)
    return keeping, [(block, keeping.restored(block)) for block in reader.new_blocks(extras=True)]


@pytest.mark.parametrize("keep", ["shots", "histograms"])
@pytest.mark.parametrize("twin", TWINS)
def test_an_interrupted_run_keeps_what_an_undisturbed_one_does(tmp_path, twin, keep):
    station = station_file(tmp_path, types={"counter": twin})
    experiment, control = small(2, scan__repetitions=30, scan__keep=keep), rydlab.RunControl()
    whole, cut = tmp_path / "whole.h5", tmp_path / "cut.h5"
    rydlab.acquire(experiment, whole, 1, station)
    rydlab.acquire(experiment, cut, 1, station, control=control, on_update=lambda run: run.blocks and control.abort())
    assert 0 < rydlab.open_run(cut).progress < 1
    assert_same_counts(*(rydlab.resume(path, add_repetitions=200) for path in (whole, cut)))
    (keeping, blocks), (_, others) = kept_by_block(whole), kept_by_block(cut)
    assert keeping.keep == keep
    for (block, kept), (other, _) in zip(blocks, others, strict=True):
        for name in set(block.extras) - {"shot_unix_s"}:
            np.testing.assert_array_equal(block.extras[name], other.extras[name])
        added = tally(kept, keeping.readout)
        np.testing.assert_array_equal(added.outcomes.sum(axis=1), block.shots)
        ions = np.arange(added.outcomes.shape[1]) if "Tagger" in twin else [0, 1, 1, 2]
        np.testing.assert_array_equal(added.outcomes @ ions, block.p_counts.ravel())
    if keep == "shots":
        times_s = np.concatenate([kept.shot_times_s.ravel() for _, kept in blocks])
        assert len(times_s) == 4 * 27 * 230
        assert np.abs(times_s - rydlab.open_run(whole).created.timestamp()).max() < 600


def test_the_rule_for_what_is_kept():
    camera, slow = Readout("sites", atoms=2), ShotTiming(cycle_s=0.5)
    dimer = rydlab.load_experiment("dimer")
    assert keeping_for(dimer, camera, slow).keep == "shots"
    assert keeping_for(dimer, camera, ShotTiming()).keep == "histograms"
    assert keeping_for(dimer, camera, slow, is_dry_run=True).keep == "histograms"
    assert keeping_for(small(), camera, ShotTiming()).keep == "shots"
    assert keeping_for(small(scan__until_stopped=True), camera, ShotTiming()).keep == "histograms"


def test_a_block_with_a_lost_shot_is_taken_again(tmp_path, monkeypatch):
    experiment = small(2, scan__repetitions=30, scan__observable="pairs")
    station = station_file(tmp_path, types={"counter": TWINS[1]})
    undisturbed = rydlab.acquire(experiment, tmp_path / "whole.h5", 1)
    read, calls = rydlab_sim.SimulatedCamera.read, []

    def lossy(camera):
        calls.append(frames := read(camera))
        return type(frames)(frames.before, frames.after[:, 1:]) if len(calls) == 2 else frames

    monkeypatch.setattr(rydlab_sim.SimulatedCamera, "read", lossy)
    run = rydlab.acquire(experiment, tmp_path / "run.h5", 1, station)
    assert_same_counts(run, undisturbed)
    assert [event.block for event in run.events if event.kind == "fault"] == [1]


@pytest.mark.parametrize(
    ("twin", "changes", "complaint"),
    [
        ("rydlab_sim.SimulatedCounter", {"scan__observable": "pairs"}, "A camera, a time tagger"),
        ("rydlab_sim.SimulatedCounter", {"scan__keep": "shots"}, "only sums"),
        (TWINS[0], {"scan__observable": 1}, "needs a camera"),
        (TWINS[1], {"scan__keep": "shots", "scan__repetitions": 10**8}, "histograms"),
    ],
)
def test_what_the_detector_cannot_give_is_refused(tmp_path, twin, changes, complaint):
    with pytest.raises(rydlab.InputError, match=complaint):
        rydlab.acquire(small(**changes), tmp_path / "run.h5", 1, station_file(tmp_path, types={"counter": twin}))
    assert not (tmp_path / "run.h5").exists()


def test_another_detector_cannot_go_on(tmp_path):
    rydlab.acquire(small(2, scan__observable=0, scan__repetitions=10), path := tmp_path / "run.h5")
    with pytest.raises(rydlab.InputError, match="'sites', and cannot go on with 'sums'"):
        rydlab.resume(path, station_file(tmp_path), add_repetitions=10)


def test_memory_does_not_grow_with_the_shots(tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.acquisition.capacity._MOST_KEPT_BYTES", 2**18)
    used = []

    def watch(run):
        used.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        rydlab.acquire(small(1, scan__keep="shots", scan__repetitions=12000), tmp_path / "run.h5", on_update=watch)
    finally:
        tracemalloc.stop()
    blocks = [block for block, _ in kept_by_block(tmp_path / "run.h5")[1]]
    sizes = [sum(extra.nbytes for extra in block.extras.values()) for block in blocks]
    assert max(sizes) <= 2**18
    assert used[-2] - used[3] < sum(sizes) / 4


def test_blocks_on_a_station_follow_its_rhythm(tmp_path):
    timing = {"cycle_s": 0.5, "longest_block_s": 60}
    path = tmp_path / "run.h5"
    rydlab.acquire(small(2, scan__repetitions=2), path, 1, station_file(tmp_path, tables={"timing": timing}))
    rydlab.resume(path, add_repetitions=50)
    assert max(block.p_counts.size * block.shots for block in RunReader(path).new_blocks()) == 108


def test_a_silent_master_suspends_the_run_and_a_stop_does_not_wait_for_it(tmp_path, script, take, undisturbed):
    station = scripted_station(tmp_path, tables={"timing": {"trigger": "external", "silence_s": 0.01}})
    control, states = rydlab.RunControl(), []

    def silent_until_noticed(_):
        if script.calls.count("awg.start") == 3 and "suspended" not in states:
            return False
        if script.calls.count("awg.start") == 5:
            if control.state == "suspended":
                control.stop()
            return False
        return None

    script.hooks["awg.is_done"] = script.hooks["counter.is_done"] = silent_until_noticed
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rydlab.acquisition.player._OVERDUE_FACTOR", 0)
        patch.setattr("rydlab.acquisition.player._OVERDUE_S", 0)
        run = take(station, control=control, on_update=lambda run: states.append(run.status))
    assert [event.kind for event in run.events] == ["running", "suspended", "running", "suspended", "stopped"]
    assert run.blocks == 4
    script.hooks.clear()
    assert_same_counts(rydlab.resume(take.path), undisturbed)
