"""The kinds of drive that `search` starts from: soft pulses, hard pulses, and two drives whose distortions cancel."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rydlab.experiment.second_drive import MOST_CYCLES_BEFORE

from .trial import Trial

STEPS, STEPS_FOR_TWO = 10, 20

_SOFT_DEG = (20.0, 19.0, 21.0, 60.0)
# As in NMR, whole and half turns can undo each other's higher orders. These are known to suit a dimer's pairs.
_HARD_DEG = ((60.0, 178.0, 182.0, 60.0), (60.0, 55.0, 135.0, 60.0))
_SURVEYED_DEG = np.array([(20, 25, 40, 25), (130, 220, 220, 140)])
_SURVEYED, _FOLLOWED_UP = 60, 3
# Steps that fill four dimensions evenly: powers of the root of x⁵ = x + 1.
_SURVEY_STEPS = 1.1673039782614187 ** -np.arange(1.0, 5)
# The main and the second drive over the best soft one. A weight of zero is a local optimum, so the search starts near
# where the higher orders cancel for dimers and trimers alike: with one middle pulse of the second drive much stronger.
_MAIN, _SECOND, _WEIGHT, _AFTER_CYCLES = (1.1, 1.35, 1.3, 1.15), (1.5, 1.4, 4.0, 0.75), 3.2, 4


def soft(blank: Trial) -> Trial:
    """Pulses in the regime where distortion grows with their square."""
    first = blank.driven(replace(blank.drive, angles_deg=_tied(blank, _SOFT_DEG))).playable()
    weaker = math.sqrt(first.limit / max(first.outcome.distortion, first.limit))
    return first.driven(first.drive.times(weaker)).refined(STEPS)


def hard(softest: Trial) -> Iterator[Trial]:
    """The islands among strong pulses on which the spectrum has its weak-drive shape, best first."""
    shares = np.arange(1, _SURVEYED + 1)[:, None] * _SURVEY_STEPS % 1
    surveyed = _SURVEYED_DEG[0] * (_SURVEYED_DEG[1] / _SURVEYED_DEG[0]) ** shares
    starts = []
    for angles_deg in [*_HARD_DEG, *surveyed.tolist()]:
        start = softest.driven(replace(softest.drive, angles_deg=_tied(softest, angles_deg)))
        # Anything near the soft drive would only lead back to it.
        if sum(start.drive.angles_deg[:3]) > 1.7 * sum(softest.drive.angles_deg[:3]) and start.headroom >= 1:
            starts.append((_promise(start, softest), start.drive))
    starts.sort(key=lambda entry: -entry[0])
    for promise, drive in starts[:_FOLLOWED_UP]:
        if promise > _promise(softest, softest) / 3:
            yield softest.driven(drive).refined(STEPS)


def double(softest: Trial) -> Trial:
    """A main drive that distorts too much, less a share of a second one that distorts in the same way."""
    main, second = (_tied(softest, np.multiply(softest.drive.angles_deg, ratios)) for ratios in (_MAIN, _SECOND))
    drive = replace(softest.drive, angles_deg=main).with_second(second, _WEIGHT, _AFTER_CYCLES)
    return balanced(softest.driven(drive).playable().refined(STEPS_FOR_TWO))


def balanced(trial: Trial) -> Trial:
    """With the best share of the shots for its second drive. More cycles mean more points, so they must gain 1%."""
    if not trial.drive.second:
        return trial
    most = max(min(MOST_CYCLES_BEFORE, trial.most_cycles - 1), 1)
    shared = (trial.driven(trial.drive.after(cycles)) for cycles in range(1, most + 1))
    return max(shared, key=lambda each: each.merit / 1.01**each.drive.cycles)


def _promise(start: Trial, softest: Trial) -> float:
    """The SNR that a search from here may keep, with the soft drive's shots."""
    excess = max(start.outcome.distortion / start.limit, 1)
    return float(start.response.snr(start.outcome, softest.shots).min() / excess**2.5)


def _tied(trial: Trial, angles_deg: ArrayLike) -> tuple[float, ...]:
    """Equal where the task or the cycle needs that."""
    first, second, third, last = np.asarray(angles_deg).tolist()
    if trial.task.equal_areas:
        return (first,) * 4
    if trial.response.has_tied_pulses:
        second = third = math.sqrt(second * third)
    return first, second, third, last
