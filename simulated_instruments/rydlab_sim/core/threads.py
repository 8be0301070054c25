"""Shares large work among the cores in fixed parts, so that no digit depends on how many there are.

BLAS stays on one thread: its own division of a product would change the rounding, and small ones it would slow down.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
THREADS_VARIABLE = "RYDLAB_THREADS"
# Each thread holds some hundred megabytes for the largest scenes.
_MOST_THREADS = 4


class _OneThread:
    """The limit is global to the process, so the first thread to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


ONE_BLAS_THREAD = _OneThread()


@cache
def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def on_every_core(work: Callable[[Part], None], parts: Sequence[Part], *, is_worthwhile: bool = True) -> None:
    """Do `work` for each part. It must touch no cache, and write only to its own part of a result."""
    wanted = os.environ.get(THREADS_VARIABLE, "")
    threads = min(len(parts), int(wanted) if wanted.isdecimal() else _MOST_THREADS) if is_worthwhile else 1
    if threads <= 1 or _cores() == 1:
        for part in parts:
            work(part)
        return
    pool = ThreadPoolExecutor(min(threads, _cores()))
    try:
        list(pool.map(work, parts))
    finally:
        pool.shutdown(cancel_futures=True)
