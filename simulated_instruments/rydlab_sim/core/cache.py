"""A store of things that are worth keeping but can be computed again."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

_ENTRY_BYTES = 512


class Cache:
    """Drops the least recently used entries when it outgrows its budget."""

    def __init__(self, budget_bytes: int) -> None:
        self._free_bytes = budget_bytes
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        """None if the key is unknown."""
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def clear(self) -> None:
        self._free_bytes += sum(nbytes for _, nbytes in self._entries.values())
        self._entries.clear()

    def put(self, key: Hashable, value: Any, nbytes: int) -> None:
        if key in self._entries:
            self._free_bytes += self._entries.pop(key)[1]
        self._entries[key] = (value, nbytes + _ENTRY_BYTES)
        self._free_bytes -= nbytes + _ENTRY_BYTES
        while self._free_bytes < 0:
            self._free_bytes += self._entries.popitem(last=False)[1][1]
