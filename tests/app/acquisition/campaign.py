"""The fault campaign: python -m tests.app.acquisition.campaign [FAULTS] [SEED]

A run without an end is taken through the real drivers in a process of its own, while this one plays the emulated lab
and does it harm at seeded moments. Whenever the run ends, the outputs must be off, and it is resumed. Then every stored
block is held against the plan and the exact result. The kill harness covers creating and extending a file.
"""

import collections
import json
import os
import shutil
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import rydlab
from rydlab.acquisition import guard, guard_process
from rydlab.acquisition.schedule import Schedule
from rydlab.station.connected import Station
from rydlab.store import RunReader
from rydlab_sim.emulators import EmulatedLab
from tests.app.store.kill_harness import process_context

SHARES = {"kill": 0.06, "file": 0.06, "reset": 0.15, "knob": 0.38, "trigger": 0.1, "link": 0.25}
_FAULTS_IN_A_RUN = 100
_SHOTS, _REPLICAS = 10**5, 100
_PATIENCE_S = 120
_LINKS = ("awg", "microwave", "dlc", "aom", "trap_controller", "counter")


class WrongCounts(AssertionError):
    pass


def experiment():
    """Light, traps, source and gates all shape its counts, and the traps move between its blocks."""
    changes = {
        "scan.tau_us": [0.56],
        "scan.t_prime_us": [0.4, 0.72],
        "scan.phase_cycle": {"phases_deg": [[0, 0, 0, 0], [0, 90, 200, 30]]},
        "scan.repetitions": _SHOTS,
        "scan.replicas": _REPLICAS,
        "scan.passes": 1,
        "scan.until_stopped": True,
        "sweep": {"aggregate.positions_um.1.0": [10, 9]},
    }
    return rydlab.load_experiment("dimer", changes)


def _fork_guard(pipe):
    """The guard's own code, without seconds of imports for each sitting. test_endings.py starts it as a run does."""
    ours, theirs = reversed(os.pipe())
    if not os.fork():
        try:
            pipe.close()
            os.close(ours)
            sys.stdin = os.fdopen(theirs)
            guard_process.main()
        finally:
            os._exit(0)
    guard.launch = lambda *_, **__: SimpleNamespace(stdin=os.fdopen(ours, "wb"))


def _victim(path, station, read_backs, pipe):
    warnings.simplefilter("ignore")
    if hasattr(os, "fork"):
        _fork_guard(pipe)
    rydlab.acquisition.recording.COMMIT_EVERY_S = 0
    if not read_backs:
        Station.differences = lambda _: []
    control = rydlab.RunControl()
    threading.Thread(target=lambda: (pipe.poll(None), control.stop()), daemon=True).start()
    options = {"on_update": lambda run: pipe.send(run.blocks), "control": control, "progress": False}
    with suppress(rydlab.RunFailed):
        rydlab.resume(path, **options) if path.exists() else rydlab.acquire(experiment(), path, 1, station, **options)


class Sitting:
    """The run's process, and how many blocks it is known to have committed."""

    def __init__(self, path, station, read_backs):
        context = process_context()
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_victim, args=(path, station, read_backs, theirs), daemon=True)
        self.process.start()
        theirs.close()
        self.blocks, self.block_s = None, 0.0

    def takes(self, more):
        """Waits for so many more blocks. False if the process ends first."""
        try:
            while self.blocks is None or self.pipe.poll():
                self.blocks = self._next_report()
            wanted = self.blocks + more
            while self.blocks < wanted:
                began, self.blocks = time.monotonic(), self._next_report()
                self.block_s = min(time.monotonic() - began, 0.2)
        except (EOFError, OSError):
            self.process.join()
            return False
        return True

    def _next_report(self):
        assert self.pipe.poll(_PATIENCE_S), "the run has stalled"
        return self.pipe.recv()

    def close(self):
        self.process.kill()
        self.process.join()
        self.pipe.close()


class Campaign:
    def __init__(self, lab, folder, seed, read_backs):
        self.lab, self.folder, self.read_backs = lab, folder, read_backs
        self.rng = np.random.default_rng(seed)
        self.station = folder / "station.yaml"
        self.station.write_text(json.dumps(lab.station(timeout_s=0.5) | {"recovery": {"settle_s": 0, "retries": 8}}))
        self.found, self.slowest_guard_s = collections.Counter(), 0.0

    def one_run(self, kinds):
        path = Path(tempfile.mkdtemp(dir=self.folder), "run.h5")
        while True:
            sitting = Sitting(path, self.station, self.read_backs)
            try:
                is_stopped = self._harm(sitting, path, kinds)
            finally:
                sitting.close()
            self._inspect(sitting, path)
            if is_stopped:
                break
        self.found.update(event.kind for event in rydlab.open_run(path).events if event.kind in ("fault", "guard"))
        self.found["blocks"] += verify(path)

    def _harm(self, sitting, path, kinds):
        # The block in flight may be past its read-back, so it takes two to be sure that a fault has been met.
        while sitting.takes(2):
            if any(port.faults for port in self.lab.ports.values()):
                continue
            if not kinds:
                sitting.pipe.send("stop")
                return not sitting.takes(np.inf)
            self._strike(kind := kinds.pop(), sitting, path)
            # A kill or a bad link may also fall into the recovery. A second knob might undo the first unseen.
            if kind in ("reset", "knob", "trigger") and kinds and kinds[-1] in ("kill", "link"):
                self._strike(kinds.pop(), sitting, path)
        return False

    def _strike(self, kind, sitting, path):
        lab, rng = self.lab, self.rng
        time.sleep(rng.uniform(0, 1) * sitting.block_s)
        self.found[kind] += 1
        if kind == "kill":
            sitting.process.kill()
        elif kind == "reset":
            lab.reset(str(rng.choice(lab.PANELS)))
        elif kind == "knob":
            lab.turn_knob(str(rng.choice(lab.PANELS)), rng)
        elif kind == "trigger":
            lab.counter.lose_trigger(after_points=int(rng.integers(4)))
        elif kind == "link":
            failure = str(rng.choice(["late", "late", "timeout", "disconnect"]))
            lab.ports[str(rng.choice(_LINKS))].inject(failure, skip=int(rng.integers(20)))
        else:
            _meddle(path, str(rng.choice(["delete", "move", "swap"])))

    def _inspect(self, sitting, path):
        """Leaves the fullest copy of the run at `path`."""
        ended_at, was_killed = time.monotonic(), sitting.process.exitcode != 0
        assert sitting.process.exitcode != 1, "the run raised something else than RunFailed"
        while was_killed and time.monotonic() - ended_at < _PATIENCE_S and not _guard_has_spoken(path):
            time.sleep(0.1)
        self.slowest_guard_s = max(self.slowest_guard_s, time.monotonic() - ended_at)
        assert not self.lab.outputs_on(), f"left on: {self.lab.outputs_on()}; {RunReader(path).events[-3:]}"
        for port in self.lab.ports.values():
            port.faults.clear()
        *others, fullest = sorted(path.parent.glob("*.h5"), key=lambda file: RunReader(file).committed_blocks)
        assert RunReader(fullest).committed_blocks >= (sitting.blocks or 0), "a committed block is lost"
        for other in others:
            other.unlink()
        fullest.replace(path)


def _meddle(path, how):
    if how == "delete":
        path.unlink()
    elif how == "move":
        path.rename(path.with_name("moved.h5"))
    else:
        shutil.copy(path, path.with_suffix(".copy")).replace(path)


def _guard_has_spoken(path):
    return RunReader(path).events[-1].kind in ("guard", "unsafe") and not list(path.parent.glob("*.lock"))


def verify(path):
    """Returns how many blocks the file holds."""
    schedule = Schedule.of(reader := RunReader(path))
    program = schedule.experiment.program
    spectra = [rydlab.simulate(program.experiment_at(setting)) for setting in range(program.settings)]
    means = np.concatenate([exact.layout.by_row(exact.mean_p) for exact in spectra])
    variances = np.concatenate([exact.layout.by_row(exact.variance_p) for exact in spectra])
    aggregates = _SHOTS * _REPLICAS
    for index, block in enumerate(reader.new_blocks()):
        planned = schedule.plan[index]
        assert block.shots == planned.shots and np.array_equal(block.rows, planned.rows), f"block {index} is misplaced"
        p, s = block.p_counts.astype(int), block.s_counts.astype(int)
        # A shot has 200 ions. Of a point's, about ten arrive outside both gates.
        missing = 2 * aggregates - p - s
        # The AWG's samples differ from the ideal pulses by under a part in a thousand.
        allowed = 6 * np.sqrt(variances[block.rows] / aggregates) + 1e-3 * means[block.rows]
        if missing.min() < 0 or missing.max() > 60 or (np.abs(p / aggregates - means[block.rows]) > allowed).any():
            raise WrongCounts(f"block {index}: {p / aggregates} for {means[block.rows]}; ions missing: {missing}")
    return reader.blocks


def run_campaign(folder, kinds, seed, *, read_backs=True):
    """Strikes with these kinds of fault in turn. Returns what happened how often, and the guard's longest time."""
    wanted = experiment()
    with (
        warnings.catch_warnings(),
        EmulatedLab(wanted.sample(), wanted.arrangement(), seed=seed, panel_seed=seed) as lab,
    ):
        warnings.simplefilter("ignore", rydlab.RydlabWarning)
        campaign = Campaign(lab, folder, seed, read_backs)
        for first in range(0, len(kinds), _FAULTS_IN_A_RUN):
            campaign.one_run(list(reversed(kinds[first : first + _FAULTS_IN_A_RUN])))
            print(dict(campaign.found), flush=True)
    return campaign.found, campaign.slowest_guard_s


if __name__ == "__main__":
    faults, seed = [*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :]]
    drawn = np.random.default_rng(seed).choice(list(SHARES), faults, p=list(SHARES.values())).tolist()
    with tempfile.TemporaryDirectory() as scratch:
        _, guard_s = run_campaign(Path(scratch), drawn, seed)
    print(
        f"{faults} faults: no wrong count, no shot lost or doubled, outputs off. The slowest guard took {guard_s:.1f} s"
    )
