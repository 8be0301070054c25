"""Keeps BLAS on one thread while matrices are small: waking other threads would cost more than the product."""

import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from threadpoolctl import ThreadpoolController

_THREADED_SIZE = 4**7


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


_ONE_THREAD = _OneThread()


def blas_threads_for(state_size: int) -> AbstractContextManager[None]:
    return _ONE_THREAD if state_size < _THREADED_SIZE else nullcontext()
