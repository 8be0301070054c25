"""Reading a run file of any format, whether its writer is finished, running or dead. Reading never changes it."""

import json
import time
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import RunFileError
from rydlab.inputs.notes import Note

from . import format1, layout, liveness
from .disk import SIGNATURE, stated_end
from .header import Header
from .naming import Inbox
from .records import FORMAT, FORMAT_VERSION, TEXTS, BlockRecord, Event, checksum
from .streams import Position, Stream

_ATTEMPTS = 8
_VISITS_AT_ONCE = 2**18
_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)


class OtherHdf5(RunFileError):
    """The file is sound, but some other program's."""


@contextmanager
def opened(path: Path) -> Iterator[tuple[h5py.File, BinaryIO, int]]:
    """The file without a lock, its bytes, and where it ended before HDF5 looked. What goes wrong inside is damage."""
    try:
        # Given a Python file, HDF5 takes no lock and shares no stale cache with other handles of this process.
        raw = path.open("rb", buffering=0)
    except OSError as error:
        raise RunFileError(f"{path}: cannot be read: {error.strerror}") from None
    with raw:
        try:
            if raw.read(len(SIGNATURE)) != SIGNATURE:
                raise RunFileError(f"{path}: is not a rydlab run file: it is not in HDF5 format")
            end = stated_end(raw)
            with h5py.File(raw, "r") as file:
                if str(file.attrs.get("format")) != FORMAT:
                    raise OtherHdf5(f"{path}: is an HDF5 file, but not a rydlab run file")
                yield file, raw, end
        except RunFileError:
            raise
        except _DAMAGE as error:
            raise RunFileError(f"{path}: is damaged: {error}") from None


class RunReader:
    """Hands out each committed block once. It keeps the file open only while blocks are being read.

    The header, status, events and notes are as the latest `refresh`, `new_blocks` or `new_reference_blocks` found them.
    """

    header: Header
    head: NDArray[Any]
    version: int
    status: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lab_time_us = 0
        self.events: list[Event] = []
        self.stored_notes: list[Note] = []
        self._waiting_notes: list[Note] = []
        self._main, self._reference = Position(), Position()
        self._texts = dict.fromkeys(TEXTS, (0, 0))
        """How many bytes of each are read, and their checksum."""
        self._digest = ""
        self.refresh()

    @property
    def blocks(self) -> int:
        """How many have been handed out."""
        return self._main.blocks

    @property
    def committed_blocks(self) -> int:
        return int(self.head["blocks"])

    @property
    def updated_unix_s(self) -> float:
        return float(self.head["updated_unix_s"])

    @property
    def notes(self) -> list[Note]:
        """Those that still wait for the writer too."""
        return list({note.id: note for note in (*self.stored_notes, *self._waiting_notes)}.values())

    def refresh(self) -> None:
        with self._current():
            pass

    def count_shots(self) -> int:
        """Of all committed blocks, without reading or checking their counts."""
        with self._current() as file:
            shots, visits = file["visits/shots"], int(self.head["visits"])
            starts = range(0, visits, _VISITS_AT_ONCE)
            total = sum(shots[start : min(start + _VISITS_AT_ONCE, visits)].sum(dtype=float) for start in starts)
            return int(total) * (self.header.points.sets // int(shots.shape[1]))

    def new_blocks(self, extras: Collection[str] | bool = ()) -> Iterator[BlockRecord]:
        """With the `extras` of these names, or all if True. Others are not read, and so not checked."""
        with self._current() as file:
            stream = (
                Stream(self.header.points, index_name=format1.INDEX_NAME) if self.version == 1 else self._streams[0]
            )
            for block in self._read(file, stream, self._main, extras):
                self.lab_time_us = block.lab_time_us
                yield block

    def new_reference_blocks(self, extras: Collection[str] | bool = ()) -> Iterator[BlockRecord]:
        if self.header.reference:
            with self._current() as file:
                yield from self._read(file, self._streams[1], self._reference, extras)

    def _read(
        self, file: h5py.File, stream: Stream, position: Position, extras: Collection[str] | bool
    ) -> Iterator[BlockRecord]:
        kept = stream.points.extras
        names = (list(kept) if extras else []) if isinstance(extras, bool) else extras
        if missing := set(names) - set(kept):
            raise RunFileError(f"{self.path}: holds no {', '.join(sorted(missing))}")
        return stream.read(file, position, int(self.head[stream.in_head("blocks")]), list(self.header.readings), names)

    @contextmanager
    def _current(self) -> Iterator[h5py.File]:
        """The file, with all but its blocks brought up to date."""
        if self._digest:
            # Before the file, so that a note which moves in between is seen twice and not never.
            self._waiting_notes = self._inbox.waiting()
        for attempt in range(_ATTEMPTS):
            with opened(self.path) as (file, raw, end):
                version, head = self._read_version(file), np.asarray(file["head"][()])
                if checksum(head) != head["crc"] or stated_end(raw) != end:
                    # The writer was half way through the head, or the head may count what HDF5 has not seen.
                    time.sleep(0.005 * attempt)
                    continue
                head = format1.widened(head) if version == 1 else head
                killed = liveness.was_killed(head, format1.SILENCE_S if version == 1 else liveness.SILENCE_S)
                if killed and attempt == 0:
                    continue  # If the writer ended since the head was read, the next attempt finds its last word.
                self.version, self.head = version, head
                self.status = "killed" if killed else head["status"].item().decode()
                self._read_header(file)
                self.events += [Event(**json.loads(line)) for line in self._new_lines(file, "log")]
                self.stored_notes += [Note.from_line(line) for line in self._new_lines(file, "notes")]
                yield file
                return
        raise RunFileError(f"{self.path}: is damaged: its head fails its checksum")

    def _read_version(self, file: h5py.File) -> int:
        version = file.attrs["format_version"]
        if not isinstance(version, np.integer) or version < 1:
            raise ValueError(f"its format version is {version}")
        if version > FORMAT_VERSION:
            raise RunFileError(f"{self.path}: has format version {version}, newer than this rydlab's; upgrade rydlab")
        return int(version)

    def _read_header(self, file: h5py.File) -> None:
        if not self._digest or file.attrs["digest"] != self._digest:
            header = format1.read_header(file) if self.version == 1 else layout.read_header(file)
            if self._digest and header.created != self.header.created:
                raise RunFileError(f"{self.path}: now holds another run; open it again")
            self.header, self._digest, self._streams = header, file.attrs["digest"], Stream.all_of(header)
            self._texts["revisions"] = (0, 0)
            self._inbox = Inbox(self.path, header.created)
            self._waiting_notes = self._inbox.waiting()
        if revisions := self._new_lines(file, "revisions"):
            self.header = self.header.revised(revisions[-1])

    def _new_lines(self, file: h5py.File, text: str) -> list[bytes]:
        (start, crc), end = self._texts[text], int(self.head[f"{text}_bytes"])
        if end < start:
            raise RunFileError(f"{self.path}: was replaced by an earlier copy of itself; open it again")
        new: bytes = file[TEXTS[text]][start:end].tobytes() if end > start else b""
        if (crc := zlib.crc32(new, crc)) != self.head[f"{text}_crc"]:
            raise ValueError(f"its {'event log' if text == 'log' else f'list of {text}'} fails its checksum")
        self._texts[text] = (end, crc)
        return new.splitlines()
