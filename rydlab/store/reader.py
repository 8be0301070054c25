"""Reading a run file, whether its writer is finished, running or dead."""

import json
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import RunFileError

from .header import Header
from .records import FORMAT, FORMAT_VERSION, VISIT_COLUMNS, BlockRecord, Event, checksum, writer_is_gone

_LIVE = ("starting", "running", "paused", "suspended")
_VISITS_AT_ONCE = 50_000
_HEAD_ATTEMPTS = 5


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The file, without a lock. Whatever goes wrong inside is reported as damage."""
    try:
        # Given a Python file, HDF5 takes no lock and shares no stale cache with other handles of this process.
        raw = path.open("rb", buffering=0)
    except OSError as error:
        raise RunFileError(f"{path}: cannot be read: {error.strerror}") from None
    with raw:
        if raw.read(8) != b"\x89HDF\r\n\x1a\n":
            raise RunFileError(f"{path}: is not a rydlab run file: it is not in HDF5 format")
        try:
            with h5py.File(raw, "r") as file:
                if str(file.attrs.get("format")) != FORMAT:
                    raise RunFileError(f"{path}: is an HDF5 file, but not a rydlab run file")
                if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                    raise RunFileError(
                        f"{path}: has format version {version}, newer than this rydlab's; upgrade rydlab"
                    )
                yield file
        except RunFileError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError) as error:
            raise RunFileError(f"{path}: is damaged: {error}") from None


class RunReader:
    """Hands out each committed block once. It keeps the file open only while `new_blocks` is being read."""

    header: Header
    head: NDArray[Any]

    def __init__(self, path: Path) -> None:
        self.path = path
        self.blocks = self.lab_time_us = 0
        self.events: list[Event] = []
        self._visits = self._log_bytes = self._log_crc = 0
        self._digest = ""
        with self._current():
            pass

    @property
    def status(self) -> str:
        status = self.head["status"].item().decode()
        return "killed" if status in _LIVE and self._writer_was_gone else str(status)

    def new_blocks(self) -> Iterator[BlockRecord]:
        with self._current() as file:
            table = file["blocks"][self.blocks : int(self.head["blocks"])]
            if self.blocks + len(table) != self.head["blocks"]:
                raise ValueError("blocks are missing")
            at_once = max(1, _VISITS_AT_ONCE // self.header.plan_keys.rows_per_block)
            for first in range(0, len(table), at_once):
                yield from self._read_blocks(file, table[first : first + at_once])

    def _read_blocks(self, file: h5py.File, table: NDArray[Any]) -> Iterator[BlockRecord]:
        wanted = slice(self._visits, self._visits + int(table["visits"].sum()))
        columns = [file["visits"][name][wanted] for name in VISIT_COLUMNS]
        grid_shape = self.header.experiment.scan.grid().shape
        for entry in table:
            start, size = self._visits - wanted.start, int(entry["visits"])
            realisation, delay_index, shots, p, s = payload = [column[start : start + size] for column in columns]
            if not size or checksum(entry, *payload) != entry["crc"]:
                raise ValueError(f"block {self.blocks} fails its checksum")
            self.blocks, self._visits = self.blocks + 1, self._visits + size
            self.lab_time_us = int(entry["lab_time_us"])
            rows = np.ravel_multi_index(tuple(delay_index.T), grid_shape)
            shots = int(shots[0, 0]) if shots.shape[1] == 1 and (shots == shots[0]).all() else shots
            yield BlockRecord(int(realisation[0]), rows, shots, p, s, float(entry["ended_unix_s"]), self.lab_time_us)

    @contextmanager
    def _current(self) -> Iterator[h5py.File]:
        """The file, with the header, head and events brought up to date."""
        for attempt in range(_HEAD_ATTEMPTS):
            with opened(self.path) as file:
                head = np.asarray(file["head"][()])
                if checksum(head) != head["crc"]:
                    # The writer may have been half way through it.
                    time.sleep(0.01 * attempt)
                    continue
                # If the writer ended since the head was read, the next attempt finds its last word.
                self._writer_was_gone = head["status"].item().decode() in _LIVE and writer_is_gone(head)
                if self._writer_was_gone and attempt == 0:
                    continue
                self.head = head
                self._read_header(file)
                self._read_events(file)
                yield file
                return
        raise RunFileError(f"{self.path}: is damaged: its head fails its checksum")

    def _read_header(self, file: h5py.File) -> None:
        if file.attrs["digest"] != self._digest:
            header = Header.read(file)
            if self._digest and header.created != self.header.created:
                raise RunFileError(f"{self.path}: now holds another run; open it again")
            self.header, self._digest = header, file.attrs["digest"]

    def _read_events(self, file: h5py.File) -> None:
        new = file["log"][self._log_bytes : int(self.head["log_bytes"])].tobytes()
        if (crc := zlib.crc32(new, self._log_crc)) != self.head["log_crc"]:
            raise ValueError("its event log fails its checksum")
        self._log_bytes, self._log_crc = self._log_bytes + len(new), crc
        self.events += [Event(**json.loads(line)) for line in new.splitlines()]
