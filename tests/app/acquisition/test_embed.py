"""A lab's own loop. The stand-in labs here count what they play, so that the file can be held against that."""

import re
import runpy
import subprocess
import sys
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import rydlab
from rydlab.analysis.run import RunFollower
from rydlab.store import Keeping, RunReader
from rydlab_sequences.waveforms import m4i
from tests.experiments import assert_same_counts, small

EXAMPLES = Path(__file__).parents[3] / "examples"
GATES = {"p_gate_ns": (100, 200), "s_gate_ns": (300, 400)}


def ramsey(repetitions=20, **tables):
    pulse = {"angle_deg": 90}
    return {
        "aggregate": {"positions_um": [[0, 0, 0], [10, 0, 0]], "c3_mhz_um3": 1619},
        "pulses": {"carrier_ghz": 49, "rabi_mhz": 12.5, "shape": "square"} | tables.pop("pulses", {}),
        "sequence": {"steps": [pulse, {"wait_us": "t"}, pulse | {"phase_deg": 30}]},
        "sweep": {"t": [0.0, 0.05, 0.1, 0.15]} | tables.pop("sweep", {}),
        "scan": {"repetitions": repetitions} | tables.pop("scan", {}),
    } | tables


def data_for(block, form="counts"):
    """Every shot has one p atom if the wait is 0.1 us or more, and else none, of two."""
    p = np.array([point.values.get("t", 0) >= 0.1 for point in block.points], dtype=int)[:, None].repeat(block.shots, 1)
    if form == "sums":
        return {"p": p.sum(axis=1), "s": (2 - p).sum(axis=1)}
    if form == "counts":
        return {"p": p, "s": 2 - p}
    if form == "arrivals":
        return {"arrivals_ns": [[[150.0 if is_p else 350.0, 360.0, 700.0] for is_p in point] for point in p]}
    return {"before": np.ones((*p.shape, 2), bool), "after": np.stack([np.ones_like(p), 1 - p], axis=-1)}


def play(run, form="counts", blocks=None):
    for number, block in enumerate(run):
        if number == blocks:
            break
        block.submit(**data_for(block, form))


def assert_whole(run, repetitions=20):
    assert run.status == "finished"
    np.testing.assert_array_equal(run.shots, [repetitions] * 4)
    np.testing.assert_array_equal(run.p_counts, [0, 0, repetitions, repetitions])
    np.testing.assert_array_equal(run.s_counts, [2 * repetitions] * 2 + [repetitions] * 2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.mark.filterwarnings("ignore:Distortion")
def test_the_example_recovers_the_dimers_peaks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    example = EXAMPLES / "embedded_dimer.py"
    assert len(example.read_text().splitlines()) < 40
    assert "import rydlab" not in (EXAMPLES / "tweezer_machine.py").read_text()
    run = runpy.run_path(str(example))["result"]
    diagonal, cross = (run.peaks("rephasing", observable=observable)[0] for observable in ("mean", "pairs"))
    assert (diagonal.f_tau_mhz, diagonal.f_t_prime_mhz) == pytest.approx((1.619, 1.619), abs=0.1)
    assert (cross.f_tau_mhz, cross.f_t_prime_mhz) == pytest.approx((1.619, -1.619), abs=0.1)
    exact = rydlab.simulate(run.experiment)
    squared_pulls = ((run.mean_p - exact.mean_p) ** 2 * run.trials / exact.variance_p).values
    assert squared_pulls[(exact.variance_p > 0.02).values].mean() == pytest.approx(1, abs=0.1)
    assert (run.shots == 40).all()


@pytest.mark.parametrize("keep", [None, "histograms"])
@pytest.mark.parametrize("form", ["counts", "arrivals", "sites"])
def test_every_form_goes_on_and_is_extended(path, form, keep):
    experiment = ramsey(scan={"keep": keep} if keep else {})
    with rydlab.embed(experiment, path, detector=GATES) as run:
        play(run, form, blocks=1)
    assert rydlab.open_run(path).status == "stopped"
    with rydlab.embed(experiment, path) as run:
        play(run, form)
    with rydlab.embed(None, path, add_repetitions=7) as run:
        play(run, form)
    assert_whole(run.result(), 27)
    keeping = Keeping.of((reader := RunReader(path)).header)
    assert (keeping.readout.reports, keeping.keep) == (form, keep or "shots")
    kept = [keeping.restored(block) for block in reader.new_blocks(extras=True)]
    if keep == "histograms":
        assert sum(each.outcomes.sum(axis=0) for each in kept)[:3].tolist() == [54, 54, 0]
    else:
        times_s = np.concatenate([each.shot_times_s.ravel() for each in kept])
        assert len(times_s) == 4 * 27
        assert (np.diff(times_s) >= 0).all()
        assert abs(times_s[0] - run.result().created.timestamp()) < 60


def test_the_manuals_loop_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (EXAMPLES.parent / "docs" / "connect.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    assert names["run"].result().progress == 1
    block = names["block"]
    fields = {name for seen in (names["run"], block, block.points[0]) for name in dir(seen) if name[0] != "_"}
    assert [
        name for name in {*fields, *block.points[0].pulses[0]._fields} if not re.search(rf"[`.]{name}\b", page)
    ] == []


def test_a_view_opened_before_the_first_data_learns_of_the_camera(path):
    with rydlab.embed(ramsey(), path) as run:
        follower = RunFollower(path)
        follower.update()
        for block in run:
            data = data_for(block, "sites")
            data["before"][:, ::2, 0] = False
            block.submit(**data)
            seen = follower.update()
    np.testing.assert_array_equal(seen.mean_p, [0, 0, 1, 1])
    np.testing.assert_array_equal(seen.site_p[2], [0, 1])
    assert seen.loaded_share == 0.5


def test_blocks_are_the_plans_and_each_is_committed(path, tmp_path):
    played = []
    with rydlab.embed(small(2, scan__repetitions=30), path, seed=4) as run:
        for block in run:
            block.submit(**data_for(block, "sums"))
            played.append(len(block.points) * block.shots)
            assert rydlab.open_run(path).total_shots == sum(played)
    rydlab.acquire(small(2, scan__repetitions=30), tmp_path / "station.h5", seed=4)
    blocks, others = (list(RunReader(file).new_blocks()) for file in (path, tmp_path / "station.h5"))
    assert [(b.rows.tolist(), b.shots) for b in blocks] == [(b.rows.tolist(), b.shots) for b in others]
    before = path.read_bytes()
    with rydlab.embed(None, path) as run:
        assert (list(run), run.state) == ([], "finished")
    assert path.read_bytes() == before


@pytest.mark.parametrize(("cycle_s", "shots_per_cycle"), [(0.5, 1), (0.5, 10), (4.0, 1)])
def test_a_block_lasts_a_minute_at_most(path, cycle_s, shots_per_cycle):
    """At 4 s, not even one shot of every phase set fits. An extension must keep to the limit too."""
    seconds = []
    for more in (0, 50):
        rhythm = {"cycle_s": cycle_s, "shots_per_cycle": shots_per_cycle, "add_repetitions": more * (cycle_s < 1)}
        with rydlab.embed(small(1, scan__repetitions=10), path, **rhythm) as run:
            for block in run:
                seconds.append(len(block.points) * block.shots * cycle_s / shots_per_cycle)
                block.submit(**data_for(block, "sums"))
    assert 30 < max(seconds) <= 60
    assert run.result().lab_time_s == pytest.approx(sum(seconds))


def test_a_block_tells_its_conditions(path):
    sweep = {"pulses.detuning_mhz": [0.0, 2.0], "aggregate.positions_um.1.0": [9.0, 11.0], "station.coil.amps": [0.5]}
    seen = set()
    with rydlab.embed(ramsey(1, sweep=sweep), path) as run:
        for block in run:
            assert block.frequency_ghz == pytest.approx(49 + block.values["pulses.detuning_mhz"] / 1000, abs=1e-12)
            assert block.traps.aggregate_um[1, 0] == block.values["aggregate.positions_um.1.0"]
            assert (block.light.probe_rabi_mhz, block.values["station.coil.amps"]) == (0, 0.5)
            for point in block.points:
                first, second = point.pulses
                assert first[:5] == (0, 0.02, 12.5, 0, "square")
                assert (second.start_us, second.phase_rad) == pytest.approx((0.02 + point.values["t"], np.pi / 6))
                assert point.read_us == pytest.approx(second.start_us + 0.02)
                assert point.field_mhz([second.start_us + 0.01]) == pytest.approx(12.5 * np.exp(1j * np.pi / 6))
                seen.add(tuple(point.values.values()))
            block.submit(**data_for(block))
    assert len(seen) == 16


def test_the_source_plays_the_mirror_image_if_p_lies_below_s(path):
    with rydlab.embed(ramsey(pulses={"p_below_s": True, "detuning_mhz": 1}), path) as run:
        block = run.next_block()
        assert block.frequency_ghz == pytest.approx(48.999)
        assert block.points[0].pulses[1].phase_rad == pytest.approx(-np.pi / 6)


@pytest.mark.parametrize("form", ["sums", "counts", "arrivals", "sites"])
def test_spoilt_shots_are_asked_for_again_even_after_a_crash(path, form):
    rng, good, ids = np.random.default_rng(1), Counter(), []
    while not path.exists() or rydlab.open_run(path).status != "finished":
        with rydlab.embed(ramsey(), path, detector=GATES) as run:
            for block, _ in zip(run, range(2), strict=False):
                spoilt = rng.random((len(block.points), 1 if form == "sums" else block.shots)) < 0.4
                data = data_for(block, form)
                if form == "arrivals":
                    for point, shot in np.argwhere(spoilt):
                        data["arrivals_ns"][point][shot] = [np.nan, 150]
                else:
                    data = {name: array.astype(float) for name, array in data.items()}
                    for array in data.values():
                        array[spoilt[:, 0] if form == "sums" else spoilt] = np.nan
                assert len(block.waveforms(m4i(2), 20).shots) == len(block.points) == len(block.table()) / 2
                assert not run.is_submitted(block.id)
                block.submit(**data, spoilt=spoilt)
                ids.append(block.id)
                assert all(map(run.is_submitted, ids))
                for point, marks in zip(block.points, spoilt, strict=True):
                    good[point.values["t"]] += block.shots * (~marks).mean()
    assert list(good.values()) == pytest.approx([20] * 4)
    assert len(set(ids)) == len(ids) > 2
    assert_whole(run.result())
    assert run.result().readings["spoilt_shots"].sum() > 10
    assert [file.name for file in path.parent.iterdir()] == ["run.h5"]


def test_a_wrong_submission_changes_nothing(path):
    ones, frames = np.ones((4, 10), int), np.ones((4, 10, 2), int)
    wrong = [
        ({}, "none of them"),
        ({"p": ones}, "given p$"),
        ({"p": ones, "s": ones, "before": frames}, "given p and s and before"),
        ({"p": ones.T, "s": ones.T}, r"needs \(4, 10\)"),
        ({"p": ones[:, 1:], "s": ones[:, 1:]}, r"needs \(4, 10\)"),
        ({"p": -ones, "s": ones}, "whole numbers"),
        ({"p": ones / 2, "s": ones}, "whole numbers"),
        ({"p": ones * 1e15, "s": ones}, "far more"),
        ({"p": [1, 2, None, 4], "s": [1, 2, 3, 4]}, "missing"),
        ({"p": np.ma.masked_greater(ones, 0), "s": ones}, "missing"),
        ({"p": ["1"] * 4, "s": [1] * 4}, "text"),
        ({"p": [[1], [1, 2], [], []], "s": ones}, "equal length"),
        ({"before": frames[..., :1], "after": frames[..., :1]}, "1 sites, but must have 2"),
        ({"before": frames, "after": frames[:, 1:]}, "9 shots"),
        ({"before": frames, "after": 2 * frames}, "0 or 1"),
        ({"arrivals_ns": [[[1.0]] * 10] * 4}, "need gates"),
        ({"arrivals_ns": [1.0, 2.0, 3.0, 4.0]}, "a list of times"),
        ({"volts": frames}, "traces need"),
        ({"p": ones, "s": ones, "spoilt": [3]}, "spoilt must be"),
        ({"p": ones, "s": ones, "times_s": [1.0]}, "times_s"),
        ({"p": ones, "s": ones, "readings": {"lock": "yes"}}, "lock"),
        ({"p": ones, "s": ones, "readings": {"time": 1}}, "another name"),
    ]
    with rydlab.embed(ramsey(), path) as run:
        block = run.next_block()
        for data, complaint in wrong:
            with pytest.raises(rydlab.InputError, match=complaint):
                block.submit(**data)
            assert run.next_block() is block
        assert (RunReader(path).committed_blocks, RunReader(path).header.details) == (0, {})
        block.submit(**data_for(block), readings={"field_g": 3.5})
        with pytest.raises(rydlab.InputError, match="submitted already"):
            block.submit(**data_for(block))
        with pytest.raises(rydlab.InputError, match="cannot mix"):
            play(run, "sums")
        play(run)
    assert_whole(run.result())
    assert run.result().readings["field_g"][0] == 3.5


@pytest.mark.parametrize(("error", "status"), [(ZeroDivisionError, "failed"), (KeyboardInterrupt, "aborted")])
def test_an_exception_leaves_a_file_that_goes_on(path, error, status):
    with pytest.raises(error), rydlab.embed(ramsey(), path) as run:
        play(run, blocks=1)
        raise error
    assert (run.result().status, run.result().blocks) == (status, 1)
    with pytest.raises(rydlab.InputError, match="lab's own program"):
        rydlab.resume(path)
    with rydlab.embed(ramsey(), path) as run:
        play(run)
    assert_whole(run.result())


def test_a_killed_lab_loses_nothing_that_it_submitted(path):
    script = f"""
import os, rydlab
run = rydlab.embed({ramsey()!r}, {str(path)!r}, seed=1)
block = run.next_block()
p = [[point.values["t"] >= 0.1] * 10 for point in block.points]
block.submit(p=p, s=[[2 - one for one in point] for point in p], spoilt=[1, 0, 0, 0])
os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    with rydlab.embed(ramsey(), path, seed=1) as run:
        assert (run.next_block().id, len(run.next_block().points)) == ("0.1", 1)
        play(run)
    assert_whole(run.result())
    assert "killed" in [event.kind for event in run.result().events]


def test_a_failing_disk_closes_the_run(path, monkeypatch):
    with rydlab.embed(ramsey(), path) as run:
        play(run, blocks=1)
        with monkeypatch.context() as patch:
            patch.setattr("rydlab.store.RunWriter.add", lambda *_, **__: open(path.parent, "w"))  # noqa: PTH123, SIM115
            with pytest.raises(rydlab.RunFailed, match="safe in"):
                play(run)
        assert (run.is_over, run.state) == (True, "failed")
    with rydlab.embed(ramsey(), path) as run:
        play(run)
    assert_whole(run.result())


def test_pause_suspend_stop_and_abort(path, tmp_path):
    states = []
    with rydlab.embed(ramsey(100), path, on_update=lambda run: states.append(run.status)) as run:
        block = run.next_block()
        run.control.pause()
        assert block.submit(**data_for(block))
        assert (run.next_block(), rydlab.open_run(path).status) == (None, "paused")
        threading.Timer(0.05, run.control.resume).start()
        block = next(iter(run))
        run.control.pause(now=True)
        assert not block.is_wanted
        assert not block.submit(**data_for(block))
        run.control.resume()
        run.suspend("no atoms")
        assert run.next_block().id == block.id
        run.control.stop()
        play(run)
    assert (run.state, run.result().blocks) == ("stopped", 2)
    assert list(dict.fromkeys(states)) == ["running", "paused", "suspended", "stopped"]
    with rydlab.embed(None, path) as run:
        for block in run:
            run.control.abort()
            block.submit(**data_for(block))
    assert (run.state, run.result().blocks) == ("aborted", 2)
    with rydlab.embed(None, path) as run:
        other = threading.Thread(target=play, args=[run])
        other.start()
        other.join()
    with rydlab.embed(ramsey(100), tmp_path / "undisturbed.h5") as undisturbed:
        play(undisturbed)
    assert_same_counts(run.result(), undisturbed.result())


def test_a_loop_that_never_submits_is_told(path):
    with pytest.raises(rydlab.InputError, match=r"block\.submit"), rydlab.embed(ramsey(), path) as run:
        list(run)


def test_it_ends_at_the_wanted_snr(path):
    experiment = small(8, scan__repetitions=10**7, scan__until_snr=10)
    exact, rng = rydlab.simulate(experiment).mean_p.isel(waiting_us=0).values, np.random.default_rng(0)
    with rydlab.embed(experiment, path, cycle_s=1e-6, longest_block_s=1e5) as run:
        for block in run:
            places = [(v["phase_set"], round(v["tau_us"] / 0.08), round(v["t_prime_us"] / 0.08)) for v in
                      (point.values for point in block.points)]  # fmt: skip
            p = rng.binomial(2 * block.shots, exact[tuple(np.transpose(places))] / 2)
            block.submit(p=p, s=2 * block.shots - p)
    assert run.state == "finished"
    assert run.result().progress < 0.5


@pytest.mark.parametrize("p_below_s", [False, True])
def test_the_source_follows_the_resonance_in_portions_of_a_minute(path, p_below_s):
    """The stand-in knows only an upper and a lower level, whose distance grows by 0.4 MHz after the first block."""
    reference = {"every_s": 100, "repetitions": 100, "track": True}
    experiment = ramsey(100, pulses={"p_below_s": p_below_s}, reference=reference)
    resonance_ghz, frequencies_ghz = 49.0, []
    with rydlab.embed(experiment, path, cycle_s=0.5) as run:
        for block in run:
            assert len(block.points) * block.shots <= 120
            above_mhz = 1000 * (resonance_ghz - block.frequency_ghz)
            turns = [b.phase_rad - a.phase_rad + 2 * np.pi * above_mhz * (b.start_us - a.start_us) for a, b in
                     (point.pulses for point in block.points)]  # fmt: skip
            p = np.rint(block.shots * (1 + np.cos(turns)))
            block.submit(p=p, s=2 * block.shots - p)
            if not block.is_reference:
                resonance_ghz = 49.0004
                frequencies_ghz.append(block.frequency_ghz)
    assert (frequencies_ghz[0], frequencies_ghz[-1]) == pytest.approx((49, 49.0004), abs=3e-5)
    assert run.result().reference["shots"].values.ravel()[-1] == 100


def test_what_cannot_go_on_is_refused_and_left_alone(path, tmp_path):
    with rydlab.embed(ramsey(), path, seed=1, detector={"lost": "s"}) as run:
        play(run, "sites", blocks=1)
        with pytest.raises(rydlab.InputError, match="another process"):
            rydlab.embed(ramsey(), path)
    before = path.read_bytes()
    for experiment, options, complaint in [
        (ramsey(30), {}, "another experiment"),
        (ramsey(), {"seed": 2}, "seed 1"),
        (ramsey(), {"detector": {"lost": "p"}}, "lost = 's'"),
        (ramsey(), {"detector": {"p_gate": (0, 1)}}, "p_gate_ns"),
        (ramsey(), {"cycle_s": float("nan")}, "cycle_s"),
        (ramsey(), {"shots_per_cycle": 1.5}, "whole number"),
    ]:
        with pytest.raises(rydlab.InputError, match=complaint):
            rydlab.embed(experiment, path, **options)
    assert path.read_bytes() == before
    rydlab.acquire(ramsey(), tmp_path / "dry.h5")
    with pytest.raises(rydlab.InputError, match="begun on a station"):
        rydlab.embed(ramsey(), tmp_path / "dry.h5")
    pairs = rydlab.embed(ramsey(scan={"observable": "pairs"}), tmp_path / "pairs.h5")
    with pairs, pytest.raises(rydlab.InputError, match="A camera"):
        play(pairs, "sums")
