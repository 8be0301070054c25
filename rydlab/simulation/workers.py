"""Shares solving among processes or an executor, for `exact`, fits and dry runs.

Jobs are cut and summed in an order that does not depend on who solves them, so neither does any digit.
"""

import numbers
import signal
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab_sim.core import Scene, Solver
from rydlab_sim.core.threads import THREADS_VARIABLE
from rydlab_sim.foresight import Foresight

Job = TypeVar("Job")
Answer = TypeVar("Answer")
Real = NDArray[np.float64]

_MOST_IN_FLIGHT, _BYTES_IN_FLIGHT = 64, 2**27
# Shorter work is done before a pool has started.
_SECONDS_BEFORE_A_POOL = 1.5
# So that no worker outlives a run that was killed.
_IDLE_SECONDS = 20
_MOST_SCENES_PER_JOB, _FEWEST_JOBS = 10, 6
_SOLVER_BYTES = 2**24


class Workers:
    """`workers` processes, or an `executor`. By default one process for each core, once the work has taken a while."""

    def __init__(self, workers: int | None = None, executor: Executor | None = None) -> None:
        if workers is not None and not (isinstance(workers, numbers.Integral) and workers >= 1):
            raise InputError(f"workers = {workers} must be at least 1, and whole")
        self._workers: int | None = workers
        self._executor = executor
        self._own: Any = None
        self._seconds_here = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._own:
            self._own.shutdown(kill_workers=True)
            self._own = self._executor = None
        # Whatever still holds these workers solves in its own process.
        self._workers, self._executor = 1, None

    def map(self, work: Callable[[Job], Answer], jobs: Iterable[Job], answer_bytes: int) -> Iterator[Answer]:
        """In order, and with few answers waiting at a time."""
        jobs = iter(jobs)
        upcoming = list(islice(jobs, 2))
        while upcoming and not (executor := self._started(has_several=len(upcoming) > 1)):
            started = time.perf_counter()
            answer = work(upcoming.pop(0))
            self._seconds_here += time.perf_counter() - started
            yield answer
            upcoming += islice(jobs, 1)
        if not upcoming:
            return
        assert executor
        tasks = (executor.submit(work, job) for job in chain(upcoming, jobs))
        in_flight = max(4, min(_MOST_IN_FLIGHT, _BYTES_IN_FLIGHT // answer_bytes))
        waiting: deque[Future[Answer]] = deque(islice(tasks, in_flight))
        try:
            while waiting:
                yield waiting.popleft().result()
                waiting.extend(islice(tasks, 1))
        finally:
            if not self._own:
                for task in waiting:
                    task.cancel()

    def weighted_sum(self, answer: Callable[[Solver], Real], scenes: Sequence[Scene], shares: Real) -> Real:
        """The sum of each scene's (rows, sets) `answer` times its (rows,) share. `answer` must be picklable."""
        each = min(max(len(scenes) // _FEWEST_JOBS, 1), _MOST_SCENES_PER_JOB)
        jobs = [(scenes[at : at + each], shares[at : at + each]) for at in range(0, len(scenes), each)]
        return np.asarray(sum(self.map(partial(_weighted_sum, answer), jobs, 256 * shares.shape[1])))

    def _started(self, *, has_several: bool) -> Executor | None:
        is_wanted = self._workers > 1 if self._workers else self._seconds_here > _SECONDS_BEFORE_A_POOL
        if self._executor is None and has_several and is_wanted:
            # Unlike the standard library's pool, loky's does not run the user's script again in each worker.
            import loky

            self._workers = self._workers or int(loky.cpu_count())
            if self._workers > 1:
                self._own = self._executor = loky.ProcessPoolExecutor(
                    self._workers,
                    timeout=_IDLE_SECONDS,
                    initializer=_leave_interrupts_to_the_parent,
                    env={THREADS_VARIABLE: "1"},
                )
        return self._executor if has_several or not self._own else None


@contextmanager
def solving_ahead(counter: object, environments_um: Real, workers: Workers) -> Iterator[None]:
    """Tell a simulated detector's atoms of the (realisations, atoms, 3) positions to come. A real one has no world."""
    world = getattr(counter, "world", None)
    with workers:
        if world is None or len(environments_um) < 2:
            yield
            return
        world.foresight = Foresight(list(environments_um), partial(workers.map, answer_bytes=_SOLVER_BYTES))
        try:
            yield
        finally:
            world.foresight = Foresight()


def _weighted_sum(answer: Callable[[Solver], Real], job: tuple[Sequence[Scene], Real]) -> Real:
    return np.asarray(sum(share[:, None] * answer(Solver(scene)) for scene, share in zip(*job, strict=True)))


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
