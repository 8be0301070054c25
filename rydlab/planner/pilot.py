"""A run for a lab that does not know its couplings: a short pilot, a fit, a plan from the fit, and the planned run.

This is the one part of the planner that touches instruments, through `rydlab.acquisition`. Both runs are ordinary run
files, so the same call goes on wherever a kill left off.
"""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from rydlab.acquisition.runs import acquire, resume
from rydlab.analysis.observables import observable_of
from rydlab.analysis.run import Run
from rydlab.experiment import Experiment, ExperimentSource
from rydlab.experiment.changes import flatten
from rydlab.fitting import Fit, fit
from rydlab.fitting.estimates import is_poor
from rydlab.fitting.keys import VariedKey, varied_keys, with_values
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.wording import duration
from rydlab.simulation.concerns import ScanWarning
from rydlab.simulation.drive import Drive
from rydlab.simulation.readout import Camera
from rydlab.simulation.response import window_us
from rydlab.simulation.scope import require_one_spectrum
from rydlab.station.config import StationSource
from rydlab_sim.core import check_scene

from .costs import costs_of
from .optimiser import accepted, observing, propose
from .reshaping import square_pulses
from .task import DEFAULT_DISTORTION, Task, task_of

# The fit reads every phase set, so the pilot wants a large Ramsey fringe and cares nothing for distortion.
_DRIVE = Drive((60.0, 25.0, 25.0, 25.0))
_MOST_DELAYS, _WINDOWS_LONG, _MOST_REALISATIONS = 40, 2, 4
# Aggregates read in the first round. Each further round doubles the shots, until the fit is this precise.
_READINGS, _MOST_GROWTH, _PRECISION = 2000, 16, 0.02
_SHARE_OF_HOURS, _MOST_OF_HOURS = 0.1, 0.5
_UNWANTED = ("allocation", "second_drive", "sparse", "peaks_mhz", "until_snr", "until_stopped", "passes", "pathway")


def acquire_with_pilot(
    experiment: ExperimentSource,
    out: str | os.PathLike[str],
    seed: int | None = None,
    station: StationSource = None,
    *,
    snr: float | None = None,
    hours: float | None = None,
    vary: Mapping[str, float | None] | Iterable[str] | None = None,
    max_distortion: float | None = DEFAULT_DISTORTION,
    observable: str | int | None = None,
    reshape: bool | None = None,
    report: Callable[[str], None] = lambda text: None,
    progress: bool = True,
) -> Run:
    """Take a short pilot of the `experiment`, fit it, plan the rest from the fit, and take that into `out`.

    The pilot of `night.h5` is `night.pilot.h5`. If these exist, they are continued. `vary` names the keys to fit, or
    maps them to starting values; by default C3, or else each of the experiment's own couplings. On a simulated station
    the experiment's values are the truth, and the starts are what the lab believes. `hours` include the pilot.
    `report` is given the fit and the plan as text. `snr`, `max_distortion`, `observable` and `reshape` are as in
    `optimise`; `seed`, `station` and `progress` as in `acquire`.

    Returns the planned run, or the pilot if that was stopped. Raises `InputError` as those functions and `fit` do.
    """
    task = task_of(station, snr, hours, max_distortion, observable, reshape)
    given, path = observing(experiment, observable), Path(out).expanduser()
    require_one_spectrum(given, "a pilot can plan")
    starts = _starts(given, vary)
    believed, keys = varied_keys(given, starts)
    check_scene(believed.scene())
    short, pilot_path = _pilot_of(given, task), pilot_file(path)
    if os.path.lexists(path) and not pilot_path.exists():
        raise InputError(f"{path}: exists already, and is never overwritten; choose another name")

    go_on = partial(resume, station=station, progress=progress)
    with warnings.catch_warnings():
        # A pilot is not meant to show a spectrum.
        warnings.simplefilter("ignore", ScanWarning)
        if pilot_path.exists():
            pilot = go_on(pilot_path, experiment=short)
        else:
            pilot = acquire(short, pilot_path, None if seed is None else seed + 1, station, progress=progress)
        if path.exists():
            report(f"Going on with {path}, as it was planned.")
            return go_on(path)
        pilot, fitted, spent_s = _fitted(pilot, short, starts, task, go_on)
    if fitted is None:
        return pilot
    report(f"Pilot: {pilot.total_shots:,} shots in {duration(spent_s)}, in {pilot_path}\n{fitted}")
    values = _trusted(fitted, keys)
    task = replace(task, hours=hours - spent_s / 3600) if hours else task
    proposal = propose(with_values(believed, keys, values), task)
    report(str(proposal))
    played = to_play(accepted(proposal, task), given, simulated_atoms=task.apparatus.simulated_atoms)
    return acquire(played, path, seed, station, progress=progress)


def pilot_file(path: Path) -> Path:
    return path.with_name(f"{path.stem}.pilot{path.suffix}")


def _starts(experiment: Experiment, vary: Mapping[str, float | None] | Iterable[str] | None) -> dict[str, float | None]:
    if vary is None:
        couplings = experiment.aggregate.couplings_mhz or ()
        linked = [(n, m) for n, row in enumerate(couplings) for m in range(n) if row[m]]
        vary = [f"aggregate.couplings_mhz.{m}.{n}" for n, m in linked] or ["aggregate.c3_mhz_um3"]
    starts = dict(vary) if isinstance(vary, Mapping) else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    if of_pulses := [key for key in starts if key.strip().lower().startswith("pulses.")]:
        raise InputError(f"{of_pulses[0]} cannot be varied in a pilot, which sets the pulses; use rydlab calibrate")
    return starts


def _pilot_of(given: Experiment, task: Task) -> Experiment:
    """The first delays of τ, with one t′ and one waiting time."""
    detector = task.apparatus.detector_for(observable_of(given.scan.observable, given.atoms))
    tau_us, waiting_us, t_prime_us = (sorted(axis.tolist()) for axis in given.scan.grid().axes_us)
    if len(tau_us) < 4:
        raise InputError(f"{given.name}: a pilot needs at least four delays in scan.tau_us")
    wanted = sum(delay_us <= _WINDOWS_LONG * window_us(given) for delay_us in tau_us)
    changes: dict[str, object] = {
        "name": f"{given.name[:190]} pilot",
        "reference": None,
        "scan.tau_us": tau_us[: min(max(wanted, 4), _MOST_DELAYS)],
        "scan.waiting_us": waiting_us[:1],
        "scan.t_prime_us": t_prime_us[:1],
        "scan.phase_cycle": "27",
        "scan.observable": None,
        **{f"scan.{key}": None for key in _UNWANTED},
    }
    if given.disorder:
        changes["disorder.realisations"] = min(given.realisations, _MOST_REALISATIONS)
    short = _DRIVE.applied_to(given.with_changes(changes))
    if task.apparatus.headroom(short.trains()) < 1:
        in_phase_ns = sum(_DRIVE.angles_deg) / 360 / task.apparatus.max_rabi_mhz * 1000
        short = _DRIVE.applied_to(short.with_changes(square_pulses(math.ceil(1.01 * in_phase_ns))))
    complete = given.scan.replicas * (detector.complete_share(given) if isinstance(detector, Camera) else 1)
    readings = short.trains().points * short.realisations * complete
    short = short.with_changes({"scan.repetitions": math.ceil(_READINGS / readings)})
    if (time_s := costs_of(short, task.apparatus, None).lab_time_s) > _MOST_OF_HOURS * task.seconds:
        raise InputError(f"the pilot alone takes {duration(time_s)}, over half of the {task.hours:g} h given")
    return short


def _fitted(
    pilot: Run, short: Experiment, starts: dict[str, float | None], task: Task, go_on: Callable[..., Run]
) -> tuple[Run, Fit | None, float]:
    """The pilot, made longer until its fit is precise; that fit, unless it was stopped; and its time in seconds."""
    first = costs_of(short, task.apparatus, None)
    while pilot.status == "finished":
        with warnings.catch_warnings():
            # Only the last fit's doubts matter, and `_trusted` tells of them.
            warnings.simplefilter("ignore", RydlabWarning)
            fitted = fit(pilot, starts, free_gain=True)
        growth = round(pilot.total_shots / first.shots)
        spent_s = growth * first.lab_time_s
        may_grow = growth < _MOST_GROWTH and 2 * spent_s <= _SHARE_OF_HOURS * task.seconds
        if _is_precise(fitted) or not may_grow:
            return pilot, fitted, spent_s
        pilot = go_on(pilot.path, add_repetitions=growth * short.scan.repetitions)
    return pilot, None, 0.0


def _is_precise(fitted: Fit) -> bool:
    """A weak coupling need only be known as well as the strongest, so keys of one kind share their scale."""

    def scale(key: str) -> float:
        kind = key.rstrip("0123456789.[]")
        return max(abs(each.value) for name, each in fitted.parameters.items() if name.startswith(kind))

    return all(each.stderr and each.stderr <= _PRECISION * scale(key) for key, each in fitted.parameters.items())


def _trusted(fitted: Fit, keys: list[VariedKey]) -> list[float]:
    """The fitted values, but the start of any that the pilot does not constrain."""
    estimates = [fitted.parameters[key.name] for key in keys]
    if not _is_precise(fitted) or is_poor(fitted.reduced_chi_squared, fitted.degrees_of_freedom):
        message = (
            f"the pilot does not fix its keys to {_PRECISION:.0%}, or the model misses its counts, so the plan may "
            f"miss its goal; look at it with rydlab fit {fitted.run.path}"
        )
        warnings.warn(message, RydlabWarning, stacklevel=3)
    return [key.start if each.stderr is None else each.value for key, each in zip(keys, estimates, strict=True)]


def to_play(planned: Experiment, given: Experiment, *, simulated_atoms: bool) -> Experiment:
    """With the given values again wherever a fitted one would change the lab: its traps, lasers, or simulated atoms."""
    tables = planned.to_dict()
    if simulated_atoms:
        return Experiment.model_validate(given.to_dict() | {name: tables[name] for name in ("pulses", "scan")})
    own = flatten(given.to_dict())
    settings = [name for name in own if name.endswith("positions_um") or name.startswith(("lasers.", "disorder."))]
    return planned.with_changes({name: own[name] for name in settings})
