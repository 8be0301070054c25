"""Starting and resuming runs: everything that can refuse one, in the order that loses nothing."""

import numbers
import os
import re
import secrets
import time
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from rydlab import store
from rydlab.analysis.run import Run, open_run
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RunFileError
from rydlab.simulation.concerns import check_run
from rydlab.simulation.workers import Workers, solving_ahead
from rydlab.station.config import StationSource, load_station, station_of_run
from rydlab.station.connected import Station
from rydlab.station.connection import connect
from rydlab.station.records import changed_settings
from rydlab_drivers.detection import readout_of

from .control import RunControl, orders_of, steering
from .detector import refuse_other_detector, with_fitting_detector
from .exits import aborted_at_exit
from .limits import check_limits
from .recording import Subscriber
from .schedule import Schedule, planned_points
from .session import Past, Session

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
    workers: int | None = None,
    executor: Executor | None = None,
) -> Run:
    """Take an experiment into a new run file, and return the run as it ended.

        run = rydlab.acquire("ramsey", "fringes.h5", station="lab.yaml")

    Args:
        experiment: A preset's name, a TOML file, its tables as a dictionary, or an `Experiment`.
        out: The run file, which must not exist. By default it is named after the experiment and the time.
        seed: Fixes the order of the points, and simulated counts. By default a random one, which is stored.
        station: A station file, its tables as a dictionary, or an open `qcodes.Station`. By default the ideal
            simulated station, with a camera if the experiment needs single shots.
        on_update: A function, or several, called between blocks with the run so far.
        control: Pauses, stops or aborts the run from another thread or from `on_update`.
        pace_s: Stretches a dry run to about this many seconds.
        progress: Whether to show progress and events on the terminal.
        workers: The processes in which a dry run with disorder solves ahead. By default one for each core.
        executor: Takes their place. The counts depend on neither.

    Raises:
        InputError: A mistake in the input, a limit, or a station in use. Nothing was switched on, and no file made.
        RunFailed: An instrument or the disk ended the run. The file can be resumed.
    """
    with steering(control := control or RunControl()), aborted_at_exit(orders_of(control)):
        experiment, station_file = load_experiment(experiment), load_station(station)
        station_file = with_fitting_detector(station_file, experiment)
        path = Path(out).expanduser() if out else default_path(experiment)
        session = Session(path, on_update, control, pace_s, progress)
        seed = secrets.randbits(32) if seed is None else whole_number("seed", seed)
        pool = Workers(workers, executor)
        store.refuse_existing(path)
        planned_points(experiment, path)  # A run that is too large is refused before any instrument is opened.
        with store.locked(path), connect(station_file, experiment.sample(), holder=f"run {path}") as connected:
            simulated = connected.role_kinds["counter"] == "simulated"
            check_run(experiment, simulated=simulated)
            return _begin(experiment, seed, connected, session, pool)


def record(
    experiment: Experiment,
    path: Path,
    station: Station,
    seed: int,
    *,
    progress: bool = False,
    control: RunControl | None = None,
) -> Run:
    """`acquire` on a station that is already connected, and without warnings about the physics: for calibrations."""
    store.refuse_existing(path)
    with aborted_at_exit(orders_of(control := control or RunControl())), store.locked(path):
        session = Session(path, control=control, is_one_of_many=True, progress=progress)
        return _begin(experiment, seed, station, session, Workers(1))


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
    workers: int | None = None,
    executor: Executor | None = None,
) -> Run:
    """Finish an interrupted run, or extend one. A finished run is returned untouched.

    Args:
        path: The run file. Its own experiment is always the one that is taken.
        station: By default the one that the run began on.
        experiment: If given, the run is refused unless it was begun with this experiment.
        add_repetitions: More shots for each point.
        on_update, control, pace_s, progress, workers, executor: As for `acquire`.

    Raises:
        InputError: The run cannot go on like this. The file is as it was.
        RunFailed: An instrument or the disk ended the run. It can be resumed again.
    """
    with steering(control := control or RunControl()), aborted_at_exit(orders_of(control)):
        session = Session(path := Path(path).expanduser(), on_update, control, pace_s, progress)
        add_repetitions = whole_number("add_repetitions", add_repetitions)
        pool = Workers(workers, executor)
        store.RunReader(path)  # A foreign file is refused before a lock file is put beside it.
        with store.locked(path):
            schedule = Schedule.of(reader := store.RunReader(path))
            if experiment is not None:
                schedule.refuse_changed(load_experiment(experiment), path)
            if add_repetitions:
                schedule = schedule.extended(add_repetitions, path)
            past = Past.of(reader, schedule, progress=progress)
            if reader.status == "finished" and not add_repetitions:
                return open_run(path)
            if schedule.is_embedded:
                raise RunFileError(f"{path}: is played by a lab's own program; start that again, and it goes on")
            began_on = schedule.header.station
            station_file = station_of_run(began_on) if station is None else load_station(station)
            # The calibration file may have gone with the station file, but the pulses must stay what they were.
            fallback = began_on.get("calibration") if station is None else None
            with connect(station_file, schedule.experiment.sample(), fallback, holder=f"run {path}") as connected:
                past.notes.extend(_what_changed(reader, schedule, connected))
                if add_repetitions:
                    past.notes.append(("extended", f"by {add_repetitions} repetitions"))
                writer = store.reopen(reader, schedule.header, schedule.plan.visits)
                with solving_ahead(connected.counter, schedule.header.environment_um, pool):
                    return session.record(writer, schedule, connected, past)


def default_path(experiment: Experiment) -> Path:
    """A new name in the current folder."""
    name = re.sub(r"[^\w-]+", "_", experiment.name).strip("_-")[:80] or "run"
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.h5") for number in range(1, 10**6))
    return next(path for path in candidates if not path.exists())


def _begin(experiment: Experiment, seed: int, station: Station, session: Session, pool: Workers) -> Run:
    schedule = Schedule.new(experiment, seed, station, session.path)
    writer = store.create(session.path, schedule.header, schedule.plan.visits)
    with solving_ahead(station.counter, schedule.header.environment_um, pool):
        return session.record(writer, schedule, station, Past())


def _what_changed(reader: store.RunReader, schedule: Schedule, station: Station) -> list[tuple[str, str]]:
    """Events to be logged. Raises `InputError` if the run cannot go on on this station."""
    began_on, description = schedule.header.station, station.describe()
    if (was := began_on["roles"]["counter"]) != (now := description["roles"]["counter"]):
        raise RunFileError(f"{reader.path}: its counts are {was}, and must not be mixed with {now} ones")
    readout = readout_of(station.counter, schedule.experiment.atoms, schedule.experiment.scan.replicas)
    refuse_other_detector(schedule.header, readout, str(reader.path))
    program, keys = schedule.experiment.program, schedule.header.plan_keys
    check_limits(station, program, schedule.plan.most_shots, keys.rows_per_block)
    if reader.status == "killed":
        _recall_swept(station, schedule)
    return [("changed", line) for line in changed_settings(began_on, description)]


def _recall_swept(station: Station, schedule: Schedule) -> None:
    """After a power cut no guard has put a swept parameter back, so what it holds is not what the lab had set."""
    swept = {
        member.name.partition(".")[2]: member.values for axis in schedule.header.points.axes for member in axis.members
    }
    for name, before_run in schedule.header.details.get("put_back", {}).items():
        found, values = station.swept.before.get(name), swept[name]
        if isinstance(found, numbers.Real) and np.abs(values - float(found)).min() <= 0.01 * np.abs(values).max():
            station.swept.before[name] = before_run


def whole_number(name: str, value: float) -> int:
    if not (isinstance(value, numbers.Real) and 0 <= value < 2**63 and value == int(value)):
        raise InputError(f"{name} = {value!r} must be a whole number from 0 to 2^63 - 1")
    return int(value)
