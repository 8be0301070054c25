"""Opening a run for a lab's own loop: what `runs` is for a station. `embedded` is the run itself."""

import math
import numbers
import secrets
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from rydlab import store
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RunFailed, RunFileError
from rydlab.inputs.tables import suggestion
from rydlab.simulation.concerns import check_run
from rydlab.station.alerts import read_alerts
from rydlab_drivers import LimitError, Playback
from rydlab_drivers.detection import Readout
from rydlab_drivers.roles import ROLES
from rydlab_sequences import ShotTiming

from .control import RunControl, steering
from .detector import keeping_for
from .embedded import EmbeddedRun, OwnLab
from .guard import guarded
from .recording import Subscriber
from .runs import PathLike, default_path, whole_number
from .schedule import Schedule, planned_points
from .session import Past, Session

_RHYTHM = {"cycle_s": 0.01, "shots_per_cycle": 1, "longest_block_s": 60.0, "max_points": 4096}
_SETTINGS = [known.name for known in fields(Readout) if known.name not in ("atoms", "replicas")]


def embed(
    experiment: ExperimentSource | None,
    out: PathLike | None = None,
    seed: int | None = None,
    *,
    cycle_s: float | None = None,
    shots_per_cycle: int | None = None,
    longest_block_s: float | None = None,
    max_points: int | None = None,
    detector: Mapping[str, Any] | None = None,
    add_repetitions: int = 0,
    alerts: Mapping[str, Any] | Iterable[str] | None = None,
    on_update: Subscriber | Iterable[Subscriber] = (),
    control: RunControl | None = None,
    progress: bool = True,
) -> EmbeddedRun:
    """Open a run that your own program plays, block by block. On an existing file, it goes on.

        with rydlab.embed("night.toml", out="run.h5", cycle_s=0.5) as run:
            for block in run:
                before, after = my_lab.play(block.points, block.shots)
                block.submit(before=before, after=after)

    Args:
        experiment: As for `acquire`. An existing file must have been begun with it; None takes the file's.
        out: The run file. By default a new one, named after the experiment and the time.
        seed: Fixes the order of the points. By default a random one, or the existing file's.
        cycle_s: Seconds from one loading of atoms to the next; by default 0.01.
        shots_per_cycle: Shots for each loading; by default 1.
        longest_block_s: The most seconds that a block may last, and so that a crash can cost; by default 60.
        max_points: The most points in a block; by default 4096. An existing file recalls these four.
        detector: Settings of a `rydlab_drivers.detection.Readout`, such as `{"lost": "s"}`, or the `p_gate_ns` and
            `s_gate_ns` that arrival times need. Brightnesses and traces must be named under `reports`.
        add_repetitions: Extends an existing file by this many shots for each point, each time that it is given.
        alerts: Whom to tell of trouble and of the end, as in a station file's table `alerts`.
        on_update, control, progress: As for `acquire`.

    Raises:
        InputError: A mistake in the input, or a file that cannot go on like this. No file is made or changed.
    """
    with ExitStack() as resources:
        resources.enter_context(steering(control := control or RunControl()))
        loaded = None if experiment is None else load_experiment(experiment)
        if not (loaded or (out and Path(out).expanduser().exists())):
            raise InputError("embed needs an experiment, or a run file that exists")
        path = Path(out).expanduser() if out else default_path(loaded)  # type: ignore[arg-type]
        stated = dict(zip(_RHYTHM, (cycle_s, shots_per_cycle, longest_block_s, max_points), strict=True))
        rhythm = {name: _positive(name, value) for name, value in stated.items() if value is not None}
        seed = None if seed is None else whole_number("seed", seed)
        add_repetitions = whole_number("add_repetitions", add_repetitions)
        wanted_alerts = read_alerts(alerts, "embed")
        if exists := path.exists():
            store.RunReader(path)  # A foreign file is refused before a lock file is put beside it.
        resources.enter_context(store.locked(path))
        if exists:
            reader = store.RunReader(path)
            schedule, lab = _as_begun(reader, loaded, seed, rhythm, detector)
            schedule = schedule.extended(add_repetitions, path) if add_repetitions else schedule
            past = Past.of(reader, schedule, progress=progress)
            if add_repetitions:
                past.notes.append(("extended", f"by {add_repetitions} repetitions"))
            elif reader.status == "finished":
                return EmbeddedRun(path, schedule, lab, control, past)
            writer = store.reopen(reader, schedule.header, schedule.plan.visits)
        else:
            assert loaded
            if add_repetitions:
                raise InputError(f"{path}: does not exist, so add_repetitions has nothing to extend")
            store.refuse_existing(path)
            schedule, lab = _new(loaded, seed, _RHYTHM | rhythm, detector, path)
            check_run(loaded, simulated=False)
            past, writer = Past(), store.create(path, schedule.header, schedule.plan.visits)
        session = Session(path, on_update, control, progress=progress)
        opened = session.opened(writer, schedule, past, lab.capacity, wanted_alerts, is_real=True)
        sequencer, recorder = resources.enter_context(opened)
        resources.enter_context(guarded(None, path, recorder.warn, wanted_alerts))
        recorder.commits_each_block = True
        try:
            recorder.begin(past.notes)
        except (RunFailed, OSError) as error:
            raise recorder.failure(error) from error
        return EmbeddedRun(path, schedule, lab, control, past, (sequencer, recorder, resources.pop_all()))


def _new(
    experiment: Experiment, seed: int | None, rhythm: dict[str, Any], detector: Mapping[str, Any] | None, path: Path
) -> tuple[Schedule, OwnLab]:
    planned_points(experiment, path)
    lab = _lab(experiment, rhythm, _settings(detector))
    keepings = _possible_keepings(experiment, lab)
    described: dict[str, Any] = {"path": None, "config": {}, "roles": dict.fromkeys(ROLES, "real"), "snapshot": {}}
    stated = {name: value for name, value in lab.readout.to_json().items() if name in _settings(detector)}
    described["embedded"] = rhythm | {"detector": stated}
    seed = secrets.randbits(32) if seed is None else seed
    playback = partial(Playback, timing=lab.timing)
    return Schedule.planned(experiment, seed, path, lab.capacity, playback, keepings, described), lab


def _as_begun(
    reader: store.RunReader,
    experiment: Experiment | None,
    seed: int | None,
    rhythm: dict[str, Any],
    detector: Mapping[str, Any] | None,
) -> tuple[Schedule, OwnLab]:
    schedule, path = Schedule.of(reader), reader.path
    header = schedule.header
    if not schedule.is_embedded:
        raise RunFileError(f"{path}: was begun on a station, so only resume goes on with it; choose another name")
    if experiment:
        schedule.refuse_changed(experiment, path)
    if seed not in (None, header.plan_keys.seed):
        raise RunFileError(f"{path}: was begun with the seed {header.plan_keys.seed}, not {seed}; leave the seed out")
    began = header.station["embedded"]
    stated = header.details.get("readout") or began["detector"]
    settings = {name: value for name, value in stated.items() if name in _SETTINGS}
    lab = _lab(schedule.experiment, began | rhythm, settings | _settings(detector))
    if lab.readout != (was := _lab(schedule.experiment, began, settings).readout):
        name = next(name for name in _SETTINGS if getattr(was, name) != getattr(lab.readout, name))
        raise RunFileError(
            f"{path}: was begun with the detector's {name} = {getattr(was, name)!r}, and keeps that. "
            "Gates and thresholds can be changed in the analysis"
        )
    return schedule, lab


def _lab(experiment: Experiment, rhythm: dict[str, Any], settings: dict[str, Any]) -> OwnLab:
    timing = ShotTiming(cycle_s=rhythm["cycle_s"], shots_per_cycle=rhythm["shots_per_cycle"], trigger="external")
    try:
        readout = Readout(atoms=experiment.atoms, replicas=experiment.scan.replicas, **settings)
        readout = replace(readout, errors={str(name): float(value) for name, value in dict(readout.errors).items()})
    except (TypeError, ValueError) as error:
        raise InputError(f"detector: {error}") from None
    if readout.thresholds and len(readout.thresholds) not in (1, readout.sites):
        raise InputError(f"detector: give one threshold, or one for each of the {readout.sites} sites")
    return OwnLab(timing, rhythm["longest_block_s"], rhythm["max_points"], readout, "reports" in settings)


def _possible_keepings(experiment: Experiment, lab: OwnLab) -> list[store.Keeping]:
    """One for each form that the lab may yet submit. If the experiment allows none, the last refusal is raised."""
    if lab.is_form_stated:
        return [keeping_for(experiment, lab.readout, lab.timing)]
    keepings = []
    for reports in ("sums", "counts", *(["arrivals"] if lab.readout.p_gate_ns else []), "sites"):
        try:
            keepings.append(keeping_for(experiment, replace(lab.readout, reports=reports), lab.timing))  # type: ignore[arg-type]
        except LimitError:
            if reports == "sites" and not keepings:
                raise
    return keepings


def _settings(detector: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(detector, Mapping | None):
        raise InputError('detector must be a dictionary, such as {"lost": "s"}')
    for name in detector or ():
        if name not in _SETTINGS:
            raise InputError(f"detector has no setting {name!r}; {suggestion(str(name), _SETTINGS)}")
    settings = dict(detector or {})
    return {"reports": "brightnesses"} | settings if settings.get("thresholds") is not None else settings


def _positive(name: str, value: Any) -> float:
    is_whole = isinstance(_RHYTHM[name], int)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and 0 < value <= 1e9 and (not is_whole or value == int(value))):
        raise InputError(f"{name} = {value!r} must be a {'whole ' * is_whole}number above 0, and at most 1e9")
    return int(value) if is_whole else float(value)
