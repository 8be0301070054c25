"""Starting and resuming runs."""

import numbers
import os
import re
import secrets
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rydlab.analysis.run import Run, open_run
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.experiment.changes import differences
from rydlab.inputs.errors import InputError, RunFileError
from rydlab.inputs.problems import validate
from rydlab.simulation.concerns import check_physics, check_run
from rydlab.station.config import StationConfig, StationFile, StationSource, load_station
from rydlab.station.connected import Station
from rydlab.station.connection import connect
from rydlab.station.records import changed_settings
from rydlab.store import lifecycle
from rydlab.store.header import Header, PlanKeys
from rydlab.store.layout import experiment_file_bytes
from rydlab.store.reader import RunReader
from rydlab_sequences.passes import Passes

from .capacity import Capacity
from .control import RunControl, steering
from .program import Program
from .recording import Subscriber
from .session import Session

PathLike = str | os.PathLike[str]


def acquire(
    experiment: ExperimentSource,
    out: PathLike | None = None,
    seed: int | None = None,
    station: StationSource = None,
    *,
    on_update: Subscriber | Iterable[Subscriber] = (),
    control: RunControl | None = None,
    pace_s: float = 0.0,
    progress: bool = True,
) -> Run:
    """Acquire the experiment into the new run file `out`, by default on the ideal simulated station.

    `on_update` is called with the run so far after each commit. `pace_s` stretches a dry run to about that long.
    """
    with steering(control := control or RunControl()):
        experiment, station_file = load_experiment(experiment), load_station(station)
        session = Session(
            Path(out).expanduser() if out else default_path(experiment), on_update, control, pace_s, progress
        )
        seed = secrets.randbits(32) if seed is None else _whole("seed", seed)
        lifecycle.refuse_existing(session.path)
        lifecycle.refuse_oversize(experiment_file_bytes(experiment), str(session.path))
        with lifecycle.locked(session.path), connect(station_file, experiment.sample()) as connected:
            simulated = connected.role_kinds["counter"] == "simulated"
            check_physics(experiment.scene(), experiment.trains(), simulated=simulated)
            check_run(experiment, simulated=simulated)
            header = _new_header(experiment, seed, connected)
            _check_limits(header, connected)
            return session.record(lifecycle.create(session.path, header), connected)


def resume(
    path: PathLike,
    station: StationSource = None,
    *,
    experiment: ExperimentSource | None = None,
    add_repetitions: int = 0,
    on_update: Subscriber | Iterable[Subscriber] = (),
    control: RunControl | None = None,
    pace_s: float = 0.0,
    progress: bool = True,
) -> Run:
    """Finish an interrupted run, after extending it by `add_repetitions`. A finished run is returned untouched.

    The experiment is always the one in the file; if `experiment` is given and differs from it, nothing is done.
    The station is by default the one that the run began on.
    """
    with steering(control := control or RunControl()):
        session = Session(Path(path).expanduser(), on_update, control, pace_s, progress)
        add_repetitions = _whole("add_repetitions", add_repetitions)
        RunReader(session.path)  # A foreign file is refused before a lock file is put beside it.
        with lifecycle.locked(session.path):
            reader = RunReader(session.path)
            if reader.header.imported:
                raise RunFileError(f"{session.path}: holds imported counts, so there is no run to resume")
            header = reader.header.extended(add_repetitions) if add_repetitions else reader.header
            if experiment is not None:
                _refuse_changed(reader.header, load_experiment(experiment), session.path)
            _verify_blocks(reader)
            if reader.status == "finished" and not add_repetitions:
                return open_run(session.path)
            station_file = _original_station(header) if station is None else load_station(station)
            # The calibration file may have gone with the station file, but the pulses must stay what they were.
            fallback = header.station.get("calibration") if station is None else None
            with connect(station_file, header.experiment.sample(), fallback) as connected:
                description = connected.describe()
                if (was := header.station["roles"]["counter"]) != (now := description["roles"]["counter"]):
                    raise RunFileError(f"{session.path}: its counts are {was}, and must not be mixed with {now} ones")
                _check_limits(header, connected)
                notes = [("changed", line) for line in changed_settings(header.station, description)]
                if add_repetitions:
                    notes.append(("extended", f"by {add_repetitions} repetitions"))
                if reader.status == "killed":
                    notes.insert(0, ("killed", "the last writer ended without a word"))
                return session.record(lifecycle.reopen(reader, header), connected, notes)


def default_path(experiment: Experiment) -> Path:
    """A new name in the current folder."""
    name = re.sub(r"[^\w-]+", "_", experiment.name).strip("_-")[:80] or "run"
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.h5") for number in range(1, 10**6))
    return next(path for path in candidates if not path.exists())


def _whole(name: str, value: float) -> int:
    if not (isinstance(value, numbers.Real) and 0 <= value < 2**63 and value == int(value)):
        raise InputError(f"{name} = {value!r} must be a whole number from 0 to 2^63 - 1")
    return int(value)


def _new_header(experiment: Experiment, seed: int, station: Station) -> Header:
    passes, max_shots = experiment.passes, Capacity.of(station).most_shots
    shots = Passes(experiment.scan.repetitions_by_row(), passes, max_shots).main_shots
    rows = Program.of(experiment).rows_per_block(station, shots)
    keys = PlanKeys(seed, rows, passes, max_shots, (experiment.scan.repetitions,))
    environment_um = np.array([experiment.arrangement(k).environment_um for k in range(experiment.realisations)])
    return Header(experiment, keys, station.describe(), environment_um)


def _check_limits(header: Header, station: Station) -> None:
    program = Program.of(header.experiment, header.arrangement)
    program.check(station, header.plan().most_shots, header.plan_keys.rows_per_block)


def _refuse_changed(header: Header, experiment: Experiment, path: Path) -> None:
    stored = header.experiment
    if experiment.scan.repetitions == header.plan_keys.repetitions[0]:
        stored = stored.with_changes({"scan.repetitions": experiment.scan.repetitions})
    if changes := differences(stored.to_dict(), experiment.to_dict() | {"name": stored.name}):
        raise RunFileError(f"{path}: was begun with another experiment: {'; '.join(changes)}")


def _verify_blocks(reader: RunReader) -> None:
    """Each shot is counted once only if the blocks in the file are the plan's first ones."""
    plan = reader.header.plan()
    for index, stored in enumerate(reader.new_blocks()):
        planned = plan[index]
        if (stored.realisation, stored.shots) != (planned.realisation, planned.shots) or not np.array_equal(
            stored.rows, planned.rows
        ):
            raise RunFileError(f"{reader.path}: block {index} is not the one that its plan gives; it cannot be resumed")


def _original_station(header: Header) -> StationFile:
    """Its file as it is now, since addresses change; failing that, the copy in the run file."""
    path = Path(header.station["path"]) if header.station["path"] else None
    if path and path.is_file():
        return load_station(path)
    return StationFile(validate(StationConfig, header.station["config"], "the run file's station"), path)
