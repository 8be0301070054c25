"""Kills a run at seeded moments, and checks what is left: python -m tests.app.store.kill_harness [KILLS] [SEED]

Half of the kills come from outside, at a random time. The others come at a random call in the store's own code, with
as many in creation and in closing as in between. Every third trial kills an extension rather than a first run.
"""

import collections
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import rydlab
import rydlab.acquisition.runs
from tests.experiments import assert_same_counts, small, station_file

_STORE = str(Path(rydlab.__file__).parent / "store")
_ADDED = 500


def process_context():
    """Where processes can be forked, the imports are paid for once."""
    context = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    if os.name != "nt":
        context.set_forkserver_preload(
            [
                "rydlab.acquisition.runs",
                "rydlab_sim.emulators",
                "tests.experiments",
                "pyvisa_py",
                "toptica.lasersdk.client",
            ]
        )
    return context


def _work(path, station, extend, **options):
    if extend:
        return rydlab.resume(path, add_repetitions=_ADDED, progress=False, **options)
    return rydlab.acquire(small(), path, 1, station, progress=False, **options)


def _victim(path, station, extend, fatal_call, pipe):
    calls = 0

    def count(frame, event, _):
        nonlocal calls
        if event == "c_call" and frame.f_code.co_filename.startswith(_STORE) and "read" not in frame.f_code.co_name:
            calls += 1
            if calls == fatal_call:
                psutil.Process().kill()

    pipe.send(("ready", 0, 0))
    sys.setprofile(count)
    _work(path, station, extend, on_update=lambda run: pipe.send((run.status, run.blocks, calls)))
    sys.setprofile(None)
    pipe.send(("done", 0, calls))


def _sacrifice(path, station, extend, fatal_call=None, after_s=None):
    """What the victim reported, as (status, committed blocks, calls), and how long it lived."""
    context = process_context()
    ours, theirs = context.Pipe(duplex=False)
    victim = context.Process(target=_victim, args=(path, station, extend, fatal_call, theirs))
    victim.start()
    theirs.close()
    reports, started = [ours.recv()], time.monotonic()
    victim.join(after_s)
    victim.kill()
    victim.join()
    lived_s = time.monotonic() - started
    with ours:
        try:
            while True:
                reports.append(ours.recv())
        except (EOFError, OSError):
            return reports, lived_s


def run_trials(folder, kills, seed):
    """Returns how many kills left each state behind."""
    rng, station = np.random.default_rng(seed), station_file(folder, awg={"max_points": 27 * 12})
    whole = {False: folder / "whole.h5", True: folder / "extended.h5"}
    rehearsals = {False: _sacrifice(whole[False], station, extend=False)}
    shutil.copy(whole[False], whole[True])
    rehearsals[True] = _sacrifice(whole[True], station, extend=True)
    found = collections.Counter()
    for trial in range(kills):
        path, extend = folder / f"run {trial}.h5", trial % 3 == 2
        if extend:
            shutil.copy(whole[False], path)
        rehearsal, lived_s = rehearsals[extend]
        phases = [1, rehearsal[1][2], rehearsal[-3][2], rehearsal[-1][2]]
        phase = trial // 2 % 4 % 3
        moment = (
            {"after_s": rng.uniform(0, lived_s)} if trial % 2 else {"fatal_call": rng.integers(*phases[phase:][:2])}
        )
        reports, _ = _sacrifice(path, station, extend, **moment)
        committed = max(blocks for _, blocks, _ in reports)
        if path.exists():
            left = rydlab.open_run(path)
            assert left.blocks >= committed, f"trial {trial} lost a committed block"
            assert left.status in ("killed", "finished"), f"trial {trial} is {left.status}"
            not_begun = extend and left.experiment.scan.repetitions == small().scan.repetitions
            found["extension not begun" if not_begun else left.status] += 1
        else:
            assert committed == 0, f"trial {trial} lost its file"
            not_begun = True
            found["no file yet"] += 1
        finished = _work(path, station, extend) if not_begun else rydlab.resume(path, progress=False)
        assert finished.status == "finished"
        assert_same_counts(finished, rydlab.open_run(whole[extend]))
        path.unlink()
    return found


if __name__ == "__main__":
    kills, seed = [*map(int, sys.argv[1:]), *(200, 0)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        print(f"{kills} kills, each resumed to the undisturbed counts:", dict(run_trials(Path(scratch), kills, seed)))
