"""The one search behind every plan, from cheap models to the experiment itself.

With instant pulses it finds the kinds of `drives` and, by `reshaping`, their cycle and grid. The solver then refines
the winner on a sketch of the experiment, and the whole experiment has the last word on its distortion.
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
from .trial import AIM, Trial

STAGES = 6
# A second drive relies on a linear amplifier and makes a larger file.
_WORTH_A_SECOND_DRIVE = 1.2
# A plan stands a wrong Rabi frequency if its distortion stays below this many times the limit. That may cost some time.
_STURDY, STILL_STURDY, _PRICE_OF_STURDINESS = 1.3, 1.4, 1.25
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
    own: Response
    """Held against its own weak-drive spectrum, as `predict` will."""
    distortion: float


def search(response: Response, task: Task, advance: Callable[[], None] = lambda: None) -> Found:
    """The best plan within the task's distortion, or else one with little more than the least that is possible."""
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
        rough = _shaped(kind, response)
        advance()
        # Three times the solutions for each step would be slow, and a sturdy drive mostly stays so.
        trial = replace(rough.on(sketch), task=task, distortion_if_off=None)
        trial = reshaping.with_best_pulses(trial, _SOLVER_STEPS) if task.reshape else trial.refined(_SOLVER_STEPS)
        if rough.distortion_if_off and trial.worst_distortion > STILL_STURDY * task.max_distortion:
            trial = _sturdier(trial, _SOLVER_STEPS)
        advance()
        found.append(_settled(trial, response))
        found.sort(key=lambda each: (each.trial.fits, -max(each.distortion, task.max_distortion), _rank(each.trial)))
    best = found[-1]
    if best.distortion > task.max_distortion and _RELAXED * best.distortion < 1:
        relaxed = replace(best.trial, task=replace(task, max_distortion=_RELAXED * best.distortion), aim=AIM)
        best = _settled(drives.soft(relaxed.driven(replace(relaxed.drive, second=None))), response)
    return best


def estimate(response: Response, task: Task) -> Trial:
    """What `search` would find, to about a tenth and with instant pulses alone."""
    return _shaped(_kinds(response, response.sketch(), task, lambda: None)[0], response)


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


def _shaped(trial: Trial, response: Response) -> Trial:
    if trial.task.reshape:
        trial = reshaping.with_best_cycle(trial)
        if not response.experiment.scan.sparse:
            trial = reshaping.with_best_grid(trial)
    return _sturdier(trial, drives.STEPS)


def _is_good(found: Found, task: Task) -> bool:
    return found.trial.fits and found.trial.is_allowed and found.distortion <= task.max_distortion


def _best(trials: Iterable[Trial]) -> list[Trial]:
    return sorted((trial for trial in trials if trial.is_allowed), key=lambda trial: trial.merit)[-1:]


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
    limit = _STURDY * trial.limit
    if not trial.is_allowed or trial.worst_distortion < 0.93 * limit:
        return trial
    sturdy = replace(trial, distortion_if_off=limit).refined(steps)
    return sturdy if sturdy.rank() > trial.rank(_PRICE_OF_STURDINESS) else trial


def _settled(trial: Trial, response: Response) -> Found:
    """What the sketch leaves out adds to the distortion, or takes from it. Its aim moves to make up for that."""
    limit, changes = trial.task.max_distortion, dict(trial.changes)
    held = response.with_changes(changes)
    own = Response(held.experiment, held.pathway, held.detector, held.realisations) if changes else held
    tried: list[Found] = []
    while len(tried) < _MOST_CORRECTIONS:
        experiment = replace(trial.drive, sign=trial.outcome.sign).applied_to(held.experiment)
        distortion = max(each.at(Drive.of(experiment)).distortion for each in dict.fromkeys([held, own]))
        tried.append(Found(trial, experiment, held, own, distortion))
        share = distortion / limit
        is_held_back = trial.outcome.distortion > _CLOSE_ENOUGH * trial.limit
        if not trial.is_allowed or (share <= _MOST and (share >= _CLOSE_ENOUGH or not is_held_back)):
            break
        # What stays as the drive falls makes a step in proportion too short, so each further one is longer.
        stride = 1 + (len(tried) - 1) / 2 * all(each.distortion > limit for each in tried)
        aim = trial.outcome.distortion / limit * max((AIM / share) ** stride, 0.1)
        trial = replace(trial, aim=aim, known_response=trial.response).refined(_SOLVER_STEPS)
    return max(tried, key=lambda each: (-max(each.distortion, _MOST * limit), each.trial.merit))
