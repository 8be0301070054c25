"""Taking one job's run or calibration, and telling jobs apart. `service` decides when."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rydlab.acquisition.control import RunControl
from rydlab.acquisition.runs import acquire, default_path, resume
from rydlab.analysis.run import Run
from rydlab.experiment import Experiment
from rydlab.experiment.changes import flatten
from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import validate
from rydlab.inputs.toml_text import format_value
from rydlab.station.config import StationFile, load_station
from rydlab.station.emergency import real_instruments

from .messages import Job

_MOST_DIFFERENCES, _LONGEST_VALUE = 12, 40


def run_path(job: Job) -> Path:
    """A new run is named when it starts, not when it is queued."""
    if job.experiment is None:
        return Path(job.path)
    first = Path(job.folder, default_path(experiment_of(job)).name)
    others = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([first], others) if not path.exists())


def experiment_of(job: Job) -> Experiment:
    return validate(Experiment, job.experiment, job.name)


def _station_of(job: Job) -> StationFile | None:
    station = load_station(job.station) if job.station else None
    if job.simulated and station and (real := real_instruments(station)):
        raise InputError(f"{job.station}: was chosen as a simulated station, but now has real {', '.join(real)}")
    return station


def calibrate_for(job: Job, on_scan: Callable[[Path], RunControl]) -> None:
    from rydlab.calibration import calibrate

    station, experiment = _station_of(job), experiment_of(job)
    calibrate(station, experiment, only=job.routines, shots=job.shots, seed=job.seed, progress=False, on_scan=on_scan)


def tell_apart(jobs: list[Job]) -> None:
    """Give each job its values of the keys in which those of its name differ."""
    settings = [_settings(job) for job in jobs]
    for job, own in zip(jobs, settings, strict=True):
        alike = [each for other, each in zip(jobs, settings, strict=True) if other.name == job.name]
        keys = sorted({key for each in alike for key in each | own if each.get(key) != own.get(key)})
        words = [f"{key} = {_brief(own[key])}" if own.get(key) is not None else f"no {key}" for key in keys]
        job.differs = ", ".join(words[:_MOST_DIFFERENCES] + ["…"] * (len(words) > _MOST_DIFFERENCES))


def _settings(job: Job) -> dict[str, Any]:
    places = {"station": Path(job.station).name if job.station else "built-in", "folder": job.folder, "seed": job.seed}
    return flatten(job.experiment or {}) | places | {"routines": job.routines or None, "shots": job.shots}


def _brief(value: Any) -> str:
    text = " ".join(format_value(value).split())
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def take(job: Job, control: RunControl) -> Run:
    station = _station_of(job)
    pace_s = job.pace_s if job.simulated else 0.0
    if job.experiment is None:
        return resume(job.path, station, control=control, pace_s=pace_s, progress=False)
    return acquire(experiment_of(job), job.path, job.seed, station, control=control, pace_s=pace_s, progress=False)
