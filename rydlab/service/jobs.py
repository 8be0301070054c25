"""Taking one job's run."""

import itertools
from pathlib import Path

from rydlab.acquisition.control import RunControl
from rydlab.acquisition.runs import acquire, default_path, resume
from rydlab.analysis.run import Run
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import validate
from rydlab.station.config import load_station
from rydlab.station.emergency import real_instruments

from .messages import Job


def run_path(job: Job) -> Path:
    """A new run is named when it starts, not when it is queued."""
    if job.experiment is None:
        return Path(job.path)
    first = Path(job.folder, default_path(experiment_of(job)).name)
    others = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([first], others) if not path.exists())


def experiment_of(job: Job) -> Experiment:
    return validate(Experiment, job.experiment, job.name)


def take(job: Job, control: RunControl) -> Run:
    station = load_station(job.station) if job.station else None
    if job.simulated and station and (real := real_instruments(station)):
        raise InputError(f"{job.station}: was chosen as a simulated station, but now has real {', '.join(real)}")
    pace_s = job.pace_s if job.simulated else 0.0
    if job.experiment is None:
        return resume(job.path, station, control=control, pace_s=pace_s, progress=False)
    return acquire(experiment_of(job), job.path, job.seed, station, control=control, pace_s=pace_s, progress=False)
