"""The one search behind every plan, from cheap models to the experiment itself.

With instant pulses it finds the kinds of `drives` and, by `reshaping`, their cycle. The solver then refines the
winner, its pulses and its grid on a sketch of the experiment. The whole experiment has the last word on the
distortion.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from rydlab.analysis.observables import MEAN
from rydlab.experiment import Experiment
from rydlab.simulation.drive import Drive
from rydlab.simulation.response import Response

from . import drives, reshaping
from .task import Task
from .trial import AIM, STILL_STURDY, STURDY, Trial

STAGES = 6
# A second drive relies on a linear amplifier and makes a larger file.
_WORTH_A_SECOND_DRIVE = 1.2
_MOST_FROM_RESHAPING = 1.3
_SOLVER_STEPS, _MOST_CORRECTIONS = 5, 7
_CLOSE_ENOUGH, _MOST = 0.95, 0.99
# Where the distortion cannot be kept, a plan still needs some drive on top of what it has anyway.
_RELAXED = 1.3


class Found(NamedTuple):
    trial: Trial
    experiment: Experiment
    """With its drive, but not yet its shots."""
    held: Response
    """Held against the experiment as given."""
    distortion: float


def search(response: Response, task: Task, advance: Callable[[], None]) -> Found:
    """The best plan within the task's distortion, or else one with little more than the least that is possible."""
    found = _search(response, task, advance)
    if task.max_distortion < found.distortion < 1 / _RELAXED:
        return _search(response, replace(task, max_distortion=_RELAXED * found.distortion), advance)
    return found


def _search(response: Response, task: Task, advance: Callable[[], None]) -> Found:
    sketch = response.sketch()
    found: list[Found] = []
    for kind in _kinds(response, sketch, task, advance):
        # The solver and the AWG only take away, and reshaping adds little. So later kinds are a fallback.
        if (
            found
            and _is_good(found[-1], task)
            and _rank(kind)[2] * _MOST_FROM_RESHAPING**task.reshape < _rank(found[-1].trial)[2]
        ):
            break
        found.append(latest := _solved(kind, response, sketch, task, advance))
        if task.reshape and task.max_distortion < latest.distortion < _RELAXED * task.max_distortion:
            # A grid that was cut to the limit leaves the drive no room for what the sketch leaves out.
            careful = replace(kind, aim=AIM * (task.max_distortion / latest.distortion) ** 2 * _CLOSE_ENOUGH**2)
            found.append(_solved(careful.refined(drives.STEPS), response, sketch, task, advance))
        found.sort(key=lambda each: (each.trial.fits, -max(each.distortion, task.max_distortion), _rank(each.trial)))
    return found[-1]


def estimate(response: Response, task: Task) -> Trial:
    """What `search` would find, to about a tenth and with instant pulses alone."""
    best = _kinds(response, response.sketch(), task, lambda: None)[0]
    return _cut(reshaping.with_best_cycle(best), response)


def _kinds(response: Response, sketch: Response, task: Task, advance: Callable[[], None]) -> list[Trial]:
    """The best of each kind of drive, best first, as instant pulses make them out."""
    if task.reshape:
        # Longer pulses will make up for a weak AWG.
        task = replace(task, apparatus=replace(task.apparatus, max_rabi_mhz=math.inf))
    # The mean keeps its sign in a plain plan, for those who transform its counts themselves.
    may_flip = task.reshape or response.observable != MEAN
    blank = Trial(task, sketch.rough(), Drive((), sign=None if may_flip else 1), len(response.grid.axes_us[1]))
    kinds = [softest := drives.soft(blank)]
    advance()
    kinds += _best(drives.hard(softest))
    advance()
    if _may_double(response, softest) and kinds[-1].merit < 5 * softest.merit:
        kinds += _best([drives.double(softest)])
    advance()
    return sorted(kinds, key=lambda kind: _rank(kind)[1:], reverse=True)


def _solved(kind: Trial, response: Response, sketch: Response, task: Task, advance: Callable[[], None]) -> Found:
    rough = _sturdier(reshaping.with_best_cycle(kind) if task.reshape else kind, drives.STEPS)
    advance()
    # Three times the solutions for each step would be slow, and a sturdy drive mostly stays so.
    trial = replace(rough.on(sketch), task=task, distortion_if_off=None)
    if task.reshape:
        # The grid comes last, since it uses up whatever distortion the pulses leave.
        trial = _cut(reshaping.with_best_pulses(trial, _SOLVER_STEPS), response)
    else:
        trial = trial.refined(_SOLVER_STEPS)
    if trial.worst_distortion > STILL_STURDY * task.max_distortion:
        trial = _sturdier(trial, _SOLVER_STEPS)
    advance()
    return _settled(trial, response)


def _cut(trial: Trial, response: Response) -> Trial:
    """A sparse scan leaves out the long delays in its own way."""
    return trial if response.experiment.scan.sparse else reshaping.with_best_grid(trial, _SOLVER_STEPS)


def _is_good(found: Found, task: Task) -> bool:
    return found.trial.fits and found.trial.is_allowed and found.distortion <= task.max_distortion


def _best(trials: Iterable[Trial]) -> list[Trial]:
    return sorted((trial for trial in trials if trial.is_allowed), key=Trial.rank)[-1:]


def _rank(trial: Trial) -> tuple[bool, bool, float]:
    return trial.rank(_WORTH_A_SECOND_DRIVE if trial.drive.second else 1)


def _may_double(response: Response, softest: Trial) -> bool:
    """It multiplies the points, and runs with disorder or sparse sampling are limited by their points already."""
    task, experiment = softest.task, response.experiment
    if task.one_drive or task.equal_areas or experiment.disorder or experiment.scan.sparse:
        return False
    return softest.outcome.distortion > 0.9 * softest.limit and softest.most_cycles > 1


def _sturdier(trial: Trial, steps: int) -> Trial:
    """A plan that stands a wrong Rabi frequency, if one is near and nearly as good."""
    limit = STURDY * trial.limit
    if not trial.is_allowed or trial.worst_distortion < 0.93 * limit:
        return trial
    sturdy = replace(trial, distortion_if_off=limit).refined(steps)
    return max(trial, sturdy, key=Trial.rank)


def _settled(trial: Trial, response: Response) -> Found:
    """What the sketch leaves out adds to the distortion, or takes from it. Its aim moves to make up for that."""
    limit, held = trial.task.max_distortion, response.with_changes(dict(trial.changes))
    tried: list[Found] = []
    while len(tried) < _MOST_CORRECTIONS:
        experiment = replace(trial.drive, sign=trial.outcome.sign).applied_to(held.experiment)
        distortion = held.at(Drive.of(experiment)).distortion
        tried.append(Found(trial, experiment, held, distortion))
        share = distortion / limit
        is_held_back = trial.outcome.distortion > _CLOSE_ENOUGH * trial.limit
        if not trial.is_allowed or (share <= _MOST and (share >= _CLOSE_ENOUGH or not is_held_back)):
            break
        # What stays as the drive falls makes a step in proportion too short, so each further one is longer.
        stride = 1 + (len(tried) - 1) / 2 * all(each.distortion > limit for each in tried)
        aim = trial.outcome.distortion / limit * max((AIM / share) ** stride, 0.1)
        trial = replace(trial, aim=aim, known_response=trial.response).refined(_SOLVER_STEPS)
    return max(tried, key=lambda each: (-max(each.distortion, _MOST * limit), each.trial.merit))
