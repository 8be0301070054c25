"""Adding blocks and events to a run file.

The HDF5 library never touches a published file, because it has no transactions. Records go straight into bytes that
were reserved for them, are synced, and only then count, when the head is rewritten.
"""

import os
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import InstrumentFault

from .header import Header
from .layout import Extent
from .records import BLOCK, VISIT_COLUMNS, BlockRecord, Event, checksum, this_writer

_LONGEST_MESSAGE = 2000
# The end of the log is kept for the run's last words.
_LOG_RESERVE_BYTES = 16_384


class RunWriter:
    """Use it under the run file's lock."""

    def __init__(self, path: Path, header: Header, extents: dict[str, Extent], head: NDArray[Any]) -> None:
        self._grid_shape = header.experiment.scan.grid().shape
        self._extents = extents
        self._head = head.copy()
        for name, value in this_writer().items():
            self._head[name] = value
        self._committed = self._head.copy()
        self._file = path.open("r+b", buffering=0)

    @property
    def blocks(self) -> int:
        return int(self._head["blocks"])

    def add(self, block: BlockRecord) -> None:
        """Readers see the block after the next `commit`."""
        largest, limit = max(block.p_counts.max(), block.s_counts.max()), self._extents["visits/p_counts"].dtype
        if largest > np.iinfo(limit).max:
            raise InstrumentFault(
                f"the counter gave {largest} counts in {block.shots} shots, far more than the experiment's atoms and "
                "replicas allow, and than the run file can hold"
            )
        size = len(block.rows)
        delay_index = np.stack(np.unravel_index(block.rows, self._grid_shape), axis=1)
        values = (
            np.full(size, block.realisation),
            delay_index,
            np.broadcast_to(block.shots, (size, *np.shape(block.shots)[1:])),
            block.p_counts,
            block.s_counts,
        )
        payload = [
            self._write(f"visits/{name}", int(self._head["visits"]), column)
            for name, column in zip(VISIT_COLUMNS, values, strict=True)
        ]
        entry = np.array((size, block.ended_unix_s, block.lab_time_us, 0), dtype=BLOCK)
        entry["crc"] = checksum(entry, *payload)
        self._write("blocks", self.blocks, entry)
        self._head["blocks"] += 1
        self._head["visits"] += size

    def log(self, kind: str, message: str, *, last_words: bool = False) -> None:
        event = Event(time.time(), self.blocks, kind, message[:_LONGEST_MESSAGE])
        room = self._extents["log"].rows - int(self._head["log_bytes"]) - (0 if last_words else _LOG_RESERVE_BYTES)
        if len(event.line()) <= room:
            self.add_event(event)
        elif room > 0 and not last_words:
            # Padded into the reserve, so that this is said once.
            self.add_event(
                Event(event.unix_s, event.block, "warning", "the log is full until the next resume".ljust(room))
            )

    def add_event(self, event: Event) -> None:
        line = event.line()
        self._write("log", int(self._head["log_bytes"]), np.frombuffer(line, dtype=np.uint8))
        self._head["log_bytes"] += len(line)
        self._head["log_crc"] = zlib.crc32(line, int(self._head["log_crc"]))

    def commit(self, status: str | None = None) -> None:
        try:
            os.fsync(self._file.fileno())
        except OSError:
            # The system may now drop what it could not write, and report success next time.
            self._head = self._committed.copy()
            raise
        if status:
            self._head["status"] = status.encode()
        self._head["updated_unix_s"] = time.time()
        self._head["crc"] = checksum(self._head)
        self._write("head", 0, self._head)
        self._committed = self._head.copy()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _write(self, name: str, row: int, values: NDArray[Any]) -> NDArray[Any]:
        extent = self._extents[name]
        stored = np.ascontiguousarray(values, dtype=extent.dtype)
        data = memoryview(stored.tobytes())
        if row * extent.row_bytes + len(data) > extent.rows * extent.row_bytes:
            raise IndexError(f"no room is reserved for this in {name}")
        self._file.seek(extent.offset + row * extent.row_bytes)
        while data:
            data = data[self._file.write(data) :]
        return stored
