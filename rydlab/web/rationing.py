"""A cache that renews what it holds within a share of one core, however many ask. `shelf` keeps everything in such."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from rydlab.inputs.errors import InputError

Value = TypeVar("Value")

_LEAST_AGE_S, _MOST_AGE_S = 1.0, 120.0
_WATCHED_FOR_S = 15.0


@dataclass
class _Item(Generic[Value]):
    value: Value | InputError
    stamp: Hashable
    made_at: float
    cost_s: float
    asked_at: float


class Rationed(Generic[Value]):
    """Makes one value at a time, in the thread that asks, and keeps the `most` that were last asked for."""

    def __init__(
        self,
        share: float,
        most: int,
        clock: Callable[[], float] = time.monotonic,
        processor_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self._share, self._most, self._clock, self._processor_clock = share, most, clock, processor_clock
        self._items: dict[Hashable, _Item[Value]] = {}
        self._making = threading.Lock()

    def get(self, key: Hashable, stamp: Hashable, make: Callable[[Value | None], Value]) -> Value:
        """The value, perhaps an outdated one. It is outdated if `stamp` differs from before, or is None.

        `make` is given the earlier value, if there is one. An InputError that it raises is kept like a value.
        """
        item = self._items.get(key)
        # Whoever has something to show does not wait for another's turn.
        if self._is_due(item, stamp) and self._making.acquire(blocking=item is None):
            try:
                if self._is_due(item := self._items.get(key), stamp):
                    item = self._renew(key, item, stamp, make)
            finally:
                self._making.release()
        assert item
        item.asked_at = self._clock()
        if isinstance(item.value, InputError):
            raise InputError(str(item.value))
        return item.value

    def _is_due(self, item: _Item[Value] | None, stamp: Hashable) -> bool:
        if item is None:
            return True
        if stamp is not None and stamp == item.stamp and not isinstance(item.value, InputError):
            return False
        now = self._clock()
        round_s = sum(each.cost_s for each in self._items.values() if now - each.asked_at < _WATCHED_FOR_S)
        return now - item.made_at >= min(max(round_s / self._share, _LEAST_AGE_S), _MOST_AGE_S)

    def _renew(
        self, key: Hashable, earlier: _Item[Value] | None, stamp: Hashable, make: Callable[[Value | None], Value]
    ) -> _Item[Value]:
        began_s = self._processor_clock()
        value: Value | InputError
        try:
            value = make(None if earlier is None or isinstance(earlier.value, InputError) else earlier.value)
        except InputError as error:
            value = error
        # The first reading of a long run or a large folder says nothing of what keeping up with it costs.
        cost_s = self._processor_clock() - began_s if earlier else 0.0
        item = _Item(value, stamp, self._clock(), cost_s, self._clock())
        latest = sorted((self._items | {key: item}).items(), key=lambda pair: pair[1].asked_at)
        # A new dictionary, since other threads go through the old one without the lock.
        self._items = dict(latest[-self._most :])
        return item
