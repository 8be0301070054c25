"""Exact results: the master equation without instruments or shot noise."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from functools import partial, reduce
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.result import Exact
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab.simulation.concerns import check_physics
from rydlab_sim.core import Solver

# Fixed, so that the order of every sum, and so each last digit, is the same for any number of workers.
_REALISATIONS_PER_TASK = 10
_TASKS_IN_FLIGHT = 64
_RESULT_BYTES_IN_FLIGHT = 2**27
# Fewer tasks than this are done before a pool has started.
_TASKS_WORTH_A_POOL = 8


def simulate(experiment: ExperimentSource, *, executor: Executor | None = None, workers: int | None = None) -> Exact:
    """The exact mean p count of every point, averaged over the disorder realisations.

    Realisations are shared among `workers` processes (by default one for each core), or given to `executor`.
    """
    experiment = load_experiment(experiment)
    if workers is not None and workers < 1:
        raise InputError(f"workers = {workers} must be at least 1")
    scene, trains = experiment.scene(), experiment.trains()
    check_physics(scene, trains, simulated=True)
    if experiment.disorder is None:
        # Few users want the variance, and without a pool it can as well be computed later.
        return Exact(experiment, Solver(scene, trains.shape).means(trains), partial(_variances, experiment))
    starts = range(0, experiment.realisations, _REALISATIONS_PER_TASK)
    with ExitStack() as stack:
        if executor is None and workers != 1 and len(starts) >= (2 if workers else _TASKS_WORTH_A_POOL):
            # Unlike the standard library's pool, loky's does not run the user's script again in each worker.
            import loky

            executor = stack.enter_context(loky.ProcessPoolExecutor(min(workers or loky.cpu_count(), len(starts))))
        sums = (
            _in_order(executor, experiment, starts) if executor else (_moments(experiment, start) for start in starts)
        )
        total = reduce(np.add, sums)
    mean, variance = total / experiment.realisations
    return Exact(experiment, mean, variance)


def _in_order(executor: Executor, experiment: Experiment, starts: range) -> Iterator[NDArray[np.float64]]:
    """Like `executor.map`, but with few results waiting at a time."""
    result_bytes = 16 * experiment.scan.grid().size * experiment.scan.cycle().sets
    in_flight = max(4, min(_TASKS_IN_FLIGHT, _RESULT_BYTES_IN_FLIGHT // result_bytes))
    tasks = (executor.submit(_moments, experiment, start) for start in starts)
    waiting: deque[Future[NDArray[np.float64]]] = deque(islice(tasks, in_flight))
    try:
        while waiting:
            yield waiting.popleft().result()
            waiting.extend(islice(tasks, 1))
    finally:
        for task in waiting:
            task.cancel()


def _variances(experiment: Experiment) -> NDArray[np.float64]:
    return np.asarray(_moments(experiment, 0)[1])


def _moments(experiment: Experiment, start: int) -> NDArray[np.float64]:
    """(2, rows, sets): the mean and the variance of one aggregate's p count, summed over one task's realisations."""
    trains = experiment.trains()
    realisations = range(start, min(start + _REALISATIONS_PER_TASK, experiment.realisations))
    return reduce(np.add, (Solver(experiment.scene(k), trains.shape).moments(trains) for k in realisations))
