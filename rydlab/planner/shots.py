"""The whole shots of a finished plan: the fewest that reach its SNR, or the most that fit into its hours."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cache

from rydlab.experiment import Experiment
from rydlab.experiment.allocation import Allocation
from rydlab.experiment.model import MAX_ATOM_SHOTS
from rydlab.experiment.scan import MAX_REPETITIONS
from rydlab.simulation.drive import Drive
from rydlab.simulation.response import Response, window_width

from .costs import costs_of
from .task import Task

# Three significant digits keep a run's passes few.
_REPETITIONS = [*range(1, 100), *(digits * 10**power for power in range(10) for digits in range(100, 1000))]
_REPETITIONS.append(MAX_REPETITIONS)
# With few repetitions, one more may not fit. A wider allocation then spends what is left of the hours.
_WIDENINGS = [1.01**step for step in range(64)]


def with_shots(experiment: Experiment, response: Response, task: Task, guess: float) -> Experiment:
    """`response` is the experiment's own, and `guess` is near the repetitions that it will get."""
    outcome, fewest = response.at(Drive.of(experiment)), response.fewest_shots
    most = MAX_ATOM_SHOTS // (experiment.scan.replicas * experiment.atoms * experiment.realisations)
    choices = [repetitions for repetitions in _REPETITIONS if fewest <= repetitions <= most] or [min(fewest, most)]
    width = window_width(experiment)

    def planned(repetitions: int, widening: float = 1.0) -> Experiment:
        floor = min(max(Allocation().floor, fewest / repetitions * (fewest > 1)), 1)
        allocation = {"window_width": min(max(round(width * widening, 4), 0.01), 100), "floor": floor}
        return experiment.with_changes({"scan.repetitions": repetitions, "scan.allocation": allocation})

    def is_too_long(repetitions: int, widening: float = 1.0) -> bool:
        plan = planned(repetitions, widening)
        return bool(task.hours) and costs_of(plan, task.apparatus, task.load_s).lab_time_s > task.seconds

    @cache
    def snr(repetitions: int) -> float:
        return float(response.snr(outcome, response.shots_of(planned(repetitions))).min())

    def reaches_goal(repetitions: int) -> bool:
        return task.snr is not None and snr(repetitions) >= task.snr

    if experiment.scan.sparse and task.snr and not task.hours:
        # The guess knows no reconstruction, which makes each SNR slow. Its square root law saves most of the search.
        for _ in range(2):
            near = choices[min(bisect_left(choices, guess), len(choices) - 1)]
            guess = near * (task.snr / max(snr(near), 1e-30)) ** 2
    first = _first(choices, lambda each: reaches_goal(each) or is_too_long(each), guess)
    if first == len(choices) or first == 0 or not is_too_long(choices[first]):
        return planned(choices[min(first, len(choices) - 1)])
    repetitions = choices[first - 1]
    widest = bisect_right(_WIDENINGS, False, lo=1, key=lambda widening: is_too_long(repetitions, widening)) - 1
    return planned(repetitions, _WIDENINGS[widest])


def _first(choices: list[int], holds: Callable[[int], bool], guess: float) -> int:
    """The index of the first choice that holds. It is sought from the guess outwards, as a huge run is slow to cost."""
    low = high = min(bisect_left(choices, guess), len(choices) - 1)
    reach = 1
    while high < len(choices) and not holds(choices[high]):
        low, high, reach = high + 1, min(high + reach, len(choices)), 2 * reach
    if reach == 1:
        while low > 0 and holds(choices[low - 1]):
            high, low, reach = low - 1, max(low - 1 - reach, 0), 2 * reach
    return bisect_left(choices, True, low, high, key=holds)
