"""A plan in words: what was changed and why, what limits it, and what another observable or detector would save."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rydlab.analysis.observables import MEAN, PAIRS, Observable
from rydlab.experiment import Experiment
from rydlab.inputs.wording import duration, rounded
from rydlab.simulation.drive import Drive
from rydlab.simulation.readout import Camera, Detector, IonCounter
from rydlab.simulation.response import Response

from .prediction import Prediction
from .search import Found, estimate
from .task import Task
from .trial import STILL_STURDY

_HARD_DEG = 80
_NOTABLE_WASTE = 0.2
_NOTABLE_SAVING = 1.2


def changes(given: Experiment, plan: Prediction, task: Task) -> Iterator[str]:
    planned, drive = plan.experiment, Drive.of(plan.experiment)
    was, scan = given.scan, planned.scan
    if max(drive.angles_deg[:3]) > _HARD_DEG:
        yield "Drive: hard pulses, at angles where the spectrum has its weak-drive shape again."
    else:
        yield "Drive: each pulse has the strength that gives the most SNR for the distortion."
    if drive.sign == -1:
        yield "Sign: these pulses turn the signal upside down, and scan.sign = -1 makes its spectrum turn it back."
    if drive.second:
        yield (
            f"Second drive: one cycle in {drive.cycles} has other pulses, whose higher orders cancel those of the "
            "rest. It needs a linear amplifier."
        )
    if (planned.pulses.shape, planned.pulses.duration_ns) != (given.pulses.shape, given.pulses.duration_ns):
        why = "the atoms change less during shorter pulses, which lowers the distortion"
        if task.apparatus.headroom(drive.applied_to(given).trains()) < 1:
            why = f"the AWG's {task.apparatus.max_rabi_mhz:.3g} MHz would leave the given ones too little area"
        yield f"Pulses: square and {planned.pulses.duration_ns:g} ns long, since {why}."
    if scan.phase_cycle != was.phase_cycle:
        old, new = (each.model_copy(update={"second_drive": None}).cycle() for each in (was, scan))
        why = "it has fewer points to give a shot" if new.sets < old.sets else "it rejects more of the higher orders"
        lost = [pathway for pathway in old.separated() if pathway not in new.separated()]
        cost = f" It does not separate {' or '.join(lost)}." * bool(lost)
        yield f"Cycle: {new.name} in place of {old.name}, since {why}.{cost}"
    if (shape := scan.grid().shape) != (old_shape := was.grid().shape):
        yield (
            f"Grid: {shape[0]} x {shape[2]} delays in place of {old_shape[0]} x {old_shape[2]}, since the rest would "
            f"take time and count for little. The window keeps its width of {scan.window_us:.4g} us."
        )
    yield "Shots: each point gets them in proportion to its weight in the spectrum."


def limits(found: Found, plan: Prediction, task: Task) -> Iterator[str]:
    """What stands between this plan and a better one."""
    trial, detector, experiment = found.trial, found.held.detector, plan.experiment
    if trial.headroom < 1.02:
        advice = "" if task.reshape else "; --reshape allows longer pulses"
        yield f"the AWG's full scale of {task.apparatus.max_rabi_mhz:.3g} MHz{advice}"
    if found.distortion > 0.93 * task.max_distortion:
        yield f"the allowed distortion of {task.max_distortion:g}"
    if trial.wasted_share > _NOTABLE_WASTE:
        advice = "" if task.reshape else "; --reshape allows a shorter grid"
        yield f"the shots that every point needs, which take {trial.wasted_share:.0%} of the time{advice}"
    if isinstance(detector, Camera) and (complete := detector.complete_share(experiment)) < 1:
        yield f"the filling, which leaves {complete:.0%} of the replicas complete"
    if (contrast := detector.from_p - detector.from_s) < 1:
        yield f"the detector's contrast of {contrast:.0%} between p and s"
    replicas = experiment.scan.replicas
    rate = rounded(plan.shots / plan.lab_time_s)
    yield f"the projection noise of {rate} shots a second on {replicas:,} replica{'s' * (replicas > 1)}"


def shortfalls(plan: Prediction, task: Task) -> Iterator[str]:
    """Where the plan misses what was asked."""
    snr, distortion = plan.snr or 0.0, plan.distortion or 0.0
    if plan.lab_time_s > task.seconds:
        yield f"even one shot on each point takes {duration(plan.lab_time_s)}, more than the {task.hours:g} h given"
    elif task.snr and snr < task.snr:
        needed = (task.snr / max(snr, 1e-30)) ** 2
        if task.hours:
            yield (
                f"an SNR of {task.snr:g} needs about {duration(needed * plan.lab_time_s)}; "
                f"the best in {task.hours:g} h is {snr:.3g}"
            )
        else:
            repetitions = plan.experiment.scan.repetitions
            yield (
                f"an SNR of {task.snr:g} needs {needed * repetitions:.2g} repetitions; the limit is {repetitions:g}, "
                f"which gives {snr:.3g}. Ask for less, name stronger peaks in scan.peaks_mhz, or add replicas"
            )
    if distortion > task.max_distortion:
        cause = "on the few delays that fit into the hours" if task.hours and task.reshape else "here"
        if plan.experiment.scan.sparse:
            cause = "with this scan.sparse.share, as a reconstruction adds its own"
        yield f"no drive keeps the distortion below {task.max_distortion:g} {cause}; this plan has {distortion:.2g}"


def fragility(plan: Prediction, task: Task) -> Iterator[str]:
    if (plan.distortion_if_off or 0) > STILL_STURDY * max(task.max_distortion, plan.distortion or 0):
        yield "Rabi frequency: this plan needs it right to better than 5%. Measure it with rydlab calibrate first."


def other_plans(response: Response, plan: Prediction, task: Task) -> Iterator[str]:
    """What the best plan for each other way to read the atoms would give."""
    for other, how in _others(response):
        best = estimate(other, replace(task, reshape=True))
        if not (best.is_allowed and best.fits):
            continue
        saving = (min(best.snr, task.snr or np.inf) / min(plan.snr or 1e-30, task.snr or np.inf)) ** 2
        saving *= plan.lab_time_s / best.time_s
        if saving < _NOTABLE_SAVING:
            yield f"{how} would save nothing."
        else:
            gives = f"an SNR of {rounded(best.snr)} in {duration(best.time_s)}{_shown(other, response)}"
            yield f"{how} would be about {rounded(saving)} times as fast: {gives}."


def other_predictions(response: Response, experiment: Experiment) -> Iterator[str]:
    """What each other way to read the atoms would save with the experiment's own pulses."""

    def snr(each: Response) -> float:
        return float(each.snr(each.at(Drive.of(experiment)), each.shots_of(experiment)).min())

    for other, how in _others(response):
        if (saving := (snr(other) / (snr(response) or np.inf)) ** 2) >= _NOTABLE_SAVING:
            yield f"{how} would need {rounded(saving)} times fewer shots at this drive{_shown(other, response)}."


def _others(response: Response) -> Iterator[tuple[Response, str]]:
    experiment, own = response.experiment, response.detector
    ways: list[tuple[Observable, Detector, str]] = []
    if response.observable != MEAN:
        ways.append((MEAN, own, "--observable mean"))
    if response.observable != PAIRS and own.gives(PAIRS):
        ways.append((PAIRS, own, "--observable pairs"))
    if isinstance(own, IonCounter):
        if not own.keeps_shots:
            ways.append(
                (PAIRS, replace(own, keeps_shots=True), "--observable pairs, with a time tagger on this detector,")
            )
        if experiment.scan.replicas > 1 or own.from_p < 1:
            ways.append((PAIRS, Camera(), "--observable pairs, with an ideal camera,"))
    for observable, detector, how in ways:
        if observable == MEAN or experiment.atoms > 1:
            read = experiment.with_changes({"scan.observable": "mean" if observable == MEAN else "pairs"})
            if (other := Response(read, response.pathway, detector, response.realisations)).reference.places:
                yield other, how


def _shown(other: Response, response: Response) -> str:
    """Another observable has other peaks."""
    theirs, ours = (len(each.reference.places) for each in (other, response))
    return f", for its {theirs} peak{'s' * (theirs > 1)} of interest where this has {ours}" * (theirs != ours)
