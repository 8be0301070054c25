"""Other phase cycles, shorter grids and other pulses for a `trial`. `search` tries them if the task allows it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from rydlab.analysis.spectroscopy.pathways import quanta
from rydlab.analysis.spectroscopy.transform import is_even
from rydlab.experiment import Experiment
from rydlab.experiment.scan import DelayRange
from rydlab.inputs.errors import InputError
from rydlab.simulation.response import window_us

from .drives import STEPS, balanced
from .trial import Trial

_CYCLES: tuple[Any, ...] = ("27", "cogwheel-20", {"counts": [4, 3, 3, 1]}, {"counts": [3, 4, 4, 1]})
# Another cycle may separate fewer pathways, and a shorter grid allows no wider window later. So each must pay.
_WORTH_A_CYCLE, _WORTH_A_CUT, _WORTH_OTHER_PULSES = 1.05, 1.03, 1.2
# Where a grid may end, in widths of the window.
_CUTS = (2.6, 2.3, 2.1, 1.95, 1.8, 1.7, 1.6, 1.5, 1.35, 1.2, 1.0, 0.8, 0.6, 0.4, 0.2, 0.0)
# Of the length at which square pulses play the drive at full strength.
_LENGTHS = (1.0, 0.7, 0.45, 0.25, 0.1)
_SHORTEST_NS, _LONGEST_NS, _ROOM_TO_REFINE = 4, 2000, 1.06


def with_best_cycle(trial: Trial) -> Trial:
    """Each cycle lets other higher orders through, and one with fewer sets has fewer points to give a shot."""
    best = trial
    for cycle in _CYCLES:
        if cycle != trial.response.experiment.scan.phase_cycle and _can_use(trial, cycle):
            other = balanced(trial.with_changes({"scan.phase_cycle": cycle}).refined(STEPS))
            if other.rank(_WORTH_A_CYCLE if best is trial else 1) > best.rank():
                best = other
    return best


def with_best_grid(trial: Trial, steps: int) -> Trial:
    """Every point needs a shot, however little the window makes of it. The step stays, so no line is aliased."""
    experiment = trial.response.experiment
    if trial.fits and trial.wasted_share < _WORTH_A_CUT - 1:
        return trial
    shorter: list[Trial] = []
    for cut in _CUTS:
        changes = shortened(experiment, cut * window_us(experiment))
        if changes and not (shorter and changes.items() <= dict(shorter[-1].changes).items()):
            shorter.append(balanced(trial.with_changes(changes)))
            if len(shorter) > 2 and shorter[-3].fits and shorter[-1].merit < shorter[-2].merit < shorter[-3].merit:
                break
    return _best_of(trial, shorter, _WORTH_A_CUT, steps)


def with_best_pulses(trial: Trial, steps: int) -> Trial:
    """A square pulse gives the most area that an AWG's full scale allows, and a short one distorts least."""
    probe = trial.with_changes(square_pulses(_SHORTEST_NS))
    needed_ns = min(_ROOM_TO_REFINE * _SHORTEST_NS / probe.headroom, _LONGEST_NS)
    # A whole number of samples, and of nanoseconds.
    clock_ns = 1 / min(trial.task.apparatus.sample_rate_gsps or 1.0, 1.0)
    wanted_ns = (max(needed_ns * share, _SHORTEST_NS) for share in _LENGTHS)
    lengths_ns = dict.fromkeys(round(clock_ns * math.ceil(length_ns / clock_ns), 6) for length_ns in wanted_ns)
    squares = [trial.with_changes(square_pulses(length_ns)).playable() for length_ns in lengths_ns]
    given = trial.playable()
    promising = [square for square in squares if square.merit > _WORTH_OTHER_PULSES * given.merit]
    best = _best_of(given, promising, _WORTH_OTHER_PULSES, steps)
    return given.refined(steps) if best is given or not best.is_allowed else best


def square_pulses(duration_ns: float) -> dict[str, Any]:
    return {"pulses.shape": "square", "pulses.duration_ns": duration_ns, "pulses.rise_ns": None, "pulses.samples": None}


def shortened(experiment: Experiment, longest_us: float) -> dict[str, Any]:
    """The changes that end τ and t′ there, but leave two delays. Uneven delays stay, as their weights would change."""
    changes: dict[str, Any] = {}
    for name, delays_us in zip(("tau_us", "t_prime_us"), experiment.scan.grid().axes_us[::2], strict=True):
        count = max(int((delays_us <= longest_us).sum()), 2)
        if count < len(delays_us) and is_even(delays_us):
            is_range = isinstance(getattr(experiment.scan, name), DelayRange)
            changes |= (
                {f"scan.{name}.count": count} if is_range else {f"scan.{name}": np.sort(delays_us)[:count].tolist()}
            )
    return changes


def _best_of(incumbent: Trial, others: Iterable[Trial], handicap: float, steps: int) -> Trial:
    """Only the two that promise most are refined."""
    promising = sorted(others, key=lambda other: (other.fits, other.merit), reverse=True)[:2]
    best = max((other.refined(steps) for other in promising), key=Trial.rank, default=incumbent)
    return best if best.rank(handicap) > incumbent.rank() else incumbent


def _can_use(trial: Trial, cycle: Any) -> bool:
    """Whether it separates the planned pathway, and the instruments hold all its sets at once."""
    try:
        phases = trial.response.experiment.with_changes({"scan.phase_cycle": cycle}).scan.cycle()
    except InputError:
        return False
    fits = phases.sets * trial.drive.cycles <= trial.task.apparatus.most_points
    return fits and not phases.leaks(quanta(trial.response.pathway))
